"""One small recording, written in every way that loggers and spreadsheets write it."""

import codecs
from datetime import UTC, datetime, time, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from ariete import ReadingOptions, read_trace
from ariete.traces.parsing.headings import parse_heading, quantity_of
from ariete_sim import example_path
from ariete_sim.units import LiquidColumn

TIMES_S = [0, 0.5, 1, 1.5]
PRESSURES_PA = [450e3, 1_234_500, -20.5e3, 300e3]
ROWS = "0,450\n0.5,1234.5\n1,-20.5\n1.5,300\n"
PLAIN = "time (s),pressure (kPa)\n" + ROWS
SEMICOLONS = ROWS.replace(",", ";").replace(".", ",")


def stamped(heading, *stamps, separator=","):
    rows = [f"{stamp}{separator}{kpa}" for stamp, kpa in zip(stamps, (450, 1234.5, -20.5, 300), strict=True)]
    return "\n".join([f"{heading}{separator}p [kPa]", *rows])


def on_clock(heading, pattern, separator=",", start=datetime(2024, 2, 29, 23, 59, 59)):
    stamps = [(start + timedelta(seconds=s)).strftime(pattern).replace("00000", "") for s in TIMES_S]
    return stamped(heading, *stamps, separator=separator)


FORMS = {
    "plain": PLAIN,
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", " | "),
    "spaces": PLAIN.replace(",", "   "),
    "indented": "  time (s)  pressure (kPa)\n" + "".join(f"  {row}\n" for row in ROWS.replace(",", " ").splitlines()),
    "decimal comma": "Tempo (s);Pressão (kPa)\n" + SEMICOLONS,
    "decimal comma, spaces": "t[s] p[kPa]\n" + SEMICOLONS.replace(";", " "),
    "decimal comma, quoted": 't_s,p_kPa\n0,450\n"0,5","1234,5"\n1,"-20,5"\n"1,5",300\n',
    "thousands points": "Zeit/s;Druck/kPa\n" + SEMICOLONS.replace("1234", "1.234"),
    "thousands commas": PLAIN.replace("1234.5", '"1,234.5"'),
    "thousands spaces": "t (s);p (kPa)\n" + SEMICOLONS.replace("1234", "1\u202f234"),
    "whole thousands": "t (s);p (Pa)\n0;450.000\n0,5;1.234.500\n1;-20.500\n1,5;300.000\n",
    "thousands told by another column": "t (s);p (hPa)\n0;4.500\n0,5;12.345\n1;-205\n1,5;3.000\n",
    "exponents": "t (s),p (Pa)\n0.0E+00,4.5E+05\n5.0E-01,1.2345E+06\n1.0E+00,-2.05E+04\n1.5E+00,3.0E+05\n",
    "typeset minus": PLAIN.replace("-", "−"),
    "accountant's minus": PLAIN.replace("-20.5", "(20.5)"),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in PLAIN.splitlines()),
    "trailing separators": PLAIN.replace("\n", ",,\n") + ",,,\n",
    "declared separator": "sep=;\nt (s);p (kPa)\n" + SEMICOLONS,
    "title": 'Test 7, on the 12" main\n\nOperator,JS\nRate,2\nRange,0,25\n\n' + PLAIN,
    "numbers above": "Model,Serial\n4200,1177\n\n" + PLAIN,
    "long preamble": "".join(f"Setting {n},{n}\n" for n in range(300)) + PLAIN,
    "comments": "# one, two\n" + PLAIN.replace("1,-20", '# the 2" valve shut\n\n1,-20') + "// end\n",
    "comment under the headings": "time (s),pressure (kPa)\n# started by hand, at noon\n" + ROWS,
    "commented headings": "# made by a script\n# time_s,pressure_kPa\n" + ROWS,
    "commented headings, spaces": "# time_s pressure_kPa\n" + ROWS.replace(",", " "),
    "ruled": "time (s),pressure (kPa)\n--------,--------\n" + ROWS,
    "unit row": "time,pressure\ns,kPa\n" + ROWS,
    "bracketed unit row": "Rig 2,\nTime,PT-101\n[s],[kPa]\n" + ROWS,
    "unit notes": "# time_unit: s\n# Pressure unit: kPa\ntime,pressure\n" + ROWS,
    "units in cells": "time,pressure\n" + ROWS.replace(",", " s,").replace("\n", " kPa\n"),
    "repeated headings": PLAIN.replace("1,-20", "time (s),pressure (kPa)\n1,-20"),
    "time last": "p (kPa),note,t (s)\n450,,0\n1234.5,\"shut, at\nlast\",0.5\n-20.5,ok,1\n300,,1.5\n",
    "milliseconds": stamped("millis", 0, 500, 1000, 1500),
    "minutes": stamped("Elapsed time (min)", *(s / 60 for s in TIMES_S)),
    "unix": stamped("timestamp", *(1.7e9 + s for s in TIMES_S)),
    "unix ms": stamped("epoch_ms", *(int(1.7e12 + 1000 * s) for s in TIMES_S)),
    "iso": on_clock("Timestamp", "%Y-%m-%dT%H:%M:%S.%fZ"),
    "iso, spaces": on_clock("Timestamp", "%Y-%m-%d %H:%M:%S.%f", " "),
    "ragged fractions": stamped("when", *(f"2024-03-01 10:00:0{s}" for s in TIMES_S)),
    "day first": on_clock("Data", "%d/%m/%Y %H:%M:%S,%f", ";"),
    "month first": on_clock("Time", "%m/%d/%Y %I:%M:%S.%f %p"),
    "dotted": on_clock("Zeit", "%d.%m.%y %H:%M:%S.%f", "\t"),
    "month names": on_clock("Time", "%d-%b-%Y %H:%M:%S.%f"),
    "date and time apart": on_clock("Date,Time", "%Y/%m/%d,%H:%M:%S.%f"),
    "milliseconds apart": stamped("Time,ms", "10:00:00,0", "10:00:00,500", "10:00:01,0", "10:00:01,500"),
    "over midnight": on_clock("Hora", "%H:%M:%S.%f"),
    "minutes and seconds": on_clock("Time", "%M:%S.%f"),
    "summer time": stamped(
        "time", *(f"2024-10-27T02:{end}" for end in ("59:59+02:00", "59:59.5+02:00", "00:00+01:00", "00:00.5+01:00"))
    ),
    "stamps and elapsed": stamped("Time,t (s)", "10:00:00,0", "10:00:00,0.5", "10:00:01,1", "10:00:01,1.5"),
    "midnight between dates of either order": on_clock(
        "Data", "%d/%m/%Y %H:%M:%S.%f", start=datetime(2024, 3, 5, 23, 59, 59)
    ),
    "dates kept as midnights": on_clock("Date,Time", "%Y-%m-%d 00:00:00,%H:%M:%S.%f"),
    "LabVIEW": "LabVIEW Measurement\t\nDate\t2024/03/05\nY_Unit_Label\tkPa\t\nX_Dimension\tTime\t\nX0\t0.0E+0\t\n"
    + "Delta_X\t0.500000\t\n***End_of_Header***\t\nX_Value\tUntitled\tComment\n" + ROWS.replace(",", "\t"),
    "oscilloscope": "Model,X\nHorizontal Units,S\nVertical Units,kPa\nVertical Scale,1\nLabel,\nTIME,CH1\n" + ROWS,
    "serial numbers": 'time (s),"Pres, kPa (LGR S/N: 2034)"\n' + ROWS,
    "logger with four heading rows": '"TOA5","rig","CR1000","4711"\n"TIMESTAMP","RECORD","PT1"\n"TS","RN","kPa"\n'
    + '"","","Smp"\n' + on_clock("", '"%Y-%m-%d %H:%M:%S.%f",{}').split("\n", 1)[1].format(7, 8, 9, 10),
}  # fmt: skip


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        path = tmp_path / "recording.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_trace(path, ReadingOptions(**options))

    return write_and_read


