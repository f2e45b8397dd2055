"""What `gapwatch evaluate alarms` does: a replay for each detector, held against the labels."""

import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gapwatch.arrays import Ints
from gapwatch.calendar import describe_duration
from gapwatch.detectors import DETECTORS
from gapwatch.engine import Engine
from gapwatch.offline.source import Source
from gapwatch.offline.tuning.incidents import Incident, match
from gapwatch.offline.tuning.labels import read_labels
from gapwatch.offline.tuning.ledger import UNCAUGHT, incidents_by_trace, judge, keep_books
from gapwatch.offline.tuning.search import as_given, search
from gapwatch.offline.tuning.text import columns, figure
from gapwatch.offline.tuning.traces import Trace, record
from gapwatch.settings.engine import EngineSettings

_HEADER = ("detector", "cost", "precision", "recall", "delay", "missed", "late", "false alarms")
_ON_REQUEST = ("river", "autoencoder")  # one is a hundred times slower, and one needs a model
_FOR_GROUPS = ("relation",)


def compare(source: Source, labels_path: Path, names: Sequence[str]) -> None:
    labels, rows = read_labels(labels_path, source.settings), []
    for name, settings in _contenders(source.settings, names).items():
        traces = record(Engine(settings, source.files), source, label=f"Replaying {name}")
        incidents, notes = match(labels, traces)
        rows.append(_measure(name, traces, incidents))
    rows.sort(key=lambda row: float(row[1]))
    print(*columns([(*_HEADER, "tuned cost"), *rows]), sep="\n")
    print("\nDelay is the median. Tuned cost is at the thresholds that suit these very labels.")
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)


def _contenders(settings: EngineSettings, names: Sequence[str]) -> dict[str, EngineSettings]:
    """The settings as they are, if they choose detectors, and with each detector alone."""
    table = settings.table()
    rules = table.get("sensors", [])
    found = {"(as set)": settings} if any("detectors" in t for t in (table, *rules)) else {}
    grouped = any(rule.group for rule in settings.rules)
    usual = (n for n in DETECTORS.table if n not in _ON_REQUEST + (() if grouped else _FOR_GROUPS))
    for name in names or usual:
        DETECTORS.model(name)
        # Where the settings give the detector options, such as its model, those are used.
        choices = (c.spelled() for r in settings.rules for c in r.detectors if c.name == name)
        alone = {"detectors": [next(choices, name)]}
        sensors = [rule if rule.get("detectors") == [] else rule | alone for rule in rules]
        found[name] = settings.changed(**alone, sensors=sensors)
    return found


def _measure(name: str, traces: Sequence[Trace], incidents: Sequence[Incident]) -> list[str]:
    ledger = keep_books(traces, incidents, np.zeros(len(traces), np.int64)).whole
    tally, tuned = ledger.tally(as_given(ledger)), ledger.tally(search(ledger).options)
    alarms, delays = sum(len(trace.fired) for trace in traces), _delays(traces, incidents)
    return [
        name,
        figure(tally.cost),
        f"{1 - tally.false_alarms / alarms:.2f}" if alarms else "-",
        f"{tally.caught / len(incidents):.2f}" if incidents else "-",
        describe_duration(int(np.median(delays))) if len(delays) else "-",
        *map(figure, (tally.missed, tally.late, tally.false_alarms, tuned.cost)),
    ]


def _delays(traces: Sequence[Trace], incidents: Sequence[Incident]) -> Ints:
    """From the start of each incident that was caught to its first alarm."""
    spans = np.array([incident[:2] for incident in incidents], np.int64).reshape(-1, 2)
    caught = np.full(len(incidents), UNCAUGHT)
    for trace, own in zip(traces, incidents_by_trace(len(traces), incidents), strict=True):
        caught[own] = np.minimum(caught[own], judge(trace, trace.fired, spans[own]).caught)
    return (caught - spans[:, 0])[caught != UNCAUGHT]
