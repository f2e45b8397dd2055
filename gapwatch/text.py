"""Small things done with names and words."""

from fnmatch import fnmatchcase


def printable(text: str) -> str:
    """Text that cannot start a new line or steer a terminal, whatever a sensor is called."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)


def matches(name: str, glob: str) -> bool:
    """A name always matches itself, even with brackets in it."""
    return name == glob or fnmatchcase(name, glob)
