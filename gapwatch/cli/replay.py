"""`gapwatch replay`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gapwatch.cli.source import reads_file

if TYPE_CHECKING:
    from gapwatch.offline.source import Source


@reads_file
def replay(
    source: "Source",
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the results.")],
    forecast: Annotated[
        int | None,
        typer.Option(metavar="H", min=1, max=100_000, help="Forecast H bins past the end."),
    ] = None,
    report: Annotated[bool, typer.Option("--report", help="Write report.html too.")] = False,
) -> None:
    """Run a file through the same engine as the daemon."""
    from gapwatch.offline.backtest import backtest

    backtest(source, out, forecast, report)
