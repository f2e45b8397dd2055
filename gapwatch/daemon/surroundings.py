"""The parts of a worker that outlast a connection."""

from gapwatch.daemon.archive import Archive
from gapwatch.daemon.batch import Batch
from gapwatch.daemon.health import Health
from gapwatch.daemon.logs import Notices
from gapwatch.daemon.monitor import Monitor
from gapwatch.daemon.setups import Setups
from gapwatch.daemon.store import open_store
from gapwatch.engine.output import Notice
from gapwatch.settings import Settings


class Surroundings:
    def __init__(self, settings: Settings, monitor: Monitor) -> None:
        self.kafka = settings.kafka
        self.monitor = monitor
        self.notices = Notices()
        self.health = Health(monitor.registry)
        self.archive = Archive(open_store(settings.state), settings.kafka.group_id, self.health)
        self.setups = Setups(settings, self.archive)

    def account(self, batch: Batch) -> None:
        """Count and log what has been committed."""
        self.notices.log(batch.output.notices)
        self.health.skipped.inc(batch.skipped)
        for cause, count in batch.rejected.items():
            self.health.rejects.labels(cause).inc(count)
        for cause, first in {each.cause: each for each in reversed(batch.rejects)}.items():
            text = (
                f"rejected offset {first.offset} of {first.topic}/{first.partition}: "
                f"{first.reason}; all rejects are in {self.kafka.topic('rejects')}"
            )
            self.notices.log([Notice(f"reject {cause}", text)])
