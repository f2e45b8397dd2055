"""A new model's error on the test part, beside that of methods which need no training."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gapwatch.arrays import Floats
from gapwatch.block import Context
from gapwatch.fillers import FILLERS
from gapwatch.networks.autoencoder import Network
from gapwatch.networks.file import ModelFile
from gapwatch.offline.progress import progress
from gapwatch.offline.training.dataset import Dataset
from gapwatch.offline.training.loop import thinned
from gapwatch.offline.training.windows import gaps, windows_ending

_BASELINES = ("last", "mean", "seasonal", "auto")
_CELLS = 200_000  # the newest, that each method runs over: half a minute for the bi-LSTM
_FEWEST_BINS = 200
_LONE_SENSORS = 40  # evenly spread, where there is no group
_WINDOWS = 2**20  # cells of the windows that an autoencoder rebuilds


def compare(file: ModelFile, data: Dataset, random: np.random.Generator) -> Iterator[str]:
    """A table, a line at a time."""
    data, kind = _sample(data), file.header.kind
    hidden = np.zeros(data.values.shape, bool)
    if kind != "autoencoder":
        hidden[data.test] = gaps(hidden[data.test].shape, random)
    methods = _BASELINES if kind == "autoencoder" else (kind, *_BASELINES)
    rows = {}
    with progress("Testing", len(methods)) as advance:
        for name in methods:
            live, revised = estimates(name, file, data, np.where(hidden, np.nan, data.values))
            cases = ((live, ~hidden), (live, hidden), (revised, hidden))
            rows[name] = [_error(data, np.where(used, e, np.nan)) for e, used in cases]
            advance(1)
    yield "Mean absolute error on the test part, in interquartile ranges"
    if kind == "autoencoder":
        yield f"{kind:12}{_reconstruction_error(file, data):10.4f}  rebuilding windows that it sees"
        yield f"{'median':12}{_error(data, data.scaling[0]):10.4f}  rebuilding them from nothing"
        yield from (f"{name:12}{row[0]:10.4f}  forecasting each bin" for name, row in rows.items())
    else:
        yield f"{'':12}{'next bin':>10}{'fills':>10}{'revisions':>10}"
        for name, row in rows.items():
            yield f"{name:12}" + "".join(f"{error:10.4f}" for error in row).replace("nan", "  -")


def estimates(name: str, file: ModelFile, data: Dataset, values: Floats) -> tuple[Floats, Floats]:
    """A filler's live estimates of the values, and the same once revised."""
    spelled = {"name": name} | ({"model": file.name} if name == file.header.kind else {})
    context = Context(data.grid, min(data.groups, default=None), {file.name: file.dump()})
    filler = FILLERS.build(FILLERS.choose(spelled), context)
    filler.resize(len(data.names))
    live, revised = np.full((2, *values.shape), np.nan)
    for block in data.blocks(values, data.names):
        band, past = filler.step(block)
        live[block.bins - data.bins[0]] = revised[block.bins - data.bins[0]] = band.expected
        revised[past.bins - data.bins[0], past.sensors] = past.band.expected
    return live, revised


def _sample(data: Dataset) -> Dataset:
    """The first group, or some of the sensors, over the newest bins."""
    groups = dict(sorted(data.groups.items())[:1])
    names = min(groups.values(), default=thinned(np.array(data.names), _LONE_SENSORS).tolist())
    columns, size = data.columns(names), max(_CELLS // len(names), _FEWEST_BINS)
    bins, values = data.bins[-size:], data.values[-size:, columns]
    # At least as many bins warm a method up as test it.
    test = slice(max(len(bins) - len(data.bins[data.test]), len(bins) // 2), len(bins))
    scaling = data.scaling[:, columns]
    return replace(
        data, names=names, groups=groups, bins=bins, values=values, scaling=scaling, test=test
    )


def _error(data: Dataset, estimates: Floats) -> float:
    errors = (np.abs(estimates - data.values) / data.scaling[1])[data.test]
    return np.nan if np.isnan(errors).all() else float(np.nanmean(errors))


def _reconstruction_error(file: ModelFile, data: Dataset) -> float:
    columns = np.arange(len(data.names)).reshape((1, -1) if data.groups else (-1, 1))
    network = Network(file, columns.shape[1])
    width = network.design.window
    cells = np.argwhere(np.ones((len(data.bins[data.test]), len(columns))))
    rows, which = thinned(cells, max(_WINDOWS // (width * columns.shape[1]), 1)).T
    windows = windows_ending(data.scaled, data.test.start + rows, columns[which], width)
    return float(np.nanmean(np.abs(network.errors(windows))))
