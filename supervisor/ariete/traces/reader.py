"""`read_trace`: reads a file's rows, then its columns, then its time axis, then its channels."""

from datetime import timedelta

import numpy as np

from ariete.traces.channels import read_channels
from ariete.traces.formats.delimited import open_text
from ariete.traces.formats.workbook import is_workbook, open_workbook
from ariete.traces.table import Table
from ariete.traces.time.spacing import sort_times
from ariete.traces.time.time_column import read_time_axis, reading_columns
from ariete.traces.trace import ReadingOptions, Trace
from ariete_sim.errors import InputError, error_context
from ariete_sim.io.files import MEGABYTE, PathLike, decode, detect_encoding, read_bytes
from ariete_sim.numerics.arrays import Floats
from ariete_sim.units import WATER, LiquidColumn

MAX_RECORDING_BYTES = 1_000 * MEGABYTE

_DEFAULT_OPTIONS = ReadingOptions()


def _without_padding(data: bytes) -> bytes:
    """Strip the NUL bytes that a power cut leaves at a text file's end. Any others become "?", to be refused later."""
    is_plain_text = b"\0" not in data[:16] and not detect_encoding(data[:16])
    return data.rstrip(b"\0").replace(b"\0", b"?") if is_plain_text else data


def read_table(path: PathLike, options: ReadingOptions) -> Table:
    content: bytes | str = read_bytes(path, MAX_RECORDING_BYTES)
    if isinstance(content, bytes) and not is_workbook(content):
        content = decode(_without_padding(content), path, options.encoding)
    with error_context(path):
        if isinstance(content, str):
            return Table(open_text(content, options.separator), options)
        return Table(open_workbook(content, options.sheet), options)


def read_trace(
    path: PathLike, options: ReadingOptions = _DEFAULT_OPTIONS, liquid: LiquidColumn = WATER
) -> Trace:
    """Read a CSV, TSV or xlsx recording. `liquid` converts a pressure given in metres.

    Raises `InputError`, naming the option that settles it, where the file is ambiguous.
    """
    table = read_table(path, options)
    with error_context(path):
        axis = read_time_axis(table)
        spacing = sort_times(axis.time_s, table.sheet.lines[axis.rows])
        table.warnings += [*axis.warnings, *spacing.warnings]
        channels = read_channels(table, reading_columns(table), axis.rows[spacing.order], liquid)
    time_s, start = spacing.time_s, axis.start
    if axis.is_stamped:
        start = start and start + timedelta(seconds=float(time_s[0] - axis.time_s[0]))
        time_s = time_s - time_s[0]
    form = f"{table.form}, time from {axis.origin}"
    return Trace(str(path), time_s, channels, tuple(table.warnings), start, form)


def read_profile(path: PathLike, options: ReadingOptions) -> tuple[Floats, Floats, list[str]]:
    """Read a velocity profile's file. Returns radii, velocities (a row for each of the file's columns) and warnings."""
    table = read_table(path, options)
    rows = np.arange(len(table.sheet.lines))
    with error_context(path):
        channels = read_channels(table, table.columns, rows, WATER, may_be_pressures=False)
        radii = [channel.values for channel in channels if channel.quantity in ("length", "lift")]
        velocities = np.array([channel.values for channel in channels if channel.quantity == "speed"])
        if len(radii) != 1 or not len(velocities):
            raise InputError(
                'needs one column of radii and one of velocities, such as "r (mm)" and "v (m/s)". '
                "Remove the others, or give --unit."
            )
    is_present = np.isfinite(radii[0]) & np.isfinite(velocities).all(axis=0)
    return radii[0][is_present], velocities[:, is_present], table.warnings
