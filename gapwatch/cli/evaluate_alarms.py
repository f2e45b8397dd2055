"""`gapwatch evaluate alarms`"""

from typing import TYPE_CHECKING, Annotated

import typer

from gapwatch.cli.source import reads_file
from gapwatch.cli.tune import Labels

if TYPE_CHECKING:
    from gapwatch.offline.source import Source


@reads_file
def evaluate_alarms(
    source: "Source",
    labels: Labels,
    detectors: Annotated[
        str, typer.Option(metavar="A,B", help="Which to compare. Default: all the quick ones.")
    ] = "",
) -> None:
    """Compare detectors by cost, precision, recall and delay on labelled incidents."""
    from gapwatch.offline.tuning.compare import compare

    compare(source, labels, detectors.replace(",", " ").split())
