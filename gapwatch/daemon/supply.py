"""Keeps the inboxes filled, and lets each know where its partition ends."""

import time

from gapwatch.daemon.client.seam import Place, Records
from gapwatch.daemon.connection import Connection
from gapwatch.daemon.inbox import BATCH_RECORDS, Inbox

TURN = 0.1  # seconds for which records are gathered into one transaction
_GLANCE = 0.002  # seconds for which they are, when there is work to do already


class Supply:
    def __init__(self, link: Connection) -> None:
        self._admin, self._reader = link.admin, link.reader
        self._inboxes: dict[Place, Inbox] = {}
        self._parked: set[Place] = set()  # not being read, because enough is waiting
        self._surveyed = self._read = 0.0
        self.flooded = False  # there was more to read than a turn takes

    def add(self, place: Place, inbox: Inbox) -> None:
        self._inboxes[place], self._surveyed = inbox, 0.0
        self._reader.follow(place, inbox.offset)

    def remove(self, place: Place) -> None:
        del self._inboxes[place]
        self._parked.discard(place)
        self._reader.drop(place)

    def survey(self, every: float) -> None:
        """Ask where the partitions end. Only a fresh answer can show that one is idle."""
        now = time.monotonic()
        if self._inboxes and now - self._surveyed >= every:
            self._surveyed = now
            for place, end in self._admin.offsets(self._inboxes.keys(), "end").items():
                self._inboxes[place].survey(end, now)

    def read(self, hurry: bool) -> dict[Place, Records]:
        """Returns what belongs in no inbox."""
        self._apply_back_pressure()
        wait = 0 if hurry else self._read + TURN - time.monotonic()
        found = self._reader.read(BATCH_RECORDS, max(wait, _GLANCE))
        self._read = time.monotonic()
        self.flooded = sum(map(len, found.values())) >= BATCH_RECORDS
        for place, inbox in self._inboxes.items():
            if place in found:
                inbox.add(found.pop(place))
            if place not in self._parked and inbox.read_to < inbox.end:
                inbox.read_to = max(inbox.read_to, self._reader.position(place))
        return found

    def _apply_back_pressure(self) -> None:
        for place, inbox in self._inboxes.items():
            if place not in self._parked and inbox.full:
                self._parked.add(place)
                self._reader.drop(place)
            elif place in self._parked and not inbox.records:
                self._parked.remove(place)
                self._reader.follow(place, inbox.read_to)
