"""Tiny models in version 1 of the format, which every later release must still read.

They were trained on `related()`: the autoencoders with `window=16 units=8 bottleneck=3`, the
bi-LSTM with `window=12 layers=2 units=6`, and the memory network with `units=8 horizon=6`.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gapwatch.block import Context
from gapwatch.detectors import DETECTORS
from gapwatch.fillers import FILLERS
from gapwatch.networks.file import ModelFile
from gapwatch.offline.panel import Panel
from gapwatch.offline.training.dataset import Dataset
from tests.blocks import GRID, MONDAY, wave

FOLDER = Path(__file__).parent / "v1"
FILES = {path.stem: path.read_bytes() for path in FOLDER.glob("*.safetensors")}


def related(bins=1500, seed=0):
    """Three sensors with a daily wave, a quick one, and a wandering part that they share."""
    random = np.random.default_rng(seed)
    shared = np.convolve(random.standard_normal(bins), 0.95 ** np.arange(100))[:bins]
    quick = 4 * np.sin(2 * np.pi * np.arange(bins) / 10)
    return wave(bins, 3, noise=0.3, seed=seed + 1) + (shared + quick)[:, None]


def panel(values, group=None, grid=GRID, prefix="s"):
    names = [f"{prefix}{i}" for i in range(values.shape[1])]
    bins = grid.bin(MONDAY) + np.arange(len(values))
    return Panel(grid, group, names, np.zeros(len(names), int), bins, values)


def dataset(values, group=None):
    return Dataset.of([panel(values, group)])


def stored(name):
    return ModelFile.parse(name, FILES[name])


def maker(file):
    """What the conformance checks take: a function from a context to the model."""
    catalog = DETECTORS if file.header.kind == "autoencoder" else FILLERS
    choice = catalog.choose({"name": file.header.kind, "model": "m"})
    return lambda context: catalog.build(choice, replace(context, files={"m": file.dump()}))


def built(file, group=None, size=3):
    model = maker(file)(Context(GRID, group))
    model.resize(size)
    return model
