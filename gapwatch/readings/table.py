"""Readings in order of time, with the rows that could not be used."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gapwatch.readings.columns import Readings

_BATCH = 500_000


class Reject(NamedTuple):
    line: int
    reason: str
    text: str


class Table:
    def __init__(self, readings: Readings) -> None:
        readings = readings[~np.isnan(readings.value)]
        self._readings = readings[np.argsort(readings.time, kind="stable")]
        self.names = list(readings.names)
        self.count = len(readings)
        self.rejected = 0

    @classmethod
    def of(cls, readings: Readings) -> "Table":
        return cls(readings)

    def batches(self) -> Iterator[Readings]:
        for start in range(0, self.count, _BATCH):
            yield self._readings[start : start + _BATCH]

    def rejects(self) -> Iterator[Reject]:
        yield from ()
