"""Reading a stretch of a partition, from one offset to another."""

import time
from bisect import bisect_left
from collections.abc import Iterator

from gapwatch.daemon.client.seam import Away, Place, Reader, Records
from gapwatch.daemon.inbox import BATCH_RECORDS

_STALL = 60.0  # seconds without progress; a dead worker's open transaction ends well within it


def scan(reader: Reader, place: Place, start: int, end: int) -> Iterator[Records]:
    """The reader must be following nothing else."""
    if start >= end:
        return
    reader.follow(place, start)
    moved = time.monotonic()
    while start < end:
        if records := reader.read(BATCH_RECORDS, 0.01).get(place):
            yield records[: bisect_left(records.offsets, end)]
        if (position := reader.position(place)) > start:
            start, moved = position, time.monotonic()
        elif time.monotonic() - moved > _STALL:
            raise Away(f"cannot read {place} past offset {start}")
    reader.drop(place)
