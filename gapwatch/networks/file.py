"""A model file: arrays in safetensors, with one JSON header among its metadata."""

from dataclasses import dataclass
from typing import Any, TypeVar

import msgspec
import numpy as np
from pydantic import Field, ValidationError
from safetensors import SafetensorError
from safetensors import numpy as safetensors

from gapwatch.arrays import Array
from gapwatch.block import Context
from gapwatch.calendar import format_duration
from gapwatch.errors import InputError
from gapwatch.options import Duration, Options

FORMAT = 1
_KEY = "gapwatch"

_Design = TypeVar("_Design", bound=Options)


class ModelOptions(Options):
    """How a rule names a trained model. All else is in the file."""

    model: str = Field(min_length=1)


class Header(Options):
    format: int = FORMAT
    kind: str
    bin: Duration
    design: dict[str, Any]  # every option that shapes the network, so that defaults may change
    sensors: list[str]  # whose `median` and `iqr` the file holds
    groups: dict[str, list[str]]  # the members that are modelled together


@dataclass(frozen=True)
class ModelFile:
    name: str
    header: Header
    arrays: dict[str, Array]

    @classmethod
    def named(cls, options: ModelOptions, context: Context, kind: str) -> "ModelFile":
        """The file that a rule names, if it suits the rule."""
        file = cls.parse(options.model, context.files[options.model])
        if file.header.kind != kind:
            raise InputError(f"{file.name} holds a model for {file.header.kind!r}, not {kind!r}")
        if file.header.bin != context.grid.width:
            trained, used = map(format_duration, (file.header.bin, context.grid.width))
            raise InputError(
                f"{file.name} was trained on bins of {trained}, but its rule has bins of {used}; "
                f'set bin = "{trained}", or train again with --bin {used}'
            )
        return file

    @classmethod
    def parse(cls, name: str, data: bytes) -> "ModelFile":
        try:
            arrays = safetensors.load(data)
            # The library reads metadata only from a path. It is in the JSON after the length.
            table = msgspec.json.decode(data[8 : 8 + int.from_bytes(data[:8], "little")])
            header = msgspec.json.decode(table["__metadata__"][_KEY])
            if header["format"] == FORMAT:
                return cls(name, Header.model_validate(header), arrays)
        except (SafetensorError, KeyError, TypeError, ValueError):
            raise InputError(
                f"{name} is not a model from `gapwatch train`, or is damaged"
            ) from None
        raise InputError(
            f"{name} has format version {header['format']!r}, and this gapwatch reads version "
            f"{FORMAT}; upgrade gapwatch, or train again"
        )

    def dump(self) -> bytes:
        arrays = {name: np.ascontiguousarray(array) for name, array in self.arrays.items()}
        return safetensors.save(arrays, {_KEY: self.header.model_dump_json()})

    def design(self, table: type[_Design]) -> _Design:
        try:
            return table.model_validate(self.header.design)
        except ValidationError:
            raise self.damaged("design") from None

    def array(self, name: str, *shape: int, dtype: type = np.float32) -> Array:
        """An array of the given shape. Kernels check no bounds, so every array is checked here."""
        array = self.arrays.get(name)
        if array is None or array.shape != shape or not np.isfinite(array).all():
            raise self.damaged(name)
        return array.astype(dtype)

    def damaged(self, part: str) -> InputError:
        return InputError(f"{self.name} is damaged in its {part}; train it again")
