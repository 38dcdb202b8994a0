"""The report and the summary text of `ariete bench`."""

from ariete.analysis.cycles import BenchResult
from ariete.reports.measurements import curve_section, cycles_section
from ariete.reports.page import Page


def closure_text(result: BenchResult) -> str:
    return (
        f"The closure is {result.closure}: {result.closing_time_s:.3g} s, against "
        f"2L/a = {result.round_trip_s:.3g} s."
    )


def key_figures(result: BenchResult) -> list[tuple[str, str]]:
    average = result.average
    return [
        (f"{average.peak / 1e5:.3f} bar", "Peak of the aligned average"),
        (f"{average.peak_spread / 1e5:.3f} bar", "Standard deviation of single peaks"),
        (f"{average.unaligned_peak / 1e5:.3f} bar", "Peak of a plain average"),
        (f"{average.jitter_s * 1000:.1f} ms", "Standard deviation of the rise's time"),
    ]


def subtitle(result: BenchResult) -> str:
    line = " on a simulated line" if result.is_simulated else ""
    return f'{len(result.average.peaks)} cycles{line}, at sensor "{result.sensor}"'


def bench_page(result: BenchResult, site_name: str) -> Page:
    sections = [cycles_section(result.average, "Pressure (bar)", 1e-5)]
    sections += [curve_section(result.curve)] if result.curve else []
    figures = key_figures(result)
    return Page(site_name, subtitle(result), closure_text(result), None, sections, figures, result.warnings)
