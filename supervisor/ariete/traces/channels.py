"""Converts a table's columns to channels in SI units and gauge pressures, and warns of implausible values."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ariete.traces.parsing import headings
from ariete.traces.parsing.columns import NumberCells
from ariete.traces.table import Table, TableColumn
from ariete.traces.trace import EVERY_COLUMN, EXAMPLE_UNIT, Channel
from ariete_sim import units
from ariete_sim.constants import ATMOSPHERE_PA
from ariete_sim.errors import InputError, error_context
from ariete_sim.numerics.arrays import Floats, Indices
from ariete_sim.units import Reference

_MAX_FRACTION_OPEN = 1.1
_VOLTS = re.compile(r"m?v(olts?|dc)?", re.IGNORECASE)
_REFERENCES: dict[str, units.Reference] = {"gauge": "gauge", "absolute": "absolute", "abs": "absolute"}


_NEAR_ZERO_PA = 0.4 * ATMOSPHERE_PA
_LARGE_SWING_PA = 5 * ATMOSPHERE_PA
_MAX_PLAUSIBLE_PA = 2e8
_SENSOR_ERROR_PA = 2e3


def read_channels(
    table: Table,
    columns: Sequence[TableColumn],
    rows: Indices,
    liquid: units.LiquidColumn,
    *,
    may_be_pressures: bool = True,
) -> tuple[Channel, ...]:
    """Return a channel for each column that holds a known quantity. The others are listed in the table's warnings."""
    channels, unitless = [], []
    for column in _with_default_units(table, columns):
        if not isinstance(column.cells, NumberCells) or np.isnan(column.cells.values()[rows]).all():
            if headings.dimension_of(column.unit):
                table.warnings.append(f'"{column.name}" has no numbers, and was left out.')
        elif headings.dimension_of(column.unit):
            is_pressure = may_be_pressures and _is_given_as_liquid_column(table, column)
            quantity = "pressure" if is_pressure else headings.quantity_of(column.name, column.unit)
            assert quantity
            channels.append(_channel(table, column, quantity, rows, liquid))
        else:
            unitless.append(column)
    pressures = [
        column for column in unitless if headings.named_quantity(column.name) in ("pressure", "head")
    ]
    has_a_pressure = any(channel.quantity in ("pressure", "head") for channel in channels)
    if unitless and (not channels or (pressures and not has_a_pressure)):
        raise InputError(_missing_unit_message((pressures or unitless)[0]))
    if not channels:
        raise InputError("has no column of readings beside the time. Check the file, or give --separator.")
    left_out = [column for column in unitless[:10] if not _is_row_counter(column)]
    table.warnings += [f"Left out: {_missing_unit_message(column)}" for column in left_out]
    return tuple(channels)


def _is_row_counter(column: TableColumn) -> bool:
    assert isinstance(column.cells, NumberCells)
    return headings.named_quantity(column.name) is None and bool((np.diff(column.cells.values()) == 1).all())


def _missing_unit_message(column: TableColumn) -> str:
    if _VOLTS.fullmatch(column.unit):
        return f'"{column.name}" is in volts. Scale it to the sensor\'s unit, and give that with --unit.'
    problem = f'is in "{column.unit}", which is not a known unit' if column.unit else "states no unit"
    example = EXAMPLE_UNIT.get(headings.named_quantity(column.name) or "", "bar")
    return f'"{column.name}" {problem}. Give one with --unit, as in --unit "{column.name}={example}".'


def _with_default_units(table: Table, columns: Sequence[TableColumn]) -> list[TableColumn]:
    """Give a --unit that names no column to the unitless columns whose names suit it, or else name no quantity."""
    unit = table.options.units.get(EVERY_COLUMN)
    if unit is not None and not headings.dimension_of(unit):
        raise InputError(f'--unit: "{unit}" is not a known unit. Use one such as bar, mca, L/s, % or mm.')
    lacking = [c for c in columns if isinstance(c.cells, NumberCells) and not headings.dimension_of(c.unit)]
    given = {c.number: headings.FRACTION for c in lacking if not c.unit and _is_plain_opening(c)}
    if unit is not None:
        matching = [
            c for c in lacking if _suits(headings.named_quantity(c.name), headings.quantity_of(c.name, unit))
        ]
        served = matching or [
            c for c in lacking if headings.named_quantity(c.name) in (None, "time") and not c.unit
        ]
        given |= {column.number: unit for column in served}
        if not served:
            table.warnings.append(
                f"--unit {unit} was not used. To overrule a heading, give --unit COLUMN={unit}."
            )
    return [replace(c, heading=replace(c.heading, unit=given.get(c.number, c.heading.unit))) for c in columns]


def _suits(named: str | None, quantity: str | None) -> bool:
    return named == quantity or (named, quantity) == ("head", "pressure")


def _is_plain_opening(column: TableColumn) -> bool:
    assert isinstance(column.cells, NumberCells)
    is_beyond = np.abs(column.cells.values()) > _MAX_FRACTION_OPEN
    return headings.named_quantity(column.name) == "opening" and not is_beyond.any()


def _channel(
    table: Table, column: TableColumn, quantity: str, rows: Indices, liquid: units.LiquidColumn
) -> Channel:
    values = table.numbers(column, rows)
    _warn_of_missing(table, column, rows, values)
    warning = None
    if quantity == "pressure":
        values, reference = _gauge_pa(table, column, values, liquid)
        warning = _pressure_warning(values, reference)
    else:
        values = _in_si(values, column.unit)
        if quantity == "head" and _reference(table, column, None) == "absolute":
            values -= _atmosphere_pa(table) / liquid.pa_per_m
        warning = _opening_warning(values, column.unit) if quantity == "opening" else None
    if warning:
        table.warnings.append(f'"{column.name}" {warning}')
    return Channel(column.name, quantity, values, column.heading.text, column.unit)


