"""`ariete size control`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any

from typer import Option

from ariete.cli.common import JsonOption, read_size
from ariete.cli.sizing import flags
from ariete.cli.sizing.flags import Answer, bar, mm
from ariete.reports.simulation_text import Rows
from ariete_sim import units
from ariete_sim.constants import ATMOSPHERE_PA
from ariete_sim.errors import InputError, error_context
from ariete_sim.site.liquid import Liquid
from ariete_sim.sizing.control_valve_styles import StyleFit, rank_valve_styles, typical_kc
from ariete_sim.sizing.control_valves import WATER_CRITICAL_PA, ControlDuty, ControlSizing, size_control_valve
from ariete_sim.sizing.validation import MAX_VALVE_TO_PIPE_RATIO


def control(
    flow: Annotated[str, Option(help="By volume or mass, such as 250gpm or 40t/h.")],
    inlet: Annotated[str, Option(help="The pressure before the valve, such as 75psia or 4barg.")],
    outlet: Annotated[str, Option(help="The pressure after it.")],
    valve_size: Annotated[str, Option(help="Such as 3in or DN80.")],
    pipe_size: Annotated[str | None, Option(help="Default: the valve's size, so no reducers.")] = None,
    fl: Annotated[float | None, Option(help="The recovery factor FL. Default: rank the styles.")] = None,
    fd: Annotated[float | None, Option(help="With --fl, the style modifier Fd. Default: 1.")] = None,
    kc: Annotated[float | None, Option(help="With --fl, the cavitation Kc. Default: 0.8 FL².")] = None,
    temperature: flags.TemperatureOption = None,
    density: flags.DensityOption = None,
    specific_gravity: flags.GravityOption = None,
    viscosity: flags.ViscosityOption = None,
    vapour_pressure: Annotated[str | None, Option(help="Absolute. Default: water's.")] = None,
    critical_pressure: Annotated[str | None, Option(help="Absolute. Default: water's.")] = None,
    solids: Annotated[bool, Option("--solids", help="The liquid carries solids.")] = False,
    corrosive: Annotated[bool, Option("--corrosive", help="The liquid is corrosive.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Size a control valve for a liquid, by IEC 60534-2-1."""
    liquid = flags.read_liquid(temperature, density, specific_gravity, viscosity)
    pressures = flags.PressureReader(liquid.column)
    valve_m = read_size("--valve-size", valve_size)
    pipe_m = read_size("--pipe-size", pipe_size or valve_size)
    is_line_size = pipe_m * (1 + 1e-6) < valve_m <= pipe_m * MAX_VALVE_TO_PIPE_RATIO
    duty = ControlDuty(
        flags.read_flow(flow, liquid),
        pressures.gauge_pa("--inlet", inlet) + ATMOSPHERE_PA,
        pressures.gauge_pa("--outlet", outlet) + ATMOSPHERE_PA,
        valve_m,
        valve_m if is_line_size else pipe_m,
        liquid.density_kg_m3,
        liquid.viscosity_pa_s,
        _absolute_pa("--vapour-pressure", vapour_pressure, liquid.vapour_pressure_abs_pa),
        _absolute_pa("--critical-pressure", critical_pressure, WATER_CRITICAL_PA),
    )
    assumptions = pressures.assumptions()
    if is_line_size:
        assumptions.append("The valve is a little wider than the pipe's bore, so it is taken as line size.")
    if not liquid.column.is_water and not (viscosity and vapour_pressure):
        assumptions.append("Water's viscosity and vapour pressure stand in for any that was not given.")
    fits: list[StyleFit] = []
    if fl is None:
        flags.refuse_flags("describes one valve, so it needs --fl too.", fd=fd, kc=kc)
        fits = rank_valve_styles(duty, solids=solids, corrosive=corrosive)
        style, sizing, passes = fits[0].style, fits[0].sizing, fits[0].fits
        fl, fd, kc = style.fl, style.fd, style.kc
        assumptions.append("The styles' factors and ratings are typical ones. Confirm them with the maker.")
    else:
        flags.refuse_flags(
            "judges the styles, so leave out --fl.", solids=solids or None, corrosive=corrosive or None
        )
        if kc is not None and not 0 < kc <= 1:
            raise InputError(
                f"--kc: must be above 0 and at most 1, not {kc:g}. Take it from the maker's data."
            )
        fd = 1.0 if fd is None else fd
        sizing = size_control_valve(duty, fl, fd)
        passes = sizing is not None
    kc = kc or typical_kc(fl)
    if sizing and len(pressures.unstated) == 2:
        assumptions[0] += _if_absolute(duty, sizing, fl, fd)
    Answer(
        _summary(duty, sizing, fl, kc) | ({"styles": [_style_summary(fit) for fit in fits]} if fits else {}),
        [_working(duty, liquid, sizing, fl, kc), _styles_table(fits), _verdict(duty, sizing, fits)],
        passes,
        assumptions,
        list(_warnings(duty, sizing, kc)),
    ).print_and_exit(as_json)


def _absolute_pa(flag: str, text: str | None, default_pa: float) -> float:
    if text is None:
        return default_pa
    with error_context(flag):
        pressure_pa, reference = units.parse_pressure_as_written(text)
    return pressure_pa + ATMOSPHERE_PA if reference == "gauge" else pressure_pa


