"""Every worker reads all feedback; each partition takes its own, from a cursor of its own."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from gapwatch.alarms.feedback import Feedback
from gapwatch.calendar import MILLISECOND, SECOND
from gapwatch.daemon.client.seam import Place, Records
from gapwatch.daemon.connection import Connection
from gapwatch.daemon.messages import Reject, reject
from gapwatch.errors import InputError

_AT_ONCE = 100  # messages a batch


class Heard(NamedTuple):
    origin: tuple[Place, int]
    content: tuple[bytes | None, bytes | None]
    stamp: int  # of the record, in milliseconds
    at: float  # on the worker's clock
    feedback: Feedback | str  # or what is wrong with it

    @property
    def lapsed(self) -> bool:
        """A silence that is over already, as a new partition finds among the old feedback."""
        duration = 0 if isinstance(self.feedback, str) else self.feedback.duration or 0
        return bool(duration) and self.stamp * MILLISECOND + duration < time.time() * SECOND

    def rejected(self, reason: str) -> Reject:
        return reject("bad_feedback", reason, self.origin, self.content)


class Tray:
    """The feedback that one partition has yet to look at."""

    def __init__(self, cursor: Mapping[int, int]) -> None:
        self.cursor = dict(cursor)  # by partition of the feedback topic: all before it is done
        self.offered = dict(cursor)
        # Set for one partition of the group, which rejects the feedback that is for none.
        self.is_stray: Callable[[Feedback], bool] | None = None
        self._waiting: deque[Heard] = deque()

    def rewind(self, partition: int, end: int) -> None:
        """A cursor beyond the end was in a topic that has since been replaced."""
        if self.offered.get(partition, 0) > end:
            self.cursor[partition] = self.offered[partition] = 0

    def offer(self, heard: Heard) -> None:
        place, offset = heard.origin
        if offset >= self.offered.get(place.partition, 0):
            self.offered[place.partition] = offset + 1
            self._waiting.append(heard)

    def take(self, drained_at: float | None, stamp: int) -> Iterator[Heard]:
        """Feedback waits for the readings that were sent before it, as it may be about them."""
        for _ in range(min(len(self._waiting), _AT_ONCE)):
            heard = self._waiting[0]
            if (drained_at or 0) < heard.at and stamp <= heard.stamp:
                return
            self.cursor[heard.origin[0].partition] = heard.origin[1] + 1
            if not self._waiting.popleft().lapsed:
                yield heard


def follow_feedback(link: Connection, trays: Sequence[Tray]) -> None:
    """Read on from the tray that is furthest behind."""
    places = link.places(link.kafka.topic("feedback"))
    for place, end in link.admin.offsets(places, "end").items():
        for tray in trays:
            tray.rewind(place.partition, end)
        link.reader.follow(place, min(tray.offered.get(place.partition, 0) for tray in trays))


def offer(place: Place, records: Records, trays: Sequence[Tray]) -> None:
    columns = (records.offsets, records.keys, records.values, records.stamps)
    for offset, key, value, stamp in zip(*columns, strict=True):
        feedback: Feedback | str
        try:
            feedback = Feedback.decode(value)
        except InputError as error:
            feedback = str(error)
        heard = Heard((place, offset), (key, value), stamp, time.monotonic(), feedback)
        for tray in trays:
            tray.offer(heard)