def assert_is_the_recording(trace):
    assert trace.time_s == pytest.approx(TIMES_S)
    assert trace.channel("pressure").values == pytest.approx(PRESSURES_PA)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_recording(read, form):
    trace = read(FORMS[form])
    assert_is_the_recording(trace)
    assert trace.warnings == ()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, line_end):
    trace = read(FORMS["decimal comma"].replace("\n", line_end).encode(encoding))
    assert_is_the_recording(trace)
    assert trace.channels[0].name == "Pressão"


def test_another_code_page_by_flag(read):
    trace = read(codecs.encode("t (s),Давление (kPa)\n" + ROWS, "cp1251"), encoding="cp1251")
    assert trace.channels[0].name == "Давление"


def test_padding_that_a_logger_left_after_a_power_cut(read):
    assert_is_the_recording(read(PLAIN.encode() + bytes(400)))


def test_the_start_is_kept(read):
    assert read(FORMS["day first"]).start == datetime(2024, 2, 29, 23, 59, 59)
    assert read(FORMS["dates kept as midnights"]).start == datetime(2024, 2, 29, 23, 59, 59)
    assert read(FORMS["summer time"]).start == datetime(2024, 10, 27, 0, 59, 59, tzinfo=UTC)
    assert read(FORMS["unix ms"]).start == datetime(2023, 11, 14, 22, 13, 20, tzinfo=UTC)


