"""Readings as the engine takes them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gapwatch.arrays import Array, Floats, Ints


@dataclass(frozen=True)
class Readings:
    """Readings in the order of their arrival. Each array is (readings,)."""

    names: Sequence[str]  # distinct
    sensor: Ints  # index into `names`
    time: Ints  # microseconds since 1970, UTC
    value: Floats  # NaN is no reading
    stamp: Ints | None = None  # the timestamp of the record that carried each; files have none

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, which: slice | Array) -> "Readings":
        stamp = None if self.stamp is None else self.stamp[which]
        return Readings(self.names, self.sensor[which], self.time[which], self.value[which], stamp)

    @classmethod
    def of(
        cls,
        sensors: Sequence[str],
        times: Sequence[int] | Ints,
        values: Sequence[float] | Floats,
        stamps: Sequence[int] | Ints | None = None,
    ) -> "Readings":
        names = list(dict.fromkeys(sensors))
        codes = dict(zip(names, range(len(names)), strict=True))
        return cls(
            names,
            np.fromiter(map(codes.__getitem__, sensors), np.int64, len(sensors)),
            np.asarray(times, np.int64),
            np.asarray(values, np.float64),
            None if stamps is None else np.asarray(stamps, np.int64),
        )
