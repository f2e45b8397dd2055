"""`gapwatch tune`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gapwatch.cli.source import reads_file

if TYPE_CHECKING:
    from gapwatch.offline.source import Source

Labels = Annotated[
    Path,
    typer.Option(metavar="FILE", help="Incidents: a table of sensor,start,end and maybe deadline."),
]


@reads_file
def tune(
    source: "Source",
    context: typer.Context,
    labels: Labels,
    out: Annotated[Path, typer.Option(metavar="FILE", help="Where to write the tuned settings.")],
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the cost curves too, as HTML.")
    ] = None,
) -> None:
    """Find the thresholds that cost least on labelled incidents."""
    from gapwatch.offline.tuning.tune import tune_file

    config = context.params["config"]
    tune_file(source, labels, out, Path(config) if config else None, report)
