"""What `gapwatch replay` does: a file in, a folder of results and a short summary out."""

import sys
from collections import Counter
from pathlib import Path

import numpy as np

from gapwatch.calendar import format_duration
from gapwatch.engine import Engine
from gapwatch.engine.output import STATUSES, Output
from gapwatch.errors import InputError
from gapwatch.offline.files import NAMES, Files
from gapwatch.offline.progress import progress
from gapwatch.offline.replay import run
from gapwatch.offline.source import Source
from gapwatch.text import counted


class Summary:
    def __init__(self) -> None:
        self._readings = 0
        self._bins = np.zeros(len(STATUSES), np.int64)
        self._alarms: Counter[str] = Counter()
        self._notices: dict[str, str] = {}
        self._sensors: set[str] = set()

    def add(self, output: Output) -> None:
        self._readings += output.readings
        for bins in (*output.bins, *output.revisions):
            self._bins += np.bincount(bins.status, minlength=len(STATUSES))
            self._sensors.update(bins.names.tolist())
        self._alarms.update(alarm.kind for alarm in output.alarms if alarm.state == "firing")
        self._notices.update(output.notices)

    def lines(self, engine: Engine, rejected: int) -> list[str]:
        lanes = [lane for lane in engine.overview() if len(lane.names)]
        widths = " and ".join(map(format_duration, sorted({lane.bin for lane in lanes})))
        bins = ", ".join(f"{n:,} {s}" for s, n in zip(STATUSES, self._bins, strict=True) if n)
        kinds = ", ".join(f"{count:,} {kind}" for kind, count in self._alarms.most_common())
        lines = [
            f"Readings: {self._readings:,} from {counted(len(self._sensors), 'sensor')}"
            + (f"; {rejected:,} rejected, see rejects.csv" if rejected else ""),
            f"Bins:     {bins} ({widths} wide)" if bins else "Bins:     none",
            f"Alarms:   {kinds}; {len(engine.open_alarms):,} open" if kinds else "Alarms:   none",
        ]
        if cold := sum(int((lane.warmth < 1).sum()) for lane in lanes):
            lines.append(f"Note: {counted(cold, 'sensor')} had too few bins to be scored")
        return lines + [f"Note: {text}" for text in self._notices.values()]


def backtest(source: Source, out: Path, horizon: int | None, with_report: bool) -> None:
    if source.path and source.path.resolve() in {(out / name).resolve() for name in NAMES}:
        raise InputError(f"the results would overwrite {source.path}; choose another --out")
    engine, summary, report = Engine(source.settings, source.files), Summary(), None
    if with_report:
        from gapwatch.offline.report import Report

        report = Report(source.settings, title=source.path.name if source.path else "Replay")
    with Files(out) as files, progress("Replaying", source.table.count) as advance:
        files.add_rejects(source.table.rejects())
        for output in run(engine, source, files.add_refused):
            files.add(output)
            summary.add(output)
            if report:
                report.add(output)
            advance(output.readings)
        if horizon:
            files.add_forecasts(engine.forecast(horizon))
    if report:
        report.write(out / "report.html", engine.overview())
    print(*summary.lines(engine, files.rejected), f"Results:  {out}", sep="\n", file=sys.stderr)
