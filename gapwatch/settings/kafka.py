"""Settings of the Kafka loop and its snapshots."""

from pydantic import Field

from gapwatch.calendar import MINUTE, SECOND
from gapwatch.options import Duration, Options


class Kafka(Options):
    bootstrap_servers: str = "127.0.0.1:9092"
    topics: tuple[str, ...] = ("readings",)
    group_id: str = "gapwatch"
    output_prefix: str = "gapwatch"
    session_timeout: Duration = 45 * SECOND


class DeliverySettings(Options):
    state: str = "state"
    snapshot_every: Duration = 5 * MINUTE
    kafka: Kafka = Field(default_factory=Kafka)
