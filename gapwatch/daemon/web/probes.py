"""Whether the loop is turning, and whether it is doing its job."""

from collections.abc import Callable, Mapping
from http import HTTPStatus
from time import monotonic

from gapwatch.daemon.web.server import Reply

_STALLED = 600  # seconds without a turn; compiling kernels or loading a snapshot takes far less


class Probes:
    def __init__(self, clock: Callable[[], float] = monotonic) -> None:
        self._clock = clock
        self.beat(False, "starting")

    def beat(self, ready: bool, reason: str) -> None:
        self._last = self._clock(), ready, reason

    @property
    def _stall(self) -> str | None:
        idle = self._clock() - self._last[0]
        return f"the loop has not turned for {idle:.0f} seconds" if idle > _STALLED else None

    @property
    def problem(self) -> str | None:
        """Why the worker is not ready, if it is not."""
        _, ready, reason = self._last
        return self._stall or (None if ready else reason or "not ready")

    def healthy(self, query: Mapping[str, str]) -> Reply:
        return _verdict(self._stall, "healthy")

    def ready(self, query: Mapping[str, str]) -> Reply:
        return _verdict(self.problem, "ready")


def _verdict(problem: str | None, otherwise: str) -> Reply:
    status = HTTPStatus.SERVICE_UNAVAILABLE if problem else HTTPStatus.OK
    return Reply(f"{problem or otherwise}\n".encode(), status=status)
