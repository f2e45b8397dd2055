"""One turn of a connected worker: follow the group, read, work, commit, take a snapshot."""

import logging
import time
from itertools import product

from gapwatch.alarms.feedback import Feedback
from gapwatch.calendar import SECOND
from gapwatch.daemon.batch import Batch
from gapwatch.daemon.client.seam import Away, Commit, Place, patient
from gapwatch.daemon.connection import Connection
from gapwatch.daemon.feedback import hear
from gapwatch.daemon.inbox import BATCH_RECORDS
from gapwatch.daemon.partition import Partition
from gapwatch.daemon.recovery import plan_replay
from gapwatch.daemon.rekey.forwarder import Forwarder
from gapwatch.daemon.snapshot import Snapshot
from gapwatch.daemon.splits import Splits
from gapwatch.daemon.state import BUDGET
from gapwatch.daemon.surroundings import Surroundings
from gapwatch.daemon.topics import own_topics
from gapwatch.engine.output import Notice, Output
from gapwatch.readings.messages import Unavailable

_TURN = 0.1  # seconds for which records are gathered into one transaction
_SURVEY_EVERY = 1.0  # seconds between looks at where the partitions end, and so between ticks
_INSPECT_EVERY = 5.0  # seconds between looks at the topics, and between announcements of sensors
_RETRY_AFTER = 2.0  # seconds, when the state store or a schema registry is away

Task = Partition | Forwarder

log = logging.getLogger(__name__)


class Rearranged(Away):
    """A topic has been created, replaced or given more partitions."""


class Overrun(Away):
    """A batch that cannot be split took longer than a transaction may."""