@pytest.mark.parametrize("mark", ".,")
def test_a_mark_is_decimal_where_thousands_would_burst_any_pipe(read, mark):
    trace = read(f"time_ms\tpressure_bar\n0\t3{mark}034\n50\t4{mark}100\n")
    assert trace.channels[0].values == pytest.approx([303_400, 410_000])


def test_elapsed_time_keeps_its_zero(read):
    assert read(stamped("t (s)", -1, -0.5, 0, 0.5)).time_s[0] == -1


@pytest.mark.parametrize(
    ("heading", "quantity", "si_of_two"),
    [
        ("P (bar)", "pressure", 2e5),
        ("P barg", "pressure", 2e5),
        ("P bar(a)", "pressure", 98_675),
        ("P [bar(a)]", "pressure", 98_675),
        ("P (kPa, abs)", "pressure", -99_325),
        ("p_abs_bar", "pressure", 98_675),
        ("Pressure (abs) [bar]", "pressure", 98_675),
        ("Absolute pressure in bar", "pressure", 98_675),
        ("PT1_psig", "pressure", 13_789.5),
        ("psia", "pressure", -87_535.5),
        ("pressureMPa", "pressure", 2e6),
        ("Pressão (kgf/cm²)", "pressure", 196_133),
        ("Pressão (mca)", "pressure", 19_578),
        ("Pressão (metros)", "pressure", 19_578),
        ("Druckhöhe [m]", "pressure", 19_578),
        ("Druck [bar ü]", "pressure", 2e5),
        ("Pressure head (m)", "pressure", 19_578),
        ("pump_head.pressure_Pa", "pressure", 2),
        ("valve_in.head_m", "head", 2),
        ("H (ft)", "head", 0.6096),
        ("Vazão (m³/h)", "flow", 2 / 3600),
        ("Q [l/s]", "flow", 0.002),
        ("flow_l_min", "flow", 0.002 / 60),
        ("flow_m3_per_h", "flow", 2 / 3600),
        ("V1.flow_m3s", "flow", 2),
        ("Abertura %", "opening", 0.02),
        ("valve_position_pct", "opening", 0.02),
        ("V1 (%)", "opening", 0.02),
        ("Valve closed (%)", "share", 0.02),
        ("Lift (mm)", "lift", 0.002),
        ("Level (m)", "length", 2),
        ("T (°C)", "temperature", 275.15),
        ("v_m_s", "speed", 2),
    ],
)
def test_units_in_headings(read, heading, quantity, si_of_two):
    (channel,) = read(f"t (s);{heading}\n0;2\n1;2\n").channels
    assert (channel.quantity, channel.values[0]) == (quantity, pytest.approx(si_of_two, rel=1e-5))


@pytest.mark.parametrize("text", ["p_in", "Sensor A", "pressure_min", "P (kN/m)", "flow_kg_min", "Channel 2"])
def test_endings_that_are_not_the_unit_of_a_channel(text):
    heading = parse_heading(text)
    assert quantity_of(heading.name, heading.unit) in (None, "stiffness")


