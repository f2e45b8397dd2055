"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Config = Annotated[Path | None, typer.Option("--config", metavar="FILE", help="Settings, as TOML.")]
File = Annotated[Path, typer.Argument(metavar="FILE", help="Readings, or - for standard input.")]
Bin = Annotated[
    str | None, typer.Option(metavar="DURATION", help="Bin width, such as 5m. Overrides `bin`.")
]
Timezone = Annotated[
    str | None, typer.Option(metavar="ZONE", help="Such as Europe/Berlin. Overrides `timezone`.")
]
