"""Every filler on every panel, each panel as one group. Prints a Markdown table.

    python -m benchmarks.fills DATA [FILLER ...]

Each folder of DATA with a given.csv and a hidden.csv is a panel: two wide tables with the same
columns, the second holding the readings that were taken out of the first.
"""

import sys
from pathlib import Path

import numpy as np
import polars as pl

from gapwatch.arrays import Floats
from gapwatch.calendar import Grid
from gapwatch.fillers import FILLERS
from gapwatch.fillers.last import carry_forward
from gapwatch.offline.evaluate_fills import UNTRAINED, run_filler
from gapwatch.offline.panel import Panel


def read(folder: Path) -> tuple[Panel, Floats]:
    """The given readings, and the hidden ones."""
    tables = [
        pl.read_csv(folder / name, try_parse_dates=True, infer_schema_length=None)
        for name in ("given.csv", "hidden.csv")
    ]
    times = [table[:, 0].dt.epoch("us").to_numpy() for table in tables]
    grid, names = Grid(int(np.median(np.diff(times[0])))), tables[0].columns[1:]
    bins = np.arange(grid.bin(times[0][0]), grid.bin(times[0][-1]) + 1)
    given, hidden = np.full((2, len(bins), len(names)), np.nan)
    for values, table, when in zip((given, hidden), tables, times, strict=True):
        values[grid.bins(when) - bins[0]] = table[names].cast(pl.Float64).to_numpy()
    return Panel(grid, "panel", names, np.zeros(len(names), np.int64), bins, given), hidden


def measure(name: str, panel: Panel, hidden: Floats) -> list[str]:
    given, choice = panel.values, FILLERS.choose(name)
    known = [~np.isnan(column) for column in given.T]
    linear = np.column_stack(
        [np.interp(panel.bins, panel.bins[k], c[k]) for c, k in zip(given.T, known, strict=True)]
    )
    last = carry_forward(given, np.full(given.shape[1], np.nan))

    def error(fills: Floats) -> float:
        fills = np.where(np.isnan(fills), last, fills)
        return float(np.nanmean(np.abs(fills - hidden) / np.nanstd(given, axis=0)))

    run = run_filler(choice, panel, given)
    inside = (run.live.lower <= hidden) & (hidden <= run.live.upper)
    return [
        f"{error(run.live.expected) / error(last):.2f} / {error(run.revised) / error(linear):.2f}"
        f" / {inside[~np.isnan(hidden)].mean():.0%}",
        f"{run.seconds / given.size * 1e6:.2g}",
    ]


def main(data: str, *names: str) -> None:
    panels = {
        path.parent.name: read(path.parent) for path in sorted(Path(data).glob("*/given.csv"))
    }
    print("| Filler |", " | ".join(f"{name} | µs" for name in panels), "|")
    print("| --- " * (1 + 2 * len(panels)) + "|")
    for name in names or UNTRAINED:
        small = Panel(
            Grid(10**9), "warm-up", ["a"], np.zeros(1, np.int64), np.arange(99), np.eye(99, 1)
        )
        run_filler(FILLERS.choose(name), small, small.values)  # compiles or loads its kernels
        cells = [cell for panel in panels.values() for cell in measure(name, *panel)]
        print(f"| `{name}` |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
