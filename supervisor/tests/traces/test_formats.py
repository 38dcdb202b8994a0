"""Every form of file gives the same recording."""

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
from supervisor.tests.support.logger_files import FORMS, PLAIN, PRESSURES_PA, ROWS, TIMES_S, stamped, workbook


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
