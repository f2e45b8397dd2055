"""A file's observed bins as plain arrays, binned by the engine itself."""

from dataclasses import dataclass

import numpy as np

from gapwatch.arrays import Floats, Ints
from gapwatch.calendar import Grid
from gapwatch.engine.output import OBSERVED
from gapwatch.errors import InputError
from gapwatch.offline.replay import outputs
from gapwatch.offline.source import Source
from gapwatch.settings.rules import Matcher

_MOST_CELLS = 500_000_000  # 4 GB


@dataclass(frozen=True)
class Panel:
    """The sensors that share a grid and a group, or have none."""

    grid: Grid
    group: str | None
    names: list[str]  # sorted
    rules: Ints  # (sensors,) index into the settings' rules
    bins: Ints  # (bins,) consecutive, from the first reading to the last
    values: Floats  # (bins, sensors) NaN where there is no reading


def panels(source: Source) -> list[Panel]:
    rules = source.settings.rules
    find_rule = Matcher(rules).find
    parts: dict[tuple[Grid, str | None], list[tuple[list[str], Ints, Ints, Floats]]] = {}
    bare = {"filler": "last", "detectors": [], "max_gap": "0s"}
    sensors = [rule | bare for rule in source.settings.table().get("sensors", [])]
    for output in outputs(source, source.settings.changed(**bare, sensors=sensors)):
        for bins in output.bins:
            seen = bins.where(bins.status == OBSERVED)
            rule = rules[find_rule(seen.names[0])]
            part = (seen.names.tolist(), seen.sensor, rule.grid.bins(seen.time), seen.value)
            parts.setdefault((rule.grid, rule.group), []).append(part)

    def assemble(grid: Grid, group: str | None) -> Panel:
        mine = parts[grid, group]
        names = sorted({name for part in mine for name in part[0]})
        numbers = np.concatenate([part[2] for part in mine])
        first, count = numbers.min(), np.ptp(numbers) + 1
        if count * len(names) > _MOST_CELLS:
            raise InputError(
                f"{len(names):,} sensors over {count:,} bins are more than the {_MOST_CELLS:,} "
                "that are held in memory; use a wider --bin, or part of the data"
            )
        values = np.full((count, len(names)), np.nan)
        column = dict(zip(names, range(len(names)), strict=True))
        for local, sensor, bins, value in mine:
            values[bins - first, np.array([column[name] for name in local])[sensor]] = value
        numbered = np.array([find_rule(name) for name in names])
        return Panel(grid, group, names, numbered, first + np.arange(count), values)

    return [assemble(*key) for key in parts]
