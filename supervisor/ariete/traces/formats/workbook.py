"""Reads Excel workbooks. Each cell is converted to the text that it would be in a CSV file."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, time, timedelta
from itertools import chain, islice
from typing import Any

from ariete.traces.formats.layout import MAX_COLUMNS, SAMPLE_ROWS, find_layout, typical_rows
from ariete.traces.formats.sheet import NumberedRow, RowBlock, RowFilter, TableSource
from ariete_sim.errors import InputError, suggest
from ariete_sim.io.files import MEGABYTE

MAX_UNPACKED_BYTES = 500 * MEGABYTE
MAX_COMPRESSION_RATIO = 100  # real sheets compress about ten to one
MAX_SHEETS = 100
MAX_SHEET_ROWS = 1 << 20  # Excel's own limit

_BLOCK_ROWS = 5_000
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD_EXCEL))


@contextmanager
def _as_input_error() -> Iterator[None]:
    """Convert openpyxl's arbitrary exceptions on a damaged file to `InputError`, and hide its style warnings."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception:
        raise InputError(
            "is not an xlsx workbook, or is damaged or locked. Save it as xlsx or CSV, with no password."
        ) from None


def open_workbook(data: bytes, sheet_flag: str | None) -> TableSource:
    import openpyxl

    with _as_input_error():
        _check_unpacked_size(data)
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        sheet = _choose_sheet(book.worksheets, sheet_flag)
        rows = _rows(sheet)
        sample = list(islice(rows, SAMPLE_ROWS))
    layout = find_layout([row for _, row in sample])

    def blocks(row_filter: RowFilter) -> Iterator[RowBlock]:
        data_rows = chain(sample[layout.first_row :], rows)
        while True:
            with _as_input_error():
                part = list(islice(data_rows, _BLOCK_ROWS))
            if not part:
                return
            yield row_filter.block(part)

    return TableSource(f'workbook, sheet "{sheet.title}"', layout, blocks)


def _check_unpacked_size(data: bytes) -> None:
    # `zipfile` never unpacks more than an entry declares.
    unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
    if unpacked > min(MAX_UNPACKED_BYTES, max(10 * MEGABYTE, MAX_COMPRESSION_RATIO * len(data))):
        raise InputError(
            f"unpacks to more than the limit of {MAX_UNPACKED_BYTES // MEGABYTE} MB, or of "
            f"{MAX_COMPRESSION_RATIO} times its size. Save the sheet as CSV."
        )


def _choose_sheet(sheets: list[Any], name: str | None) -> Any:
    titles = [sheet.title for sheet in sheets]
    if name is not None:
        for numbered in enumerate(sheets, 1):
            if name.casefold() == numbered[1].title.casefold() or (
                name not in titles and name == str(numbered[0])
            ):
                return numbered[1]
        raise InputError(f'--sheet: there is no sheet "{name}". {suggest(name, titles)}')
    if len(sheets) > MAX_SHEETS:
        raise InputError(f"has more than {MAX_SHEETS} sheets. Choose one with --sheet.")
    tables = [sheet for sheet in sheets if len(sheets) == 1 or _holds_a_table(sheet)]
    if len(tables) > 1:
        names = ", ".join(f'"{sheet.title}"' for sheet in tables)
        raise InputError(f"has several sheets of numbers: {names}. Choose one with --sheet.")
    return (tables or sheets)[0]


def _holds_a_table(sheet: Any) -> bool:
    """Whether a sheet holds a table, and not just labels with one value each, as a cover sheet does."""
    typical = typical_rows([row for _, row in islice(_rows(sheet), SAMPLE_ROWS)])
    return len(typical) > 1 and not (sum(map(bool, typical[0])) == 2 and "".join(typical[0])[0].isalpha())


def _rows(sheet: Any) -> Iterator[NumberedRow]:
    sheet.reset_dimensions()  # some writers declare a size that cuts the table short
    for line, cells in enumerate(sheet.iter_rows(), 1):
        if line > MAX_SHEET_ROWS:
            raise InputError(
                f"has more than the limit of {MAX_SHEET_ROWS:,} rows in a sheet. Save it as CSV."
            )
        yield line, [_text(cell) for cell in cells[: MAX_COLUMNS + 1]]


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float | date | time | timedelta):
        return "" if value is None else str(value)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, date | time):
        return value.isoformat()
    is_percent = cell.has_style and cell.number_format.endswith("%") and "\\%" not in cell.number_format
    digits = repr(value * 100 if is_percent else value)
    # An exponent keeps 1.234 from looking like thousands.
    return digits + ("e0" if "." in digits and "e" not in digits else "") + ("%" if is_percent else "")
