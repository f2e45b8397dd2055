"""One POST for each alarm event, in order."""

from collections import OrderedDict, deque
from collections.abc import Sequence
from typing import Any

from gapwatch.alarms.event import Alarm
from gapwatch.daemon.notifiers.base import Notifier

BACKLOG = 100_000  # events; beyond this the oldest are dropped

# Chat services read `text` as markup, in which a sensor's name could link or ping.
_PLAIN = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})


class Webhook(Notifier):
    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self._backlog: deque[Alarm] = deque(maxlen=BACKLOG)
        self._told: OrderedDict[str, None] = OrderedDict()  # ids of open alarms, oldest first

    def _accept(self, events: Sequence[Alarm]) -> None:
        events = [event for event in events if self._is_news(event)]
        self._count("dropped", max(0, len(self._backlog) + len(events) - BACKLOG))
        self._backlog += events

    def _is_news(self, event: Alarm) -> bool:
        """A partition that comes back, as after each broker outage, raises its alarms again."""
        key = event.id
        if event.state == "resolved":
            self._told.pop(key, None)
            return True
        news, self._told[key] = key not in self._told, None
        if len(self._told) > BACKLOG:
            self._told.popitem(last=False)
        return news

    def _deliver(self) -> bool:
        with self._lock:
            if not self._backlog:
                return False
            event = self._backlog[0]
        text = f"[{event.state}] {event.reason}".translate(_PLAIN)
        self._post(event.message() | {"labels": self.settings.labels, "text": text}, 1)
        with self._lock:
            if self._backlog[0] is event:  # unless it was pushed out meanwhile
                self._backlog.popleft()
        return True
