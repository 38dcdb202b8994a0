"""`Table`: a file's columns, with their names, units and decimal marks resolved from flags, notes and cells."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ariete.traces.formats.sheet import Sheet, TableSource, gather
from ariete.traces.parsing.cells import OTHER_MARK
from ariete.traces.parsing.columns import NumberCells, StampCells
from ariete.traces.parsing.headings import (
    Heading,
    dimension_of,
    named_quantity,
    named_reference,
    quantity_of,
    standard_unit,
)
from ariete.traces.parsing.timestamps import COMMA, POINT
from ariete.traces.trace import EVERY_COLUMN, ReadingOptions
from ariete_sim.errors import InputError, suggest
from ariete_sim.numerics.arrays import Floats
from ariete_sim.units import Reference, pressure_unit

_MARKS = {"point": ".", ".": ".", "dot": ".", "comma": ",", ",": ","}
_IMPOSSIBLE_PA = 1e8
_UNIT_NOTE = re.compile(
    r"\W*(.*?)[ _]*(?:units?|unidade|unidad|einheit)\b\W+?\s*([\w%°].*?)\W*", re.IGNORECASE
)


@dataclass(frozen=True)
class TableColumn:
    number: int  # from 1
    heading: Heading
    cells: NumberCells | StampCells | None

    @property
    def name(self) -> str:
        return self.heading.name

    @property
    def unit(self) -> str:
        return standard_unit(self.heading.unit)


class Table:
    """A file's parsed columns. Its methods raise `InputError`s that do not name the file."""

    def __init__(self, source: TableSource, options: ReadingOptions) -> None:
        if options.decimal is not None and options.decimal.lower() not in _MARKS:
            raise InputError(f'--decimal: "{options.decimal}" is not known. Use point or comma.')
        self.options = options
        self.form = source.form
        self.notes = source.layout.notes
        self.sheet: Sheet = gather(source)
        self.warnings = list(self.sheet.warnings)
        self._usual_mark = source.decimal_mark
        self.columns = _uniquely_named(source.layout.headings, self.sheet)
        units = self.by_column(options.units, "--unit")
        self.columns = [self._with_unit(column, units.get(column.number)) for column in self.columns]

    def find(self, name: str, flag: str) -> TableColumn:
        for matches in (
            lambda column: name in (column.name, column.heading.text),
            lambda column: name.casefold() in (column.name.casefold(), column.heading.text.casefold()),
            lambda column: name == str(column.number),
        ):
            if found := list(filter(matches, self.columns)):
                return found[0]
        raise InputError(
            f'{flag}: there is no column "{name}". {suggest(name, [c.name for c in self.columns])}'
        )

    def by_column(self, given: Mapping[str, str], flag: str) -> dict[int, str]:
        return {self.find(name, flag).number: value for name, value in given.items() if name != EVERY_COLUMN}

    def noted_reference(self) -> Reference | None:
        """Return gauge or absolute if the notes above the table say which, ignoring notes on the barometer."""
        about = [n for n in self.notes if re.search(r"pres|druck|ref|sensor|transd|unit", n, re.IGNORECASE)]
        return named_reference(" ".join(n for n in about if not re.search(r"atmo|baro|ambi|vapo", n.lower())))

    def _with_unit(self, column: TableColumn, flagged: str | None) -> TableColumn:
        if flagged is not None and not dimension_of(flagged):
            raise InputError(
                f'--unit: "{flagged}" is not a known unit. Use one such as bar, mca, L/s, % or mm.'
            )
        unit = flagged or column.heading.unit
        if not dimension_of(unit) and isinstance(column.cells, NumberCells):
            in_cells = next((suffix for suffix in column.cells.suffixes if dimension_of(suffix)), "")
            unit = in_cells or unit or self._noted_unit(column)
        return replace(column, heading=replace(column.heading, unit=unit))

    def _noted_unit(self, column: TableColumn) -> str:
        """Return a column's unit from a note above the table such as "pressure unit: bar", or else ""."""
        quantity = named_quantity(column.name)
        for note in filter(None, map(_UNIT_NOTE.fullmatch, self.notes)):
            dimension = dimension_of(note[2])
            if dimension and quantity and quantity == (named_quantity(note[1]) if note[1] else dimension):
                return note[2]
        return ""

    def numbers(self, column: TableColumn, rows: np.ndarray | slice = slice(None)) -> Floats:
        """Return a column's values in its own unit, in the given rows. A missing one is NaN."""
        cells = column.cells
        assert isinstance(cells, NumberCells)
        self._refuse_garbled(column, cells, np.arange(cells.rows)[rows] if cells.garbled else None)
        mark = self._decimal_mark(column, cells)
        return cells.values(OTHER_MARK.get(mark, ""))[rows]

    def _refuse_garbled(self, column: TableColumn, cells: NumberCells, rows: np.ndarray | None) -> None:
        bad = [] if rows is None else np.intersect1d(list(cells.garbled), rows).tolist()
        if bad:
            where = self.sheet.at(bad[0], cells.garbled[bad[0]])
            raise InputError(f'{where} under "{column.name}", which is not a number. Correct it or empty it.')
        is_flagged = column.number in self.by_column(self.options.units, "--unit")
        units = {standard_unit(suffix).casefold(): first for suffix, first in cells.suffixes.items()}
        for unit, first in units.items():
            if unit != column.unit.casefold() and not (is_flagged and len(units) == 1):
                raise InputError(
                    f'{self.sheet.at(*first)} under "{column.name}", which is in {column.unit or "no unit"}. '
                    "Write the whole column in one unit."
                )

    def _decimal_mark(self, column: TableColumn, cells: NumberCells) -> str:
        flagged = _MARKS.get((self.options.decimal or "").lower(), "")
        if len(cells.decimal_marks) > 1:
            first, second = (self.sheet.at(*place) for place in sorted(cells.decimal_marks.values()))
            raise InputError(f'under "{column.name}", {first} but {second}. Use one decimal mark throughout.')
        for mark, first_shown in cells.decimal_marks.items():
            if flagged and mark != flagged and not self._marks_shown()[flagged]:
                raise InputError(
                    f"{self.sheet.at(*first_shown)}, which does not fit --decimal. Leave that out."
                )
            return mark
        if flagged or not cells.ambiguous_marks:
            return flagged
        shown = set(self._marks_shown()) or {m for c in self.columns for m in _too_large_for_thousands(c)}
        if len(shown) == 1:
            return next(iter(shown))
        where = f'{self.sheet.at(*min(cells.ambiguous_marks.values()))} under "{column.name}"'
        advice = "Say which is the decimal mark with --decimal point or --decimal comma."
        mark, *others = cells.ambiguous_marks
        if shown or others or mark not in (self._usual_mark, *self._clock_marks()):
            raise InputError(f"{where}, where the mark could part decimals or thousands. {advice}")
        if mark != self._usual_mark:
            self.warnings.append(f"Only the times show the decimal mark, and {where}. {advice}")
        return mark

    def _marks_shown(self) -> Counter[str]:
        numbers = [column.cells for column in self.columns if isinstance(column.cells, NumberCells)]
        return Counter(mark for cells in numbers for mark in cells.decimal_marks)

    def _clock_marks(self) -> list[str]:
        stamps = [column.cells.stamps() for column in self.columns if isinstance(column.cells, StampCells)]
        return [
            m for flag, m in ((POINT, "."), (COMMA, ",")) if any((s["form"] & flag).any() for s in stamps)
        ]


