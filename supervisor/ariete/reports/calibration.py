"""The report of `ariete calibrate`."""

from collections.abc import Sequence

from ariete.reports.charts import add_legend, downsample, new_chart
from ariete.reports.page import BLUE, GREY, ORANGE, Page, Section
from ariete_sim.calibration.results import Calibration, Comparison


def _comparison_sections(node: str, comparison: Comparison) -> list[Section]:
    figure, axes = new_chart("Time in the recording (s)", "Head (m)", 3.6)
    time_s = comparison.time_s
    axes.plot(*downsample(time_s, comparison.measured_m), color=GREY, linewidth=0.8, label="Measured")
    axes.plot(
        *downsample(time_s, comparison.before_m), "--", color=ORANGE, linewidth=1, label="Site as it stands"
    )
    axes.plot(*downsample(time_s, comparison.after_m), color=BLUE, linewidth=1.2, label="Fitted")
    add_legend(axes)
    residuals, axes = new_chart("Time in the recording (s)", "Measured − fitted (m)", 2.0)
    axes.plot(*downsample(time_s, comparison.measured_m - comparison.after_m), color=BLUE, linewidth=0.6)
    text = "A good fit leaves only noise. A pattern here is something that the twin does not have."
    return [Section(f"Head at {node}", figure=figure), Section(f"What is left at {node}", text, residuals)]


def calibration_page(title: str, source: str, calibration: Calibration, warnings: Sequence[str]) -> Page:
    charts = [part for item in calibration.comparisons.items() for part in _comparison_sections(*item)]
    figures = [
        (f"{calibration.rms_before_m:.3f} m", "RMS misfit before"),
        (f"{calibration.rms_after_m:.3f} m", "RMS misfit after"),
        (f"{calibration.noise_m:.3f} m", "noise in the recording"),
    ]
    verdict = f"The recording determines {len(calibration.estimates) - len(calibration.undetermined)} of the "
    return Page(
        title,
        f"Calibrated to {source}",
        f"{verdict}{len(calibration.estimates)} values that were fitted.",
        None,
        [Section("The fit", "Factors multiply the site's own values.", table=calibration.table()), *charts],
        figures,
        warnings,
    )
