"""Windows of bins, and holes to put in them."""

import numpy as np

from gapwatch.arrays import Bools, Floats, Ints

_SINGLES = 0.05  # of the cells
_RUNS = 0.007  # that start at each cell, and together hide about 15%
_LONGEST_RUN = 48


def windows_ending(values: Floats, rows: Ints, columns: Ints, width: int) -> Floats:
    """(windows, width, channels) for (windows,) rows and (windows, channels) columns."""
    ages = rows[:, None, None] + np.arange(1 - width, 1)[:, None]
    inside = ages.clip(0, len(values) - 1)
    return np.where(ages == inside, values[inside, columns[:, None]], np.nan)


def holes(count: int, width: int, share: float, random: np.random.Generator) -> Bools:
    """Hide about `share` of the cells of some windows, a quarter singly and the rest in runs.

    Most runs lie where they will in use: at the window's end while a gap is being filled, and one
    bin short of it when the gap is revised.
    """
    lengths = random.integers(1, max(width, 2), (count, 1))
    anywhere, place = random.integers(lengths, width + 1), random.random((count, 1))
    ends = np.select([place < 0.5, place < 0.75], [width, width - 1], anywhere)
    has_run = random.random((count, 1)) < 1.5 * share  # a run takes half a window on average
    runs = has_run & (ends - lengths <= np.arange(width)) & (np.arange(width) < ends)
    return runs | (random.random((count, width)) < share / 4)


def gaps(shape: tuple[int, ...], random: np.random.Generator) -> Bools:
    """Hide about a fifth of the cells of (bins, sensors), singly and in runs."""
    rows = np.arange(shape[0])[:, None]
    lengths = random.integers(1, _LONGEST_RUN + 1, shape) * (random.random(shape) < _RUNS)
    return (np.maximum.accumulate(rows + lengths) > rows) | (random.random(shape) < _SINGLES)
