"""A text file in any encoding, perhaps gzipped, as pieces of UTF-8 that hold whole lines."""

import codecs
import gzip
import re
import zlib
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from gapwatch.errors import InputError
from gapwatch.readings.files.job import Job

_PIECE = 4 * 2**20  # bytes
_LONGEST_LINE = 256 * 2**20  # bytes
_HEAD = 300  # lines, on which the format is guessed
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_ARCHIVES = (b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"Rar!\x1a")
# In names that are otherwise ASCII, the degree sign is what tells code pages apart.
_DEGREES = {b"\xb0C": "cp1252", b"\xf8C": "cp850", b"\xa1C": "mac-roman"}
_DEGREES |= {b"\xa1\xe3C": "gbk", b"\x81\x8bC": "cp932"}
_NOT_LATIN = re.compile(rb"[\x80-\xff]{4}")


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("gapwatch.western", _as_western)


class Text:
    def __init__(self, path: Path, job: Job) -> None:
        self._path = path
        start = next(self._blocks(), b"")
        if start.startswith(_OTHER_ARCHIVES):
            raise InputError("it is compressed, but not with gzip; unpack it first")
        self._encoding = job.options.file.encoding or _guess_encoding(start)
        if not self._encoding.startswith("utf") and not job.options.file.encoding:
            job.note(f"text: not Unicode, so read as {self._encoding} (--encoding overrides)")
        if len(re.findall("[\x01-\x08\x0e-\x19]", head := "".join(self.head))) > len(head) / 50:
            raise InputError("it is neither text, Parquet nor a spreadsheet (see --encoding)")

    @cached_property
    def head(self) -> list[str]:
        """The first lines, or none if they are all blank."""
        lines = next(self.pieces(), b"").split(b"\n", _HEAD)[:-1]
        return [line.decode() for line in lines] if any(map(bytes.strip, lines)) else []

    def pieces(self) -> Iterator[bytes]:
        """Every line ends in a line feed, whatever it ended in before."""
        # A stray byte in UTF-8 is most often a name that another program wrote in its code page.
        errors = "gapwatch.western" if self._encoding == "utf-8" else "replace"
        decoder = codecs.getincrementaldecoder(self._encoding)(errors)
        rest = b""
        for block in self._blocks():
            try:
                data = rest + decoder.decode(block).replace("\ufeff", "").encode(errors="replace")
            except UnicodeError as error:
                raise InputError(f"it is not in {self._encoding}: {error}") from None
            end = _last_line_end(data)
            if len(rest := data[end:]) > _LONGEST_LINE:
                raise InputError(f"a line is longer than the limit of {_LONGEST_LINE >> 20} MiB")
            if end:
                yield _tidy(data[:end])
        if rest := _tidy(rest).removesuffix(b"\n"):
            yield rest + b"\n"

    def _blocks(self) -> Iterator[bytes]:
        with self._path.open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            try:
                while block := stream.read(_PIECE):
                    yield block
            except (EOFError, zlib.error, gzip.BadGzipFile) as error:
                raise InputError(f"the gzip data is damaged or cut short: {error}") from None


def _last_line_end(data: bytes) -> int:
    """Where to cut: not within a line end, and if it can be helped not within a quoted cell."""
    end = data.rfind(b"\n") + 1 or data.rstrip(b"\r").rfind(b"\r") + 1
    if b'"' in data and data.count(b'"', 0, end) % 2:
        opening = data.rfind(b"\n", 0, data.rfind(b'"', 0, end)) + 1
        return opening or end
    return end


def _tidy(data: bytes) -> bytes:
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # Loggers pad with zeros after a power cut, and DOS ends a file with control-Z.
    return data.translate(None, b"\0\x1a") if b"\0" in data or b"\x1a" in data else data


def _guess_encoding(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0:200:2], start[1:200:2]
    if abs(even.count(0) - odd.count(0)) > len(odd) / 2:
        return "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    if start.isascii():
        return "utf-8"
    text = start.decode(errors="replace")
    if 2 * text.count("\ufffd", 0, -1) <= len(text) - len(text.encode("ascii", "ignore")):
        return "utf-8"
    if _NOT_LATIN.search(start):
        from charset_normalizer import from_bytes

        lines = (line for line in dict.fromkeys(start.splitlines()[:_HEAD]) if not line.isascii())
        if best := from_bytes(b"\n".join(lines), cp_exclusion=["utf_16_be", "utf_16_le"]).best():
            return best.encoding
    return next((page for sign, page in _DEGREES.items() if sign in start), "cp1252")
