"""A file through the engine."""

from collections.abc import Iterator

from gapwatch.engine import Engine
from gapwatch.engine.output import Output
from gapwatch.offline.source import Source
from gapwatch.settings.engine import EngineSettings

_BUDGET = 2**20  # bins in one output, so that an outage in the file takes no more memory


def outputs(source: Source, settings: EngineSettings | None = None) -> Iterator[Output]:
    """All that an engine says of the source, under its own settings or under others."""
    return run(Engine(settings or source.settings, source.files), source)


def run(engine: Engine, source: Source) -> Iterator[Output]:
    for readings in source.table.batches():
        yield engine.feed(readings, watermark=readings.time, budget=_BUDGET)
        while engine.behind:
            yield engine.close(_BUDGET)
    yield engine.finish()
