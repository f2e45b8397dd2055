"""Words that stand where a number would, in lower case. NaN is no reading."""

from math import nan

_NOTHING = (
    *("", "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", "?", ".", "\\n"),
    *("na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "nan", "nat", "null", "(null)", "none", "nil"),
    *("missing", "no data", "unavailable", "undefined", "unknown"),
)
WORDS = dict.fromkeys(_NOTHING, nan) | {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0}
