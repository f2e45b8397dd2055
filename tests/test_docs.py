"""The manual agrees with the code."""

import re
import tomllib
from pathlib import Path
from typing import get_args

import pytest
from pydantic import BaseModel

from gapwatch.detectors import DETECTORS
from gapwatch.fillers import FILLERS
from gapwatch.options import parse_duration
from gapwatch.settings import Settings
from gapwatch.settings.rules import Rule

ROOT = Path(__file__).parents[1]
PAGES = {path: path.read_text() for path in (ROOT / "README.md", *(ROOT / "docs").glob("*.md"))}
ROWS = [
    line.split("|")[1:] for text in PAGES.values() for line in text.splitlines() if "| " in line
]
each_page = pytest.mark.parametrize("page", sorted(PAGES), ids=lambda path: path.name)


def quoted(text):
    return re.findall(r"`([^`\n]+)`", text)


def tables_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from tables_in(argument)


def fields(model, prefix=""):
    for key, field in model.model_fields.items():
        yield prefix + key, field
        for table in tables_in(field.annotation):
            yield from fields(table, f"{prefix}{key}.")


def test_the_settings_page_lists_exactly_the_keys_there_are():
    rows = re.findall(r"^\| (`.*?) \|", PAGES[ROOT / "docs/settings.md"], re.MULTILINE)
    listed = {key for row in rows for key in quoted(row)}
    assert listed == {*Settings.model_fields, *Rule.model_fields}


def test_every_key_model_and_option_is_documented():
    models = [(name, c.model(name).Options) for c in (FILLERS, DETECTORS) for name in c.table]
    keys = {key for model in (Settings, *dict(models).values()) for key, _ in fields(model)}
    words = {w for text in PAGES.values() for q in quoted(text) for w in re.findall(r"[\w-]+", q)}
    assert not {key.rpartition(".")[2] for key in keys | set(dict(models))} - words


def test_the_stated_defaults_are_the_real_ones():
    defaults, checked = {key: field.default for key, field in fields(Settings)}, 0
    for key, stated, *_ in (row for row in ROWS if len(row) > 2):
        key, stated = key.strip(" `"), stated.strip()
        if isinstance(defaults.get(key), str | int | float) and re.fullmatch(r"`[^`]+`", stated):
            value = tomllib.loads(f"value = {stated.strip('`')}")["value"]
            is_duration = isinstance(value, str) and isinstance(defaults[key], int)
            assert (parse_duration(value) if is_duration else value) == defaults[key], key
            checked += 1
    assert checked > 20


def test_every_example_of_settings_is_valid():
    examples = [e for text in PAGES.values() for e in re.findall(r"```toml\n(.*?)```", text, re.S)]
    assert len(examples) > 10
    for example in examples:
        Settings.model_validate(tomllib.loads(example))


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page]):
        path = (page.parent / target).resolve() if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
