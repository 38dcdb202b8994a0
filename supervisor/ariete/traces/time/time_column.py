"""Finds the columns that give the time, and reads each row's time."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from ariete.traces.parsing import timestamps
from ariete.traces.parsing.columns import NumberCells, StampCells
from ariete.traces.parsing.headings import dimension_of, named_quantity, words_of
from ariete.traces.table import Table, TableColumn
from ariete.traces.time.dates import Elapsed, elapsed
from ariete_sim.errors import InputError, error_context
from ariete_sim.numerics.arrays import Floats, Indices
from ariete_sim.units import parse_quantity, unit_size

_UNIX_S = (6e8, 3e9)  # 1989 to 2065: no recording lasts this long, so a timestamp's size gives its unit
_MILLISECONDS = re.compile(r"ms|msec|millis\w*|millitm", re.IGNORECASE)


@dataclass(frozen=True)
class TimeAxis:
    rows: Indices  # the table's rows that have a time
    time_s: Floats
    origin: str  # where the time came from, in words
    start: datetime | None = None
    warnings: tuple[str, ...] = ()
    is_stamped: bool = False  # read from a wall clock, so its zero is arbitrary


def reading_columns(table: Table) -> list[TableColumn]:
    """Return the columns that hold readings, not time. One named like "data" or "T" is time only if used as such."""
    timed = [c for c in _time_columns(table) if not isinstance(c.cells, NumberCells) or dimension_of(c.unit)]
    if table.options.sample_rate is None or table.options.time_column:
        timed += [column for group in _candidates(table) for column in group]
    else:
        timed += [column for column in _time_columns(table) if "time" in column.name.casefold()]
    numbers = {column.number for column in timed}
    return [column for column in table.columns if column.number not in numbers]


def _time_columns(table: Table) -> list[TableColumn]:
    flagged = table.find(table.options.time_column, "--time-column") if table.options.time_column else None
    found = [
        column
        for column in table.columns
        if column == flagged
        or isinstance(column.cells, StampCells)
        or (column.cells and (dimension_of(column.unit) == "time" or _is_named_time(column)))
    ]
    return found or [column for column in table.columns[:1] if table.options.time_unit and _is_rising(column)]


def _is_rising(column: TableColumn) -> bool:
    """Whether a column with no unit or known name could be elapsed time: its values never decrease."""
    if not isinstance(column.cells, NumberCells) or column.unit or named_quantity(column.name):
        return False
    return not (np.diff(column.cells.values()) < 0).any()


def _is_named_time(column: TableColumn) -> bool:
    return named_quantity(column.name) == "time" and dimension_of(column.unit) in (None, "time")


def read_time_axis(table: Table) -> TimeAxis:
    options = table.options
    if options.time_unit is not None and not unit_size(options.time_unit, "time"):
        raise InputError(
            f'--time-unit: "{options.time_unit}" is not known. Use one of: s, ms, us, min, h, d.'
        )
    if options.sample_rate is not None:
        return _from_rate(options.sample_rate, len(table.sheet.lines))
    candidates = _candidates(table)
    axes = [_read(table, columns) for columns in candidates]
    axis = max(axes, key=lambda axis: (np.count_nonzero(np.diff(axis.time_s)), axis.start is None))
    if not all(_axes_agree(axis, other) for other in axes):
        names = " and ".join(other.origin for other in axes[:10])
        raise InputError(f"the times in {names} do not agree. Choose one with --time-column.")
    start = next((other.start for other in axes if other.start), None)
    return replace(axis, start=start)


def _from_rate(flag: str, rows: int) -> TimeAxis:
    with error_context("--sample-rate"):
        rate_hz = parse_quantity(flag, "frequency")
    if not 1e-9 < rate_hz < 1e12:
        raise InputError(f"--sample-rate: {flag} is not a rate that a logger has. Give one such as 1kHz.")
    if rows < 2:
        raise InputError("has fewer than two rows of readings. Check the file.")
    return TimeAxis(np.arange(rows), np.arange(rows) / rate_hz, f"a rate of {rate_hz:g} Hz")


def _candidates(table: Table) -> list[list[TableColumn]]:
    """List each source of time: one column, or a date with a time of day and perhaps its milliseconds."""
    columns = _time_columns(table)
    stamped = [column for column in columns if isinstance(column.cells, StampCells)]
    dates = [column for column in stamped if not _forms(column) & timestamps.CLOCK]
    groups = [[column] for column in stamped if column not in dates]
    for group in groups:
        if dates and not _forms(group[0]) & timestamps.DATE:
            group.insert(0, dates[0])
        after = table.columns[group[-1].number :][:1]
        if after and isinstance(after[0].cells, NumberCells) and _MILLISECONDS.fullmatch(after[0].name):
            is_whole = not _forms(group[-1]) & (timestamps.POINT | timestamps.COMMA)
            group += after if is_whole and not (after[0].cells.values() >= 1000).any() else []
    numbers = [c for c in columns if c not in stamped and not any(c in group for group in groups)]
    if table.options.time_column:
        chosen = table.find(table.options.time_column, "--time-column")
        if chosen.cells is None:
            raise InputError(f'--time-column: "{chosen.name}" holds text, not times. Choose another.')
        return [next((group for group in groups if chosen in group), [chosen])]
    with_unit = [column for column in numbers if dimension_of(column.unit)]
    named = [column for column in with_unit if _is_named_time(column) or column.name == column.heading.unit]
    groups += [[column] for column in named]
    groups = groups or [[column] for column in [c for c in numbers if _is_named_time(c)] or numbers]
    if not groups and not dates:
        raise InputError(
            "has no column that is headed as the time. If it is the first, give its unit with --time-unit. "
            "Otherwise name it with --time-column, by its heading or number, or give --sample-rate."
        )
    return groups or [dates[:1]]


def _forms(column: TableColumn) -> int:
    assert isinstance(column.cells, StampCells)
    stamps = column.cells.stamps()
    forms = int(np.bitwise_or.reduce(stamps["form"]))
    # A spreadsheet keeps a date as that day's midnight.
    return forms & ~timestamps.CLOCK if forms & timestamps.DATE and not stamps["clock_ns"].any() else forms


def _read(table: Table, columns: list[TableColumn]) -> TimeAxis:
    origin = " + ".join(f'"{column.name}"' for column in columns)
    is_stamped = isinstance(columns[0].cells, StampCells)
    rows, times = _from_stamps(table, columns) if is_stamped else _from_numbers(table, columns[0])
    warnings = list(times.warnings)
    if untimed := len(table.sheet.lines) - len(rows):
        first = np.setdiff1d(np.arange(len(table.sheet.lines)), rows, assume_unique=True)[0]
        warnings.append(f"Left out {untimed} row(s) with no time, first line {table.sheet.lines[first]}.")
    return TimeAxis(
        rows, times.time_s, origin, times.start, tuple(warnings), is_stamped or times.start is not None
    )


def _timed_rows(is_timed: np.ndarray, column: TableColumn) -> Indices:
    if is_timed.sum() < 2:
        raise InputError(
            f'has fewer than two rows with a time under "{column.name}". Check the file, or give --sample-rate.'
        )
    return np.flatnonzero(is_timed)


def _from_stamps(table: Table, columns: list[TableColumn]) -> tuple[Indices, Elapsed]:
    parts = []
    for column in columns:
        if isinstance(column.cells, StampCells):
            for row, cell in column.cells.garbled.items():
                if cell.lstrip()[0].isdigit():
                    raise InputError(f"{table.sheet.at(row, cell)}, which is not a date or time. Correct it.")
            parts.append(column.cells.stamps())
    stamps = parts[-1]
    is_timed = (parts[0]["form"] > 0) & (stamps["form"] > 0)
    if len(parts) > 1:
        stamps = stamps.copy()
        stamps["date"], stamps["form"] = parts[0]["date"], parts[0]["form"] | stamps["form"]
    if isinstance(columns[-1].cells, NumberCells):
        stamps = stamps.copy()
        stamps["clock_ns"] += (np.clip(np.nan_to_num(table.numbers(columns[-1])), 0, 1e3) * 1e6).astype(
            np.int64
        )
    rows = _timed_rows(is_timed, columns[0])
    return rows, elapsed(stamps if is_timed.all() else stamps[rows], table.sheet.lines[rows], table.options)


def _from_numbers(table: Table, column: TableColumn) -> tuple[Indices, Elapsed]:
    assert isinstance(column.cells, NumberCells)
    footers = [row for row, cell in column.cells.garbled.items() if cell.lstrip()[0].isalpha()]
    rows = np.delete(np.arange(column.cells.rows), footers)
    values = table.numbers(column, rows)
    timed = _timed_rows(np.isfinite(values), column)
    rows, values = rows[timed], values[timed]
    size_s = unit_size(table.options.time_unit or column.unit, "time")
    if size_s is None and {"unix", "epoch", "timestamp"} & set(words_of(column.name)):
        size_s = next((s for s in (1, 1e-3, 1e-6, 1e-9) if _UNIX_S[0] < values[0] * s < _UNIX_S[1]), None)
    if size_s is None:
        raise InputError(
            f'the time column "{column.name}" has no known unit. Give it with --time-unit, such as s or ms.'
        )
    if (first_s := values[0] * size_s) < _UNIX_S[0]:
        return rows, Elapsed(values * size_s)
    # Counted from an epoch: Unix's, or else a spreadsheet's or an instrument's, whose date is not known.
    start = datetime.fromtimestamp(first_s, UTC) if first_s < _UNIX_S[1] else None
    return rows, Elapsed((values - values[0]) * size_s, start)


def _axes_agree(finest: TimeAxis, other: TimeAxis) -> bool:
    """Whether two time axes agree, apart from their zero and the coarser resolution of `other`."""
    if other is finest:
        return True
    if not np.array_equal(finest.rows, other.rows):
        return False
    steps_s = np.abs(np.diff(other.time_s))
    tick_s = np.median(steps_s[steps_s > 0]) if steps_s.any() else 60.0
    tolerance_s = (tick_s if not steps_s.all() else tick_s / 2) + 1e-4 * np.ptp(finest.time_s)
    return bool(np.ptp(finest.time_s - other.time_s) <= tolerance_s)
