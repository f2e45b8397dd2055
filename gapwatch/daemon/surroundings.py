"""The parts of a worker that outlast a connection."""

from gapwatch.daemon.archive import Archive
from gapwatch.daemon.health import Health
from gapwatch.daemon.logs import Notices
from gapwatch.daemon.monitor import Monitor
from gapwatch.daemon.setups import Setups
from gapwatch.daemon.store import open_store
from gapwatch.settings import Settings


class Surroundings:
    def __init__(self, settings: Settings, monitor: Monitor) -> None:
        self.kafka = settings.kafka
        self.monitor = monitor
        self.notices = Notices()
        self.health = Health(monitor.registry)
        self.archive = Archive(open_store(settings.state), settings.kafka.group_id, self.health)
        self.setups = Setups(settings, self.archive)
