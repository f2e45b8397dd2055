"""A table gives the same readings however it was saved."""

import gzip
import io
from datetime import UTC, date, datetime, time, timedelta, timezone

import polars as pl
import pytest

from gapwatch.errors import InputError
from gapwatch.readings.files import text
from tests import needs
from tests.sources import cells, read

MOMENTS = [datetime(2024, 3, 12, 0, 5), datetime(2024, 3, 13, 12, 30), datetime(2024, 3, 14, 23, 0)]
ROWS = list(zip(MOMENTS, (-1.5, 0.25, 3.0), (1234.5, None, 987.0), strict=True))
CLEAN = "time,Temp °C,flow\n" + "".join(f"{t},{a},{b or ''}\n" for t, a, b in ROWS)
HEADER, *LINES = CLEAN.splitlines(keepends=True)
BODY = "".join(LINES)
EXPECTED = [
    (f"{moment.isoformat()}Z", name, value)
    for moment, *values in ROWS
    for name, value in zip(("Temp °C", "flow"), values, strict=True)
    if value is not None
]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
LONG = "".join(f"{when},{name},{value}\n" for when, name, value in EXPECTED)
SAVED = {
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850", "gbk")
    },
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    **{f"ends {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n")},
    **{f"between {mark!r}": CLEAN.replace(",", mark) for mark in ("\t", ";", "|", " , ")},
    "no last line end": CLEAN.rstrip(),
    "padded with zeros": CLEAN + "\0" * 9 + "\x1a",
    "declared separator": "sep=;\n" + EUROPEAN,
    "decimal commas": EUROPEAN,
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "European thousands": EUROPEAN.replace("1234", "1.234"),
    "spaced thousands": EUROPEAN.replace("1234", "1\N{NARROW NO-BREAK SPACE}234"),
    "other minus": CLEAN.replace("-1.5", "\N{MINUS SIGN}1.5"),
    "trailing minus": CLEAN.replace("-1.5", "1.5-"),
    "exponent": CLEAN.replace("1234.5", "1.2345E+03"),
    **{
        f"gap {word}": CLEAN.replace(",\n", f",{word}\n") for word in ("NAN", "null", "unavailable")
    },
    "short row": CLEAN.replace(",\n", "\n"),
    "all quoted": "".join('"' + '", "'.join(row.split(",")) + '"\n' for row in CLEAN.splitlines()),
    "titles": "Plant 4\nExported,2024-04-01 08:00\nTime zone,UTC\n\n" + CLEAN,
    "comments": "# made by a logger; v2\n" + HEADER + LINES[0] + "# restart\n" + "".join(LINES[1:]),
    "unit rows": HEADER + "TS,°C,m3/h\n,Avg,Smp\n" + BODY,
    "blank rows": ",,\n" + HEADER + ",,\n" + BODY + ",,\n \n",
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "header again": HEADER + LINES[0] + HEADER + "".join(LINES[1:]),
    "upper case": CLEAN.replace("time", "TIMESTAMP"),
    "unknown language": CLEAN.replace("time", "aika"),
    "unnamed time": CLEAN.replace("time", ""),
    "newest first": HEADER + "".join(reversed(LINES)),
    "row numbers": "," + HEADER + "".join(f"{n},{line}" for n, line in enumerate(LINES)),
    "R's row names": HEADER + "".join(f'"{n}",{line}' for n, line in enumerate(LINES)),
    "a note": HEADER.replace("\n", ",note\n") + BODY.replace("\n", ',"a,\nb"\n', 1),
    "stray quotes": HEADER.replace("\n", ",pipe\n") + BODY.replace("\n", ',"big\n'),
    "date and time apart": "Date,Time,Temp °C,flow\n" + BODY.replace(" ", ","),
    "spaces": 'time "Temp °C" flow\n' + BODY.replace(",", "   "),
    "parts of the time": "Year,Month,Day,Hour,Minute,Temp °C,flow\n"
    + "".join(f"{t:%Y,%m,%d,%H,%M},{a},{b or ''}\n" for t, a, b in ROWS),
    "a clock without colons": "Date,Time,Temp °C,flow\n"
    + "".join(f"{t:%Y-%m-%d},{100 * t.hour + t.minute},{a},{b or ''}\n" for t, a, b in ROWS),
    "long": "time,sensor,value\n" + LONG,
    "long in German": "Zeit,Messpunkt,Wert\n" + LONG,
    "long without a header": LONG,
}


@pytest.mark.parametrize("name", SAVED)
def test_saved_another_way(tmp_path, name):
    source = read(tmp_path, SAVED[name])
    assert (cells(source), list(source.table.rejects())) == (EXPECTED, [])


@pytest.mark.parametrize("name", ["utf-16", "ends '\\r\\n'", "decimal commas", "a note"])
def test_where_the_file_is_cut_into_pieces_changes_nothing(tmp_path, monkeypatch, name):
    for size in (131, 140, 157):
        monkeypatch.setattr(text, "_PIECE", size)
        content = SAVED[name] if isinstance(SAVED[name], bytes) else SAVED[name].encode()
        source = read(tmp_path, content * 4)
        assert sorted(cells(source)) == sorted(EXPECTED * 4)
        assert source.table.rejected == 0


