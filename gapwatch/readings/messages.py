"""Kafka messages, read into columns. What a message gives depends on no other message."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import partial
from math import inf, nan
from typing import get_args

import numpy as np

from gapwatch.arrays import Ints
from gapwatch.readings.columns import Readings
from gapwatch.readings.options import InputOptions
from gapwatch.readings.paths import follow
from gapwatch.readings.payloads.base import (
    TEXT,
    Cause,
    Headers,
    Point,
    Record,
    Unavailable,
    Unusable,
    quoted,
)
from gapwatch.readings.payloads.formats import Formats
from gapwatch.readings.payloads.plain import BARE, Shapes
from gapwatch.readings.template import Template
from gapwatch.readings.times import TimeReader, from_epoch
from gapwatch.readings.words import WORDS

__all__ = ["CAUSES", "Cause", "Decoded", "Decoder", "Messages", "Unavailable"]

CAUSES: tuple[Cause, ...] = get_args(Cause)
_NAME_ROOM = 16  # a long tag is repeated in the name of every field, so names outgrow a message
_EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)


@dataclass(frozen=True)
class Messages:
    """Kafka records, as parallel lists."""

    values: Sequence[bytes | None]
    keys: Sequence[bytes | None]
    stamps: Sequence[int] | Ints  # the records' timestamps, in microseconds; 0 or less is none
    headers: Sequence[Headers | None] | None = None


@dataclass(frozen=True)
class Decoded:
    readings: Readings
    origin: Ints  # (readings,) the message that carried each
    rejects: list[tuple[int, Cause, str]]  # message, cause, reason; its usable readings are kept
    skipped: int  # text fields beside numeric ones
    formats: Counter[str] = field(default_factory=Counter)  # messages of each


class _Batch:
    def __init__(self) -> None:
        self.origin: list[int] = []
        self.sensors: list[str] = []
        self.times: list[int] = []
        self.values: list[float] = []
        self.rejects: list[tuple[int, Cause, str]] = []
        self.skipped = 0
        self.room = 0  # characters left for the names in the current message
        self.formats: Counter[str] = Counter()

    def add(self, message: int, sensor: str, time: int, value: float) -> None:
        self.room -= len(sensor)
        if self.room < 0:
            reason = f"the sensors' names come to over {_NAME_ROOM} times limits.message_bytes"
            raise Unusable("too_large", reason)
        self.origin.append(message)
        self.sensors.append(sensor)
        self.times.append(time)
        self.values.append(value)

    def reject(self, message: int, problem: Unusable) -> None:
        if not self.rejects or self.rejects[-1][0] != message:
            self.rejects.append((message, problem.cause, problem.reason))

    def decoded(self, stamps: Sequence[int] | Ints) -> Decoded:
        origin = np.array(self.origin, np.int64)
        stamps = np.asarray(stamps, np.int64)[origin]
        readings = Readings.of(self.sensors, self.times, self.values, stamps)
        return Decoded(readings, origin, self.rejects, self.skipped, +self.formats)


class Decoder:
    def __init__(
        self, options: InputOptions, timezone: str, message_bytes: int, nesting: int
    ) -> None:
        self._formats = Formats(options, nesting)
        self._time = TimeReader(timezone, options.epoch_unit, options.time_format).read
        self._unit, self._largest = options.epoch_unit, message_bytes
        self._template = Template(options.sensor) if options.sensor else None
        self._placeholders = self._template.placeholders if self._template else []
        self._expects_plain = options.format in ("auto", "json") and not (
            options.maps_paths or options.sensor or options.time_format
        )
        self._shapes, self._shape = Shapes(), BARE
        self.needs_headers = any(name.startswith("header.") for name in self._placeholders) or (
            not options.sensor and options.format in ("auto", "json", "thingsboard")
        )

    def decode(self, messages: Messages) -> Decoded:
        """Raises Unavailable, and rejects nothing, while a schema registry is away."""
        self._formats.unframer.refused.clear()
        batch = _Batch()
        if self._expects_plain:
            self._take_mostly_plain(messages, batch)
        else:
            for at in range(len(messages.values)):
                self._take(messages, at, batch)
        return batch.decoded(messages.stamps)

    def _take_mostly_plain(self, messages: Messages, batch: _Batch) -> None:
        """The daemon's hottest loop, so it is written out with everything in local names."""
        (decode, texts), largest, unit = self._shape, self._largest, self._unit
        origin, sensors, times, values = batch.origin, batch.sensors, batch.times, batch.values
        others = skipped = 0
        for at, data in enumerate(messages.values):
            try:
                plain = decode(data if data and len(data) <= largest else b"")
                sensor = plain.sensor or _key(messages, at)
                if type(time := plain.time) is datetime:
                    time = (time - _EPOCH) // _MICROSECOND if time.tzinfo else self._time(time)
                else:
                    time = _stamp(messages.stamps[at]) if time is None else from_epoch(time, unit)
            except (ValueError, Unusable):
                others += 1
                self._take(messages, at, batch)
                decode, texts = self._shape = self._shapes.of(data) or self._shape
                continue
            origin.append(at)
            sensors.append(sensor)
            times.append(time)
            values.append(plain.value)
            skipped += texts
        batch.skipped += skipped
        batch.formats["json"] += len(messages.values) - others

    def _take(self, messages: Messages, at: int, batch: _Batch) -> None:
        if (data := messages.values[at]) is None:
            return
        headers = messages.headers[at] if messages.headers else None
        record = Record(messages.keys[at], int(messages.stamps[at]), headers)
        try:
            if len(data) > self._largest:
                reason = f"the message is larger than limits.message_bytes ({self._largest})"
                raise Unusable("too_large", reason)
            name, points = self._formats.read(data, record)
            batch.formats[name] += 1
            batch.room = _NAME_ROOM * self._largest
            for point in points:
                try:
                    if isinstance(point, Unusable):
                        raise point
                    self._take_point(point, record, at, batch)
                except Unusable as problem:
                    if batch.room < 0:
                        raise
                    batch.reject(at, problem)
        except Unusable as problem:
            batch.reject(at, problem)

    def _take_point(self, point: Point, record: Record, at: int, batch: _Batch) -> None:
        batch.skipped += point.skipped
        time = None
        for name, spelt in point.values.items():
            if (value := spelt if type(spelt) is float else _number(spelt)) is None:
                if point.single and spelt is not TEXT:
                    raise Unusable("bad_value", f"the value {quoted(spelt)} is not a number")
                batch.skipped += 1
            elif value == value:  # NaN is no reading
                if time is None:
                    time = _stamp(record.stamp) if point.time is None else self._time(point.time)
                batch.add(at, self._name(point, name, record), time, value)

    def _name(self, point: Point, field: str, record: Record) -> str:
        name = point.series
        if self._template:
            name = self._template.fill(partial(_look_up, point, field, record))
        if not point.single and "field" not in self._placeholders:
            name = f"{name}.{field}" if name else field
        if not name:
            raise Unusable("no_sensor", 'there is no "sensor" in the message, and no key')
        return name


def _look_up(point: Point, field: str, record: Record, placeholder: str) -> str:
    if placeholder == "field":
        return field
    if placeholder == "key":
        found = record.key_text()
    elif placeholder.startswith("header."):
        found = record.header(placeholder.removeprefix("header."))
    else:
        found = follow(point.labels, placeholder)
    if found == "" or not isinstance(found, str | int | float):
        raise Unusable("no_sensor", f"the message has no {{{placeholder}}} for input.sensor")
    return str(found)


def _key(messages: Messages, at: int) -> str:
    if not (key := messages.keys[at]) or not key[0]:
        raise ValueError  # the general path says what is wrong
    return key.decode()


def _stamp(stamp: int) -> int:
    if stamp <= 0:
        raise Unusable("bad_time", "there is no time in the message, and no record timestamp")
    return stamp


def _number(spelt: object) -> float | None:
    """NaN for no reading, None for text."""
    if spelt is None:
        return nan
    if not isinstance(spelt, str | int | float | Decimal):
        return None
    try:
        return None if isinstance(spelt, str) and "_" in spelt else float(spelt)
    except OverflowError:
        return inf
    except ValueError:
        return WORDS.get(str(spelt).strip().lower())
