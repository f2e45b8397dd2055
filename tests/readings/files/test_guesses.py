"""What is guessed about a table, what is asked, and what is rejected."""

import gzip
import random

import pytest

from gapwatch.errors import InputError
from gapwatch.readings.files import text
from tests.sources import cells, read


def table(header, *rows):
    """A row's leading number stands for that minute."""
    mark = ";" if ";" in header else ","
    split = (row.split(mark, 1) for row in rows)
    return header + "\n" + "".join(f"2024-03-13 00:0{n}{mark}{rest}\n" for n, rest in split)


def values(source):
    return [value for _, _, value in cells(source)]


def clocks(source):
    return [(time[11:16], value) for time, _, value in cells(source)]


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (table("time,value", "0,1", "1,2", "2,3"), ["value"]),
        (table("time,001001,meter,level", "0,7,1,5", "1,7,2,5"), ["001001", "meter", "level"]),
        (table("time,RECORD,a,site,note", "0,7,1,A,x", "1,8,2,A,y"), ["a"]),
        (table("time,a,a,", "0,1,2,3.5"), ["a", "a (2)", "column 4"]),
        (table("time,signal,state", "0,-70,1", "1,-71,0"), ["signal", "state"]),
        (table("time,door", "0,on", "1,OFF"), ["door"]),
        (table("time,sensor,value", "0,001,1", "1,NA,1", "2,=1+1,1"), ["001", "NA", "=1+1"]),
        (table("time,sensor,value,unit,quality", "0,a,1,V,192", "0,b,1,A,192"), ["a", "b"]),
        (table("time,site,sensor,value", "0,x,a,1", "0,y,a,1"), ["x.a", "y.a"]),
        (table("time,device,t,rh", "0,x,1,2", "1,y,1,2"), ["x.t", "x.rh", "y.t", "y.rh"]),
        (table("time,device_id,t", "0,17,1", "1,4,1", "2,17,1"), ["17", "4"]),
        (table("time,tank,level", "0,x,1", "0,y,2"), ["x", "y"]),
        (table("time,sensor,temperature", "0,a,1"), ["a"]),
        (table("time,time_ms,a", "0,1710288000000,1"), ["a"]),
        ("#YY MM DD hh mm wind\n#yr mo dy hr mn m/s\n2024 03 13 00 10 5.5\n", ["wind"]),
        ("n,time,a\n1,2024-03-13,5\n2,2024-03-14,5\n", ["a"]),
        ("meter,time\n1700000000,2024-03-13\n1700000009,2024-03-14\n", ["meter"]),
        ("time,sensor,value\n", []),
        ("when,a,b", []),
    ],
)
def test_which_columns_are_sensors(tmp_path, content, names):
    source = read(tmp_path, content)
    assert (source.table.names, source.table.rejected) == (names, 0)


def test_what_was_used_and_skipped_is_said(tmp_path):
    source = read(tmp_path, table("time,#,a,note,b", "0,1,5,x,", "1,2,6,y,"))
    assert source.notes == (
        "time: 'time'",
        "values: 'a'",
        "skipped (row counter): '#'",
        "skipped (text): 'note'",
        "skipped (empty): 'b'",
    )


def test_settings_override_each_guess(tmp_path):
    content = "a~b\nid~at~no~x\nk~03|2024|04~1.234~9\n"
    file = {"separator": "~", "header_line": 2, "decimal": ","}
    file |= {"time_column": "AT", "sensor_column": "1", "value_column": "no"}
    source = read(tmp_path, content, input={"file": file, "time_format": "%d|%Y|%m"})
    assert cells(source) == [("2024-04-03T00:00:00Z", "k", 1234)]
    with pytest.raises(InputError, match="unknown column 'tiem'; did you mean 'time'"):
        read(tmp_path, table("time,a", "0,1"), {"time_column": "tiem"})


def test_day_or_month_first_is_asked_when_no_date_settles_it(tmp_path):
    content = "time,a\n01/02/2024 10:00,1\n02/02/2024 10:00,2\n"
    with pytest.raises(InputError, match=r"'01/02/2024'.*--date-order"):
        read(tmp_path, content)
    for order, day in (("dmy", "2024-02-01"), ("mdy", "2024-01-02")):
        assert cells(read(tmp_path, content, {"date_order": order}))[0][0].startswith(day)


def test_one_impossible_date_does_not_turn_the_others_round(tmp_path):
    source = read(tmp_path, "time,a\n" + "".join(f"{day}/04/24,1\n" for day in range(10, 32)))
    assert (cells(source)[0][0], source.table.rejected) == ("2024-04-10T00:00:00Z", 1)


