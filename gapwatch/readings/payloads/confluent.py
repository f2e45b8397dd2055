"""Confluent framing: a zero byte, a schema's number in four bytes, then Avro or JSON."""

import json
from collections.abc import Callable
from functools import lru_cache, partial
from importlib.util import find_spec
from io import BytesIO
from typing import Any

from gapwatch.errors import InputError
from gapwatch.readings.options import RegistryOptions
from gapwatch.readings.payloads.base import Unusable
from gapwatch.readings.payloads.document import parse_json, too_deep

_HEADER = 5
_SCHEMAS_KEPT = 1_024


class Unframer:
    def __init__(self, options: RegistryOptions | None, nesting: int) -> None:
        self._nesting, self._registry = nesting, None
        self._reader = lru_cache(_SCHEMAS_KEPT)(self._make_reader)
        # Asked for again in the next batch: the registry's answer may have changed.
        self.refused: dict[int, Unusable] = {}
        if options:
            from gapwatch.readings.payloads.registry import Registry

            if not find_spec("fastavro"):
                raise InputError("input.registry needs an extra: pip install 'gapwatch[avro]'")
            self._registry = Registry(options)

    def document(self, data: bytes) -> Any:
        if len(data) < _HEADER:
            raise Unusable("undecodable", "the message is too short for Confluent framing")
        number = int.from_bytes(data[1:_HEADER])
        if number not in self.refused:
            try:
                read = self._reader(number)
            except Unusable as problem:
                self.refused[number] = problem
            else:
                return read(data[_HEADER:])
        raise self.refused[number].with_traceback(None)

    def _make_reader(self, number: int) -> Callable[[bytes], Any]:
        if self._registry is None:
            return self._read_without_schema
        schemas = self._registry.schemas(number)
        if (kind := schemas[-1].kind) == "JSON":
            return partial(parse_json, nesting=self._nesting)
        if kind != "AVRO":
            raise Unusable("undecodable", f"schema {number} is {kind}; only Avro and JSON are read")
        return _AvroReader([schema.text for schema in schemas], self._nesting).read

    def _read_without_schema(self, body: bytes) -> Any:
        if body[:2] not in (b'{"', b"[{", b"{\n", b"{ "):
            raise Unusable("undecodable", "the message looks like Avro: set input.registry.url")
        return parse_json(body, self._nesting)


class _AvroReader:
    def __init__(self, texts: list[str], nesting: int) -> None:
        """`texts` are the schemas that the last of them refers to, and then itself."""
        import fastavro

        self._read, self._nesting = fastavro.schemaless_reader, nesting
        self._named: dict[str, Any] = {}
        try:
            *needed, own = map(json.loads, texts)
            for schema in needed:
                fastavro.parse_schema(schema, self._named)
            # fastavro keeps the named types only with a record.
            wrapper = {"type": "record", "name": "_Body", "fields": [{"name": "body", "type": own}]}
            self._schema = fastavro.parse_schema(wrapper, self._named)
        except Exception as error:  # fastavro has no common base for its errors
            raise Unusable("undecodable", f"the Avro schema is not valid: {error}") from None
        self._check(self._schema, -1)

    def read(self, body: bytes) -> Any:
        stream = BytesIO(body)
        try:
            document: Any = self._read(stream, self._schema, None)
        except Exception as error:
            reason = f"the message does not fit its Avro schema ({type(error).__name__})"
            raise Unusable("undecodable", reason) from None
        if stream.tell() < len(body):
            raise Unusable("undecodable", "the message is longer than its Avro schema allows")
        return document["body"]

    def _check(self, schema: Any, depth: int) -> bool:
        """Whether a value takes any bytes. Refuses what a short message could blow up."""
        if depth > self._nesting:
            raise too_deep(self._nesting)
        match schema:
            case str(name) if name in self._named:
                return self._check(self._named[name], depth)
            case list(choices):
                for choice in choices:
                    self._check(choice, depth)
            case {"fields": fields}:
                return sum(self._check(field["type"], depth + 1) for field in fields) > 0
            case {"type": "map", "values": values}:
                self._check(values, depth + 1)
            case {"type": "array", "items": items} if not self._check(items, depth + 1):
                raise Unusable("undecodable", "the Avro schema has an array of empty values")
            case "null" | {"type": "null"} | {"type": "fixed", "size": 0}:
                return False
        return True
