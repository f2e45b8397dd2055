"""`gapwatch train`"""

from importlib.util import find_spec
from inspect import signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gapwatch.cli.source import reads_file_or_kafka
from gapwatch.errors import InputError, unknown
from gapwatch.offline.training import TRAINERS

if TYPE_CHECKING:
    from gapwatch.offline.source import Source


def _trainable(name: str) -> str:
    if name not in TRAINERS:
        raise unknown("model", name, TRAINERS)
    if find_spec("torch") is None:
        raise InputError("training needs torch; install it with: pip install 'gapwatch[neural]'")
    return name


@reads_file_or_kafka
def train(
    source: "Source",
    name: Annotated[
        str, typer.Argument(metavar="NAME", callback=_trainable, help=", ".join(TRAINERS) + ".")
    ],
    out: Annotated[Path, typer.Option(metavar="MODEL", help="The .safetensors file to write.")],
    options: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="An option of the model. Can be repeated."),
    ] = None,
    match: Annotated[str, typer.Option(metavar="GLOB", help="The sensors to learn from.")] = "*",
    seed: Annotated[
        int, typer.Option(metavar="N", min=0, max=2**63 - 1, help="Of all random choices.")
    ] = 0,
) -> None:
    """Train a neural filler or detector, for a rule to load."""
    from gapwatch.offline.training.session import train_to_file

    train_to_file(source, name, out, options or [], match, seed)


# NAME comes before FILE on the command line.
_file, *_rest = signature(train).parameters.values()
train.__signature__ = signature(train).replace(parameters=[*_rest, _file])  # type: ignore[attr-defined]
