"""Gathers rows of cells, from text or from a workbook, into columns."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ariete.traces.formats.layout import Layout, Row, filled_width
from ariete.traces.parsing.cells import is_comment, is_row_count_footer, is_value, quoted
from ariete.traces.parsing.columns import NumberCells, StampCells
from ariete.traces.parsing.headings import dimension_of, normalize_text, parse_heading
from ariete_sim.errors import InputError
from ariete_sim.numerics.arrays import Indices

MAX_CELLS = 200_000_000

NumberedRow = tuple[int, Row]


class RowBlock(NamedTuple):
    lines: Indices
    columns: Sequence[Sequence[str]]


@dataclass(frozen=True)
class TableSource:
    """A file whose layout is known, and whose data are still to be read."""

    form: str
    layout: Layout
    blocks: Callable[["RowFilter"], Iterator[RowBlock]]
    decimal_mark: str = ""  # the likely one, where the file's format suggests it


class RowFilter:
    """Separates the rows of data from blank lines, comments, footers and repeated headings."""

    def __init__(self, layout: Layout) -> None:
        self.width = len(layout.headings)
        self.left_out = 0
        self.first_left_out = ""
        self.value_columns = [column for column, kind in enumerate(layout.kinds) if kind != "text"] or [0]
        self._above = {_folded(row) for row in layout.above}

    def block(self, rows: Iterable[NumberedRow], must_be_full: bool = False) -> RowBlock:
        """Return the data rows, as columns. A short row is padded or, with `must_be_full`, left out as ambiguous."""
        lines, kept = [], []
        for line, row in rows:
            if not row or is_comment(row[0]) or not any(map(str.strip, row)):
                continue
            row = row + [""] * (self.width - len(row)) if not must_be_full else row
            if len(row) < self.width or not self._holds_values(row):
                self._leave_out(line, row)
            elif len(row) > self.width and any(map(is_value, row[self.width :])):
                raise InputError(
                    f"line {line} has {filled_width(row)} cells, but the table has {self.width} columns. "
                    "Correct that line, or give --separator."
                )
            else:
                lines.append(line)
                kept.append(row)
        return RowBlock(
            np.array(lines, dtype=np.int64), [[row[i] for row in kept] for i in range(self.width)]
        )

    def _holds_values(self, row: Row) -> bool:
        """Whether a row holds data. A cell that only starts as a number counts, so it is refused and not dropped."""
        cells = (row[column] for column in self.value_columns)
        return any((cell[:1].isdigit() or is_value(cell)) and not is_row_count_footer(cell) for cell in cells)

    def _leave_out(self, line: int, row: Row) -> None:
        if _folded(row) in self._above:
            return
        if len(row) > 1 and sum(bool(dimension_of(parse_heading(cell).unit)) for cell in row[:50]) > 1:
            raise InputError(
                f"line {line} starts another table, with other headings. Put each in its own file."
            )
        self.left_out += 1
        self.first_left_out = self.first_left_out or f"line {line}: {quoted(' '.join(row))}"


def _folded(row: Row) -> tuple[str, ...]:
    return tuple(normalize_text(cell).casefold() for cell in row[: filled_width(row)])


@dataclass(frozen=True)
class Sheet:
    """All rows of data, by column. A column of text is None."""

    lines: Indices
    columns: tuple[NumberCells | StampCells | None, ...]
    warnings: tuple[str, ...]

    def at(self, row: int, cell: str) -> str:
        return f"line {self.lines[row]} has {quoted(cell)}"


def gather(source: TableSource) -> Sheet:
    columns = tuple(
        NumberCells() if kind == "number" else StampCells() if kind == "stamp" else None
        for kind in source.layout.kinds
    )
    row_filter, lines, cells = RowFilter(source.layout), [np.zeros(0, np.int64)], 0
    for block in source.blocks(row_filter):
        if (cells := cells + len(block.lines) * len(columns)) > MAX_CELLS:
            raise InputError(f"has more than the limit of {MAX_CELLS:,} cells. Split it.")
        lines.append(block.lines)
        for column, texts in zip(columns, block.columns, strict=True):
            if column and texts:
                column.add(texts)
    warning = f"Left out {row_filter.left_out} line(s) that are not rows of data, first {row_filter.first_left_out}."
    return Sheet(np.concatenate(lines), columns, (warning,) if row_filter.left_out else ())
