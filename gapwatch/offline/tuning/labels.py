"""The table of labelled incidents, in any form that readings can take as a table."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from gapwatch.arrays import Ints
from gapwatch.calendar import DAY, NEVER, from_local
from gapwatch.errors import InputError
from gapwatch.offline.source import job_for
from gapwatch.options import parse_duration
from gapwatch.readings.files import dates
from gapwatch.readings.files.job import Job, some
from gapwatch.readings.files.moments import Moments
from gapwatch.readings.files.reader import opened
from gapwatch.readings.files.sheet import Cells, Sheet, trimmed
from gapwatch.readings.files.text import Text
from gapwatch.readings.files.vocabulary import plain
from gapwatch.readings.options import FileOptions, InputOptions
from gapwatch.settings import Settings

NO_DEADLINE = -NEVER
_NEEDED = ("sensor", "start", "end")
_TIMES = ("start", "end", "deadline")


class Label(NamedTuple):
    line: int
    sensor: str  # a sensor, a group or a glob
    start: int
    end: int  # included
    deadline: int = NO_DEADLINE


def read_labels(path: Path, settings: Settings) -> list[Label]:
    """Of the flags that describe the readings, only the time zone and the date order apply."""
    job, order = job_for(settings), settings.input.file.date_order
    # A bad row can pass for a header, so one is searched for only if line 1 is none.
    job.options = InputOptions(file=FileOptions(date_order=order, header_line=1))
    with opened(path, job) as sheet:
        if isinstance(sheet, Text) or "start" in map(plain, sheet.header) or not path.is_file():
            return _labels(sheet, job)
    job.options = InputOptions(file=FileOptions(date_order=order))
    with opened(path, job) as sheet:
        return _labels(sheet, job)


def _labels(sheet: Sheet | Text, job: Job) -> list[Label]:
    if isinstance(sheet, Text):
        raise InputError("labels are a table with the columns sensor,start,end, such as a CSV file")
    header = [plain(name) for name in sheet.header]
    if lacking := [name for name in _NEEDED if name not in header]:
        found = some(sheet.header) if any(header) else "no header"
        raise InputError(f"labels need the columns sensor,start,end: no {lacking[0]!r} in {found}")
    if sheet.units:
        raise InputError(f"the row below the header has no times: {some(sheet.units)}")
    places = {name: header.index(name) for name in ("sensor", *_TIMES) if name in header}
    frame = pl.concat(
        pl.DataFrame({n: trimmed(c.columns[at]) for n, at in places.items()} | {"line": c.lines})
        for c in sheet.chunks()
    ).filter(pl.any_horizontal(pl.col(*places).is_not_null()))
    if frame.is_empty():
        return []
    if "deadline" not in places:
        frame = frame.with_columns(deadline=pl.lit(None, pl.String))
    times = _times(frame, sheet.header[places["start"]], job)
    return list(map(_label, frame.iter_rows(named=True), times.T.tolist()))


def _times(frame: pl.DataFrame, title: str, job: Job) -> Ints:
    """(3, labels), NEVER where there is none. As one column, so that all share a date order."""
    cells = pl.concat(frame.select(_TIMES).get_columns(), rechunk=True)
    moments = Moments(Sheet([title], lambda: iter([Cells.of(cells.to_frame(), 1)])), (0,), job)
    times, local = moments.read(cells)
    parts = dates.split_moments(cells)
    whole_day = (parts["a"].is_not_null() & parts["hour"].is_null()).to_numpy() & (times > NEVER)
    whole_day[: frame.height] = False  # a day begins at its start, but ends at its end
    times[whole_day] += DAY
    times[local] = from_local(times[local], moments.timezone)
    return np.reshape(times - whole_day, (3, -1))


def _label(row: dict[str, str | int | None], times: list[int]) -> Label:
    line, (start, end, deadline) = int(row["line"] or 0), times
    if empty := [name for name in _NEEDED if row[name] is None]:
        raise InputError(f"line {line}: the {empty[0]} is empty")
    if row["deadline"] is None:
        deadline = NO_DEADLINE
    with suppress(InputError):
        deadline = start + parse_duration(row["deadline"])
    for name, time in zip(_TIMES, (start, end, deadline), strict=True):
        if time == NEVER:
            other = ' or a duration like "30m"' if name == "deadline" else ""
            raise InputError(f"line {line}: the {name}, {row[name]!r}, is not a time{other}")
        if time < start:
            raise InputError(f"line {line}: the {name} is before the start")
    return Label(line, str(row["sensor"]), start, end, deadline)
