from datetime import datetime

import polars as pl
import pytest

from gapwatch.calendar import HOUR, MINUTE, from_datetime
from gapwatch.errors import InputError
from gapwatch.offline.tuning.labels import NO_DEADLINE, Label, read_labels
from gapwatch.settings import Settings

TEN = from_datetime(datetime.fromisoformat("2026-03-13T10:00Z"))


@pytest.fixture
def read(tmp_path):
    def from_text(text, encoding="utf-8", **settings):
        (tmp_path / "labels.csv").write_text(text, encoding)
        return read_labels(tmp_path / "labels.csv", Settings(**settings))

    return from_text


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("sensor,start,end\nKühl,2026-03-13T10:00:00Z,2026-03-13T12:00:00+01:00", "utf-8"),
        ("Sensor;Start;End;Note\r\nKühl;13.03.2026 11:00;13.03.2026 12:00;leak\r\n;;;", "cp1252"),
        ("end\tstart\tsensor\n3/13/2026 12:00 PM\t3/13/2026 11:00 AM\tKühl\n", "utf-16"),
        ("sensor,start,end,deadline\nKühl,1773396000,1773399600,\n\n", "utf-8-sig"),
    ],
)
def test_labels_are_read_as_spreadsheets_save_them(read, text, encoding):
    assert read(text, encoding, timezone="Europe/Berlin") == [Label(2, "Kühl", TEN, TEN + HOUR)]


def test_labels_can_be_parquet(tmp_path):
    times = {"start": [datetime(2026, 3, 13, 10)], "end": [datetime(2026, 3, 13, 11)]}
    pl.DataFrame({"sensor": ["a"], **times}).write_parquet(tmp_path / "labels.parquet")
    [label] = read_labels(tmp_path / "labels.parquet", Settings())
    assert label[1:] == ("a", TEN, TEN + HOUR, NO_DEADLINE)


def test_a_deadline_is_a_time_or_a_duration_or_empty(read):
    rows = [f"007,2026-03-13 10:00,2026-03-13 11:00,{d}" for d in ("2026-03-13 10:05", "30m", "")]
    labels = read("\n".join(["sensor,start,end,deadline", *rows]))
    assert [label.deadline for label in labels] == [
        TEN + 5 * MINUTE,
        TEN + 30 * MINUTE,
        NO_DEADLINE,
    ]
    assert labels[0].sensor == "007"


def test_a_date_alone_is_the_whole_day(read):
    [label] = read("sensor,start,end\na,2026-03-13,2026-03-13")
    assert (label.start, label.end) == (TEN - 10 * HOUR, TEN + 14 * HOUR - 1)


def test_a_header_alone_means_that_nothing_happened(read):
    assert read("sensor,start,end\n") == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ('{"sensor": "a", "start": 1}', "labels are a table"),
        ("sensor,from,end\na,2026-03-13 10:00,2026-03-13 11:00", "no 'start' in 'sensor', 'from'"),
        ("a,2026-03-13 10:00,2026-03-13 11:00", "no header"),
        ("sensor,start,end\na,2026-03-13 10:00,", "line 2: the end is empty"),
        ("sensor,start,end\na,2026-03-13 10:00,soon", "line 2: the end, 'soon', is not a time"),
        ("sensor,start,end\na,soon,later\nb,2026-03-13,2026-03-13", "no times: 'a', 'soon'"),
        ("sensor,start,end\na,2026-03-13 10:00,2026-03-13 09:00", "end is before the start"),
        ("sensor,start,end,deadline\na,2026-03-13,2026-03-14,30", "not a time or a duration"),
        ("sensor,start,end\na,1/2/2026 10:00,1/2/2026 11:00", "--date-order"),
    ],
)
def test_a_mistake_is_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