def _is_given_as_liquid_column(table: Table, column: TableColumn) -> bool:
    """Whether --unit gave a length to a column whose name suggests no quantity. It is then a pressure, as a height."""
    given = table.options.units
    as_headed = table.columns[column.number - 1]
    is_flagged = column.number in table.by_column(given, "--unit") or column.unit != as_headed.unit
    is_unnamed = headings.named_quantity(column.name) is None
    return is_flagged and is_unnamed and units.pressure_unit(column.unit) is not None


def _warn_of_missing(table: Table, column: TableColumn, rows: Indices, values: Floats) -> None:
    assert column.cells
    missing = rows[np.isnan(values)]
    if len(missing):
        first = int(missing.min())
        word = column.cells.words.get(first)
        where = table.sheet.at(first, word) if word else f"first on line {table.sheet.lines[first]}"
        table.warnings.append(f'"{column.name}" lacks {len(missing)} of {len(rows)} readings ({where}).')


def _in_si(values: Floats, unit: str) -> Floats:
    if unit == headings.FRACTION:
        return values
    dimension = "water column" if units.unit_size(unit, "water column") else headings.dimension_of(unit) or ""
    zero = units.parse_quantity(f"0 {unit}", dimension)
    return values * (units.unit_size(unit, dimension) or 1.0) + zero


def _gauge_pa(
    table: Table, column: TableColumn, values: Floats, liquid: units.LiquidColumn
) -> tuple[Floats, units.Reference]:
    found = units.pressure_unit(column.unit, liquid)
    assert found
    reference = _reference(table, column, found[1])
    return values * found[0] - (_atmosphere_pa(table) if reference == "absolute" else 0.0), reference


def _reference(table: Table, column: TableColumn, of_unit: units.Reference | None) -> units.Reference:
    """Return whether a column is gauge or absolute, from its flag, unit, name or the notes, in that order."""
    given = table.options.references
    flagged = table.by_column(given, "--reference").get(column.number, given.get(EVERY_COLUMN))
    if flagged is None:
        return of_unit or headings.named_reference(column.heading.text) or table.noted_reference() or "gauge"
    if flagged.lower() not in _REFERENCES:
        raise InputError(f'--reference: "{flagged}" is not known. Use gauge or absolute.')
    return _REFERENCES[flagged.lower()]


def _atmosphere_pa(table: Table) -> float:
    flag = table.options.atmosphere
    with error_context("--atmosphere"):
        atmosphere_pa = ATMOSPHERE_PA if flag is None else units.parse_pressure_as_written(flag)[0]
    if not 40e3 <= atmosphere_pa <= 120e3:
        raise InputError(f"--atmosphere: {flag} is not between 40 and 120 kPa. Give the barometer's reading.")
    return atmosphere_pa


def _pressure_warning(gauge_pa: Floats, reference: Reference) -> str | None:
    readings = gauge_pa[np.isfinite(gauge_pa)]
    if readings.max() > _MAX_PLAUSIBLE_PA:
        return f"reaches {readings.max() / 1e5:.3g} bar, more than any pipeline. Check --unit and --decimal."
    if (below_pa := -ATMOSPHERE_PA - readings.min()) > _SENSOR_ERROR_PA:
        advice = (
            "If it is gauge, give --reference gauge; otherwise check" if reference == "absolute" else "Check"
        )
        return (
            f"is read as {reference}, but falls {below_pa / 1000:.3g} kPa below a perfect vacuum. "
            f"{advice} the unit and the sensor's zero."
        )
    if reference == "gauge" and (floor_pa := _floor_near_zero_pa(readings)) is not None:
        return (
            f"is read as gauge, but between its peaks it rests on a floor at {floor_pa / 1000:.0f} kPa, as an "
            "absolute pressure does while a vapour cavity lasts. If it is absolute, give --reference absolute."
        )
    return None


def _floor_near_zero_pa(readings: Floats) -> float | None:
    """Return the level of a flat floor near zero between violent peaks, or None. It suggests an absolute pressure."""
    span_pa = float(np.ptp(readings))
    if span_pa < _LARGE_SWING_PA:
        return None
    high = np.flatnonzero(readings > readings.min() + 0.3 * span_pa)
    between = readings[high[0] : high[-1]]
    low = between[between < readings.min() + 0.04 * span_pa]
    # An oscillation that is not clipped goes as far below its rest as above it.
    rest_pa = float(np.median(readings[: max(1, high[0])]))
    is_cut_off = rest_pa - readings.min() < 0.5 * (readings.max() - rest_pa)
    if len(low) < max(3, 0.03 * len(between)) or not is_cut_off:
        return None
    floor_pa = float(np.median(low))
    return floor_pa if abs(floor_pa) < _NEAR_ZERO_PA < rest_pa - floor_pa else None


def _opening_warning(opening: Floats, unit: str) -> str | None:
    lowest, highest = np.nanmin(opening), np.nanmax(opening)
    if lowest < -0.1 or highest > 1.1:
        return f"runs from {lowest:.0%} to {highest:.0%} open. Check its unit, or give --unit."
    if unit == "%" and 0.005 < highest <= 0.0101:
        return "is in % but never passes 1. If 1 is fully open, give it --unit NAME=fraction."
    return None
