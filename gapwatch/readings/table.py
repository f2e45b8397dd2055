"""Readings in order of time, however many there are and whatever order they came in.

Each piece that is added is sorted and written to a temporary file, in pages. Reading merges
the pages, so memory holds a batch and at most one page of each piece that overlaps it in time.
"""

import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from tempfile import SpooledTemporaryFile, gettempdir
from typing import NamedTuple

import msgspec
import numpy as np

from gapwatch.arrays import Array
from gapwatch.errors import InputError
from gapwatch.readings.columns import Readings

_ROW = np.dtype([("time", "<i8"), ("value", "<f8"), ("sensor", "<i4")])
_BATCH = 2**18  # readings
_PAGE = 2**11  # readings
_IN_MEMORY = 16 * 2**20  # bytes, before a spool moves to disk


class Reject(NamedTuple):
    line: int
    reason: str
    text: str


class Table:
    def __init__(self) -> None:
        self.count = 0
        self.rejected = 0
        self._codes: dict[str, int] = {}
        self._rows, self._rejects = _Spool(), _Spool()
        self._pages = [np.empty((0, 3), np.int64)]  # first time, position, length
        self._reject_sizes: list[int] = []

    @classmethod
    def of(cls, *pieces: Readings) -> "Table":
        table = cls()
        for readings in pieces:
            table.add(readings)
        return table

    @property
    def names(self) -> list[str]:
        """The sensors that have readings."""
        return list(self._codes)

    def add(self, readings: Readings) -> None:
        if (absent := np.isnan(readings.value)).any():
            readings = readings[~absent]
        if (readings.time[1:] < readings.time[:-1]).any():
            readings = readings[np.argsort(readings.time, kind="stable")]
        codes = np.zeros(len(readings.names), np.int32)
        for code in np.flatnonzero(np.bincount(readings.sensor)).tolist():
            codes[code] = self._codes.setdefault(readings.names[code], len(self._codes))
        rows = np.empty(len(readings), _ROW)
        rows["time"], rows["value"] = readings.time, readings.value
        rows["sensor"] = codes[readings.sensor]
        self._rows.append(rows.tobytes())
        starts = np.arange(0, len(rows), _PAGE)
        lengths = np.minimum(len(rows) - starts, _PAGE)
        self._pages.append(np.column_stack([readings.time[starts], self.count + starts, lengths]))
        self.count += len(rows)

    def reject(self, rejects: Iterable[Reject]) -> None:
        if rejects := sorted(rejects):
            self._rejects.append(packed := msgspec.msgpack.encode(rejects))
            self._reject_sizes.append(len(packed))
            self.rejected += len(rejects)

    def rejects(self) -> Iterator[Reject]:
        start = 0
        for size in self._reject_sizes:
            yield from msgspec.msgpack.decode(self._rejects.read(start, size), type=list[Reject])
            start += size

    def batches(self) -> Iterator[Readings]:
        """Readings of equal time keep the order in which they were added."""
        names, pages = self.names, np.concatenate(self._pages)
        pages = pages[np.argsort(pages[:, 0], kind="stable")]
        rows, positions = np.empty(0, _ROW), np.empty(0, np.int64)
        step = max(_BATCH // _PAGE, 1)
        for start in range(0, len(pages), step):
            rows, positions = self._merge(rows, positions, pages[start : start + step])
            ready = len(rows)
            if start + step < len(pages):  # what sorts after the next page's start has to wait
                time, position, _ = pages[start + step]
                tied = rows["time"] == time
                ready = int((rows["time"] < time).sum() + (positions[tied] < position).sum())
            if ready:
                sensor, time, value = (rows[key][:ready] for key in ("sensor", "time", "value"))
                yield Readings(names, sensor.astype(np.int64), time.copy(), value.copy())
            rows, positions = rows[ready:], positions[ready:]

    def _merge(self, rows: Array, positions: Array, pages: Array) -> tuple[Array, Array]:
        spans = pages[:, 1:].tolist()
        data = (self._rows.read(at * _ROW.itemsize, size * _ROW.itemsize) for at, size in spans)
        rows = np.frombuffer(b"".join([rows.tobytes(), *data]), _ROW)
        positions = np.concatenate([positions, *(np.arange(at, at + size) for at, size in spans)])
        if (np.diff(positions) > 0).all() and (np.diff(rows["time"]) >= 0).all():
            return rows, positions
        order = np.lexsort((positions, rows["time"]))
        return rows.take(order), positions[order]


class _Spool:
    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(_IN_MEMORY, buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def append(self, data: bytes) -> None:
        with temporary_space():
            self._file.seek(0, 2)
            rest = memoryview(data)
            while rest:
                rest = rest[self._file.write(rest) :]

    def read(self, start: int, size: int) -> bytes:
        self._file.seek(start)
        return self._file.read(size)


@contextmanager
def temporary_space() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = f"cannot write a temporary file in {gettempdir()}: {error.strerror}"
        raise InputError(f"{reason}; set TMPDIR to a folder with room") from None
