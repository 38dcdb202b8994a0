"""The report and the summary text of `ariete bench`."""

from ariete.bench.campaign import Outcome
from ariete.reports.measurements import curve_section, cycles_section
from ariete.reports.page import Page


def closure_text(outcome: Outcome) -> str:
    return (
        f"The closure is {outcome.closure}: {outcome.closing_time_s:.3g} s, against "
        f"2L/a = {outcome.round_trip_s:.3g} s."
    )


def key_figures(outcome: Outcome) -> list[tuple[str, str]]:
    average = outcome.average
    return [
        (f"{average.peak / 1e5:.3f} bar", "Peak of the aligned average"),
        (f"{average.peak_spread / 1e5:.3f} bar", "Standard deviation of single peaks"),
        (f"{average.unaligned_peak / 1e5:.3f} bar", "Peak of a plain average"),
        (f"{average.jitter_s * 1000:.1f} ms", "Standard deviation of the rise's time"),
    ]


def subtitle(outcome: Outcome) -> str:
    line = " on a simulated line" if outcome.is_simulated else ""
    return f'{len(outcome.average.peaks)} cycles{line}, at sensor "{outcome.sensor}"'


def bench_page(outcome: Outcome, site_name: str) -> Page:
    sections = [cycles_section(outcome.average, "Pressure (bar)", 1e-5)]
    sections += [curve_section(outcome.curve)] if outcome.curve else []
    figures = key_figures(outcome)
    return Page(
        site_name, subtitle(outcome), closure_text(outcome), None, sections, figures, outcome.warnings
    )
