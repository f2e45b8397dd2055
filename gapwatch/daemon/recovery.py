"""Taking a partition on: find the newest usable snapshot, and what must be replayed on top."""

import logging
import time
from collections import deque
from dataclasses import dataclass
from itertools import takewhile
from secrets import token_hex

import msgspec

from gapwatch.alarms.event import Alarm
from gapwatch.daemon import journal
from gapwatch.daemon.archive import TooNew
from gapwatch.daemon.batch import Batch
from gapwatch.daemon.client.seam import Commit, Place
from gapwatch.daemon.connection import Connection
from gapwatch.daemon.inbox import Inbox
from gapwatch.daemon.journal import Checkpoint, Configure, Cursor, Entry, Input, Progress
from gapwatch.daemon.snapshot import Header
from gapwatch.daemon.state import BUDGET, State
from gapwatch.daemon.surroundings import Surroundings
from gapwatch.engine.output import Notice

_SLICE = 0.2  # seconds of replay between two turns of the loop

log = logging.getLogger(__name__)


@dataclass
class Replay:
    """The way from a snapshot, or from nothing, to what is committed."""

    state: State
    base: Header | None
    start: int  # the first input record to replay
    goal: Checkpoint
    inputs: deque[Input]
    progress: list[int] | None  # where the last owner had got to in closing bins
    published: dict[str, Alarm]  # the alarms that subscribers take to be open
    cursor: dict[int, int]
    exact: bool  # the same state can be reached again, from the same snapshot

    def advance(self, inbox: Inbox) -> bool:
        """Replay for a while, with outputs muted. Returns whether the goal has been reached."""
        state, engine, deadline = self.state, self.state.engine, time.monotonic() + _SLICE
        while time.monotonic() < deadline:
            until = self.inputs[0].offset if self.inputs else self.goal.offset
            if self._close_more():
                continue
            if inbox.offset < until:
                records, before = inbox.peek(until), inbox.offset
                state.feed(records, 0, Batch())
                inbox.advance(len(records), until)
                if inbox.offset == before:
                    return False
            elif not self.inputs:
                return True
            elif not engine.behind:
                self._apply(self.inputs[0])
                self.inputs.popleft()
        return False

    def _close_more(self) -> bool:
        engine = self.state.engine
        if not engine.behind:
            return False
        before = engine.progress
        applies = not self.inputs and len(self.progress or ()) == len(before)
        engine.close(BUDGET, self.progress if applies else None)
        return engine.progress != before

    def _apply(self, entry: Input) -> None:
        try:
            self.state.apply(entry)
        except ValueError as error:
            log.warning("skipping entry %d of the journal: %s", entry.number, error)
            self.exact = False


def plan_replay(
    place: Place, commit: Commit | None, link: Connection, around: Surroundings
) -> Replay:
    """Raises `OSError` while the store is away."""
    topic, (first, end) = link.topics[place.topic], link.bounds(place)
    committed = Checkpoint.of(commit) if commit else None
    if commit and (commit.offset > end or (committed and committed.topic_id != topic.id)):
        commit = committed = None  # it was in an earlier topic of this name
    offset = commit.offset if commit else first
    base, state = _restore(place, offset, committed, link, around) or (None, None)
    since = base.checkpoint if base else None
    start, known = (since.offset, since.entries) if since else (min(first, offset), 0)

    where, journal_end = link.journal_end(place, committed or since, exact=committed is not None)
    entries = link.read_journal(place, where, since.journal_offset if since else 0, journal_end)
    entries = [entry for entry in entries if entry.number >= known]
    published = journal.open_alarms(state.engine.open_alarms if state else {}, entries)
    entries = list(takewhile(lambda entry: entry.offset <= offset, entries))
    goal = committed or Checkpoint(
        history=token_hex(8),
        offset=offset,
        entries=entries[-1].number + 1 if entries else known,
        journal_partition=where.partition,
        journal_offset=journal_end,
        topic_id=topic.id,
        partitions=topic.partitions,
    )

    _report(place, base, start, goal, around)
    lost = _report_losses(
        place, range(start, first), bool(base) and known + len(entries) != goal.entries
    )
    state = state or _fresh_state(place, entries, around)
    paused = [state.engine.progress if state.engine.behind else None]
    paused += [entry.lanes for entry in entries if isinstance(entry, Progress)]
    cursors = [base.cursor if base else {}, *(e.offsets for e in entries if isinstance(e, Cursor))]
    return Replay(
        state=state,
        base=base,
        start=max(start, first),
        goal=_check_count(place, goal, topic.partitions, around),
        inputs=deque(entry for entry in entries if isinstance(entry, Input)),
        progress=paused[-1],
        published=published,
        cursor=cursors[-1],
        exact=bool(base and committed) and not lost,
    )


def _restore(
    place: Place, offset: int, committed: Checkpoint | None, link: Connection, around: Surroundings
) -> tuple[Header, State] | None:
    mine = (around.kafka.group_id, *place, link.topics[place.topic].id)
    for name in around.archive.candidates(place, offset, committed):
        try:
            header, arrays = around.archive.load(place, name)
            if (header.group, header.topic, header.partition, header.checkpoint.topic_id) != mine:
                log.info("%s: the snapshot %s is of another topic of that name", place, name)
                continue
            state = State(place, around.kafka, header.setup, around.setups)
            state.restore(arrays)
            return header, state
        except TooNew:
            raise
        except (ValueError, LookupError) as error:
            around.health.snapshots.labels("unusable").inc()
            log.error(
                "%s: the snapshot %s is unusable (%s); trying an older one", place, name, error
            )
    return None


def _fresh_state(place: Place, entries: list[Entry], around: Surroundings) -> State:
    """Under the earliest settings that the journal holds and that can still be used."""
    for entry in entries:
        if isinstance(entry, Configure):
            try:
                return State(place, around.kafka, entry.setup, around.setups)
            except ValueError:
                continue
    return State(place, around.kafka, around.setups.current, around.setups)


def _report(
    place: Place, base: Header | None, start: int, goal: Checkpoint, around: Surroundings
) -> None:
    if base:
        source = "snapshot"
        log.info(
            "%s: restored the snapshot at offset %d; replaying to %d", place, start, goal.offset
        )
    elif start < goal.offset or (goal.offset and goal.entries):
        source = "rebuild"
        text = (
            "%s: no usable snapshot in %s; rebuilding from what the topic retains, offsets %d to %d"
        )
        log.warning(text, place, around.archive.store, start, goal.offset)
    else:
        source = "new"
        log.info("%s: starting afresh at offset %d", place, start)
    around.health.recoveries.labels(source).inc()


def _report_losses(place: Place, offsets: range, entries: bool) -> bool:
    if offsets:
        text = "%s: retention has removed offsets %d to %d; they are skipped"
        log.error(text, place, offsets[0], offsets[-1])
    if entries:
        log.error("%s: retention has removed part of the journal; bins may differ a little", place)
    return bool(offsets) or entries


def _check_count(place: Place, goal: Checkpoint, count: int, around: Surroundings) -> Checkpoint:
    if count != goal.partitions:
        around.health.repartitions.inc()
        text = (
            f"the topic {place.topic} went from {goal.partitions} to {count} partitions: sensors "
            "that move to another one warm up again there, and go silent in the old one; "
            "kafka.rekey = true keeps each in one place"
        )
        around.notices.log([Notice(f"count {place.topic} {count}", text)])
    return msgspec.structs.replace(goal, partitions=count)
