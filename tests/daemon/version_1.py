"""Writes the version-1 snapshot that every later release must be able to carry on from.

    python -m tests.daemon.version_1

The file is kept for good. If its test fails, teach gapwatch to read it: do not run this again.
"""

from pathlib import Path

from prometheus_client import CollectorRegistry

from gapwatch.daemon.archive import Archive
from gapwatch.daemon.client.seam import Place
from gapwatch.daemon.health import Health
from gapwatch.daemon.journal import Checkpoint
from gapwatch.daemon.setups import Setups, fingerprint
from gapwatch.daemon.snapshot import Header, Snapshot, write_snapshot
from gapwatch.daemon.state import State
from gapwatch.daemon.store import Directory
from gapwatch.settings import Settings
from tests.daemon.plant import SETTINGS, plant

FILE = Path(__file__).with_name("snapshot.v1.npz")
PLACE = Place("readings", 0)
STREAM = plant(hours=400, sensors=4)
CUT = 1_305  # readings in the snapshot; a sensor is silent just then


def make_setups(folder, **table):
    settings = Settings.model_validate(SETTINGS | table)
    return Setups(settings, Archive(Directory(folder), "gapwatch", Health(CollectorRegistry())))


def make_header(setup, offset=0, history="0" * 16):
    return Header(
        group="gapwatch",
        topic=PLACE.topic,
        partition=PLACE.partition,
        written=1.8e9,
        checkpoint=Checkpoint(
            history=history,
            offset=offset,
            entries=3,
            journal_partition=0,
            journal_offset=4,
            topic_id="1" * 32,
            partitions=1,
        ),
        cursor={0: 0},
        setup=setup,
        fingerprint=fingerprint(setup),
    )


if __name__ == "__main__":
    setups = make_setups(FILE.parent, sensors=[{"match": "sensor-[01]", "group": "pair"}])
    state = State(PLACE, setups.settings.kafka, setups.current, setups)
    state.engine.feed(STREAM[:CUT])
    assert state.engine.open_alarms
    with FILE.open("wb") as file:
        write_snapshot(file, Snapshot(make_header(state.setup, CUT), state.export()))
