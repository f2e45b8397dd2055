import csv
import json
import subprocess
import sys

import pytest

from gapwatch.calendar import MINUTE, format_time
from tests.blocks import MONDAY, wave

HEADER = ["time", "sensor", "value", "status", "expected", "lower", "upper", "score"]
NAMES = ["flow", "=1+1"]


def gapwatch(*arguments):
    command = [sys.executable, "-m", "gapwatch", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True)


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def wide_rows():
    values = wave(700, 2).round(3).astype(object)
    values[600, 0] += 30
    values[400:403, 0] = ""
    return [[format_time(MONDAY + 5 * MINUTE * i), *row] for i, row in enumerate(values)]


def replay(folder, rows, *flags):
    folder.mkdir(exist_ok=True)
    with (folder / "in.csv").open("w") as file:
        csv.writer(file).writerows(rows)
    return gapwatch("replay", folder / "in.csv", "--out", folder / "out", *flags)


@pytest.fixture(scope="module")
def wide(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wide")
    done = replay(folder, [["time", *NAMES], *wide_rows()], "--forecast", 2)
    assert done.returncode == 0, done.stderr
    return done, folder / "out"


def test_bins_revisions_and_alarms_follow_the_contract(wide):
    bins = [row for row in table(wide[1] / "bins.csv") if row["sensor"] == "flow"]
    assert list(bins[0]) == HEADER and len(bins) == 700
    assert (bins[0]["time"], bins[0]["score"]) == ("2026-01-05T00:00:00Z", "")
    fill = bins[401]
    assert (fill["status"], fill["value"], fill["score"]) == ("filled", fill["expected"], "")
    revised = [(row["time"], row["status"]) for row in table(wide[1] / "revisions.csv")]
    assert revised == [(row["time"], "revised") for row in bins[400:403]]
    fired, resolved = map(json.loads, (wide[1] / "alarms.jsonl").read_text().splitlines())
    assert (fired["state"], resolved["state"], fired["id"]) == (
        "firing",
        "resolved",
        resolved["id"],
    )
    assert (fired["since"], fired["time"]) == (bins[600]["time"], bins[601]["time"])
    assert fired["score"] >= fired["threshold"] and "flow" in fired["reason"]


def test_the_summary_goes_to_standard_error(wide):
    assert not wide[0].stdout
    assert "1,397 from 2 sensors" in wide[0].stderr and "1 anomaly" in wide[0].stderr


def test_a_name_like_a_formula_stays_text(wide):
    assert {row["sensor"] for row in table(wide[1] / "bins.csv")} == {"flow", "'=1+1"}


def test_forecasts_follow_the_last_bin(wide):
    rows = [row for row in table(wide[1] / "forecast.csv") if row["sensor"] == "flow"]
    assert [row["time"] for row in rows] == ["2026-01-07T10:20:00Z", "2026-01-07T10:25:00Z"]
    assert all(40 < float(r["lower"]) < float(r["expected"]) < float(r["upper"]) for r in rows)


def test_a_long_table_in_any_order_gives_the_same_bins(wide, tmp_path):
    long = [[row[0], name, row[1 + i]] for i, name in enumerate(NAMES) for row in wide_rows()]
    replay(tmp_path, [["time", "sensor", "value"], *long[::-1]])
    one, other = ((out / "bins.csv").read_text() for out in (wide[1], tmp_path / "out"))
    assert sorted(one.splitlines()) == sorted(other.splitlines())


def test_a_table_without_rows_gives_files_with_headers(tmp_path):
    assert replay(tmp_path, [["time", "sensor", "value"]]).returncode == 0
    for name in ("bins.csv", "revisions.csv"):
        assert (tmp_path / "out" / name).read_text() == ",".join(HEADER) + "\n"
    assert (tmp_path / "out" / "alarms.jsonl").read_text() == ""


def test_what_is_refused_is_written_down(tmp_path):
    (tmp_path / "one.toml").write_text("[limits]\nsensors = 1")
    rows = [["time", "sensor", "value"], *([row[0], "a", 1] for row in wide_rows()[:30])]
    rows += [["soon", "a", 1], [rows[-1][0], "b", 2]]
    assert "2 rejected" in replay(tmp_path, rows, "--config", tmp_path / "one.toml").stderr
    unreadable, homeless = table(tmp_path / "out" / "rejects.csv")
    assert unreadable["line"] == "32" and "limits.sensors" in homeless["reason"]


def test_mistakes_exit_2_with_one_message(wide, tmp_path):
    source, bins = wide[1].parent / "in.csv", wide[1] / "bins.csv"
    for arguments, cause in [
        ((tmp_path / "none.csv", "--out", tmp_path), "none.csv"),
        ((source, "--out", source), "cannot write"),
        ((source, "--out", tmp_path, "--bin", "soon"), "not a duration"),
        ((bins, "--out", wide[1]), "overwrite"),
    ]:
        done = gapwatch("replay", *arguments)
        assert done.returncode == 2 and "Traceback" not in done.stderr
        assert cause in done.stderr.splitlines()[-1]
