"""A bank holds the state of many sensors as named, bounded arrays.

A subclass declares its state by assignment, in the way of `dataclasses.field`:

    self.level = per_sensor(fill=np.nan)         # (sensors,)
    self.profile = per_sensor(48, dtype="f4")    # (sensors, 48)

It then changes those arrays in place. An attribute that is a bank, or a dict of banks, is a part:
it grows, shrinks and is saved along with its owner.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import DTypeLike

from gapwatch.arrays import Array, Ints
from gapwatch.errors import InputError


@dataclass(frozen=True)
class _Layout:
    sensor_axes: int
    shape: tuple[int, ...]
    dtype: DTypeLike
    fill: Any

    def new(self, sensors: int) -> Array:
        return np.full((sensors,) * self.sensor_axes + self.shape, self.fill, self.dtype)

    def cells(self, rows: Ints) -> tuple[Any, ...]:
        return np.ix_(*[rows] * self.sensor_axes) if self.sensor_axes else (...,)


def per_sensor(*shape: int, dtype: DTypeLike = np.float64, fill: Any = 0) -> Array:
    """Declare a (sensors, *shape) array."""
    return cast(Array, _Layout(1, shape, dtype, fill))


def per_pair(*shape: int, dtype: DTypeLike = np.float64, fill: Any = 0) -> Array:
    """Declare a (sensors, sensors, *shape) array, for a small group."""
    return cast(Array, _Layout(2, shape, dtype, fill))


def per_group(*shape: int, dtype: DTypeLike = np.float64, fill: Any = 0) -> Array:
    """Declare an array that the members of a group share."""
    return cast(Array, _Layout(0, shape, dtype, fill))


class Bank:
    identity = ""  # banks with the same identity can take over each other's state

    def __init__(self) -> None:
        self.size = 0
        self._layouts: dict[str, _Layout] = {}
        self._room: dict[str, Array] = {}  # each per-sensor array is the front of a longer one

    def __setattr__(self, name: str, value: Any) -> None:
        if isinstance(value, _Layout):
            self._layouts[name] = value
            value = self._room[name] = value.new(self.size)
        super().__setattr__(name, value)

    def parts(self) -> Iterator[tuple[str, "Bank"]]:
        for name, value in vars(self).items():
            if isinstance(value, Bank):
                yield name, value
            elif isinstance(value, dict) and isinstance(next(iter(value.values()), None), Bank):
                yield from ((f"{name}:{key}", part) for key, part in value.items())

    def resize(self, size: int) -> None:
        """Add fresh rows at the end, or drop the last ones."""
        kept = min(size, self.size)
        for name, layout in self._layouts.items():
            old = getattr(self, name)
            if layout.sensor_axes == 1:
                if size > len(self._room[name]):
                    # Room that is never written takes no memory.
                    self._room[name] = np.empty((2 * size, *layout.shape), layout.dtype)
                    self._room[name][:kept] = old[:kept]
                new = self._room[name][:size]
                new[kept:] = layout.fill
                setattr(self, name, new)
            elif layout.sensor_axes == 2:
                new = layout.new(size)
                new[:kept, :kept] = old[:kept, :kept]
                setattr(self, name, new)
        self.size = size
        for _, part in self.parts():
            part.resize(size)

    def remove(self, rows: Ints) -> Ints:
        """Drop rows, and return where each of the others is now.

        The last rows move into the holes, so that little is copied.
        """
        places = np.arange(self.size)
        size = self.size - len(rows)
        moved = np.setdiff1d(places[size:], rows)
        places[moved] = np.sort(rows[rows < size])
        self._move(moved, places[moved])
        self.resize(size)
        return places

    def _move(self, sources: Ints, targets: Ints) -> None:
        for name, layout in self._layouts.items():
            for axis in range(layout.sensor_axes):
                array = getattr(self, name).swapaxes(0, axis)
                array[targets] = array[sources]
        for _, part in self.parts():
            part._move(sources, targets)

    def reset(self, rows: Ints) -> None:
        """Make rows as good as new."""
        for name, layout in self._layouts.items():
            for axis in range(layout.sensor_axes):
                getattr(self, name).swapaxes(0, axis)[rows] = layout.fill
        for _, part in self.parts():
            part.reset(rows)

    def clear(self) -> None:
        """Start over, with what a group shares too."""
        for name, layout in self._layouts.items():
            getattr(self, name)[...] = layout.fill
        for _, part in self.parts():
            part.clear()

    def adopt(self, other: "Bank", sources: Ints, targets: Ints) -> None:
        """Take over rows from a bank built under other settings, wherever the two are alike."""
        if type(other) is not type(self) or other.identity != self.identity:
            return
        for name, layout in self._layouts.items():
            if name in other._layouts and other._layouts[name].shape == layout.shape:
                getattr(self, name)[layout.cells(targets)] = getattr(other, name)[
                    layout.cells(sources)
                ]
        theirs = dict(other.parts())
        for name, part in self.parts():
            if name in theirs:
                part.adopt(theirs[name], sources, targets)

    def export(self) -> dict[str, Array]:
        """The whole state by name. These are the live arrays: copy them to keep them."""
        arrays = {name: getattr(self, name) for name in self._layouts}
        for name, part in self.parts():
            arrays |= nest(name, part.export())
        return arrays

    def restore(self, arrays: Mapping[str, Array]) -> None:
        """Take back what `export` gave, into a bank that has been resized to match."""
        for name in self._layouts:
            mine = getattr(self, name)
            if name not in arrays or arrays[name].shape != mine.shape:
                raise InputError(f"the saved state of {type(self).__name__}.{name} does not fit")
            mine[...] = arrays[name]
        for name, part in self.parts():
            part.restore(unnest(name, arrays))


def nest(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def unnest(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    start = f"{prefix}/"
    return {name.removeprefix(start): a for name, a in arrays.items() if name.startswith(start)}
