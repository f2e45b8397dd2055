"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Config = Annotated[Path | None, typer.Option("--config", metavar="FILE", help="Settings, as TOML.")]
_FILE_HELP = "CSV, TSV, JSON Lines, line protocol, Parquet or xlsx; - for standard input."
File = Annotated[Path, typer.Argument(metavar="FILE", help=_FILE_HELP)]
OptionalFile = Annotated[Path | None, typer.Argument(metavar="FILE", help=_FILE_HELP)]
Bin = Annotated[
    str | None, typer.Option(metavar="DURATION", help="Bin width, such as 5m. Overrides `bin`.")
]
Timezone = Annotated[
    str | None, typer.Option(metavar="ZONE", help="Such as Europe/Berlin. Overrides `timezone`.")
]
