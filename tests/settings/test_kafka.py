import pytest

from gapwatch.errors import InputError
from gapwatch.settings import load_settings


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ({"topics": []}, "kafka.topics"),
        ({"topics": ["two words"]}, "no topic name"),
        ({"topics": ["gapwatch.bins"]}, "own topics"),
        ({"bootstrap_servers": "me:s3cret@host"}, "host:9092"),
        ({"session_timeout": "10ms"}, "from 1s to 30m"),
        ({"sasl_mechanism": "PLAIN", "sasl_password": "s3cret"}, "need each other"),
        ({"ssl_ca_file": "ca.pem"}, 'security_protocol = "SSL"'),
        ({"security_protocol": "SASL_SSL", "sasl_mechanism": "OAUTHBEARER"}, "sasl_token_file"),
        ({"sasl_token_url": "https://me:s3cret@host/"}, "sasl_token_url"),
    ],
)
def test_settings_that_cannot_work_are_refused(table, complaint):
    with pytest.raises(InputError, match=complaint) as error:
        load_settings(kafka=table)
    assert "s3cret" not in str(error.value)


def test_servers_may_be_a_list():
    settings = load_settings(kafka={"bootstrap_servers": ["a:1", " [::1]:2"]})
    assert settings.kafka.bootstrap_servers == "a:1,[::1]:2"
