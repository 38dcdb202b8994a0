"""Seeded trials: what is written in a random style reads back, and damage never gives a traceback."""

import random
import zipfile
from datetime import datetime, timedelta

import numpy as np
import pytest

from ariete.traces.parsing.columns import parse_plain
from ariete.traces.reader import read_trace
from ariete.traces.trace import ReadingOptions
from ariete_sim.errors import InputError
from supervisor.tests.support.logger_files import FORMS, workbook

PIECES = [
    *",;\t \n\"'.-+:/#%()[]eE09",
    "\n\n",
    "nan",
    "1e999",
    "\uff11",
    "²",
    "٣",
    "bar",
    "time",
    "(s)",
    "\x1b",
    "99999",
]
STAMPS = ["%Y-%m-%d %H:%M:%S.%f", "%d/%m/%Y %H:%M:%S.%f", "%b %d %Y %I:%M:%S.%f %p", "%H:%M:%S.%f"]


def damaged(text, chance):
    for _ in range(chance.randint(1, 5)):
        at = chance.randrange(len(text) + 1)
        text = text[:at] + chance.choice(["", *PIECES]) + text[at + chance.choice([0, 0, 1, 2, 12]) :]
    return text


def is_read(path, options):
    """Whether the file is read. It must either be refused with an `InputError`, or give a valid trace."""
    try:
        trace = read_trace(path, options)
    except InputError:
        return False
    assert np.isfinite(trace.time_s).all()
    assert (np.diff(trace.time_s) >= 0).all()
    assert trace.summary()["duration_s"] > 0
    assert all(len(c.values) == trace.samples and np.isfinite(c.values).any() for c in trace.channels)
    return True


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(4))
def test_damaged_text(tmp_path, seed):
    chance = random.Random(seed)
    short = [text for text in FORMS.values() if len(text) < 1000]
    flags = [{}, {}, {"time_unit": "s", "units": {"": "bar"}}, {"sample_rate": "1 Hz"}, {"time_column": "2"}]
    read = 0
    for _ in range(150):
        (path := tmp_path / "a.csv").write_text(damaged(chance.choice(short), chance))
        read += is_read(path, ReadingOptions(**chance.choice(flags)))
    assert read >= 15  # or refusing every file would pass


def test_damaged_workbooks(tmp_path):
    chance = random.Random(0)
    rows = [["time", "p (bar)"], *([datetime(2024, 1, 1, 0, 0, n), n / 7] for n in range(5))]
    with zipfile.ZipFile(workbook(tmp_path / "whole.xlsx", Data=rows)) as whole:
        parts = {name: whole.read(name).decode() for name in whole.namelist()}
    read = 0
    for _ in range(60):
        victim = chance.choice(["xl/worksheets/sheet1.xml", chance.choice(list(parts))])
        with zipfile.ZipFile(path := tmp_path / "a.xlsx", "w") as book:
            for name, text in parts.items():
                book.writestr(name, damaged(text, chance) if name == victim else text)
        read += is_read(path, ReadingOptions())
    assert read >= 6


@pytest.mark.parametrize(
    "piece", ["1", " ", '"', "(", "1,", "1 ", "a_", "unit ", "[a]", "\n", '"\n', "0:", "#\n"]
)
def test_long_runs_do_not_hang(tmp_path, piece):
    run = piece * 100_000
    for text in (run, f"{run}\nt (s),p (bar)\n0,1\n1,2\n", f"t (s),p (bar)\n0,1\n1,2\n2,{run}\n3,{run}x\n"):
        (path := tmp_path / "a.csv").write_text(text)
        is_read(path, ReadingOptions())


@pytest.mark.parametrize("seed", range(3))
def test_a_random_style_reads_back_exactly_or_asks(tmp_path, seed):
    chance, asked = random.Random(seed), 0
    for _ in range(100):
        separator, mark = chance.choice([",.", ";,", ";.", "\t.", "\t,", "|.", " .", " ,"])
        grouping = chance.choice(["", ","]) if separator not in ", " else ""
        marks = str.maketrans(",.", ".,") if mark == "," else {}
        places, size = chance.randint(0, 4), chance.choice([1, 100, 1e4, 1e6])
        values = [round(chance.uniform(-0.05, 1) * size, places) for _ in range(chance.randint(2, 30))]
        time_s = np.cumsum([0.0] + [chance.choice([1, 2, 2.125]) for _ in values[1:]])
        start = datetime(2024, 3, 13) + timedelta(seconds=chance.choice([7, 43_190, 86_390]))
        pattern = chance.choice([None, *STAMPS[: 2 if separator == " " else 4]])
        times = [
            (start + timedelta(seconds=s)).strftime(pattern) if pattern else f"{s:.3f}".translate(marks)
            for s in time_s
        ]
        rows = [["time" if pattern else "t (s)", "p (Pa)"]]
        rows += [
            [t, f"{v:{grouping}.{places}f}".translate(marks)] for t, v in zip(times, values, strict=True)
        ]
        order = chance.choice([1, -1])
        text = chance.choice(["", "Run 4\n", "# a, b; c\n\n"]) + "\n".join(
            separator.join(r[::order]) for r in rows
        )
        (path := tmp_path / "a.csv").write_text(text)
        try:
            trace = read_trace(path)
            told = " ".join(trace.warnings)
        except InputError as error:
            trace, told = None, str(error)
        if "--decimal point" in told:
            asked += 1
            trace = read_trace(path, ReadingOptions(decimal=mark))
        assert trace, told
        assert trace.time_s == pytest.approx(time_s), text
        assert trace.channels[0].values == pytest.approx(values), text
    assert asked < 15


def test_the_quick_way_gives_exactly_what_float_gives():
    chance = random.Random(0)
    for _ in range(3000):
        cells = ["".join(chance.choices("01234567899.-", k=chance.randint(0, 17))) for _ in range(2)]
        try:
            expected = [float(cell or "nan") for cell in cells]
        except ValueError:
            expected = None
        found = parse_plain("\n".join(cells), ".")
        assert found is None if expected is None else np.array_equal(found, expected, equal_nan=True), cells
