"""What each column of a sheet is called and seems to hold."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np
import polars as pl

from gapwatch.arrays import Bools
from gapwatch.errors import unknown
from gapwatch.readings.files.numbers import is_number
from gapwatch.readings.files.sheet import Cells, Sheet, trimmed
from gapwatch.readings.files.vocabulary import plain

Columns = tuple[int, ...]
_SAMPLE = 10_000  # cells, on which text is told from numbers


class Profile:
    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self.names = _distinct(sheet.header)
        self.plain = [plain(name) for name in sheet.header]

    def given(self, names: Sequence[str]) -> Columns:
        """Columns by name, in any letter case, or by number."""
        known = {str(column + 1): column for column in range(len(self.names))}
        known |= {name.lower(): column for column, name in enumerate(self.names)}
        known |= {name: column for column, name in enumerate(self.names)}
        for name in names:
            if name not in known and name.lower() not in known:
                raise unknown("column", name, self.names)
        return tuple(dict.fromkeys(known[n if n in known else n.lower()] for n in names))

    def called(self, words: Sequence[str], among: Iterable[int]) -> Columns:
        """In the order of the words."""
        found = (column for column in among if self.plain[column] in words)
        return tuple(sorted(found, key=lambda column: words.index(self.plain[column])))

    def cells(self, column: int) -> pl.Series:
        return trimmed(self.sheet.first.columns[column]).drop_nulls()

    def mostly(self, test: Callable[[str], bool], column: int) -> bool:
        cells = trimmed(self.sheet.first.columns[column].drop_nulls().head(30)).drop_nulls()
        return 2 * sum(map(test, cells)) >= len(cells) > 0

    def is_text(self, column: int) -> bool:
        return bool(self._text[column])

    @cached_property
    def _text(self) -> Bools:
        width, rows = len(self.names), len(self.sheet.first)
        picked = np.linspace(0, rows - 1, min(rows, _SAMPLE // width + 3)).astype(int)
        cells = self.sheet.first.stacked(range(width))
        cells = cells.gather((np.arange(width)[:, None] * rows + picked).ravel())
        votes = (is_number(cells).cast(pl.Int8) * 2 - 1).fill_null(0).to_numpy()
        return votes.reshape(width, len(picked)).sum(axis=1) < 0

    def gain(self, column: int, others: Sequence[int]) -> float:
        """The share of the first rows that only this column tells from another row."""
        frame = _frame(self.sheet.first, [*others, column])
        if not frame.height:
            return 0.0
        return (frame.n_unique() - frame.drop(str(column)).n_unique()) / frame.height

    def splits(self, column: int, keys: Sequence[int]) -> bool:
        """Whether, anywhere in the file, rows with equal keys differ in this column."""
        seen = pl.DataFrame()
        for cells in self.sheet.look_ahead():
            seen = pl.concat([seen, _frame(cells, [*keys, column])]).drop_nulls().unique()
            if seen.height > (seen.drop(str(column)).n_unique() if keys and seen.height else 1):
                return True
        return False


def _frame(cells: Cells, columns: Sequence[int]) -> pl.DataFrame:
    return pl.DataFrame({str(column): cells.columns[column] for column in columns})


def _distinct(header: Sequence[str]) -> list[str]:
    """A name that comes again is numbered, and a column without one is named by its place."""
    names: dict[str, None] = {}
    repeats = Counter[str]()
    for column, given in enumerate(header):
        name = base = given or f"column {column + 1}"
        while name in names:
            repeats[base] += 1
            name = f"{base} ({repeats[base] + 1})"
        names[name] = None
    return list(names)
