"""Which columns of a table hold the time."""

from gapwatch.errors import InputError
from gapwatch.readings.files import vocabulary as usual
from gapwatch.readings.files.dates import is_clock, is_date, is_epoch
from gapwatch.readings.files.header import TIME_WITHIN
from gapwatch.readings.files.job import some
from gapwatch.readings.files.profile import Columns, Profile


def time_columns(profile: Profile, free: list[int]) -> Columns:
    """One column, a date and a time of day, or a column for each part from the year down."""
    named = profile.called(usual.TIMES, free)
    ranked = list(dict.fromkeys([*named, *free[:TIME_WITHIN], *free[-1:]]))
    # 18.10.05 may be a date or a time of day, so the columns that cannot be the latter go first.
    for column in sorted(named, key=lambda column: _is_clock(profile, column)):
        if profile.mostly(is_date, column):
            return _with_clock(profile, column, ranked)
        if profile.mostly(is_epoch, column):
            return (column,)
    if calendar := _calendar(profile, free):
        return calendar
    for column in ranked:
        # A meter can read 20240105 too, so bare digits are a date only in the first column.
        if (column == 0 or profile.is_text(column)) and profile.mostly(is_date, column):
            return _with_clock(profile, column, ranked)
    if named and profile.mostly(is_clock, named[0]):
        raise InputError(f"the column {profile.names[named[0]]!r} has times of day but no dates")
    epochs = (column for column in ranked if profile.mostly(is_epoch, column))
    rowless = free if not len(profile.sheet.first) and len(free) > 1 else ()
    if found := (named or tuple(epochs) or tuple(rowless))[:1]:
        return found
    raise InputError(
        f"there is no column of times among {some(profile.names)}; see --time-column, "
        "--time-format and --header-line"
    )


def _is_clock(profile: Profile, column: int) -> bool:
    return profile.mostly(is_clock, column) and profile.plain[column] in usual.CLOCKS


def _with_clock(profile: Profile, date: int, ranked: list[int]) -> Columns:
    if profile.cells(date).head(1_000).str.contains(r"[ T][0:]*[1-9][0-9]?:|:0?[1-9]").any():
        return (date,)
    others = [column for column in ranked if column != date]
    clocks = [column for column in others if profile.mostly(is_clock, column)]
    return (date, *(clocks or profile.called(usual.CLOCKS, others))[:1])


def _calendar(profile: Profile, free: list[int]) -> Columns:
    found: Columns = ()
    for words in usual.CALENDAR:
        if not (columns := profile.called(words, (c for c in free if c not in found))):
            break
        found += columns[:1]
    return found if len(found) >= 3 else ()
