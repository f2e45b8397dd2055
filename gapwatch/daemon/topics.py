"""gapwatch's own topics, and their creation."""

import logging
import time
from collections.abc import Mapping

from gapwatch.calendar import DAY, MILLISECOND
from gapwatch.daemon.client.seam import PATIENCE, Admin, Away, Refused, Topic
from gapwatch.settings.kafka import Kafka

_MARGIN = DAY // MILLISECOND  # by which the journal outlasts the input
_USUAL_RETENTION = 7 * DAY // MILLISECOND  # assumed of a topic whose configuration is hidden
PUBLIC = ("bins", "alarms", "rejects", "feedback")

log = logging.getLogger(__name__)


def own_topics(kafka: Kafka) -> list[str]:
    return [kafka.topic(name) for name in (*PUBLIC, "journal", *["rekeyed"] * kafka.rekey)]


def retention(admin: Admin, topic: str) -> float:
    """In milliseconds."""
    kept = int(admin.config(topic).get("retention.ms") or _USUAL_RETENTION)
    return float("inf") if kept < 0 else kept


def prepare_topics(admin: Admin, kafka: Kafka) -> dict[str, Topic]:
    """Create what is missing, and describe the input and own topics that there are.

    The input is its producers' to create. The internal topics are made to match, so they wait.
    """
    found = admin.describe([*kafka.topics, *own_topics(kafka)])
    inputs = [name for name in kafka.topics if name in found]
    count = kafka.partitions or max((found[name].partitions for name in inputs), default=None)
    for name in own_topics(kafka):
        if name not in found and (config := _config(admin, kafka, name, inputs)) is not None:
            partitions = 1 if name == kafka.topic("feedback") else count
            found[name] = create_topic(admin, name, partitions, kafka.replication, config)
    return found


def _config(admin: Admin, kafka: Kafka, name: str, inputs: list[str]) -> dict[str, str] | None:
    if name in map(kafka.topic, PUBLIC):
        kept = kafka.retention and kafka.retention // MILLISECOND
    elif inputs:
        longest = max(retention(admin, topic) for topic in inputs)
        margin = _MARGIN if name == kafka.topic("journal") else 0
        kept = -1 if longest == float("inf") else int(longest) + margin
    else:
        return None
    return {"cleanup.policy": "delete"} | ({"retention.ms": str(kept)} if kept else {})


def create_topic(
    admin: Admin,
    name: str,
    partitions: int | None,
    replication: int | None,
    config: Mapping[str, str],
) -> Topic:
    try:
        admin.create(name, partitions, replication, config)
    except Refused as error:
        raise Refused(f"the topic {name} does not exist, and creating it failed: {error}") from None
    deadline = time.monotonic() + PATIENCE
    while not (found := admin.describe([name])):
        if time.monotonic() > deadline:
            raise Away(f"the new topic {name} has not appeared")
        time.sleep(0.05)
    log.info("created the topic %s (partitions: %d)", name, found[name].partitions)
    return found[name]
