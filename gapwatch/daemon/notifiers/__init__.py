"""Telling people of alarms. Each receiver has a thread, so that the loop never waits for one."""

from collections.abc import Sequence
from time import monotonic

from prometheus_client import CollectorRegistry, Counter

from gapwatch.alarms.event import Alarm
from gapwatch.daemon.notifiers.alertmanager import Alertmanager
from gapwatch.daemon.notifiers.base import OUTCOMES, Notifier
from gapwatch.daemon.notifiers.endpoint import Endpoint, endpoints
from gapwatch.daemon.notifiers.webhook import Webhook
from gapwatch.settings.monitoring import Notify

NOTIFIERS: dict[str, type[Notifier]] = {"alertmanager": Alertmanager, "webhook": Webhook}

_LAST_WORDS = 3.0  # seconds that a stop waits for what has not been sent yet


def read_endpoints(settings: Notify) -> list[Endpoint]:
    """Every receiver that the settings name. Raises InputError if one of them is unusable."""
    return [found for kind in NOTIFIERS for found in endpoints(kind, getattr(settings, kind))]


class Notifiers:
    def __init__(self, registry: CollectorRegistry) -> None:
        self._running: dict[tuple[str, str], Notifier] = {}
        self._counter = Counter(
            "gapwatch_notifications",
            "Alarm events offered to a receiver, by what became of them.",
            ["receiver", "outcome"],
            registry=registry,
        )
        for kind in NOTIFIERS:
            for outcome in OUTCOMES:
                self._counter.labels(kind, outcome)

    def configure(self, settings: Notify, raised: Sequence[Alarm]) -> None:
        """Receivers that stay keep their backlog; new ones are told of the `raised` alarms."""
        wanted = {(found.kind, found.url): found for found in read_endpoints(settings)}
        for key in self._running.keys() - wanted.keys():
            self._running.pop(key).stop(patience=0)
        for key, endpoint in wanted.items():
            if key in self._running:
                self._running[key].configure(endpoint, settings)
            else:
                self._running[key] = NOTIFIERS[endpoint.kind](endpoint, settings, self._counter)
                self._running[key].start()
                self._running[key].tell(raised)

    def tell(self, events: Sequence[Alarm]) -> None:
        for notifier in self._running.values():
            notifier.tell(events)

    def release(self, alarms: Sequence[Alarm]) -> None:
        for notifier in self._running.values():
            notifier.release(alarms)

    def close(self) -> None:
        deadline = monotonic() + _LAST_WORDS
        while self._running:
            self._running.popitem()[1].stop(patience=max(0, deadline - monotonic()))
