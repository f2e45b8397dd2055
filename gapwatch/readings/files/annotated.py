"""InfluxDB's annotated CSV: several tables, each with annotations and a header of its own."""

import re
from collections.abc import Iterator
from functools import partial

import numpy as np
import polars as pl

from gapwatch.errors import InputError
from gapwatch.readings.files.delimited import split
from gapwatch.readings.files.job import Job
from gapwatch.readings.files.sheet import Cells, Sheet
from gapwatch.readings.files.text import Text

_HEADING = re.compile(rb"^((?:#(?:group|datatype|default)|,result,table),.*\n)", re.MULTILINE)
_NOT_TAGS = ("", "result", "table", "_start", "_stop", "_time", "_value", "_field", "_measurement")


def recognises(text: Text) -> bool:
    return any(line.startswith(",result,table,") for line in text.head[:8])


def open_sheet(text: Text, job: Job) -> Sheet:
    """A long table, whose sensors are named as they are in line protocol."""
    job.format = "InfluxDB annotated CSV"
    return Sheet(["time", "sensor", "value"], partial(_read, text, job))


def _read(text: Text, job: Job) -> Iterator[Cells]:
    headings: dict[str, list[str]] = {}  # by their first cell, which is empty in the header
    line = 1
    for piece in text.pieces():
        for at, part in enumerate(_HEADING.split(piece)):
            if at % 2:
                row = part.decode().rstrip("\n").split(",")
                headings[row[0]] = row
            elif part.strip() and "" in headings:
                yield from _long(split(part, ",", len(headings[""]), line), headings, job)
            line += part.count(b"\n")


def _long(cells: Cells, headings: dict[str, list[str]], job: Job) -> Iterator[Cells]:
    names = headings[""]
    if "_time" not in names:
        raise InputError(f"the table at line {cells.lines[0]} has no _time column")
    columns = dict(zip(names, cells.columns, strict=False))
    types = dict(zip(names, headings.get("#datatype", ()), strict=False))
    others = sorted(set(names) - set(_NOT_TAGS))
    grouped = dict(zip(names, headings.get("#group", ()), strict=False))
    # A pivoted table has a column for each field, and only its annotations tell them from tags.
    fields = ["_value"] if "_value" in names else [n for n in others if grouped.get(n) != "true"]
    parts = [name for name in ("_measurement", *others, "_field") if name not in fields]
    series = [pl.lit(columns[name]) for name in parts if name in columns]
    for field in fields:
        if types.get(field) == "string":
            job.note("skipped: fields of the type string")
            continue
        own = [] if field == "_value" and series else [pl.lit(field)]
        sensor = pl.select(
            pl.concat_str(series + own, separator=".", ignore_nulls=True)
        ).to_series()
        if len(sensor) != len(cells):
            sensor = sensor.gather(np.zeros(len(cells), int))
        long = [columns["_time"], sensor, columns[field], cells.columns[-1]]
        yield Cells(long, cells.lines, cells.raw)
