"""`gapwatch demo`"""

from typing import Annotated

import typer

from gapwatch.cli.flags import Config
from gapwatch.errors import InputError


def demo(
    live: Annotated[
        bool, typer.Option("--live", help="Keep the plant and its page running until Ctrl-C.")
    ] = False,
    kafka: Annotated[
        bool,
        typer.Option(
            "--kafka", help="Publish the plant to the input topic instead, in real time, for `run`."
        ),
    ] = False,
    config: Config = None,
    seed: Annotated[int, typer.Option(min=0, help="Gives other noise, weather and dropouts.")] = 0,
) -> None:
    """Watch a simulated plant with planted faults. Needs no broker."""
    from gapwatch.settings import load_settings

    if live and kafka:
        raise InputError("choose one of --live and --kafka")
    settings = load_settings(config)
    if kafka:
        from gapwatch.demo.feed import publish_plant

        publish_plant(settings, seed)
    else:
        from gapwatch.demo.show import show_plant

        show_plant(settings, seed, live)
