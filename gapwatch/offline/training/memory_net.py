"""Trains the `memory-net` filler."""

import numpy as np
import torch
from torch import Tensor, nn

from gapwatch.arrays import Array, Floats, Ints
from gapwatch.calendar import DAY, WEEK, Grid, format_duration
from gapwatch.memory import Memory, MemoryOptions, principal_axes
from gapwatch.networks.file import ModelFile
from gapwatch.networks.memory_net import FARTHEST, Design, Weights, encode
from gapwatch.offline.training.dataset import Dataset
from gapwatch.offline.training.loop import Cells, Schedule, fit, masked_mean, thinned
from gapwatch.offline.training.windows import windows_ending

_MOST_EXAMPLES = 500_000  # of each part, evenly spread: their features are held in memory
_RECENT = 6  # lags in the usual memory
_LAGS_A_DAY = 24
_LONGEST_LINE = 1_440  # bins: a longer delay line costs too much memory for each sensor
_HARMONICS = 4


class Recipe(Design, Schedule):
    memory: MemoryOptions | None = None  # type: ignore[assignment]


class Module(nn.Module):
    """Networks side by side, after a fixed projection of their inputs."""

    def __init__(self, design: Design, projection: Floats) -> None:
        super().__init__()
        networks, outputs = design.shape
        sizes = (projection.shape[1], design.units, design.units, outputs)
        self.projection = torch.as_tensor(projection, dtype=torch.float32)
        self.layers = nn.ParameterList(
            torch.randn(networks, inputs + 1, sizes[n + 1]) * (0 if n == 2 else inputs**-0.5)
            for n, inputs in enumerate(sizes[:-1])
        )

    def forward(self, features: Tensor) -> Tensor:
        signal = features @ self.projection
        for n, layer in enumerate(self.layers):
            signal = (signal.relu() if n else signal) @ layer[:, :-1] + layer[:, -1:]
        return signal.transpose(0, 1).flatten(1)

    def loss(self, features: Tensor, targets: Tensor, seen: Tensor) -> Tensor:
        return masked_mean((self(features) - targets).abs(), seen)

    def arrays(self) -> dict[str, Array]:
        first, *rest = (layer.detach() for layer in self.layers)
        first = torch.cat([self.projection @ first[:, :-1], first[:, -1:]], dim=1)
        return {name: a.numpy() for name, a in zip(Weights._fields, [first, *rest], strict=True)}


def train(data: Dataset, recipe: Recipe, random: np.random.Generator) -> ModelFile:
    memory = recipe.memory or usual_memory(data.grid)
    recipe = recipe.model_copy(update={"memory": memory})
    reach = recipe.reach
    parts = [thinned(c, _MOST_EXAMPLES) for c in Cells.of(data, ~np.isnan(data.values))]
    origins = np.concatenate(parts)
    features = _features(data, memory, origins)

    def examples(numbers: Ints, random: np.random.Generator) -> list[Array]:
        rows, columns = origins[numbers].T
        # A target never lies in a later part than its origin.
        part = data.training if rows.max() < data.training.stop else data.validation
        ahead = windows_ending(data.values[: part.stop], rows + reach, columns[:, None], reach + 1)
        ahead = ahead[..., 0]
        targets = (ahead[:, 1:] - ahead[:, :1]) / data.scaling[1, columns, None]
        seen = ~np.isnan(targets)
        return [features[numbers], np.nan_to_num(targets).clip(-FARTHEST, FARTHEST), seen]

    cells = Cells(*np.split(np.arange(len(origins)), [len(parts[0])]))
    projection: Floats = np.eye(memory.count)
    if memory.svd:
        projection = principal_axes(features[cells.training].astype(float), memory.svd)
    module = Module(recipe, projection)
    fit(module, examples, cells, recipe, random)
    return data.file("memory-net", Design, recipe, module.arrays())


def usual_memory(grid: Grid) -> MemoryOptions:
    """The last few bins, the last day, the daily or weekly shape, and the level at four scales."""
    season = DAY if grid.width < DAY else WEEK
    bins = season / grid.width
    spread = np.linspace(0, min(bins, _LONGEST_LINE), _LAGS_A_DAY + 1).round()
    periods = [season // k for k in range(1, _HARMONICS + 1) if bins / k > 2]
    waves = [
        {"period": format_duration(period), "look_back": format_duration(5 * season)}
        for period in periods
    ]
    return MemoryOptions.model_validate(
        {
            "lags": sorted({*range(_RECENT), *spread.astype(int).tolist()}),
            "waves": waves,
            "traces": [0.7, 0.9, 0.97, 0.99],
            "gamma": [{"mu": bins / (1 + bins), "depth": 2}],
        }
    )


def _features(data: Dataset, options: MemoryOptions, origins: Ints) -> Floats:
    """The inputs at each origin. Only gaps that have ended by then are in them, bridged."""
    memory = Memory(options.model_copy(update={"svd": None}), data.grid)
    memory.resize(1)
    inputs = np.empty((len(origins), options.count), np.float32)
    for column, values in enumerate(data.values.T):
        seen = np.flatnonzero(~np.isnan(values))
        memory.clear()
        features = memory.step(np.interp(np.arange(len(values)), seen, values[seen])[:, None])
        for n in np.flatnonzero(origins[:, 1] == column):
            row, iqr = origins[n, 0], data.scaling[1, column]
            inputs[n] = encode(features[row, 0], memory.gains, values[row], iqr)
    return inputs
