"""Which columns hold the time, which say whose reading it is, and which hold values."""

from dataclasses import dataclass

import polars as pl

from gapwatch.errors import InputError
from gapwatch.readings.files import vocabulary as usual
from gapwatch.readings.files.dates import is_clock, is_date, is_epoch
from gapwatch.readings.files.job import some
from gapwatch.readings.files.profile import Columns, Profile
from gapwatch.readings.files.sheet import Sheet
from gapwatch.readings.files.timing import time_columns
from gapwatch.readings.options import FileOptions

_SHARED_TIMES = 0.25  # of the rows: so many repeat a time only if they are of different sensors
_NEARLY_ALL = 0.9


@dataclass(frozen=True)
class Layout:
    names: list[str]  # of all columns
    time: Columns
    keys: Columns  # their cells, joined by dots, name the sensor or its device
    values: Columns  # unless the user chose them, those that turn out to be text are skipped
    skipped: dict[int, str]  # with the reason

    @property
    def is_long(self) -> bool:
        return bool(self.keys) and len(self.values) == 1


def find_layout(sheet: Sheet, options: FileOptions) -> Layout:
    profile = Profile(sheet)
    keys, values = profile.given(options.sensor_column), profile.given(options.value_column)
    free = _without(range(len(sheet.header)), keys + values)
    time = profile.given(options.time_column) or time_columns(profile, free)
    if len(time) > len(usual.CALENDAR):
        raise InputError("a time is made of at most six columns, from the year to the second")
    free = _without(free, time)
    reasons = {column: "row counter" for column in free if _counts_rows(profile, column)}
    reasons |= {column: "another time" for column in free if _repeats_time(profile, column)}
    if len(reasons) < len(free) or values:
        free = _without(free, tuple(reasons))
    value = values if len(values) == 1 else _value_column(profile, free)
    keys = keys or _keys(profile, _without(free, value), time, bool(value))
    values = values or _values(profile, _without(free, keys), keys, value)
    if not values:
        raise InputError(
            f"there is no column of values among {some(profile.names)}; see --value-column and "
            "--separator"
        )
    unused = _without(range(len(sheet.header)), time + keys + values)
    skipped = {column: reasons.get(column, "not the value") for column in unused}
    return Layout(profile.names, time, keys, values, skipped)


def _without(columns: range | list[int], taken: Columns) -> list[int]:
    unwanted = set(taken)
    return [column for column in columns if column not in unwanted]


def _counts_rows(profile: Profile, column: int) -> bool:
    """It takes both a counter's name or place and a counter's values: a meter rises too."""
    first = column == 0 and profile.plain[0] not in usual.VALUES + usual.SENSORS
    named = profile.plain[column] in usual.COUNTERS or profile.sheet.header[column] == "#"
    if not named and not first:
        return False
    cells = profile.cells(column)
    numbers = cells.cast(pl.Int64, strict=False).drop_nulls()
    if numbers.is_empty() or numbers.n_unique() < _NEARLY_ALL * len(cells):
        return False
    by_one = (numbers.sort().diff() == 1).sum() >= _NEARLY_ALL * (len(numbers) - 1)
    if named or not profile.sheet.header[column]:
        return by_one or numbers.is_sorted() or numbers.is_sorted(descending=True)
    return by_one and len(numbers) > 2 and numbers.min() in (0, 1)


def _repeats_time(profile: Profile, column: int) -> bool:
    name = profile.plain[column]
    named = name in usual.TIMES or name.startswith(("time", "epoch", "unix"))
    return named and profile.mostly(is_epoch, column)


def _value_column(profile: Profile, free: list[int]) -> Columns:
    named = profile.called(usual.VALUES, free)
    return tuple(c for c in named if profile.plain[c] == "value" or not profile.is_text(c))[:1]


def _keys(profile: Profile, free: list[int], time: Columns, has_value: bool) -> Columns:
    """The columns without which the readings of different sensors would share a name."""
    free = [column for column in free if profile.plain[column] not in usual.REMARKS]
    named = profile.called(usual.SENSORS + usual.DEVICES, free)
    texts = [column for column in free if profile.is_text(column)]
    labels = [c for c in dict.fromkeys([*named, *texts]) if _is_label(profile, c, time)]
    own = profile.called(["sensor"], free if has_value else labels)[:1]  # gapwatch's long table
    keys = list(own or profile.called(usual.SENSORS, labels)[:has_value])
    nameless = not any(profile.sheet.header) and len(free) == 2
    only_one = len(labels) == 1 and ((has_value and len(free) == 1) or nameless)
    for column in _without(labels, tuple(keys)):
        likely = not own and (column in named or only_one)
        if profile.gain(column, [*time, *keys]) >= _SHARED_TIMES or (
            likely and profile.splits(column, keys)
        ):
            keys.append(column)
    return tuple(sorted(keys))


def _is_label(profile: Profile, column: int, time: Columns) -> bool:
    """Text in most rows, or whole numbers that act as names."""
    cells = profile.cells(column)
    if 2 * len(cells) <= len(profile.cells(time[0])):
        return False
    if profile.is_text(column):
        return not profile.mostly(is_date, column) and not profile.mostly(is_clock, column)
    whole = cells.cast(pl.Int64, strict=False).count() >= _NEARLY_ALL * len(cells)
    identifies = profile.plain[column].endswith(("id", "name"))
    return whole and (identifies or profile.gain(column, time) >= _SHARED_TIMES)


def _values(profile: Profile, free: list[int], keys: Columns, value: Columns) -> Columns:
    if not keys:
        return tuple(free)
    numeric = tuple(column for column in free if not profile.is_text(column))
    if value and (profile.called(usual.SENSORS, keys) or len(numeric) <= 1):
        return value
    return numeric if len(numeric) == 1 else tuple(free)
