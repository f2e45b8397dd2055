"""What every notifier does: take events at once, and deliver them in its own time."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Sequence
from threading import Event, Lock, Thread

from prometheus_client import Counter

from gapwatch.alarms.event import Alarm
from gapwatch.daemon.notifiers.endpoint import Endpoint, Undelivered
from gapwatch.settings.monitoring import Notify

OUTCOMES = ("sent", "retried", "dropped")

_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 30.0  # seconds between attempts, doubling
_GLANCE = 1.0  # seconds between looks for work that has come due by itself

log = logging.getLogger(__name__)


class Notifier(Thread, ABC):
    def __init__(self, endpoint: Endpoint, settings: Notify, counter: Counter) -> None:
        super().__init__(name=endpoint.name, daemon=True)
        self.configure(endpoint, settings)
        self._counter = counter
        self._lock = Lock()  # never held while posting
        self._news, self._stopping = Event(), Event()

    def configure(self, endpoint: Endpoint, settings: Notify) -> None:
        self.endpoint, self.settings = endpoint, settings

    @abstractmethod
    def _accept(self, events: Sequence[Alarm]) -> None:
        """Note events for delivery, under the lock."""

    @abstractmethod
    def _deliver(self) -> bool:
        """Post what is next, if there is anything."""

    def tell(self, events: Sequence[Alarm]) -> None:
        with self._lock:
            self._accept(events)
        self._news.set()

    def release(self, alarms: Sequence[Alarm]) -> None:
        """These open alarms have moved to another worker."""

    def stop(self, patience: float) -> None:
        self._stopping.set()
        self._news.set()
        self.join(patience)

    def run(self) -> None:
        pause = 0.0
        while True:
            self._news.clear()
            last_turn = self._stopping.is_set()
            try:
                while self._deliver():
                    if pause:
                        log.info("%s is taking alarms again", self.endpoint.name)
                    pause = 0.0
            except Undelivered as error:
                if not pause:
                    log.warning("cannot reach %s (%s); retrying", self.endpoint.name, error)
                pause = min(max(2 * pause, _FIRST_PAUSE), _LONGEST_PAUSE)
            if last_turn:
                return
            if pause:
                self._stopping.wait(pause)
            else:
                self._news.wait(_GLANCE)

    def _post(self, body: object, events: int, path: str = "") -> None:
        """Returns when the body is dealt with, for better or worse."""
        try:
            self.endpoint.post(body, path)
        except Undelivered as error:
            self._count("dropped" if error.final else "retried", events)
            if not error.final:
                raise
            log.error("%s refused %d alarm events: %s", self.endpoint.name, events, error)
        else:
            self._count("sent", events)

    def _count(self, outcome: str, events: int) -> None:
        self._counter.labels(self.endpoint.kind, outcome).inc(events)
