"""What is ambiguous names its flag, what is odd is told, and what is too large is refused."""

import zipfile
from pathlib import Path

import numpy as np
import pytest

from ariete.traces import reader
from ariete.traces.formats import delimited, layout, sheet

HEAD = "t (s),p (bar)\n"
STEADY = "".join(f"{n},2\n" for n in range(30))


@pytest.fixture
def trace(ariete):
    def run(text, *flags):
        Path("a.csv").write_text(text)
        return ariete("trace", "a.csv", "--json", *flags)

    return run


@pytest.mark.parametrize(
    ("text", "flags", "duration_s", "highest_pa"),
    [
        ("t (s);p (kPa)\n0;1,234\n1;2,345\n", ["--decimal", "comma"], 1, 2345),
        ("t (s);p (kPa)\n0;1,234\n1;2,345\n", ["--decimal", "point"], 1, 2_345_000),
        ("t (s);p (kPa)\n0;1.234\n1;2.345\n", ["--decimal", "point"], 1, 2345),
        ('t (s),p (kPa)\n0,"1,234"\n1,987\n', ["--decimal", "point"], 1, 1_234_000),
        ("Time,p (Pa)\n01/02/2024 12:00,1\n02/02/2024 12:00,2\n", ["--date-order", "dmy"], 86_400, 2),
        ("Time,p (Pa)\n01/02/2024 12:00,1\n02/02/2024 12:00,2\n", ["--date-order", "mdy"], 31 * 86_400, 2),
        ("Time,p (Pa)\n12:34,1\n12:35,2\n", ["--time-unit", "min"], 60, 2),
        ("Time,p (Pa)\n12:34,1\n12:35,2\n", ["--time-unit", "s"], 1, 2),
        ("t (s);p (bar)\n0;987\n1;1.234\n", ["--decimal", "comma"], 1, 1234e5),
        ("time,p (Pa)\n0,1\n10,2\n", ["--time-unit", "ms"], 0.01, 2),
        ("t (s),pressure\n0,1\n1,2\n", ["--unit", "bar"], 1, 2e5),
        ("t (s),pressure,flow (L/s)\n0,1,5\n1,2,5\n", ["--unit", "pressure=kPa"], 1, 2e3),
        ("t (s),PT1 (counts)\n0,1\n1,2\n", ["--unit", "2=bar"], 1, 2e5),
        ("t (s),data\n0,1\n1,2\n", ["--unit", "bar"], 1, 2e5),
        ("Date,p (Pa)\n46400.25,1\n46400.5,2\n", ["--time-unit", "d"], 21_600, 2),
        ("t (s),ch1,ch2\n0,1,1\n1,2,1\n", ["--unit", "bar"], 1, 2e5),
        ("n,p (Pa)\n0,1\n1,2\n", ["--sample-rate", "1kHz"], 0.001, 2),
        ("p (Pa)\n1.5\n2.5\n", ["--sample-rate", "10 Hz"], 0.1, 2.5),
        ("0,1\n5,2\n", ["--time-column", "1", "--time-unit", "s", "--unit", "bar"], 5, 2e5),
        ("0,1\n5,2\n", ["--time-unit", "ms", "--unit", "m"], 0.005, 2 * 998.2 * 9.80665),
        ("time A (s),time B (s),p (Pa)\n0,0,1\n1,7,2\n2,9,2\n", ["--time-column", "time B"], 9, 2),
        ("p (Pa)\n1,5\n2,5\n", ["--separator", ";", "--sample-rate", "1Hz"], 1, 2.5),
    ],
)
def test_the_flag_that_is_named_settles_it(trace, text, flags, duration_s, highest_pa):
    refused = trace(text)
    assert (refused.status, refused.out) == (2, "")
    assert "a.csv" in refused.err
    assert flags[0] in refused.err
    settled = trace(text, *flags).json
    assert (settled["duration_s"], settled["channels"][0]["max"]) == pytest.approx((duration_s, highest_pa))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no rows"),
        (HEAD, "no rows"),
        ("x-axis,1\nsecond,Volt\n0,1\n1,2\n", "in volts"),
        (HEAD + "0,1\n", "fewer than two"),
        (HEAD + "0,1\n0,2\n", "same time"),
        (HEAD + STEADY + "30,1.2.3\n", 'line 32 has "1.2.3"'),
        (HEAD + STEADY + "30,1_0\n", 'line 32 has "1_0"'),
        (HEAD + STEADY + "3o,2\n", 'line 32 has "3o"'),
        (HEAD + STEADY + "30,2 kPa\n", "one unit"),
        (HEAD + STEADY + "30,2,5\n", "line 32 has 3 cells"),
        (HEAD + STEADY + '30,"2\n31,2\n32,2\n', "line 32 has a quote"),
        (HEAD + STEADY + STEADY, "line 32, as when a logger restarts"),
        (HEAD + STEADY + "t (s),p (kPa)\n30,200\n", "line 32 starts another table"),
        ("time,p\ns,bar\n" + STEADY + "time,p\ns,kPa\n30,200\n", "line 34 starts another table"),
        (HEAD + "0,0,1,5\n0,1,1,6\n", "decimal marks"),
        ("t (s);p (bar)\n0;1,5\n1;1.5\n", "one decimal mark"),
        ("time,p (bar)\n2023-02-28,1\n2023-02-29,1\n", "line 3 has a date that does not exist"),
        ("time,p (bar)\n10:00:00,1\n10:00:01,1\n10:61:00,1\n", 'line 4 has "10:61:00"'),
        ("time,p (bar)\n2024-01-01 10:00Z,1\n2024-01-01 10:01,1\n", "time zone"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(trace, text, cause):
    refused = trace(text)
    assert refused.status == 2
    assert cause in refused.err


@pytest.mark.parametrize(
    "flag",
    [
        "time-column",
        "time-unit",
        "sample-rate",
        "unit",
        "reference",
        "atmosphere",
        "decimal",
        "separator",
        "date-order",
    ],
)
def test_a_wrong_flag_is_named(trace, flag):
    refused = trace("time,p (bara)\n2024-01-01 10:00,1\n2024-01-01 10:01,1\n", f"--{flag}", "zz")
    assert refused.status == 2
    assert f"--{flag}" in refused.err


@pytest.mark.parametrize(
    ("text", "samples", "warning"),
    [
        (HEAD + "0,OVER\n" + STEADY[4:], 30, 'lacks 1 of 30 readings (line 2 has "OVER")'),
        (HEAD + STEADY + "30,#DIV/0!\n31,9.9E37\n32,\n", 33, "lacks 3 of 33"),
        (HEAD + STEADY + "30", 31, "lacks 1 of 31"),
        (HEAD + STEADY + "Mean,2\n", 30, "no time, first line 32"),
        (HEAD + STEADY + "End of log\n", 30, 'line 32: "End of log"'),
        (HEAD + STEADY + "30 records exported,\n", 30, 'line 32: "30 records exported"'),
        (HEAD + "0,2\nvalve shut\n" + STEADY[4:], 30, 'line 3: "valve shut"'),
        (HEAD + STEADY + "29,3\n", 31, "repeat, first on line 32"),
        (HEAD + STEADY + "500,3\n", 31, "471 s and ends on line 32"),
        (HEAD + STEADY + "28.5,3\n", 31, "out of order"),
        (HEAD + "2,1\n1,2\n0,3\n", 3, "in reverse"),
        (HEAD + "0,-3\n1,2\n", 2, "below a perfect vacuum"),
        (HEAD + "0,300000\n1,2\n", 2, "more than any pipeline"),
        ("t (s),p (bara)\n0,-0.4\n1,2\n", 2, "--reference gauge"),
        ("t (s),p (bar),opening\n0,1,90\n1,2,45\n", 2, '--unit "opening=%"'),
        ("t (s),opening (%)\n0,1\n1,0.5\n", 2, "fraction"),
        ("Time,p (Pa)\n01/02/2024 12:00,1\n01/02/2024 12:01,2\n", 2, "--date-order"),
    ],
)
def test_what_is_odd_is_read_and_told(trace, text, samples, warning):
    outcome = trace(text)
    assert outcome.json["samples"] == samples
    assert warning in outcome.err
    assert any(warning in told for told in outcome.json["warnings"])


def test_rows_are_spread_over_a_coarse_clock(tmp_path):
    time_s = 0.7 + np.arange(25) / 10
    (path := tmp_path / "a.csv").write_text(
        "time,p (bar)\n" + "".join(f"10:00:0{int(t + 1e-9)},1\n" for t in time_s)
    )
    assert reader.read_trace(path).time_s == pytest.approx(time_s - 0.7)


def test_sorted_rows_keep_their_readings(tmp_path):
    (path := tmp_path / "a.csv").write_text(HEAD + STEADY + "28.5,3\n")
    assert reader.read_trace(path).channels[0].values[-3:].tolist() == [2e5, 3e5, 2e5]


def pulses(rest_bar, floor_bar):
    bars = [rest_bar] * 20 + ([20] * 10 + [floor_bar] * 30) * 3
    return HEAD + "".join(f"{n},{bar}\n" for n, bar in enumerate(bars))


def test_a_vapour_floor_near_zero_gives_an_absolute_sensor_away(trace):
    assert "--reference absolute" in trace(pulses(3, 0.02)).err
    assert trace(pulses(2, -0.98)).err == ""
    assert trace(pulses(0.1, 0.1)).err == ""  # a line at rest near the atmosphere
    assert trace(pulses(10, 0.1)).err == ""  # a free swing


def test_the_measured_trace_is_absolute_though_it_says_gauge(ariete, measured_trace):
    highest_kpa = np.loadtxt(measured_trace, delimiter=",", skiprows=6)[:, 1].max()
    as_stated = ariete("trace", measured_trace, "--json")
    assert "--reference absolute" in as_stated.err
    assert as_stated.json["samples"] == 422
    assert as_stated.json["channels"][0]["max"] == pytest.approx(1000 * highest_kpa)
    overruled = ariete("trace", measured_trace, "--reference", "absolute", "--json")
    assert "below a perfect vacuum" in overruled.err
    assert overruled.json["channels"][0]["max"] == pytest.approx(1000 * highest_kpa - 101_325)


def test_limits(trace, monkeypatch):
    assert "limit" in trace(",".join(["1"] * (layout.MAX_COLUMNS + 1)) + "\n").err
    assert "limit" in trace(HEAD + STEADY * 40 + "1" * 3 * delimited.MAX_LINE_CHARACTERS).err
    monkeypatch.setattr(sheet, "MAX_CELLS", 50)
    assert "limit of 50 cells" in trace(HEAD + STEADY).err
    monkeypatch.setattr(reader, "MAX_RECORDING_BYTES", 50)
    assert "larger than the limit" in trace(HEAD + STEADY).err


def test_workbooks_that_are_not(ariete):
    with zipfile.ZipFile("packed.xlsx", "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr("xl/worksheets/sheet1.xml", bytes(20_000_000))
    assert "unpacks to more than" in ariete("trace", "packed.xlsx").err
    Path("cut.xlsx").write_bytes(Path("packed.xlsx").read_bytes()[:100])
    Path("old.xls").write_bytes(bytes.fromhex("d0cf11e0a1b11ae1") + bytes(100))
    for name in ("cut.xlsx", "old.xls"):
        assert "Save it as xlsx or CSV" in ariete("trace", name).err


def test_the_summary_for_people(ariete):
    Path("a.csv").write_text("Time;Pressão [bar]\n2024-03-01 10:00:00;1,5\n2024-03-01 10:00:02;2,5\n")
    told = ariete("trace", "a.csv").out
    assert "semicolon-separated" in told
    assert "2 samples over 2 s" in told
    assert ["Pressão", "pressure", "bar", "Pa", "gauge", "150000", "250000", "0"] in map(
        str.split, told.splitlines()
    )
