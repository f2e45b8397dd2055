"""A file through the engine."""

from collections.abc import Callable, Iterator

from gapwatch.engine import Engine
from gapwatch.engine.output import Output
from gapwatch.offline.source import Source
from gapwatch.readings.columns import Readings
from gapwatch.settings.engine import EngineSettings

_BUDGET = 2**20  # bins in one output, so that an outage in the file takes no more memory


def outputs(source: Source, settings: EngineSettings | None = None) -> Iterator[Output]:
    """All that an engine says of the source, under its own settings or under others."""
    settings = settings or source.settings
    return run(Engine(settings, source.files if settings.model_files else {}), source)


def run(
    engine: Engine, source: Source, refused: Callable[[Readings, str], None] | None = None
) -> Iterator[Output]:
    """`refused` is told of the readings that the engine rejects, and why."""
    for readings in source.table.batches():
        output = engine.feed(readings, watermark=readings.time, budget=_BUDGET)
        if refused:
            for rows, _, reason in output.rejects:
                refused(readings[rows], reason)
        yield output
        while engine.behind:
            yield engine.close(_BUDGET)
    yield engine.finish()
