import subprocess
import sys

import pytest
from typer.testing import CliRunner

from gapwatch.calendar import MINUTE, format_time
from gapwatch.cli import app
from gapwatch.errors import InputError
from tests import kafka, needs
from tests.blocks import MONDAY
from tests.networks.models import FOLDER, related


@pytest.fixture
def readings(tmp_path):
    times = (format_time(MONDAY + 5 * MINUTE * n) for n in range(900))
    rows = (",".join([t, *map(str, row)]) for t, row in zip(times, related(900), strict=True))
    path = tmp_path / "readings.csv"
    path.write_text("\n".join(["time,s0,s1,s2", *rows]))
    return path


def train(*arguments):
    return CliRunner().invoke(app, ["train", *map(str, arguments)], catch_exceptions=False)


def first_errors(result):
    rows = (line.split() for line in result.stdout.splitlines()[1:] if line[0] != " ")
    return {row[0]: float(row[1]) for row in rows}


@pytest.mark.parametrize(
    ("name", "options", "rival"),
    [
        ("memory-net", ["strategy=iterated", "memory.lags=[0, 1, 2, 4, 9, 10]"], "last"),
        (
            "bilstm",
            ["units=8", "window=12", "epochs=6", "seasonal=false", "learning_rate=0.02"],
            "last",
        ),
        ("autoencoder", ["window=8", "epochs=5"], "median"),
    ],
)
def test_training_ends_with_its_error_beside_the_baselines(readings, name, options, rival):
    needs.module("torch")
    out, config = readings.with_name("m.safetensors"), readings.with_name("gapwatch.toml")
    config.write_text(f"filler = {{ name = 'bilstm', model = '{out}' }}")  # it is not there yet
    flags = [f"--set={option}" for option in options]
    errors = first_errors(train(name, readings, "--out", out, "--config", config, *flags))
    assert errors.keys() >= {name, "last", "mean", "seasonal", "auto"}
    assert errors[name] < 0.8 * errors[rival]
    assert [path.name for path in out.parent.glob("m.*")] == ["m.safetensors"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["lstm"], "did you mean 'bilstm'"),
        (["bilstm", "--set", "layer=2"], "did you mean 'layers'"),
        (["bilstm", "--set", "layers=4"], "layers .* less than or equal to 3"),
        (["bilstm", "--set", "layers"], "cannot read --set 'layers'"),
        (["autoencoder", "--set", "form=conv", "--set", "window=10"], "multiple of 4"),
        (["bilstm", "--bin", "1d"], "at least 100 bins"),
    ],
)
def test_a_mistake_is_explained_and_leaves_the_old_model(readings, arguments, message):
    needs.module("torch")
    out = readings.with_name("m.safetensors")
    out.write_text("old")
    with pytest.raises(InputError, match=message):
        train(*arguments, readings, "--out", out)
    assert [path.read_text() for path in out.parent.glob("m.*")] == ["old"]


def test_the_model_goes_nowhere_that_it_should_not(readings):
    needs.module("torch")
    for out, message in [
        (readings, "overwrite"),
        (readings / "m", "cannot write"),
        (".", "folder"),
    ]:
        with pytest.raises(InputError, match=message):
            train("bilstm", readings, "--out", out)


def without_torch(*arguments):
    code = "import sys; sys.modules['torch'] = None; from gapwatch.cli import main; main()"
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True)


def test_without_torch_train_says_how_to_install_it(readings):
    done = without_torch("train", "bilstm", readings, "--out", readings.with_name("m"))
    assert done.returncode == 2
    assert "pip install 'gapwatch[neural]'" in done.stderr


def test_trained_models_run_without_torch(readings, tmp_path):
    config = tmp_path / "gapwatch.toml"
    config.write_text(f"""
        filler = {{ name = "bilstm", model = '{FOLDER}/bilstm.safetensors' }}
        detectors = [{{ name = "autoencoder", model = '{FOLDER}/autoencoder.safetensors' }}]
        [[sensors]]
        match = "s0"
        filler = {{ name = "memory-net", model = '{FOLDER}/memory-net.safetensors' }}
    """)
    done = without_torch("replay", readings, "--config", config, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert "" not in (tmp_path / "bins.csv").read_text().splitlines()[-1].split(",")


def test_it_trains_on_the_history_in_kafka(site, tmp_path):
    needs.module("torch")
    values, out = related(900).tolist(), tmp_path / "model.safetensors"
    cells = [(f"s{s}", n, value) for n, row in enumerate(values) for s, value in enumerate(row)]
    site.produce([kafka.message(name, MONDAY + 5 * MINUTE * n, value) for name, n, value in cells])
    done = site.command("train", "memory-net", "--kafka", "--out", out)
    assert done.returncode == 0, done.stderr
    assert out.stat().st_size and "memory-net" in done.stdout
