"""The pure core: one partition's ordered inputs and the settings in, bins and alarms out."""

from gapwatch.engine.engine import Engine

__all__ = ["Engine"]