def test_the_last_row_can_settle_a_guess(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_PIECE", 200)
    rows = "01/02/2024 10:00\tA\t1.234\t\n" * 30 + "01/13/2024 10:00\tB\t0,5\t7\n"
    found = cells(read(tmp_path, "time\tstation\tx\tlate\n" + rows))
    assert found[0] == ("2024-01-02T10:00:00Z", "A.x", 1234)
    assert found[-1][1:] == ("B.late", 7)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (table("time,a", "0,1.234", "1,987"), [1.234, 987]),
        (table("time;a", "0;1,234", "1;2,345"), [1.234, 2.345]),
        (table("time;a;b", "0;1.234;0,5"), [1234, 0.5]),
        (table("time,a,b", '0,"1,234",0.5'), [1234, 0.5]),
    ],
)
def test_other_numbers_settle_what_a_mark_means(tmp_path, content, expected):
    assert values(read(tmp_path, content)) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table("time,a", '0,"1,234"', "1,987"), "--decimal"),
        (table("time;a", "0;1.234", "1;987"), "--decimal"),
        ("time,a\n13/02/2024,1\n02/14/2024,2\n", "some dates have the day first"),
        ("time,a\n01/11/23,1\n01/12/23,2\n01/01/24,3\n", "year first or last"),
        ("time,a\n10:00,1\n10:05,2\n", "no dates"),
        ("a,b\n1,2\n", "--time-column"),
        (table("time,a", "0,x"), "no numbers in 'a'"),
        ("time,a\nsoon,1\nlater,2\n", "no row can be used; line 2"),
        (table("time,a,b", "0,1,2") + table("time,b,a", "1,2,1"), "line 3 is a second header"),
        (" \n", "empty"),
        (bytes(range(256)) * 4, "neither text"),
        (b"PK\3\4 and no more", "not a readable spreadsheet"),
        (gzip.compress(b"time,a\n" * 99, mtime=0)[:-9], "cut short"),
    ],
)
def test_what_cannot_be_read_stops_with_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_unusable_rows_are_kept_with_their_line_and_reason(tmp_path):
    rows = {
        "yesterday,a,1": "not a time",
        "9999-01-01 00:00,a,1": "1800 to 2299",
        "2024-02-30 00:00,a,1": "not a time",
        "17,a,1": "not a time",
        ",a,1": "no time",
        "2024-03-13 00:01,,1": "no sensor",
        "2024-03-13 00:01,a,hot": "'hot' of 'a' is not a number",
        "2024-03-13 00:01,a,inf": "not a finite number",
        "2024-03-13 00:01,a,1,5": "more cells",
        f"2024-03-13 00:01,{'n' * 2000},1": "limits.name_length",
    }
    content = "Title\r\n" + table("time,sensor,value", "0,a,5") + "\n" + "\n".join(rows)
    source = read(tmp_path, content)
    assert values(source) == [5]
    rejects = list(source.table.rejects())
    assert [(line, text) for line, _, text in rejects] == list(enumerate(rows, 5))
    assert all(rows[reject.text] in reject.reason for reject in rejects)


def test_a_bad_first_row_is_not_taken_for_units(tmp_path):
    source = read(tmp_path, "time,sensor,value\nsoon,a,hot\n2024-03-13,a,1\n")
    assert [reject.line for reject in source.table.rejects()] == [2]


def test_a_bad_cell_does_not_take_its_row_with_it(tmp_path):
    source = read(tmp_path, table("time,a,b", "0,1,2", "1,Err,3"))
    assert (values(source), source.table.rejected) == ([1, 2, 3], 1)


def test_a_value_in_another_unit_is_rejected_rather_than_misread(tmp_path):
    source = read(tmp_path, table("time,a", "0,900 W", "1,1.2 kW"))
    assert values(source) == [900]
    assert "another unit" in next(source.table.rejects()).reason


AUTUMN = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
AUTUMN_UTC = ["23:30", "00:00", "00:30", "01:00", "01:30", "02:00"]


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("every", [slice(None), slice(1, None, 2)], ids=["30m", "1h"])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,sensor,value\n", "2024-10-27 {0},{1},{2}\n"),
        ("", '{{"time": "2024-10-27T{0}:00", "sensor": "{1}", "value": {2}}}\n'),
    ],
    ids=["table", "messages"],
)
def test_a_repeated_hour_is_resolved_by_row_order(tmp_path, direction, every, header, row):
    rows = [row.format(time, name, n) for n, time in enumerate(AUTUMN[every]) for name in "ab"]
    source = read(tmp_path, header + "".join(rows[::direction]), timezone="Europe/Berlin")
    assert clocks(source) == [(time, n) for n, time in enumerate(AUTUMN_UTC[every]) for _ in "ab"]
    assert "occur twice" in source.notes[-1]


def test_a_skipped_hour_is_reported(tmp_path):
    content = "time,a\n2024-03-31 01:30,1\n2024-03-31 02:30,2\n2024-03-31 04:30,3\n"
    source = read(tmp_path, content, timezone="Europe/Berlin")
    assert clocks(source) == [("00:30", 1), ("01:30", 2), ("02:30", 3)]
    assert "do not exist" in source.notes[-1]


@pytest.mark.parametrize(
    "content",
    [
        table("time,sensor,value", "0,a,1.5", '1,"b",2', "2,a,3"),
        'Title\nDate;Time;"a";b\n;;°C;%\n13/03/24;1:00 PM;1,5;1.234\n14/03/24;2:00 PM;2 V;\n',
        "id ts device x\n1 1700000000 a 1\n2 1700000060 b 2\n",
        "#group,false,false,false,false,true\n,result,table,_time,_value,id\n,,0,2024-03-13,1,a\n",
        '{"time": 1700000000, "a": 1}\n{"time": "2024-10-27T02:30:00", "a": 2}\n',
        '[\n{"time": 1700000000, "a": 1}]',
        "a,b=c x=1 1700000000\na x=2 1700000001\n",
    ],
    ids=["long", "wide", "spaced", "annotated", "lines", "document", "influx"],
)
def test_any_bytes_give_readings_rejects_or_a_clear_error(tmp_path, content):
    rng, readable = random.Random(content), 0
    for _ in range(30):
        data = bytearray(content.encode())
        for _ in range(rng.choice([1, 2, 8])):
            at = rng.randrange(len(data) + 1)
            data[at : at + rng.choice([0, 1, 12])] = [rng.choice(b'",;\t \n\r#-.9e\0\xff[{')]
        try:
            source = read(tmp_path, bytes(data), timezone="Europe/Berlin")
        except InputError:
            continue
        readable += 1
        assert len(cells(source)) == source.table.count
    assert readable