def with_times(spell, title="time"):
    rows = "".join(f'"{spell(t)}",{a},{b or ""}\n' for t, a, b in ROWS)
    return f'"{title}",Temp °C,flow\n{rows}'


PATTERNS = """%Y-%m-%dT%H:%M:%S.000Z|%Y/%m/%d %H:%M|%d/%m/%Y %H:%M|%m/%d/%Y %I:%M:%S %p
%m/%d/%y %H:%M
%d.%m.%Y %H.%M.%S|%d.%m.%y, %H:%M|%y-%m-%d %H:%M|%d-%m-%y %H:%M|%d-%b-%Y %H:%M:%S|%d %B %Y %H:%M
%b %d, %Y %I:%M%p|%B %d, %Y at %I:%M %p|%a, %d %b %Y %H:%M:%S GMT|%a %b %d %H:%M:%S %Y|%Y%m%d%H%M%S
%Y%m%d%H%M|%Y%m%dT%H%M%SZ|%Y%m%d %H:%M|%H:%M %d/%m/%Y|%Y-%m-%d %H:%M:%S,000|%Y-%m-%d_%H-%M-%S
%Y-%m-%d %H:%M:%S UTC|%Y-%m-%d %H:%M:%S +0000 UTC|%Y年%m月%d日 %H:%M| %Y-%m-%d  %H:%M """


@pytest.mark.parametrize("pattern", PATTERNS.replace("\n", "|").split("|"))
def test_dates_spelt_another_way(tmp_path, pattern):
    assert cells(read(tmp_path, with_times(lambda t: t.strftime(pattern)))) == EXPECTED


def epoch(moment):
    return int(moment.replace(tzinfo=UTC).timestamp())


@pytest.mark.parametrize(
    "spell",
    [
        *(lambda t, scale=scale: epoch(t) * scale for scale in (1, 1.0, 10**3, 10**6, 10**9)),
        lambda t: epoch(t) / 86_400 + 25_569,
        lambda t: t.replace(tzinfo=UTC).astimezone(timezone(timedelta(hours=t.day - 18.5))),
        lambda t: f"{t + timedelta(hours=1)} CET",
        lambda t: f"{t.isoformat()}Z" if t.hour else t,
    ],
)
def test_times_as_numbers_and_with_offsets(tmp_path, spell):
    assert cells(read(tmp_path, with_times(spell))) == EXPECTED


@pytest.mark.parametrize(
    ("title", "hours"),
    [("Date Time, GMT-04:00", -4), ("time (UTC)", 0), ("Time [Asia/Tokyo]", 9), ("Zeit (MEZ)", 1)],
)
def test_an_offset_in_the_header_outranks_the_setting(tmp_path, title, hours):
    content = with_times(lambda t: t + timedelta(hours=hours), title)
    assert cells(read(tmp_path, content, timezone="Europe/Lisbon")) == EXPECTED


def test_names_in_a_code_page_that_is_not_latin(tmp_path):
    content = "время;температура воздуха;давление в котле\n2024-03-12 00:05;1;2\n"
    for file in (None, {"encoding": "cp1251"}):
        names = read(tmp_path, content.encode("cp1251"), file).table.names
        assert names == ["температура воздуха", "давление в котле"]


@pytest.mark.parametrize("zone", [None, "Asia/Kolkata"])
def test_parquet(tmp_path, zone):
    frame = pl.DataFrame(ROWS, ["time", "Temp °C", "flow"], orient="row").with_columns(tags=[1])
    if zone:
        frame = frame.with_columns(pl.col("time").dt.convert_time_zone(zone))
    frame.write_parquet(stream := io.BytesIO())
    assert cells(read(tmp_path, stream.getvalue())) == EXPECTED
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path, stream.getvalue()[:-20])


def workbook(*rows):
    book = needs.module("openpyxl").Workbook()
    book.active.append(["About this export"])
    sheet = book.create_sheet("Data")
    for row in rows:
        sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def test_a_workbook_is_read_from_the_sheet_that_has_times(tmp_path):
    content = workbook(["Plant 4"], [], ["time", "Temp °C", "flow"], *ROWS)
    assert cells(read(tmp_path, content)) == EXPECTED
    with pytest.raises(InputError, match="did you mean 'Data'"):
        read(tmp_path, content, {"sheet": "Date"})


def test_a_workbook_keeps_every_digit_and_joins_dates_to_times(tmp_path):
    row = [date(2024, 3, 12), time(18, 30), "001", 1.234e-12]
    content = workbook(["Date", "Time", "sensor", "value"], row)
    assert cells(read(tmp_path, content)) == [("2024-03-12T18:30:00Z", "001", 1.234e-12)]
