"""Writes columns of numbers as CSV."""

import csv
from collections.abc import Mapping

import numpy as np

from ariete_sim.io.files import PathLike, atomic_path, spreadsheet_safe
from ariete_sim.numerics.arrays import Floats


def write_csv(path: PathLike, columns: Mapping[str, Floats]) -> None:
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(map(spreadsheet_safe, columns))
        np.savetxt(file, np.column_stack(list(columns.values())), fmt="%.10g", delimiter=",")
