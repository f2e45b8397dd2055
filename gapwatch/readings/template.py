"""Sensor names built from parts of a message: "{tags.site}.{key}.{field}"."""

import re
from collections.abc import Callable

from gapwatch.errors import InputError


class Template:
    def __init__(self, text: str) -> None:
        self._parts = re.split(r"\{([^{}]+)\}", text)  # text and placeholders in turn
        self.placeholders = self._parts[1::2]
        if re.search("[{}]", "".join(self._parts[::2])):
            raise InputError(f"the braces in {text!r} do not pair up around names")
        if not self.placeholders:
            raise InputError(f'a template names a part of the message in braces: "{{{text}}}"')

    def fill(self, look_up: Callable[[str], str]) -> str:
        parts = self._parts.copy()
        parts[1::2] = map(look_up, self.placeholders)
        return "".join(parts)
