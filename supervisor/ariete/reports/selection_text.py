"""The text and tables about a valve selection, shared by the command line and the report."""

from ariete_sim.sizing.characteristic import SUITS_REGULATION
from ariete_sim.sizing.selection_results import Characteristic, Selection


def _head(selection: Selection, pressure_pa: float) -> str:
    return f"{pressure_pa / selection.site.liquid.column.pa_per_m:.1f}"


def format_number(value: float) -> str:
    """Format a number to three significant figures, with no exponent if it is large."""
    return f"{value:.3g}" if abs(value) < 999.5 else f"{value:.0f}"


def line_sentence(selection: Selection) -> str:
    line = selection.line
    return (
        f"The line's loss factor Fp is {format_number(line.loss_factor)}, referred to {line.diameter_m * 1e3:.0f} mm. "
        f"With {line.available_head_m:.1f} m of head, it carries {selection.options[0].open_flow_m3s:.3g} m³/s "
        f"through the open valve, {selection.limitation_factor:.0%} of what it would with no valve."
    )


def regulation_sentence(selection: Selection) -> str:
    installed = selection.installed
    lower, upper = installed.working_range
    verdict = "suits" if installed.suits_regulation else "does not suit"
    return (
        f"{installed.name} {verdict} regulation: the working range, {lower:.2f} to {upper:.2f} open, is "
        f"{installed.regulation_ratio:.2f} of the travel, and {SUITS_REGULATION} is needed."
    )


def cavitation_sentence(selection: Selection) -> str:
    installed = selection.installed
    if installed.cavitation is None:
        return (
            f'"{selection.valve.id}" has no cavitation data, so the flow\'s index σ is not judged. '
            "Give the maker's limits in the valve's cavitation key."
        )
    spans = {limit: installed.spans(limit) for limit in installed.cavitation.limits}
    reached = [
        f"{limit} from " + " and ".join(f"{start:.2f} to {end:.2f}" for start, end in found) + " open"
        for limit, found in spans.items()
        if found
    ]
    never = [f"never {limit}" for limit, found in spans.items() if not found][:1]
    sentence = f"Cavitation: {'; '.join(reached + never)}."
    extra_pa = installed.cavitation.extra_back_pressure_pa
    if extra_pa is None:
        return (
            f"{sentence} The valve has no data for the {selection.limit} limit; choose another with --limit."
        )
    if extra_pa:
        extra = _head(selection, extra_pa)
        return f"{sentence} {extra} m more back pressure would clear the {selection.limit} limit."
    return f"{sentence} The {selection.limit} limit needs no more back pressure."


def characteristic_table(selection: Selection) -> list[list[str]]:
    rows = selection.installed.rows()
    judged = [f"σ {limit}" for limit in rows[0].limits]
    heading = ["Opening", "K", "QR", "Flow (m³/s)", "Before (m)", "After (m)", "σ flow"]
    return [heading + (judged and [*judged, "Cavitation"])] + [
        [
            f"{row.opening:.1f}",
            format_number(row.loss),
            f"{row.reduced_flow:.2f}",
            f"{row.flow_m3s:.3g}",
            _head(selection, row.upstream_pa),
            _head(selection, row.downstream_pa),
            *map(format_number, (row.index, *row.limits.values())),
            *filter(None, [row.cavitation]),
        ]
        for row in rows
    ]


def options_table(selection: Selection) -> list[list[str]]:
    rows = [["Option", "Open flow (m³/s)", "Working range", "Ratio", "Regulates", "Worst cavitation"]]
    rows[0].append(f"To clear {selection.limit} (m)")
    for option in selection.options:
        last, extra_pa = option.stages[-1], option.extra_back_pressure_pa
        rows.append(
            [
                option.name + (" (the site's)" if option is selection.options[0] else ""),
                f"{option.open_flow_m3s:.3g}",
                "{:.2f} to {:.2f}".format(*last.working_range),
                f"{last.regulation_ratio:.2f}",
                "yes" if last.suits_regulation else "no",
                option.worst_cavitation or "no data",
                "" if extra_pa is None else _head(selection, extra_pa),
            ]
        )
    return rows


def in_turn_tables(selection: Selection) -> list[tuple[str, list[list[str]]]]:
    """Return a title and a table for each option whose valves close in turn, with a loss column for each valve."""

    def table(stages: tuple[Characteristic, ...]) -> list[list[str]]:
        losses = [{row.opening: format_number(row.loss) for row in stage.rows()} for stage in stages]
        last = stages[-1]
        heading = ["Opening", *(f"Ke, {stage.name} moving" for stage in stages)]
        heading += [f"QR, {last.name}", f"σ flow, {last.name}", "Cavitation"]
        return [heading] + [
            [
                f"{row.opening:.1f}",
                *(by_opening.get(row.opening, "") for by_opening in losses),
                f"{row.reduced_flow:.2f}",
                format_number(row.index),
                row.cavitation or "no data",
            ]
            for row in last.rows()
        ]

    return [(option.name, table(option.stages)) for option in selection.options if len(option.stages) > 1]
