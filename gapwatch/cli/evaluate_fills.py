"""`gapwatch evaluate fills`"""

from typing import TYPE_CHECKING, Annotated

import typer

from gapwatch.cli.source import reads_file

if TYPE_CHECKING:
    from gapwatch.offline.source import Source


@reads_file
def evaluate_fills(
    source: "Source",
    filler: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Try only this filler. Can be given more than once."),
    ] = None,
    longest: Annotated[
        int, typer.Option(metavar="BINS", min=3, help="The longest run of bins to hide.")
    ] = 48,
) -> None:
    """Hide known readings, and see how well each filler puts them back."""
    from gapwatch.offline.evaluate_fills import evaluate_fills

    evaluate_fills(source, filler or (), longest)
