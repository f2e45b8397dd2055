"""InfluxDB line protocol: `pump,id=p1 temp=21.5,rpm=900i 1700000000000000000`."""

import re
from typing import Any

from gapwatch.readings.payloads.base import TEXT, Point, Points, Unusable, quoted, tagged

_NAME = r"(?:[^\\,= \n]++|\\.)++"
_VALUE = r'"(?:[^"\\]++|\\[\s\S])*+"|[^", \r\n]++'
_LINE = re.compile(
    rf"[ \t]*+(?:#.*+|((?:[^\\, \n]++|\\.)++)((?:,{_NAME}={_NAME})*+) ++"
    rf"({_NAME}=(?:{_VALUE})(?:,{_NAME}=(?:{_VALUE}))*+)(?: ++(-?[0-9]{{1,19}}))?)?"
    r"[ \t\r]*+(?:\n|\Z)"
)
_TAG = re.compile(rf",({_NAME})=({_NAME})")
_FIELD = re.compile(rf"({_NAME})=({_VALUE})")
_ESCAPE = re.compile(r"\\([,= \\])")
_BOOLEANS = {"t": 1.0, "true": 1.0, "f": 0.0, "false": 0.0}


def recognises(line: str) -> bool:
    return bool((match := _LINE.match(line)) and match[1])


def points(text: str) -> Points:
    at = 0
    while at < len(text):
        if match := _LINE.match(text, at):
            at = match.end()
            if match[1]:
                yield from _point(*match.groups())
        else:
            start, at = at, text.find("\n", at) + 1 or len(text)
            yield Unusable("undecodable", f"{quoted(text[start:at])} is not line protocol")


def _point(measurement: str, tag_set: str, field_set: str, time: str | None) -> Points:
    name = _unescape(measurement)
    tags = {_unescape(key): _unescape(value) for key, value in _TAG.findall(tag_set)}
    values: dict[str, Any] = {}
    labels = {"name": name, "tags": tags, "fields": (fields := {})}
    for key, text in _FIELD.findall(field_set):
        fields[field := _unescape(key)] = text.strip('"')
        try:
            values[field] = _value(text)
        except ValueError:
            yield Unusable("bad_value", f"{quoted(text)} in {quoted(field)} is not a number")
    yield Point(tagged(name, tags), int(time) if time else None, values, labels)


def _value(text: str) -> object:
    if text[0] == '"':
        return TEXT
    if text[-1] in "iu":
        return float(text[:-1])
    return _BOOLEANS[text.lower()] if text.lower() in _BOOLEANS else float(text)


def _unescape(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text
