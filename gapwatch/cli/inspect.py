"""`gapwatch inspect`"""

from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from gapwatch.cli.source import reads_file_or_kafka

if TYPE_CHECKING:
    from gapwatch.offline.source import Source

_SAMPLE = 100_000  # records of each partition


@partial(reads_file_or_kafka, newest=_SAMPLE, quiet=True)
def inspect(
    source: "Source",
    everything: Annotated[bool, typer.Option("--all", help="List every sensor.")] = False,
) -> None:
    """Show what a file or topic holds, and suggest settings for it."""
    from gapwatch.offline.inspect.account import describe

    for line in describe(source, everything):
        print(line)