def _too_large_for_thousands(column: TableColumn) -> list[str]:
    """Return which of "." and "," must be decimal marks, since as thousands separators they give an absurd pressure.

    No pipeline holds 3034 bar, so the mark in "3.034 bar" is decimal, unless it stands beside "987 bar".
    """
    cells, unit = column.cells, pressure_unit(column.unit)
    if not (isinstance(cells, NumberCells) and unit) or quantity_of(column.name, column.unit) == "length":
        return []
    least = max(_IMPOSSIBLE_PA / unit[0], 100 * float(np.nanmax(cells.values(), initial=0)))
    return [mark for mark in cells.ambiguous_marks if np.nanmax(cells.values(mark)) >= least]


def _uniquely_named(headings: tuple[Heading, ...], sheet: Sheet) -> list[TableColumn]:
    """Return the columns, each with a unique name."""
    names, texts = Counter(h.name for h in headings), Counter(h.text for h in headings)
    columns = []
    for number, (heading, cells) in enumerate(zip(headings, sheet.columns, strict=True), 1):
        name = heading.name if names[heading.name] == 1 else heading.text
        name = f"column {number}" if not name else name if texts[heading.text] == 1 else f"{name} #{number}"
        columns.append(TableColumn(number, replace(heading, name=name), cells))
    return columns
