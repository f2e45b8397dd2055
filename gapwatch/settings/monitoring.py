"""Settings of what people see: HTTP, metrics, notifiers and the log."""

from pydantic import Field

from gapwatch.options import Options


class Http(Options):
    listen: str = "127.0.0.1:9464"


class MonitoringSettings(Options):
    http: Http = Field(default_factory=Http)
