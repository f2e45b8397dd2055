"""How long each failure holds up the output: `python -m benchmarks.failures [CLIENT]`.

The time runs from the event until a bin of readings sent after it is committed on all partitions.
"""

import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from signal import SIGSTOP

from benchmarks.pipeline import WARM, Feeder, new_site
from tests.kafka import Broker, Site, Worker, until

SENSORS = 1_000
UNSAVED = 50  # bins since the newest snapshot


def measure(broker: Broker, site: Site) -> None:
    feeder, bins = Feeder(site, SENSORS), count()

    def work(how_many: int) -> None:
        for _ in range(how_many):
            feeder.send_bins(next(bins), 1)
        site.drain()

    @contextmanager
    def timed(event: str) -> Iterator[None]:
        start = time.monotonic()
        yield
        work(1)
        print(f"{event}: {time.monotonic() - start:.1f} s", flush=True)

    def join() -> Worker:
        until((worker := site.start()).partitions)
        return worker

    worker = site.start()
    work(WARM)
    with timed("SIGTERM and a new start"):
        worker.stop()
        worker = site.start()
    work(UNSAVED)
    with timed("SIGKILL and a new start"):
        worker.kill()
        worker = site.start()
    worker.stop()
    for partition in range(3):
        site.snapshots(partition)[-1].write_bytes(b"damaged")
    with timed("a start with the newest snapshots damaged"):
        worker = site.start()
    worker.stop()
    for path in site.state.rglob("*.npz"):
        path.unlink()
    with timed("a start without any snapshot"):
        worker = site.start()
    with timed("a second worker starts"):
        other = join()
    with timed("it stops"):
        other.stop()
    other = join()
    with timed("it freezes, or is killed and not replaced"):
        other.signal(SIGSTOP)
    other.kill()
    site.disconnect()
    broker.stop()
    worker.logs("waiting for Kafka")
    broker.start()
    with timed("the broker is back"):
        site.connect()


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as folder,
        Broker(Path(folder)) as started,
        new_site(started, 3, *sys.argv[1:2]) as made,
    ):
        measure(started, made)
