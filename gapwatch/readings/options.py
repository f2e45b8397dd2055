"""The `[input]` settings: how messages and files are read."""

from gapwatch.options import Options


class InputOptions(Options):
    format: str = "auto"
