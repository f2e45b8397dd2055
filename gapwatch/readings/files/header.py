"""Finds a table's header among title rows, unit rows and blank rows."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from gapwatch.errors import InputError
from gapwatch.readings.files.dates import is_clock, is_date, is_time
from gapwatch.readings.files.sheet import PADDING
from gapwatch.readings.files.vocabulary import CALENDAR, TIMES, is_unit, plain

Row = Sequence[str]
_NUMBER = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?", re.IGNORECASE)
_PADDING = PADDING.replace("'", "")  # a name may end in a prime
_DATA_ROWS = 30
TIME_WITHIN = 40  # columns, where a time is looked for; and the last


@dataclass(frozen=True)
class Header:
    names: list[str]
    units: list[str]
    data_from: int  # the number of rows before the first row of data


def find_header(raw: Sequence[Sequence[str | None]], line: int | None) -> Header:
    """`line` counts from 1; 0 means that there is no header, and None that it is to be found."""
    rows = [list(map(tidy, row)) for row in _enough(raw, line or 0)]
    if line and line > len(rows):
        raise InputError(f"--header-line is {line}, but there are not that many lines")
    times = Counter(column for row in rows for column in time_cells(row))
    column = times.most_common(1)[0][0] if times else None
    data = [at for at, row in enumerate(rows) if _is_data(row, column)]
    at = _likeliest(rows, data, column) if line is None else line - 1
    widths = Counter(len(rows[row]) for row in data if row > at)
    width = widths.most_common(1)[0][0] if widths else 0
    if at < 0:
        return Header([""] * max(width, 1), [], 0)
    below = [row for row in range(at + 1, len(rows)) if any(rows[row])]
    units = _unit_rows([rows[row] for row in below], column)
    names = rows[at]
    if data and data[-1] > at and width > len(names):
        names = _widened(names, rows[next(r for r in data if r > at and len(rows[r]) == width)])
    return Header(names, rows[below[0]] if units else [], (below[units - 1] if units else at) + 1)


def time_cells(row: Row) -> list[int]:
    columns = dict.fromkeys([*range(min(len(row), TIME_WITHIN)), len(row) - 1]) if row else {}
    return [column for column in columns if is_time(row[column].strip(PADDING))]


def _enough(rows: Sequence[Sequence[str | None]], least: int) -> Sequence[Sequence[str | None]]:
    """The rows up to a few dozen with a time: a table may have thousands of columns."""
    timed = (at for at, row in enumerate(rows) if time_cells([cell or "" for cell in row[:8]]))
    return rows[: max(next(islice(timed, _DATA_ROWS, None), len(rows)), least + _DATA_ROWS)]


def tidy(cell: str | None) -> str:
    """A cell as a column's name."""
    cell = (cell or "").removeprefix('="').strip(_PADDING)
    return " ".join(cell.split()) if "\n" in cell else cell


def _is_data(row: Row, column: int | None) -> bool:
    if column is None:
        return bool(row) and bool(_NUMBER.fullmatch(row[0]))
    return len(row) > max(column, 1) and is_time(row[column])


def _likeliest(rows: Sequence[Row], data: list[int], column: int | None) -> int:
    """Of the rows above the data: one that names a time, then the fullest."""
    full = (at for at in data if sum(map(bool, map(_NUMBER.match, rows[at]))) > 1)
    end = next(full, data[-1] if data else len(rows))

    def merit(at: int) -> tuple[bool, bool, bool, int, int]:
        cells = [cell for cell in rows[at] if cell]
        named = len(cells) > 1 and any(plain(cell) in TIMES + CALENDAR[0] for cell in cells)
        above = not data or at < data[0]
        return named, above or named, not all(map(is_unit, cells)), len(cells), -at if named else at

    candidates = [
        at
        for at, row in enumerate(rows[:end])
        if any(row[1:]) and not _is_data(row, column) and not any(map(_is_moment, row[:3]))
    ]
    return max(candidates, key=merit, default=-1)


def _is_moment(cell: str) -> bool:
    return is_date(cell) or is_clock(cell)


def _unit_rows(rows: Sequence[Row], column: int | None) -> int:
    """How many rows below the header hold units, or at least no time and no number."""
    for count, row in enumerate(rows[:4]):
        time, cells = "".join(row[column or 0 :][:1]), list(filter(None, row))
        fits = not time or is_unit(time) or 2 * sum(map(is_unit, cells)) >= len(cells)
        if not fits or _is_data(row, column) or any(map(_NUMBER.fullmatch, row)):
            return count
    return len(rows) if len(rows) < 4 else 0


def _widened(names: list[str], row: Row) -> list[str]:
    """A header that is one short: R names no row labels, and a space splits date from time."""
    time = next((at for at, name in enumerate(names) if plain(name) in TIMES), None)
    if len(row) != len(names) + 1 or not row[-1]:
        return names
    if is_date(row[time or 0]) and is_clock(row[(time or 0) + 1]):
        return [*names[: (time or 0) + 1], "", *names[(time or 0) + 1 :]]
    shifted = is_time(row[0]) if time is None else not is_time(row[time]) and is_time(row[time + 1])
    return ["", *names] if shifted else names
