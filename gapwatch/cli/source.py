"""Gives a command its FILE and the flags that say how to read it."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, signature
from typing import Any

from gapwatch.cli import flags

_Command = Callable[..., None]
_FLAGS = {"config": flags.Config, "bin": flags.Bin, "timezone": flags.Timezone}


def reads_file(command: _Command) -> _Command:
    """The command's first parameter, `source`, becomes FILE and its flags."""

    @wraps(command)
    def reading(file: Any, config: Any, bin: Any, timezone: Any, **own: Any) -> None:
        from gapwatch.offline.source import Source
        from gapwatch.settings import load_settings

        command(Source.open(file, load_settings(config, bin=bin, timezone=timezone)), **own)

    named = Parameter.KEYWORD_ONLY
    parameters = [Parameter("file", named, annotation=flags.File)]
    parameters += [p.replace(kind=named) for p in list(signature(command).parameters.values())[1:]]
    parameters += [Parameter(n, named, default=None, annotation=a) for n, a in _FLAGS.items()]
    reading.__signature__ = signature(command).replace(parameters=parameters)  # type: ignore[attr-defined]
    reading.__annotations__ = {p.name: p.annotation for p in parameters}
    return reading


reads_file_or_kafka = reads_file
