"""What `gapwatch inspect` prints."""

from collections import Counter
from collections.abc import Iterator
from itertools import chain

import numpy as np
from rich.cells import cell_len

from gapwatch.calendar import DAY, describe_duration, format_duration, format_time
from gapwatch.offline.inspect.patterns import MOST_SENSORS, Patterns, find_patterns
from gapwatch.offline.inspect.suggestion import bin_widths, homes, suggest
from gapwatch.offline.inspect.survey import Survey, survey
from gapwatch.offline.source import Source
from gapwatch.readings.files.job import some
from gapwatch.text import counted

_ROWS = 50  # sensors, and groups, that are listed unless all are asked for
_HEADINGS = ("sensor", "readings", "spacing", "gaps", "in gaps", "longest", "range", "pattern")
_RIGHT = range(1, 6)


def describe(source: Source, everything: bool = False) -> Iterator[str]:
    yield "\n  ".join(source.account())
    found = survey(source)
    if not found.count.any():
        return
    widths = bin_widths(source, found)
    patterns = find_patterns(source, found, widths)
    most = None if everything else _ROWS
    yield from _sensors(found, patterns, most)
    yield from _groups(source, found, patterns, most)
    if source.partitions:
        yield from _partitions(source.partitions)
    yield "\n# Suggested settings"
    yield suggest(source, found, patterns, widths).rstrip()


def _sensors(found: Survey, patterns: Patterns, most: int | None) -> Iterator[str]:
    first, last = found.first.min(), found.last.max()
    yield f"\nSensors, from {format_time(first)} to {format_time(last)}"
    listed = range(len(found.names))[:most]
    rows = [_HEADINGS, *(_row(found, patterns, sensor) for sensor in listed)]
    sizes = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        pads = [" " * (size - cell_len(cell)) for size, cell in zip(sizes, row, strict=True)]
        cells = (pads[at] + c if at in _RIGHT else c + pads[at] for at, c in enumerate(row))
        yield "  " + "  ".join(cells).rstrip()
    if len(found.names) > len(listed):
        yield f"  and {len(found.names) - len(listed):,} more (--all lists them)"


def _row(found: Survey, patterns: Patterns, sensor: int) -> tuple[str, ...]:
    name = found.names[sensor]
    name = name if name.isprintable() else repr(name)
    if not found.count[sensor]:
        return name, "0", "", "", "", "", "", "only markers for no reading"
    low, high, spacing = found.low[sensor], found.high[sensor], int(found.spacing[sensor])
    traits = [_period(period) for period in patterns.periods.get(sensor, ())]
    traits += ["only rises"] if found.is_meter[sensor] else []
    traits += ["constant"] if low == high and found.count[sensor] > 1 else []
    gaps = ("0", "", "")
    if found.gaps[sensor]:
        share = found.time_in_gaps[sensor] / (found.last[sensor] - found.first[sensor])
        longest = describe_duration(int(found.longest_gap[sensor]))
        gaps = (f"{found.gaps[sensor]:,}", f"{share:.1%}", longest)
    return (
        name,
        f"{found.count[sensor]:,}",
        format_duration(spacing) if spacing else "",
        *gaps,
        f"{_figure(low)} to {_figure(high)}" if low < high else _figure(low),
        ", ".join(traits),
    )


def _figure(value: float) -> str:
    return f"{value:.0f}" if 1e4 <= np.abs(value) < 1e9 else f"{value:.4g}"


def _period(period: int) -> str:
    return {DAY: "daily", 7 * DAY: "weekly"}.get(period, f"every {describe_duration(period)}")


def _groups(source: Source, found: Survey, patterns: Patterns, most: int | None) -> Iterator[str]:
    if len(found.names) > 1:
        yield "\nSensors that move together" + ("" if patterns.groups else ": none found")
    for number, group in enumerate(patterns.groups[:most], 1):
        names = [found.names[sensor] for sensor in group]
        spread = len(homes(source, names))
        where = f" (in {spread} partitions, so it needs kafka.rekey)" if spread > 1 else ""
        yield f"  group-{number}: {some(names, 8 if most else len(names))}{where}"
    if most and len(patterns.groups) > most:
        yield f"  and {len(patterns.groups) - most:,} more (--all lists them)"
    if patterns.unexamined:
        left = counted(patterns.unexamined, "sensor")
        yield f"  patterns are sought in {MOST_SENSORS:,} sensors of a bin width; {left} left out"


def _partitions(partitions: dict[str, set[str]]) -> Iterator[str]:
    yield "\nPartitions"
    for label, names in partitions.items():
        yield f"  {label}: {counted(len(names), 'sensor')}"
    seen = Counter(chain.from_iterable(partitions.values()))
    if scattered := sorted(name for name, count in seen.items() if count > 1):
        yield (
            f"  in more than one: {some(scattered)}; key the messages by sensor, or set "
            "kafka.rekey = true"
        )
