"""Small pieces of wording for the terminal and the log."""


def printable(text: str) -> str:
    """Text that cannot start a new line or steer a terminal, whatever a sensor is called."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)
