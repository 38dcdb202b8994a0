"""The report of `ariete select`: Lauria's operation, application and limitation diagrams, cavitation and options."""

from collections.abc import Callable

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import FormatStrFormatter

from ariete.reports import selection_text as text
from ariete.reports.charts import add_legend, new_chart
from ariete.reports.page import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, Page, Section
from ariete_sim.numerics.arrays import Floats
from ariete_sim.site.cavitation import LIMITS
from ariete_sim.sizing.arrangements import seat_opening
from ariete_sim.sizing.characteristic import limitation_factor, reduced_flow
from ariete_sim.sizing.selection_results import Selection

_LOSS_FACTORS = (1, 10, 100, 1000)
_LIMIT_COLOURS = dict(zip(LIMITS, (GREEN, ORANGE, RED, PURPLE), strict=True))


def _mark_working_range(axes: Axes, selection: Selection) -> None:
    axes.axvspan(
        *selection.installed.working_range, color=BLUE, alpha=0.08, linewidth=0, label="Working range"
    )
    axes.set_xlim(0, 1)


def _operation(selection: Selection) -> Section:
    installed = selection.installed
    figure, axes = new_chart("Opening", "Reduced flow QR", 3.6)
    opening = np.append(seat_opening(selection.valve), installed.opening)
    for loss_factor in _LOSS_FACTORS:
        reduced = np.append(0, reduced_flow(np.asarray(loss_factor), installed.loss, installed.loss[-1]))
        axes.plot(opening, reduced, color=GREY, linewidth=1)
        place = (float(np.interp(0.6, reduced, opening)), 0.6)
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        axes.annotate(f"{loss_factor}", place, ha="center", va="center", fontsize=8, color=GREY, bbox=box)
    axes.lines[0].set_label("Other lines, by loss factor")
    label = f"This line, Fp = {text.format_number(selection.line.loss_factor)}"
    axes.plot(opening, np.append(0, installed.reduced_flow), color=BLUE, linewidth=2.5, label=label)
    _mark_working_range(axes, selection)
    axes.set_ylim(0, 1.02)
    add_legend(axes)
    about = (
        "The flow as a share of that with the valve open. The more the line loses, the later the valve bites."
    )
    return Section("Operation diagram", about, figure)


def _against_loss_factor(
    selection: Selection, title: str, about: str, y_label: str, curve: Callable[[Floats, Floats], Floats]
) -> Section:
    own = selection.line.loss_factor
    loss_factors = np.geomspace(min(0.1, own / 3), max(1e4, own * 3), 120)
    figure, axes = new_chart("The line's loss factor Fp", y_label, 3.6)
    for row in selection.installed.rows():
        shares = curve(loss_factors, np.asarray(row.loss))
        colour = colormaps["viridis"](0.9 * (1 - row.opening))
        axes.semilogx(loss_factors, shares, color=colour, linewidth=1.3, label=f"{row.opening:.1f} open")
    axes.axvline(own, color=BLUE, linewidth=2.5, label="This line")
    axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes.set_ylim(0, 1.02)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=9, reverse=True)
    return Section(title, about, figure)


def _cavitation(selection: Selection) -> Section:
    installed = selection.installed
    figure, axes = new_chart("Opening", "Cavitation index σ", 3.6)
    axes.plot(installed.opening, installed.index, color=BLUE, linewidth=2.5, label="The flow")
    for limit, index in installed.cavitation.limits.items() if installed.cavitation else ():
        axes.plot(installed.opening, index, "--", color=_LIMIT_COLOURS[limit], label=limit.capitalize())
    _mark_working_range(axes, selection)
    if installed.index.min() > 0:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    add_legend(axes)
    return Section("Cavitation", "A limit is reached where the flow's index falls below it.", figure)


def selection_page(selection: Selection) -> Page:
    installed, open_loss = selection.installed, selection.installed.loss[-1]
    is_clear = not installed.spans(selection.limit)
    is_judged = selection.options[0].extra_back_pressure_pa is not None
    passes = installed.suits_regulation and is_clear
    application = _against_loss_factor(
        selection,
        "Application diagram",
        "The valve regulates well in a line where these curves are evenly spread.",
        "Reduced flow QR",
        lambda loss_factor, loss: reduced_flow(loss_factor, loss, open_loss),
    )
    limitation = _against_loss_factor(
        selection,
        "Limitation diagram",
        "The flow as a share of what the line would carry with no valve.",
        "Limitation factor",
        limitation_factor,
    )
    return Page(
        selection.site.name,
        f"Is valve {selection.valve.id} right for this line?",
        f"{text.regulation_sentence(selection)} {text.cavitation_sentence(selection)}",
        None if passes and not is_judged else passes,
        [
            Section("In its line", text.line_sentence(selection), table=text.characteristic_table(selection)),
            _operation(selection),
            application,
            limitation,
            _cavitation(selection),
            Section(
                "Other options",
                "Moved in turn, the last valve regulates.",
                table=text.options_table(selection),
            ),
            *(Section(title, table=table) for title, table in text.in_turn_tables(selection)),
            Section("Assumptions", " ".join((*selection.notes, "The flow is steady at each opening."))),
        ],
        [
            (text.format_number(selection.line.loss_factor), "loss factor of the line"),
            (f"{installed.regulation_ratio:.2f}", "regulation ratio"),
            (selection.options[0].worst_cavitation or "no data", "worst cavitation"),
        ],
    )