def _if_absolute(duty: ControlDuty, sizing: ControlSizing, fl: float, fd: float) -> str:
    """Return a sentence on how Cv would change if the pressures taken as gauge were meant as absolute."""
    inlet_pa, outlet_pa = duty.inlet_abs_pa - ATMOSPHERE_PA, duty.outlet_abs_pa - ATMOSPHERE_PA
    if outlet_pa <= 0 or inlet_pa <= duty.vapour_abs_pa:
        return ""
    other = size_control_valve(replace(duty, inlet_abs_pa=inlet_pa, outlet_abs_pa=outlet_pa), fl, fd)
    if other and abs(other.cv / sizing.cv - 1) < 1e-3:
        return " Cv is the same either way."
    return f" It matters: if they are absolute, {f'Cv is {other.cv:.4g}' if other else 'nothing fits'}."


def _summary(duty: ControlDuty, sizing: ControlSizing | None, fl: float, kc: float) -> dict[str, Any]:
    factors = ("cv", "kv", "choked", "fp", "flp", "fr", "reynolds", "choked_drop_pa")
    return {name: getattr(sizing, name) if sizing else None for name in factors} | {
        "fl": fl,
        "kc": kc,
        "ff": duty.critical_pressure_ratio,
        "flashing": duty.flashes,
        "cavitating": duty.cavitates(kc),
    }


def _style_summary(fit: StyleFit) -> dict[str, Any]:
    return {
        "name": fit.style.name,
        "fits": fit.fits,
        "fl": fit.style.fl,
        "cv": fit.sizing and fit.sizing.cv,
        "rated_cv": fit.rated_cv,
        "rated_flow_m3s": fit.rated_flow_m3s,
        "problems": fit.problems,
        "cautions": fit.cautions,
    }


def _working(duty: ControlDuty, liquid: Liquid, sizing: ControlSizing | None, fl: float, kc: float) -> Rows:
    rows = [
        ["Working", ""],
        ["Flow", f"{duty.flow_m3s * 3600:.4g} m³/h"],
        ["Inlet, absolute", bar(duty.inlet_abs_pa)],
        ["Drop Δp", bar(duty.drop_pa)],
        *flags.liquid_rows(liquid),
        ["Vapour pressure, absolute", bar(duty.vapour_abs_pa)],
        ["FF", f"{duty.critical_pressure_ratio:.3f}"],
    ]
    if sizing:
        rows += [
            ["FL", f"{fl:.3f}"],
            ["Fp, for the reducers", f"{sizing.fp:.3f}"],
            ["FLP", f"{sizing.flp:.3f}"],
            ["Drop at which it chokes", bar(sizing.choked_drop_pa)],
            ["Δp/(p1 − pv), against Kc", f"{duty.pressure_ratio:.2f}, {kc:.2f}"],
            ["Valve Reynolds number", f"{sizing.reynolds:.3g}"],
            ["FR, for viscosity", f"{sizing.fr:.3f}"],
        ]
    return rows


def _styles_table(fits: list[StyleFit]) -> Rows:
    rows = [
        [
            fit.style.name,
            "; ".join([*(fit.problems or ["fits"]), *fit.cautions]),
            f"{fit.style.fl:.2f}",
            f"{fit.rated_cv:.4g}",
            f"{fit.sizing.cv:.4g}" if fit.sizing else "",
        ]
        for fit in fits
    ]
    return rows and [["Style", "Verdict", "FL", "Rated Cv", "Needs Cv"], *rows]


def _verdict(duty: ControlDuty, sizing: ControlSizing | None, fits: list[StyleFit]) -> str:
    size = mm(duty.valve_size_m)
    if sizing is None:
        return f"Nothing fits: no {size} valve passes this flow. Try a larger valve, or allow more drop."
    needs = f"Cv {sizing.cv:.4g} (Kv {sizing.kv:.4g}), {'choked' if sizing.choked else 'not choked'}"
    if not fits:
        return f"The duty needs {needs}."
    if fits[0].fits:
        count = sum(fit.fits for fit in fits)
        return f'{count} of {len(fits)} styles fit in {size}. The best is "{fits[0].style.name}", at {needs}.'
    advice = "Take the drop in stages" if sizing.choked and not duty.flashes else "Try a smaller valve"
    return f'Nothing fits in {size}. The nearest is "{fits[0].style.name}", at {needs}. {advice}.'


def _warnings(duty: ControlDuty, sizing: ControlSizing | None, kc: float) -> Iterator[str]:
    if duty.flashes:
        yield "The outlet is below vapour pressure, so the liquid flashes. Use hard trim and a wide outlet."
    elif sizing and sizing.choked:
        yield "The flow chokes, in full cavitation. Choose a higher FL, or take the drop in stages."
    elif sizing and duty.cavitates(kc):
        yield f"Cavitation begins: Δp/(p1 − pv) is {duty.pressure_ratio:.2f}, and Kc is {kc:.2f}."
    if sizing and sizing.kv > duty.largest_kv:
        yield "Few valves of this size have so high a Cv, and the standard does not cover it. Try a larger one."
