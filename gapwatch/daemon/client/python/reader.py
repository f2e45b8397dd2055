"""Reading, outside any group."""

import time

import kafka as library
from kafka import TopicPartition

from gapwatch.daemon.client.credentials import Credentials
from gapwatch.daemon.client.python.link import Link
from gapwatch.daemon.client.seam import Place, Records


class PythonReader(Link):
    def __init__(self, login: Credentials) -> None:
        fixed = {
            "group_id": None,
            "auto_offset_reset": "earliest",
            "isolation_level": "read_committed",
        }
        super().__init__(login, library.KafkaConsumer, {"fetch_max_wait_ms": 100}, fixed)
        self._followed: set[TopicPartition] = set()

    def follow(self, place: Place, offset: int) -> None:
        self._followed.add(TopicPartition(*place))
        self.handle.assign(list(self._followed))
        self.handle.seek(TopicPartition(*place), offset)

    def drop(self, place: Place) -> None:
        self._followed.discard(TopicPartition(*place))
        self.handle.assign(list(self._followed))

    def read(self, limit: int, wait: float) -> dict[Place, Records]:
        found: dict[Place, Records] = {}
        deadline = time.monotonic() + wait
        while True:
            with self._translating():
                polled = self.handle.poll(max(0, deadline - time.monotonic()) * 1000, limit)
            for at, run in polled.items():
                _, _, _, offsets, stamps, _, keys, values, headers, *_ = zip(*run, strict=True)
                more = Records(*map(list, (offsets, stamps, keys, values, headers)))
                found.setdefault(Place(*at), Records()).extend(more)
                limit -= len(run)
            if limit <= 0 or time.monotonic() >= deadline:
                return found

    def position(self, place: Place) -> int:
        with self._translating():
            return self.handle.position(TopicPartition(*place), timeout_ms=0) or 0

    def close(self) -> None:
        self._close(self.handle.close)
