"""The style and helpers that all charts share."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ariete_sim.numerics.arrays import Floats

_MAX_POINTS = 2_000


def escape_label(text: str) -> str:
    """Escape a user's text for a label. Matplotlib would read "$" as mathematics and hide a leading "_"."""
    return text.replace("$", r"\$").replace("_", "\u200b_", 1)


def new_chart(x_label: str, y_label: str, height_in: float = 3.2) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(9, height_in), layout="constrained")
    axes = figure.add_subplot(xlabel=escape_label(x_label), ylabel=escape_label(y_label))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e6e9ed", linewidth=0.8)
    axes.set_axisbelow(True)
    axes.margins(x=0)
    return figure, axes


def add_legend(axes: Axes) -> None:
    axes.legend(
        loc="lower left", bbox_to_anchor=(0, 1), ncols=5, frameon=False, fontsize=9, borderaxespad=0.2
    )


def downsample(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Downsample a series to keep the file small, preserving every peak and trough."""
    if len(x) <= _MAX_POINTS:
        return x, y
    bins = np.array_split(np.arange(len(x)), _MAX_POINTS // 2)
    kept = np.unique([[0, len(x) - 1], *([part[y[part].argmin()], part[y[part].argmax()]] for part in bins)])
    return x[kept], y[kept]
