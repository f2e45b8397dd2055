"""Kafka messages, read into columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal, get_args

import msgspec
import numpy as np

from gapwatch.arrays import Ints
from gapwatch.calendar import SECOND, from_datetime
from gapwatch.readings.columns import Readings
from gapwatch.readings.options import InputOptions

Cause = Literal["undecodable", "too_large", "no_sensor", "bad_time", "bad_value"]
CAUSES: tuple[Cause, ...] = get_args(Cause)
Headers = Sequence[tuple[str, bytes | None]]


class Unavailable(Exception):
    """The schema registry is away. Decode the same messages again later."""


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
    rejects: list[tuple[int, Cause, str]]  # message, cause, reason
    skipped: int  # text fields beside numeric ones


class _Plain(msgspec.Struct):
    value: float | None
    sensor: str | None = None
    time: datetime | float | None = None


class Decoder:
    needs_headers = False

    def __init__(self, options: InputOptions, timezone: str, message_bytes: int, nesting: int):
        self._decode = msgspec.json.Decoder(_Plain).decode

    def decode(self, messages: Messages) -> Decoded:
        origin, sensors, times, values = [], [], [], []
        rejects: list[tuple[int, Cause, str]] = []
        for at, data in enumerate(messages.values):
            try:
                plain = self._decode(data or b'{"value":null}')
            except ValueError as error:
                rejects.append((at, "undecodable", str(error)))
                continue
            if plain.value is None:
                continue
            if isinstance(time := plain.time, datetime):
                times.append(from_datetime(time if time.tzinfo else time.replace(tzinfo=UTC)))
            else:
                times.append(int(messages.stamps[at]) if time is None else round(time * SECOND))
            origin.append(at)
            sensors.append(plain.sensor or (messages.keys[at] or b"").decode(errors="replace"))
            values.append(plain.value)
        rows = np.array(origin, np.int64)
        stamps = np.asarray(messages.stamps, np.int64)[rows]
        return Decoded(Readings.of(sensors, times, values, stamps), rows, rejects, 0)
