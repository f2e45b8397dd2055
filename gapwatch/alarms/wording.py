"""Numbers and names as they go into a reason."""

import math
from collections.abc import Sequence

_DIGITS = 4  # significant, where that tells two numbers apart
_MOST_DIGITS = 15


def numbers(value: float, other: float) -> tuple[str, str]:
    """Two numbers, with just enough digits to show how they differ."""
    digits, size, apart = _DIGITS, max(abs(value), abs(other)), abs(value - other)
    if 0 < apart < math.inf:
        digits = min(max(digits, math.ceil(math.log10(size / apart)) + 2), _MOST_DIGITS)
    return number(value, digits), number(other, digits)


def number(value: float, digits: int = 6) -> str:
    if 10**digits <= abs(value) + 0.5 < 10**_MOST_DIGITS:
        return f"{value:.0f}"
    return f"{value:.{digits}g}"


def listed(names: Sequence[str]) -> str:
    *most, last = names
    return f"{', '.join(most)} and {last}" if most else last
