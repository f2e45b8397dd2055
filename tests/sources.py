"""Reading files and messages in tests, with results that are easy to compare."""

import json

from gapwatch.calendar import SECOND, format_time
from gapwatch.offline.source import Source
from gapwatch.readings.messages import Decoder, Messages
from gapwatch.readings.options import InputOptions
from gapwatch.settings import Settings

STAMP = 1_800_000_000 * SECOND  # 2027-01-15T08:00:00Z


def triples(readings):
    names = [readings.names[sensor] for sensor in readings.sensor]
    return list(zip(map(format_time, readings.time), names, readings.value.tolist(), strict=True))


def cells(source):
    return [triple for batch in source.table.batches() for triple in triples(batch)]


def read(folder, content, file=None, **settings):
    """`file` is the table `[input.file]`. The name says nothing about the format."""
    path = folder / "readings"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    settings = settings | {"input": {"file": file}} if file else settings
    return Source.open(path, Settings.model_validate(settings), quiet=True)


def decoder(timezone="UTC", message_bytes=2**20, nesting=32, **options):
    return Decoder(InputOptions.model_validate(options), timezone, message_bytes, nesting)


def messages(*values, key=None, headers=None, stamp=STAMP):
    """Anything that is not bytes or None is sent as JSON."""
    data = [v if v is None or isinstance(v, bytes) else json.dumps(v).encode() for v in values]
    return Messages(data, [key] * len(data), [stamp] * len(data), [headers] * len(data))


def decode(*values, key=None, headers=None, stamp=STAMP, **options):
    return decoder(**options).decode(messages(*values, key=key, headers=headers, stamp=stamp))


def causes(decoded):
    return [cause for _, cause, _ in decoded.rejects]
