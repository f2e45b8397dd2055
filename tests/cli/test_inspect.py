import tomllib


def test_a_topic_is_sampled_without_joining_the_group(site):
    site.create(partitions=2)
    lines = [f"pump,id=p1 temp={20 + n % 3} {1_700_000_000 + 60 * n}".encode() for n in range(40)]
    site.produce([(None, line, n % 2) for n, line in enumerate([*lines, b"nonsense"])])
    done = site.command("inspect", "--kafka")
    report, _, suggestion = done.stdout.partition("# Suggested settings")
    assert "Read 40 readings of 1 sensor from Kafka (influx messages)" in report, done.stderr
    assert "rejected: 1 message" in report
    assert "in more than one: 'pump.p1.temp'" in report
    settings = tomllib.loads(suggestion)
    assert (settings["bin"], settings["kafka"]["rekey"]) == ("1m", True)
    assert not any(site.committed().values())
