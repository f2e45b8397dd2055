"""What an offline command works on: readings, and the settings to read them with."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gapwatch.calendar import DAY, ROUND_DURATIONS, format_duration
from gapwatch.readings.columns import Readings
from gapwatch.readings.table import Table
from gapwatch.settings import Settings, read_model_files


@dataclass(frozen=True)
class Source:
    settings: Settings  # with `bin` inferred where it was unset
    given: Settings  # as the user wrote them
    files: dict[str, bytes]  # the trained models that the rules name
    table: Table

    @classmethod
    def of(cls, readings: Readings | Table, settings: Settings) -> "Source":
        table = readings if isinstance(readings, Table) else Table.of(readings)
        return cls(_with_bin(settings, table), settings, read_model_files(settings), table)

    @classmethod
    def open(cls, path: Path, settings: Settings, *, quiet: bool = False) -> "Source":
        import polars as pl

        frame = pl.read_csv(path, infer_schema=False)
        time = frame.columns[0] if "time" not in frame.columns else "time"
        if "sensor" not in frame.columns:
            frame = frame.unpivot(index=time, variable_name="sensor")
        frame = frame.drop_nulls()
        times = frame[time].str.to_datetime(time_unit="us", time_zone="UTC").cast(pl.Int64)
        values = frame["value"].cast(pl.Float64).to_numpy()
        return cls.of(Readings.of(frame["sensor"].to_list(), times.to_numpy(), values), settings)


def _with_bin(settings: Settings, table: Table) -> Settings:
    if "bin" in settings.model_fields_set or not table.count:
        return settings
    start = next(table.batches())
    start = start[np.argsort(start.sensor, kind="stable")]
    steps = np.diff(start.time)[np.diff(start.sensor) == 0]
    if not (steps := steps[steps > 0]).size:
        return settings
    usual = float(np.median(steps))
    widths = (*ROUND_DURATIONS, max(round(usual / DAY), 1) * DAY)
    return settings.changed(bin=format_duration(min(widths, key=lambda w: abs(np.log(w / usual)))))
