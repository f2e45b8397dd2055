"""Finds what kind of file it is from its content, and reads it."""

import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from tempfile import NamedTemporaryFile

from gapwatch.errors import InputError
from gapwatch.readings.files import annotated, delimited, lines, parquet, workbook
from gapwatch.readings.files.job import Job
from gapwatch.readings.files.rows import read_sheet
from gapwatch.readings.files.sheet import Sheet
from gapwatch.readings.files.text import Text
from gapwatch.readings.table import temporary_space


def read_file(path: Path, job: Job) -> None:
    """Fills the job's table and notes."""
    with opened(path, job) as content:
        if isinstance(content, Sheet):
            read_sheet(content, job)
        else:
            lines.read_lines(content, job)
        if job.table.rejected and not job.table.count:
            line, reason, _ = next(job.table.rejects())
            raise InputError(f"no row can be used; line {line}: {reason}")


@contextmanager
def opened(path: Path, job: Job) -> Iterator[Sheet | Text]:
    """A table, or the text of messages. "-" is standard input. Errors are given the file's name."""
    name = "standard input" if str(path) == "-" else str(path)
    try:
        with _rereadable(path) as local:
            yield _open(local, job)
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror or error}") from None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _open(path: Path, job: Job) -> Sheet | Text:
    with path.open("rb") as file:
        start = file.read(8)
    for kind in (parquet, workbook):
        if start.startswith(kind.MAGIC):
            return kind.open_sheet(path, job)
    text = Text(path, job)
    if not text.head:
        raise InputError("the file is empty")
    if annotated.recognises(text):
        return annotated.open_sheet(text, job)
    if lines.recognises(text) and not job.options.file.separator:
        return text
    return delimited.open_sheet(text, job)


@contextmanager
def _rereadable(path: Path) -> Iterator[Path]:
    """Some guesses need a look ahead, so a pipe is copied to a temporary file."""
    piped = str(path) == "-"
    if not piped and path.is_file():
        yield path
        return
    with nullcontext(sys.stdin.buffer) if piped else path.open("rb") as pipe:
        with temporary_space():
            copy = NamedTemporaryFile(prefix="gapwatch-")  # noqa: SIM115
            shutil.copyfileobj(pipe, copy)
            copy.flush()
        with copy:
            yield Path(copy.name)
