"""The `gapwatch` command. Each subcommand has a file, which imports its work only when it runs."""

import gc
import os
import sys
from importlib import import_module
from importlib.util import find_spec

import typer

from gapwatch.errors import InputError

app = typer.Typer(
    help="Fill the gaps in sensor streams, and raise alarms that explain themselves.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
evaluate = typer.Typer(help="Compare methods on your own data.", no_args_is_help=True)
app.add_typer(evaluate, name="evaluate")

_COMMANDS = ("run", "replay", "demo", "send", "inspect", "check", "tune", "feedback", "train")
for _name in (*_COMMANDS, "evaluate_fills", "evaluate_alarms"):
    if find_spec(f"{__name__}.{_name}"):
        _function = getattr(import_module(f"{__name__}.{_name}"), _name)
        (app if _name in _COMMANDS else evaluate).command(_name.split("_")[-1])(_function)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"gapwatch {version('gapwatch')}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Show the version."
    ),
) -> None:
    # The matrices here are small: threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def main() -> None:
    # Importing numba makes many objects and no garbage: collect rarely, and not at the exit.
    gc.set_threshold(200_000)
    try:
        app(prog_name="gapwatch")
    except InputError as error:
        print(f"gapwatch: {error}", file=sys.stderr)
        sys.exit(2)
    finally:
        gc.freeze()
