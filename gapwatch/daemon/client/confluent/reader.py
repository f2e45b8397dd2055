"""Reading, outside any group."""

from contextlib import suppress
from itertools import groupby
from operator import itemgetter
from typing import Any

import confluent_kafka as library
from confluent_kafka import KafkaException, Message, TopicPartition

from gapwatch.daemon.client.confluent.link import Link
from gapwatch.daemon.client.credentials import Credentials
from gapwatch.daemon.client.seam import Place, Records


class ConfluentReader(Link):
    def __init__(self, login: Credentials) -> None:
        tuned = {
            "fetch.wait.max.ms": 100,
            "fetch.queue.backoff.ms": 20,
            "fetch.error.backoff.ms": 100,
        }
        fixed = {
            "group.id": login.kafka.group_id,  # required, but never joined
            "enable.auto.commit": False,
            "auto.offset.reset": "earliest",
            "isolation.level": "read_committed",
            "enable.partition.eof": False,
        }
        super().__init__(login, library.Consumer, tuned, fixed)
        self._starts: dict[Place, int] = {}

    def follow(self, place: Place, offset: int) -> None:
        self.drop(place)
        self._starts[place] = offset
        with self._translating():
            self.handle.incremental_assign([TopicPartition(*place, offset)])

    def drop(self, place: Place) -> None:
        if self._starts.pop(place, None) is not None:
            with self._translating():
                self.handle.incremental_unassign([TopicPartition(*place)])

    def read(self, limit: int, wait: float) -> dict[Place, Records]:
        with self._translating():
            messages = self.handle.consume(limit, wait)
        if error := next(filter(None, map(Message.error, messages)), None):
            raise self._translate(error)
        found: dict[Place, Records] = {}
        for topic, of_topic in groupby(messages, Message.topic):
            for partition, run in groupby(of_topic, Message.partition):
                records = found.setdefault(Place(topic, partition), Records())  # type: ignore[arg-type]
                _unpack(list(run), records)
        return found

    def position(self, place: Place) -> int:
        with self._translating():
            return max(
                self.handle.position([TopicPartition(*place)])[0].offset, self._starts[place]
            )

    def close(self) -> None:
        with suppress(KafkaException):
            self.handle.close()


def _unpack(messages: list[Any], records: Records) -> None:
    records.offsets += map(Message.offset, messages)  # type: ignore[arg-type]
    records.stamps += map(itemgetter(1), map(Message.timestamp, messages))
    records.keys += map(Message.key, messages)
    records.values += map(Message.value, messages)
    records.headers += map(Message.headers, messages)
