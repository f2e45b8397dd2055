"""Everything that people see of a worker. The loop calls it from its own thread."""

from collections.abc import Hashable
from typing import Self

import numpy as np
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, CollectorRegistry, Counter, generate_latest

from gapwatch.daemon.web.probes import Probes
from gapwatch.daemon.web.server import Reply, Route, Server
from gapwatch.engine import Engine
from gapwatch.engine.output import STATUSES, Output
from gapwatch.settings.monitoring import MonitoringSettings


class Monitor:
    """A partition's `key` is anything whose `str` names it."""

    def __init__(self, settings: MonitoringSettings) -> None:
        self.settings = settings
        self.registry = CollectorRegistry()
        self._probes = Probes()
        self._server: Server | None = None
        self._engines: dict[str, Engine] = {}
        self._readings = Counter("gapwatch_readings", "Readings taken.", registry=self.registry)
        self._bins = Counter("gapwatch_bins", "Bins closed.", ["status"], registry=self.registry)

    def __enter__(self) -> Self:
        routes: dict[str, Route] = {
            "/metrics": lambda _: Reply(generate_latest(self.registry), CONTENT_TYPE_PLAIN_0_0_4),
            "/-/healthy": self._probes.healthy,
            "/-/ready": self._probes.ready,
        }
        if address := self.settings.http.address:
            self._server = Server(*address, routes)
        return self

    def __exit__(self, *error: object) -> None:
        if self._server:
            self._server.close()

    @property
    def url(self) -> str | None:
        return self._server.url if self._server else None

    def adopt(self, key: Hashable, engine: Engine) -> None:
        """A partition has gone live. Its engine holds nothing that is not committed."""
        self._engines[str(key)] = engine

    def record(self, key: Hashable, output: Output, caught_up: bool) -> None:
        """Take what was just committed. Call it on catching up too, if only with nothing."""
        self._readings.inc(output.readings)
        for bins in (*output.bins, *output.revisions):
            counts = np.bincount(bins.status, minlength=len(STATUSES))
            for status, count in zip(STATUSES, counts.tolist(), strict=True):
                self._bins.labels(status).inc(count)

    def drop(self, key: Hashable) -> None:
        self._engines.pop(str(key), None)

    def refresh(self) -> None:
        """Read the engines, if it is time to."""

    def reconfigure(self, settings: MonitoringSettings) -> None:
        self.settings = settings

    def status(self, ready: bool, reason: str = "") -> None:
        """Say whether the worker is ready, and thereby that it is alive."""
        self._probes.beat(ready, reason)