class Loop:
    def __init__(self, link: Connection, around: Surroundings) -> None:
        self._link, self._around = link, around
        self._owned: set[Place] | None = None
        self._tasks: dict[Place, Task] = {}
        self._parked: set[Place] = set()  # not being read, because enough is waiting
        self._stalled: dict[Place, tuple[float, str]] = {}  # until when, and why
        self._turned = self._surveyed = 0.0
        self._inspected = time.monotonic()
        self._unannounced: set[Place] = set()
        self._flooded = False  # the reader had more than a turn takes
        self._current: set[Place] = set()  # caught up at the end of the last turn
        self._splits = Splits(around)
        link.reader.follow(
            self._splits.place, *link.admin.offsets([self._splits.place], "stable").values()
        )

    @property
    def obstacle(self) -> str | None:
        """Why the worker is not ready."""
        if self._owned is None:
            return "joining the consumer group"
        if self._stalled:
            return next(iter(self._stalled.values()))[1]
        waiting = self._owned - {place for place, task in self._tasks.items() if task.live}
        return f"restoring {min(waiting)}" if waiting else None

    @property
    def _partitions(self) -> list[Partition]:
        return [task for task in self._tasks.values() if isinstance(task, Partition)]

    def turn(self) -> None:
        self._follow_group()
        self._survey()
        self._read()
        self._work()
        self._report()
        self._take_snapshot()

    def settle(self) -> None:
        """Before a stop: a batch that a rebalance sent back would stand in a snapshot's way."""
        deadline = time.monotonic() + _RETRY_AFTER
        while any(task.batch for task in self._tasks.values()) and time.monotonic() < deadline:
            self.turn()

    def close(self) -> None:
        for place in list(self._tasks):
            self._release(place)

    # Which partitions

    def _follow_group(self) -> None:
        if (owned := self._link.member.poll()) is None:
            return
        if owned != self._owned:
            self._around.health.rebalances.inc()
            log.info("this worker has %s", ", ".join(map(str, sorted(owned))) or "no partition")
        for place in self._tasks.keys() - owned:
            self._link.reader.drop(place)
            self._release(place)
        self._owned, now = owned, time.monotonic()
        self._stalled = {at: why for at, why in self._stalled.items() if at in owned}
        new = [at for at in sorted(owned - self._tasks.keys()) if self._may_try(at)]
        if new and (commits := self._link.member.committed(new)) is not None:
            for place in new:
                self._adopt(place, commits.get(place))
                if time.monotonic() - now > _SURVEY_EVERY:
                    break

    def _may_try(self, place: Place) -> bool:
        until, _ = self._stalled.get(place, (0.0, ""))
        return time.monotonic() >= until and (
            place in self._tasks or not self._around.archive.writing(place)
        )

    def _stall(self, place: Place, reason: str) -> None:
        self._stalled[place] = time.monotonic() + _RETRY_AFTER, reason
        self._around.notices.log([Notice(reason[:20], f"{reason}; waiting for it")])

    def _adopt(self, place: Place, commit: Commit | None) -> None:
        link, around = self._link, self._around
        if place not in link.places(place.topic):
            raise Rearranged(f"{place.topic} has more partitions now")
        task: Task
        if around.kafka.rekey and place in link.inputs:
            task = Forwarder(place, commit, link, around)
        else:
            try:
                replay = plan_replay(place, commit, link, around)
            except OSError as error:
                return self._stall(
                    place, f"cannot read the state in {around.archive.store}: {error}"
                )
            task = Partition(place, link.topics[place.topic].id, replay, around)
            task.tray.is_stray = self._is_stray if place == link.engines[0] else None
        self._tasks[place], self._surveyed = task, 0.0
        self._stalled.pop(place, None)
        link.reader.follow(place, task.inbox.offset)
        if isinstance(task, Partition):
            self._follow_feedback()

    def _follow_feedback(self) -> None:
        link, trays = self._link, [partition.tray for partition in self._partitions]
        places = link.places(self._around.kafka.topic("feedback"))
        for place, end in link.admin.offsets(places, "end").items():
            for tray in trays:
                tray.rewind(place.partition, end)
            link.reader.follow(place, min(tray.offered.get(place.partition, 0) for tray in trays))

    def _is_stray(self, feedback: Feedback) -> bool:
        """Only a worker that has every partition, all caught up, can know."""
        partitions = self._partitions
        return len(partitions) == len(self._link.engines) and all(
            each.caught_up and not each.state.engine.concerns(feedback) for each in partitions
        )

    def _release(self, place: Place) -> None:
        task, around = self._tasks.pop(place), self._around
        around.monitor.drop(place)
        around.health.drop(place)
        self._splits.drop(place)
        self._parked.discard(place)
        if isinstance(task, Partition) and task.unsaved and (snapshot := task.snapshot()):
            around.archive.save(place, snapshot)

    # Reading

    @property
    def _tick_every(self) -> float:
        return max(_TURN, min(_SURVEY_EVERY, self._around.setups.shortest_bin / SECOND))

    def _survey(self) -> None:
        """Ask where the partitions end. Only a fresh answer can show that one is idle."""
        link, kafka, now = self._link, self._around.kafka, time.monotonic()
        if now - self._inspected >= _INSPECT_EVERY:
            self._inspected, self._unannounced = now, set(self._tasks)
            found = patient(link.admin.describe)([*kafka.topics, *own_topics(kafka)])
            for name in found.keys() | link.topics.keys():
                if (
                    name not in found
                    or name not in link.topics
                    or found[name][:2] != link.topics[name][:2]
                ):
                    raise Rearranged(f"the topic {name} has changed")
        if self._tasks and now - self._surveyed >= self._tick_every:
            self._surveyed = now
            for place, end in link.admin.offsets(self._tasks.keys(), "end").items():
                self._tasks[place].inbox.survey(end, now)

    def _read(self) -> None:
        reader = self._link.reader
        self._apply_back_pressure()
        working = [task for at, task in self._tasks.items() if at not in self._stalled]
        hurry = any(task.busy and not task.batch for task in working)
        wait = 0.002 if hurry else max(0.002, self._turned + _TURN - time.monotonic())
        found = reader.read(BATCH_RECORDS, wait)
        self._turned = time.monotonic()
        self._flooded = sum(map(len, found.values())) >= BATCH_RECORDS
        for place, records in found.items():
            if place == self._splits.place:
                self._splits.hear(records)
            elif place in self._tasks:
                self._tasks[place].inbox.add(records)
            elif place.topic == self._around.kafka.topic("feedback"):
                for heard, partition in product(hear(place, records), self._partitions):
                    partition.tray.offer(heard)
        for place, task in self._tasks.items():
            if place not in self._parked and task.inbox.read_to < task.inbox.end:
                task.inbox.read_to = max(task.inbox.read_to, reader.position(place))

    def _apply_back_pressure(self) -> None:
        for place, task in self._tasks.items():
            if task.inbox.full and place not in self._parked:
                self._parked.add(place)
                self._link.reader.drop(place)
            elif not task.inbox.records and place in self._parked:
                self._parked.remove(place)
                self._link.reader.follow(place, task.inbox.read_to)

    # Working and committing

    def _work(self) -> None:
        ready: dict[Place, Batch] = {}
        started, tick_every = time.monotonic(), self._tick_every
        for place, task in self._tasks.items():
            if not task.batch and self._may_try(place):
                try:
                    task.work(tick_every)
                    self._stalled.pop(place, None)
                except Unavailable as error:
                    self._stall(place, str(error))
                self._announce(task)
            if task.batch:
                ready[place] = task.batch
            if sum(batch.size for batch in ready.values()) >= BUDGET:
                self._commit(ready, started)
                ready, started = {}, time.monotonic()
        if ready:
            self._commit(ready, started)

    def _announce(self, task: Task) -> None:
        if isinstance(task, Partition) and task.batch and task.place in self._unannounced:
            self._unannounced.remove(task.place)
            task.batch.letters.append(self._splits.announce(task.place, task.state.engine))

    def _commit(self, batches: dict[Place, Batch], started: float) -> None:
        """The one place where outputs, journal and offsets leave the worker, all or none."""
        health, link, began = self._around.health, self._link, time.monotonic()
        try:
            ends = link.send([each for batch in batches.values() for each in batch.letters])
            done = link.commit({place: self._tasks[place].commit(ends) for place in batches})
        except Away:
            health.commits.labels("failed").inc()
            size, late = sum(batch.size for batch in batches.values()), time.monotonic() - began
            if size > BUDGET and late * SECOND > link.kafka.transaction_timeout:
                raise Overrun(f"{size:,} records did not fit in one transaction") from None
            raise
        health.commits.labels("done" if done else "retried").inc()
        if done:
            health.batch.observe(time.monotonic() - started)
            for place, batch in batches.items():
                self._tasks[place].committed()
                self._account(self._tasks[place], batch)

    def _account(self, task: Task, batch: Batch) -> None:
        around = self._around
        around.notices.log(batch.output.notices)
        around.health.skipped.inc(batch.skipped)
        for cause, count in batch.rejected.items():
            around.health.rejects.labels(cause).inc(count)
        for cause, first in {each.cause: each for each in reversed(batch.rejects)}.items():
            text = (
                f"rejected offset {first.offset} of {first.topic}/{first.partition}: "
                f"{first.reason}; all rejects are in {around.kafka.topic('rejects')}"
            )
            around.notices.log([Notice(f"reject {cause}", text)])
        if isinstance(task, Partition):
            # A batch that began behind is history, even if it reaches the present.
            current = task.place in self._current and not self._flooded
            around.monitor.record(task.place, batch.output, current)

    def _report(self) -> None:
        for place, task in self._tasks.items():
            self._around.health.lag.labels(str(place)).set(task.inbox.lag)
        current = {each.place for each in self._partitions if each.caught_up and not each.batch}
        current = set() if self._flooded else current
        for place in current - self._current:
            self._around.monitor.record(place, Output(), True)
        self._current = current
        if not any(task.batch for task in self._tasks.values()):
            self._around.monitor.refresh()

    def _take_snapshot(self) -> None:
        """One at a time, so that the copies take no more memory than one partition does."""
        around = self._around
        if around.archive.writing():
            return
        every = around.setups.settings.snapshot_every / SECOND
        for partition in sorted(self._partitions, key=lambda each: each.saved_at):
            started = time.monotonic()
            if partition.snapshot_due(every) and (snapshot := partition.snapshot()):
                copies = {name: array.copy() for name, array in snapshot.arrays.items()}
                around.health.pause.set(time.monotonic() - started)
                return around.archive.save(partition.place, Snapshot(snapshot.header, copies))
