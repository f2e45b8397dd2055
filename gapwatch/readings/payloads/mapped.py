"""Any JSON, read by the paths in the settings or else by the usual names of its fields."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from gapwatch.readings.options import InputOptions
from gapwatch.readings.paths import ABSENT, follow, leaves
from gapwatch.readings.payloads.base import Point, Points, Record, Unusable, listed, quoted

# In order of preference, in lower case and without punctuation.
_TIMES = ("time", "timestamp", "ts", "datetime", "eventtime", "createdat", "lastchanged", "date")
_DEVICES = ("sensor", "sensorid", "entityid", "deviceid", "devicename", "device", "tag", "name")
_VALUES = ("value",)


class _Roles(NamedTuple):
    time: str | None
    device: str | None
    value: str | None


class Mapped:
    def __init__(self, options: InputOptions) -> None:
        self._options = options
        self._explicit = bool(options.maps_paths or options.sensor)
        self._guessing = options.format == "auto" and not self._explicit

    def points(self, document: Any, record: Record) -> Points:
        for item in listed(document) or [document]:
            if not isinstance(item, dict | list) and not self._guessing:
                item = {"value": item}
            try:
                for entry in self._entries(item, self._options.each):
                    yield self._point(entry, record)
            except Unusable as problem:
                yield problem

    def _entries(self, item: Any, each: str | None) -> Iterator[tuple[dict[str, Any], Any]]:
        """Each object that holds readings, and the same with the fields around it added."""
        if not isinstance(item, dict):
            raise Unusable("undecodable", f"{quoted(item)} is not an object with readings")
        if each is None:
            yield item, item
            return
        path, _, deeper = each.partition(".*.")
        if not isinstance(entries := follow(item, path), list):
            raise Unusable("undecodable", f"there is no list at {path!r} (input.each)")
        for entry in entries:
            if isinstance(entry, list):
                entry = {str(place): part for place, part in enumerate(entry)}
            for own, labels in self._entries(entry, deeper or None):
                yield own, item | labels

    def _point(self, entry: tuple[dict[str, Any], Any], record: Record) -> Point:
        own, labels = entry
        roles = _roles(tuple(labels))
        path = self._options.time
        if (time := follow(labels, path) if path else labels.get(roles.time)) is ABSENT:
            raise Unusable("bad_time", f"there is nothing at {path!r} (input.time)")
        values, single = self._values(own, labels, roles)
        beside = (value for key, value in own.items() if key not in roles)
        skipped = sum(type(v) is str for v in beside) if single and not self._explicit else 0
        if self._options.sensor:
            return Point("", time, values, labels, single)
        series = _name(labels.get(roles.device))
        if single and not (series and roles.device == "sensor"):
            series = record.key_text() or series
        elif not series:
            series = record.device()
        if self._guessing and not series and time is None:
            raise Unusable("no_sensor", 'there is no "sensor" in the message, and no key')
        return Point(series, time, values, labels, single, skipped)

    def _values(self, own: Any, labels: Any, roles: _Roles) -> tuple[dict[str, Any], bool]:
        if paths := self._options.values:
            return _at_paths(labels, paths)
        if roles.value in own:
            return {"value": own[roles.value]}, True
        values = leaves(own)
        template = self._options.sensor or ""
        for field in list(values):
            if field in roles or field == self._options.time or f"{{{field}}}" in template:
                del values[field]
        if all(isinstance(value, str) and not _is_numeric(value) for value in values.values()):
            raise Unusable("bad_value", 'there is no "value" in the message, and no other number')
        return values, False


def device_of(item: dict[str, Any]) -> str:
    device = _roles(tuple(item)).device
    return _name(item[device]) if device else ""


def _at_paths(labels: Any, paths: tuple[str, ...]) -> tuple[dict[str, Any], bool]:
    found = {path: value for path in paths if (value := follow(labels, path)) is not ABSENT}
    if not found:
        raise Unusable("bad_value", f"there is nothing at {' or '.join(paths)} (input.values)")
    if len(paths) > 1:
        return leaves(found), False
    if isinstance(value := found[paths[0]], dict | list):
        return leaves(value), False
    return found, True


@lru_cache(maxsize=256)
def _roles_of_few(keys: tuple[str, ...]) -> _Roles:
    plain = {key.lower().replace("_", "").lstrip("@"): key for key in reversed(keys)}
    plain |= {key: key for key in ("time", "sensor", "value") if key in keys}
    found = ((plain[n] for n in names if n in plain) for names in (_TIMES, _DEVICES, _VALUES))
    return _Roles(*(next(names, None) for names in found))


def _roles(keys: tuple[str, ...]) -> _Roles:
    # Only small sets of keys are remembered, so that the cache stays small.
    return (_roles_of_few if sum(map(len, keys)) < 1_000 else _roles_of_few.__wrapped__)(keys)


def _name(value: object) -> str:
    return str(value) if type(value) in (str, int) else ""


def _is_numeric(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
