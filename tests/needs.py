"""What some tests need from the machine. Without it they are skipped, but in CI they fail."""

import importlib.util
import os
import shutil
from pathlib import Path

import pytest

DATA = Path(os.environ.get("SENSOR_DATA", Path(__file__).parents[2] / "shared" / "data"))


def missing(reason):
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason, allow_module_level=True)


def program(*names):
    """The path of the first of these programs that is installed."""
    found = next(filter(None, map(shutil.which, names)), None)
    return found or missing(f"{names[0]} is not installed")


def module(name):
    if importlib.util.find_spec(name) is None:
        missing(f"{name} is not installed")
    return importlib.import_module(name)


def data(relative):
    """A file or folder of the public data sets, which are not part of the project."""
    path = DATA / relative
    return path if path.exists() else missing(f"{relative} is not in {DATA}; set SENSOR_DATA")
