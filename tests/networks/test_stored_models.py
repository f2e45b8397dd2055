from dataclasses import replace

import numpy as np
import pytest

from gapwatch.block import Context
from gapwatch.calendar import MINUTE
from gapwatch.engine import Engine
from gapwatch.errors import InputError
from gapwatch.fillers import FILLERS
from gapwatch.readings.columns import Readings
from tests import conformance, streams
from tests.blocks import GRID
from tests.networks.models import FILES, built, maker, related, stored

MODELS = [
    ("autoencoder", None, conformance.CHECKS),
    ("group-autoencoder", "group", conformance.CHECKS),
    ("bilstm", None, conformance.FILLER_CHECKS),
    ("bilstm", "group", conformance.FILLER_CHECKS),
    ("memory-net", None, conformance.FILLER_CHECKS),
]


@pytest.mark.parametrize(
    ("name", "group", "check"),
    [
        (name, group, check)
        for name, group, checks in MODELS
        for check in checks
        if not (group and check is conformance.sensors_outside_a_group_are_independent)
    ],
)
def test_conforms(name, group, check):
    """The checks bring a fourth sensor, which the models never saw."""
    check(maker(stored(name)), group)


def changed(name, arrays=(), **header):
    file = stored(name)
    header = file.header.model_copy(update=header)
    return replace(file, header=header, arrays=file.arrays | dict(arrays))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (FILES["memory-net"], "holds a model for 'memory-net', not 'bilstm'"),
        (
            changed("bilstm", bin=MINUTE).dump(),
            "trained on bins of 1m, but its rule has bins of 5m",
        ),
        (changed("bilstm", format=2).dump(), "format version 2, and this gapwatch reads version 1"),
        (changed("bilstm", design={"layers": 9}).dump(), "damaged in its design"),
        (changed("bilstm", {"biases": np.zeros(3)}).dump(), "damaged in its biases"),
        (changed("bilstm", {"biases": np.full(2, np.nan)}).dump(), "damaged in its biases"),
        (changed("bilstm", {"peers.0": np.full((3, 6), 3)}).dump(), "damaged in its peers"),
        (FILES["bilstm"][:-10], "not a model from `gapwatch train`"),
        (b"time,value\n", "not a model from `gapwatch train`"),
        (b"", "not a model from `gapwatch train`"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_does_not_suit_is_refused_by_name(data, message):
    choice = FILLERS.choose({"name": "bilstm", "model": "pumps.safetensors"})
    with pytest.raises(InputError, match=f"pumps.safetensors .*{message}"):
        FILLERS.build(choice, Context(GRID, "group", {"pumps.safetensors": data}))


@pytest.mark.parametrize("group", [None, "other"])
def test_a_groups_autoencoder_serves_only_that_group(group):
    with pytest.raises(InputError, match="trained on the group 'group'"):
        built(stored("group-autoencoder"), group)


def readings(values, first=0):
    rows, columns = np.indices(values.shape).reshape(2, -1)
    return Readings.of([f"s{c}" for c in columns], streams.at(5 * (first + rows)), values.ravel())


@pytest.mark.parametrize("name", ["bilstm", "memory-net"])
def test_new_weights_are_taken_up_on_reload_with_all_state(name):
    """Sensors carry on as if the new model had been there from the start."""
    values = related(400)
    settings = streams.settings(
        bin="5m", grace="0s", filler={"name": name, "model": "m"}, detectors=[]
    )
    new = changed(name, {"iqr": 2 * stored(name).arrays["iqr"]}).dump()

    def expected(before, after):
        engine = Engine(settings, {"m": before})
        engine.feed(readings(values[:390]))
        engine.reconfigure(settings, {"m": after})
        outputs = streams.replayed(engine, readings(values[390:], 390))
        return [row.expected for row in streams.rows(outputs)]

    assert expected(FILES[name], new) == expected(new, new) != expected(new, FILES[name])