def test_metres_are_of_the_sites_liquid(tmp_path):
    (path := tmp_path / "oil.csv").write_text("t (s),pressure (m)\n0,10\n1,10\n")
    channel = read_trace(path, liquid=LiquidColumn(850, is_water=False)).channels[0]
    assert channel.values[0] == pytest.approx(850 * 9.80665 * 10)


def test_heads_and_pressures_turn_into_each_other(read):
    head, pressure = read("t (s),H (m),p (mca)\n0,30,18\n1,30,18\n").channels
    assert head.pressure_pa(12) == pytest.approx(pressure.values)
    assert pressure.head_m(12) == pytest.approx(head.values)


def test_a_note_can_say_absolute(read):
    assert read("All pressures are absolute\n" + PLAIN).channels[0].values[0] == 450e3 - 101_325
    assert_is_the_recording(read("Barometric pressure: 1013 hPa absolute\n" + PLAIN))


def test_the_atmosphere_at_altitude(read):
    trace = read(PLAIN, references={"": "absolute"}, atmosphere="90 kPa")
    assert trace.channels[0].values[0] == 360e3


def test_a_long_file_is_read_alike_on_both_sides_of_an_odd_line(read):
    rows = [
        f"{n / 1000:.3f};{1000 + n % 977:,}".replace(",", "_").replace(".", ",").replace("_", ".")
        for n in range(60_000)
    ]
    rows.insert(30_000, "# the operator's remark")
    trace = read("t (s);p (Pa)\n" + "\n".join(rows))
    assert np.array_equal(trace.channels[0].values, 1000 + np.arange(60_000) % 977)
    assert trace.time_s == pytest.approx(np.arange(60_000) / 1000)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "times",
    [
        TIMES_S,
        ["0", "0,5", "1", "1,5"],
        [datetime(2024, 2, 1, 9) + timedelta(seconds=s) for s in TIMES_S],
        [time(9, 0, int(s), int(s % 1 * 1e6)) for s in TIMES_S],
        [timedelta(seconds=s) for s in TIMES_S],
    ],
)
def test_workbooks(tmp_path, times):
    rows = [[None, t, pa / 1e6] for t, pa in zip(times, PRESSURES_PA, strict=True)]
    cover = [["Rig", 2], ["Run", 7], ["Rate", 2]]
    path = workbook(tmp_path / "a.xlsx", Cover=cover, Data=[["Run 7"], [], [None, "t (s)", "p (MPa)"], *rows])
    assert_is_the_recording(read_trace(path))


def test_a_cell_formatted_as_a_percentage(tmp_path):
    book = openpyxl.Workbook()
    for row in (["t (s)", "Opening (%)", "p (bar)"], [0, 1, 1.234], [1, 0.45, 2.345]):
        book.active.append(row)
    book.active["B2"].number_format = book.active["B3"].number_format = "0%"
    book.save(tmp_path / "a.xlsx")
    opening, pressure = read_trace(tmp_path / "a.xlsx").channels
    assert opening.values == pytest.approx([1, 0.45])
    assert pressure.values == pytest.approx([123_400, 234_500])


def test_several_sheets_need_a_choice(ariete, tmp_path):
    first, second = ([["t (s)", "p (bar)"], [0, bar], [1, bar]] for bar in (1, 2))
    workbook(tmp_path / "a.xlsx", Monday=first, Tuesday=second)
    refused = ariete("trace", "a.xlsx")
    assert refused.status == 2
    assert "--sheet" in refused.err
    assert ariete("trace", "a.xlsx", "--sheet", "tuesday", "--json").json["channels"][0]["max"] == 2e5


def test_our_own_file_of_a_relief_valve_gives_back_its_curve(ariete):
    Path("slow.toml").write_text("[stroke]\nV1 = [[0, 1], [1, 0]]\n")
    ariete("simulate", example_path("relief-bench"), "--law", "slow.toml", "--csv", "run.csv")
    channels = ["--upstream", "relief_in", "--downstream", "0 bar", "--flow", "PSV", "--inlet-flow"]
    rows = ariete("curve", "run.csv", "--diameter", "9mm", *channels, "--json").json["rows"]
    lifts_m, cds = np.array([(row["lift_m"], row["cd"]) for row in rows]).T
    assert np.interp([0.001, 0.003], lifts_m, cds) == pytest.approx([0.30, 0.70], rel=0.02)
