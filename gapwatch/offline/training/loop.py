"""Adam with early stopping, for every network."""

import sys
from collections.abc import Callable, Sequence
from copy import deepcopy
from typing import NamedTuple

import numpy as np
import torch
from pydantic import Field
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

from gapwatch.arrays import Array, Bools, Ints
from gapwatch.errors import InputError
from gapwatch.offline.progress import progress
from gapwatch.offline.training.dataset import Dataset
from gapwatch.options import Options

BATCH = 64
_EPOCH = 150  # batches at most, so that the time taken does not grow with the data
_SHORTEST_EPOCH = 10  # batches
_VALIDATION = 2_048  # examples at most
_AVERAGED = 0.5  # of an epoch: the weights that are judged and kept are a running mean
_PROGRESS = 0.998  # a loss must fall below this much of the best to count as better

# Makes the arguments of a module's `loss` for some cells, given as rows of (bin, column).
Examples = Callable[[Ints, np.random.Generator], Sequence[Array]]


class Schedule(Options):
    epochs: int = Field(default=20, ge=1)
    patience: int = Field(default=4, ge=1)
    learning_rate: float = Field(default=0.003, gt=0, le=1)


class Cells(NamedTuple):
    """Where examples may be taken, as rows of (bin, column)."""

    training: Ints
    validation: Ints

    @classmethod
    def of(cls, data: Dataset, usable: Bools) -> "Cells":
        parts = (data.training, data.validation)
        cells = cls(*(np.argwhere(usable[part]) + np.array([part.start, 0]) for part in parts))
        for part, found in cells._asdict().items():
            if not len(found):
                raise InputError(
                    f"the {part} part has no readings close enough together to learn from; "
                    "give more data or a wider --bin"
                )
        return cells


def fit(
    module: torch.nn.Module,
    examples: Examples,
    cells: Cells,
    schedule: Schedule,
    random: np.random.Generator,
) -> None:
    """Leave the module with the weights that validated best."""
    held_out = examples(thinned(cells.validation, _VALIDATION), random)
    steps = int(np.clip(len(cells.training) // BATCH, _SHORTEST_EPOCH, _EPOCH))
    optimizer = torch.optim.Adam(module.parameters(), schedule.learning_rate, fused=True)
    mean = AveragedModel(module, multi_avg_fn=get_ema_multi_avg_fn(1 - 1 / (_AVERAGED * steps)))
    least, best_epoch, best = np.inf, 0, None
    with progress("Training", schedule.epochs * steps) as advance:
        for epoch in range(1, schedule.epochs + 1):
            for _ in range(steps):
                optimizer.zero_grad()
                _loss(module, examples(random.choice(cells.training, BATCH), random)).backward()
                torch.nn.utils.clip_grad_norm_(module.parameters(), 1.0)
                optimizer.step()
                mean.update_parameters(module)
                advance(1)
            with torch.no_grad():
                loss = float(_loss(mean.module, held_out))
            if loss < _PROGRESS * least:
                least, best_epoch, best = loss, epoch, deepcopy(mean.module.state_dict())
            elif epoch - best_epoch >= schedule.patience:
                break
    if best is None:
        raise InputError("training diverged; set a lower learning_rate")
    module.load_state_dict(best)
    print(f"Kept the weights of epoch {best_epoch} of {epoch}", file=sys.stderr)


def thinned(rows: Array, most: int) -> Array:
    """No more than `most` of the rows, evenly spread."""
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(int)]


def masked_mean(values: torch.Tensor, mask: torch.Tensor) -> torch.Tensor:
    return (values * mask).sum() / mask.sum().clamp(min=1)


def _loss(module: torch.nn.Module, arrays: Sequence[Array]) -> torch.Tensor:
    tensors = (torch.as_tensor(array, dtype=torch.float32) for array in arrays)
    return module.loss(*tensors)  # type: ignore[operator]
