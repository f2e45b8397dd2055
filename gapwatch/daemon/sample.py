"""Readings from the input topics, without joining the group or moving its offsets."""

from collections.abc import Iterator
from contextlib import closing

from gapwatch.daemon.batch import Batch
from gapwatch.daemon.client import one_off
from gapwatch.daemon.client.seam import Place
from gapwatch.daemon.inlet import Inlet
from gapwatch.daemon.scan import scan
from gapwatch.errors import InputError
from gapwatch.readings.messages import Decoded, Unavailable
from gapwatch.settings import Settings


def sample(settings: Settings, limit: int | None) -> Iterator[tuple[str, Decoded]]:
    """Each partition's name with batches of its newest `limit` records, or of all that it holds."""
    with one_off(settings.kafka) as (client, admin), closing(client.reader()) as reader:
        topics = admin.describe(settings.kafka.topics)
        if missing := set(settings.kafka.topics) - topics.keys():
            raise InputError(f"the topic {min(missing)} does not exist; check kafka.topics")
        places = [Place(name, n) for name, topic in topics.items() for n in range(topic.partitions)]
        starts, ends = admin.offsets(places, "start"), admin.offsets(places, "stable")
        for place in sorted(places):
            inlet, end = Inlet(place, settings), ends[place]
            start = starts[place] if limit is None else max(starts[place], end - limit)
            for records in scan(reader, place, start, end):
                try:
                    yield str(place), inlet.decode(records, Batch())
                except Unavailable as error:
                    raise InputError(str(error)) from None
