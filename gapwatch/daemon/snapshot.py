"""The snapshot file: a NumPy `.npz` archive of named arrays, with a `header.json` in it."""

from collections.abc import Mapping
from typing import IO, NamedTuple
from zipfile import ZipFile

import msgspec
import numpy as np
from crc32c import crc32c
from numpy.lib.format import read_array, write_array

from gapwatch.arrays import Array
from gapwatch.daemon.journal import Checkpoint, Setup

FORMAT = 1
_HEADER = "header.json"


class NewerFormat(Exception):
    """A later release of gapwatch wrote it."""


class _Versioned(msgspec.Struct, frozen=True):
    format: int = FORMAT


class Header(_Versioned, frozen=True, kw_only=True):
    group: str
    topic: str
    partition: int
    written: float  # seconds since 1970
    checkpoint: Checkpoint
    cursor: dict[int, int]  # in the feedback topic
    setup: Setup
    fingerprint: str  # of the setup
    checksum: int = 0  # of all arrays; the archive has one for each of its members too


class Snapshot(NamedTuple):
    header: Header
    arrays: Mapping[str, Array]


def write_snapshot(file: IO[bytes], snapshot: Snapshot) -> None:
    header = msgspec.structs.replace(snapshot.header, checksum=_checksum(snapshot.arrays))
    with ZipFile(file, "w") as archive:
        archive.writestr(_HEADER, msgspec.json.encode(header))
        for name, array in snapshot.arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                write_array(member, array, allow_pickle=False)


def read_snapshot(file: IO[bytes]) -> Snapshot:
    """Damage shows as any of many errors, from the archive, JSON or an array."""
    with ZipFile(file) as archive:
        text = archive.read(_HEADER)
        if msgspec.json.decode(text, type=_Versioned).format > FORMAT:
            raise NewerFormat
        header, arrays = msgspec.json.decode(text, type=Header), {}
        for name in archive.namelist()[1:]:
            with archive.open(name) as member:
                arrays[name.removesuffix(".npy")] = read_array(member, allow_pickle=False)
    if _checksum(arrays) != header.checksum:
        raise ValueError("its checksum is wrong")
    return Snapshot(header, arrays)


def _checksum(arrays: Mapping[str, Array]) -> int:
    total = 0
    for name, array in arrays.items():
        total = crc32c(f"{name} {array.dtype.str} {array.shape}".encode(), total)
        total = crc32c(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data, total)
    return total
