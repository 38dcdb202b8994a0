"""`ariete curve` and `ariete profile`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ariete import reports
from ariete.analysis import velocity_profile
from ariete.analysis.uncertainty import Accuracy
from ariete.analysis.valve_curve_fit import DEFAULT_ACCURACIES, InstrumentAccuracies, derive_curve
from ariete.cli.common import JsonOption, ReportOption, check_outputs
from ariete.cli.console import print_json, print_table, warn
from ariete.cli.traces import TraceArgument, parse_named_values, with_reading_flags
from ariete.traces.reader import read_profile, read_trace
from ariete.traces.trace import ReadingOptions
from ariete.traces.valve_curve_input import ChannelChoice, valve_run
from ariete_sim import units
from ariete_sim.errors import InputError, error_context
from ariete_sim.io.files import write_text


def _positive(text: str, dimension: str, flag: str) -> float:
    with error_context(flag):
        if not 1e-6 < (value := units.parse_quantity(text, dimension)) < 1e6:
            raise InputError(f"{text} is not a likely {dimension}. Give one above 0.")
    return value


def _accuracy(text: str | None, dimension: str, flag: str, usual: Accuracy) -> Accuracy:
    """Parse an accuracy flag: a share such as "0.5%", an amount such as "2 kPa", or both joined by "+"."""
    if text is None:
        return usual
    with error_context(flag):
        parts = text.removeprefix("±").split("+")
        share = sum(abs(units.parse_quantity(part, "share")) for part in parts if "%" in part)
        fixed = sum(abs(_amount(part, dimension)) for part in parts if "%" not in part)
    return usual._replace(fixed=fixed, share=share)


def _amount(text: str, dimension: str) -> float:
    is_pressure = dimension == "pressure"
    return units.parse_pressure_as_written(text)[0] if is_pressure else units.parse_quantity(text, dimension)


@with_reading_flags
def curve(
    path: TraceArgument,
    *,
    diameter: Annotated[str, Option(help="The valve's bore, such as 800mm.", show_default=False)],
    upstream: Annotated[str | None, Option(help="The channel of the pressure before the valve.")] = None,
    downstream: Annotated[
        str | None, Option(help="The channel after the valve, or a fixed pressure.")
    ] = None,
    flow: Annotated[str | None, Option(help="The channel of the flow.")] = None,
    position: Annotated[str | None, Option(help="The channel of the opening or lift.")] = None,
    velocity: Annotated[
        list[str] | None, Option(metavar="COLUMN=RADIUS", help="A point of a velocity profile. Repeatable.")
    ] = None,
    profile_diameter: Annotated[
        str | None, Option(help="The bore at the profile, if not the valve's.")
    ] = None,
    inlet_flow: Annotated[bool, Option("--inlet-flow", help="The flow was measured under the disc.")] = False,
    density: Annotated[str | None, Option(help="The liquid's density, if it is not water.")] = None,
    pressure_accuracy: Annotated[str | None, Option(help="Such as 2kPa, or 0.25% of the highest.")] = None,
    flow_accuracy: Annotated[str | None, Option(help="Such as 1% of the reading, or 1%+0.1L/s.")] = None,
    position_accuracy: Annotated[str | None, Option(help="Such as 0.02mm, or 0.5% of the travel.")] = None,
    bands: Annotated[int, Option(min=2, max=100, help="How many bands to divide the travel into.")] = 20,
    output: Annotated[Path | None, Option("-o", "--output", help="Write the site file's keys here.")] = None,
    report: ReportOption = None,
    as_json: JsonOption = False,
    reading: ReadingOptions,
) -> None:
    """Derive a valve's K or Cd curve from a recording, with its uncertainty."""
    check_outputs([path], [output, report])
    diameter_m = _positive(diameter, "length", "--diameter")
    liquid = units.LiquidColumn(_positive(density, "density", "--density"), False) if density else units.WATER
    with error_context("--velocity"):
        radii_m = {
            name: units.parse_quantity(radius, "length")
            for name, radius in parse_named_values(velocity).items()
        }
    bore_m = _positive(profile_diameter, "length", "--profile-diameter") if profile_diameter else None
    choice = ChannelChoice(upstream, downstream, flow, position, radii_m, bore_m, inlet_flow)
    meter = _accuracy(
        flow_accuracy, "speed" if radii_m else "flow", "--flow-accuracy", DEFAULT_ACCURACIES.flow
    )

    recording = read_trace(path, reading, liquid)
    run, against, of_profile = valve_run(recording, choice, diameter_m, liquid, meter)
    travel = "length" if against == "lift" else "share"
    instruments = InstrumentAccuracies(
        _accuracy(pressure_accuracy, "pressure", "--pressure-accuracy", DEFAULT_ACCURACIES.pressure),
        Accuracy.equal_to(of_profile) if of_profile else meter,
        _accuracy(position_accuracy, travel, "--position-accuracy", DEFAULT_ACCURACIES.position),
    )
    with error_context(path):
        found = derive_curve(
            [run],
            against,
            diameter_m,
            density_kg_m3=liquid.density_kg_m3,
            instruments=instruments,
            bands=bands,
        )
    warnings = [*recording.warnings, *found.warnings]
    stated = {"pressure": pressure_accuracy, "flow": flow_accuracy, "position": position_accuracy}
    if assumed := [f"--{name}-accuracy" for name, text in stated.items() if text is None]:
        warnings.append(f"The intervals assume ordinary instruments. State yours with {', '.join(assumed)}.")
    if output:
        write_text(output, found.toml())
    if report:
        reports.write_page(reports.curve_page(found, path.name, warnings), report)
    warn(warnings)
    if as_json:
        print_json(found.summary() | {"warnings": warnings})
        return
    print_table(found.table(), 0)
    print(f"Wrote {output}." if output else f"\n{found.toml()}")


@with_reading_flags
def profile(
    path: Annotated[Path, Argument(metavar="TABLE", help="Velocity against radius.", show_default=False)],
    *,
    diameter: Annotated[str, Option(help="The bore, such as 9mm.", show_default=False)],
    velocity_accuracy: Annotated[str | None, Option(help="Such as 1% of the reading.")] = None,
    diameter_accuracy: Annotated[str | None, Option(help="Such as 0.05mm.")] = None,
    as_json: JsonOption = False,
    reading: ReadingOptions,
) -> None:
    """Find the flow in an axisymmetric velocity profile, with its uncertainty."""
    diameter_m = _positive(diameter, "length", "--diameter")
    probe = _accuracy(
        velocity_accuracy, "speed", "--velocity-accuracy", velocity_profile.DEFAULT_VELOCITY_ACCURACY
    )
    bore = _accuracy(
        diameter_accuracy, "length", "--diameter-accuracy", velocity_profile.DEFAULT_BORE_ACCURACY
    )
    radius_m, velocity_m_s, warnings = read_profile(path, reading)
    with error_context(path):
        flows_m3s, budget = velocity_profile.profile_flow(radius_m, velocity_m_s, diameter_m, probe, bore)
    flow_m3s = float(flows_m3s.mean())
    warn(warnings)
    if as_json:
        figures = {"flow_m3s": flow_m3s, "uncertainty_m3s": abs(flow_m3s) * budget.expanded}
        print_json(figures | {"budget": budget.terms, "warnings": warnings})
        return
    print(
        f"The flow is {flow_m3s * 1000:.4g} L/s ± {budget.expanded:.1%} (95%), mostly from the {budget.largest}."
    )
