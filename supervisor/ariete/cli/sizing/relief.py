"""`ariete size surge-relief` and `ariete size relief`."""

import math
from dataclasses import asdict
from typing import Annotated

from typer import Option

from ariete.cli.common import JsonOption, read_quantity, read_size
from ariete.cli.sizing import flags
from ariete.cli.sizing.flags import Answer, bar, mm, require_flag
from ariete.cli.sizing.relief_trials import PressureLimit, add_trials, study_location
from ariete_sim.sizing import relief_valves
from ariete_sim.sizing.arrangements import STANDARD_BORES_MM
from ariete_sim.sizing.relief_valve_trials import ReliefSettings
from ariete_sim.sizing.relief_valves import API_526_AREAS_M2
from ariete_sim.sizing.validation import require_positive

_DEFAULT_RISE = 1.1  # Camargo's limit over the working pressure
_MAX_CONVENTIONAL_BACK_PRESSURE = 0.1  # of the set pressure

NodeOption = Annotated[str | None, Option(help="The junction where the valve stands.")]


def surge_relief(
    site_path: flags.OptionalSite = None,
    node: NodeOption = None,
    law: flags.LawOption = None,
    flow: Annotated[str | None, Option(help="The flow that is stopped.")] = None,
    pipe_size: Annotated[str | None, Option(help="The pipe's bore.")] = None,
    wave_speed: Annotated[str | None, Option(help="Such as 1140m/s.")] = None,
    pressure: Annotated[str | None, Option(help="The working pressure at the valve.")] = None,
    max_pressure: Annotated[
        str | None, Option(help="The limit there. Default: the site's, or 10% above working.")
    ] = None,
    set_pressure: Annotated[str | None, Option(help="With a site. Default: halfway to the limit.")] = None,
    entry_loss: Annotated[float, Option(help="K of the branch to the valve.")] = 0.5,
    valve_loss: Annotated[float, Option(help="K of the open valve.")] = 2.5,
    as_json: JsonOption = False,
) -> None:
    """Size a relief valve against a surge, by Camargo's method, and try it in a site."""
    location = study_location(site_path, node, law, set_pressure=set_pressure)
    liquid = location.insertion.site.liquid if location else flags.read_liquid(None, None, None, None)
    pressures, pa_per_m = flags.PressureReader(liquid.column), liquid.column.pa_per_m
    if location:
        flags.refuse_flags(
            flags.FROM_SITE, pipe_size=pipe_size, wave_speed=wave_speed, pressure=pressure, flow=flow
        )
        pipe, flow_m3s = location.busiest_pipe()
        pipe_m, wave_m_s = pipe.diameter_m, pipe.wave_speed_m_s
        working_m, resting_m = location.working_m, location.resting_m
    else:
        flow_m3s = flags.read_flow(require_flag("--flow", flow, "132 L/s"), liquid)
        pipe_m = read_size("--pipe-size", require_flag("--pipe-size", pipe_size, "300 mm"))
        wave_m_s = read_quantity(
            "--wave-speed", require_flag("--wave-speed", wave_speed, "1140 m/s"), "speed"
        )
        working_m = resting_m = (
            pressures.gauge_pa("--pressure", require_flag("--pressure", pressure, "82 m")) / pa_per_m
        )
    limit = PressureLimit.choose(location, pressures, max_pressure, *_default_limit(working_m, resting_m))
    set_pa = pressures.optional_pa("--set-pressure", set_pressure, (resting_m + limit.head_m) / 2 * pa_per_m)
    sizing = relief_valves.size_surge_relief(
        flow_m3s, pipe_m, wave_m_s, working_m, limit.head_m, entry_loss, valve_loss
    )
    working = [
        ["Working", ""],
        ["Flow Q", f"{flow_m3s * 1e3:.4g} L/s"],
        ["Pipe D, wave speed a", f"{mm(pipe_m)}, {wave_m_s:.0f} m/s"],
        ["Working pressure H", f"{working_m:.1f} m"],
        ["Limit H_max", f"{limit.head_m:.1f} m"],
        ["After a sudden stop, with no valve", f"{sizing.unrelieved_head_m:.1f} m"],
        ["To relieve, q = Q − gA(H_max − H)/a", f"{sizing.relief_flow_m3s * 1e3:.4g} L/s"],
        ["Losses, 1 + k_entry + k_valve", f"{1 + entry_loss + valve_loss:g}"],
    ]
    needs = f"a bore of {mm(sizing.diameter_m)}" if sizing.diameter_m else "no relief valve"
    answer = Answer(
        asdict(sizing) | {"limit_m": limit.head_m},
        [working, f"By Camargo's method, the line needs {needs}."],
        assumptions=[*pressures.assumptions(), *limit.assumptions],
    )
    if sizing.diameter_m > pipe_m:
        answer.warnings.append(
            "That is wider than the pipe. Raise the limit, or use a tank or an air vessel."
        )
        answer.passes = False
    if location:
        sizes = [(f"DN{bore}", bore / 1e3) for bore in STANDARD_BORES_MM if bore <= max(pipe_m * 1050, 10)]
        settings = ReliefSettings(set_pa, discharge=1 / math.sqrt(1 + entry_loss + valve_loss))
        sized = (mm(sizing.diameter_m), sizing.diameter_m) if sizing.diameter_m >= 1e-3 else None
        add_trials(answer, location, settings, limit, sized, sizes)
    answer.print_and_exit(as_json)


def _default_limit(working_m: float, resting_m: float) -> tuple[float, str]:
    if _DEFAULT_RISE * working_m > resting_m:
        return _DEFAULT_RISE * working_m, "10% above the working pressure"
    return _DEFAULT_RISE * resting_m, "10% above the pressure at rest"


def relief(
    site_path: flags.OptionalSite = None,
    node: NodeOption = None,
    law: flags.LawOption = None,
    flow: Annotated[str | None, Option(help="To relieve, by volume or mass. Default: the node's.")] = None,
    set_pressure: Annotated[str | None, Option(help="Default: the limit, less the overpressure.")] = None,
    overpressure: Annotated[str, Option(help="Allowed above the set pressure.")] = "10%",
    max_pressure: Annotated[
        str | None, Option(help="With a site, the limit at the node. Default: the site's.")
    ] = None,
    back_pressure: Annotated[str | None, Option(help="At the outlet. Default: the atmosphere.")] = None,
    kd: Annotated[float, Option(help="The coefficient of discharge.")] = 0.65,
    balanced: Annotated[bool, Option("--balanced", help="The valve has bellows.")] = False,
    rupture_disc: Annotated[
        bool, Option("--rupture-disc", help="There is a rupture disc before the valve.")
    ] = False,
    temperature: flags.TemperatureOption = None,
    density: flags.DensityOption = None,
    specific_gravity: flags.GravityOption = None,
    viscosity: flags.ViscosityOption = None,
    as_json: JsonOption = False,
) -> None:
    """Size a relief valve for a liquid, by API 520 and 526, and try it in a site."""
    location = study_location(site_path, node, law, max_pressure=max_pressure)
    if location:
        given = {"temperature": temperature, "density": density, "specific_gravity": specific_gravity}
        flags.refuse_flags(flags.FROM_SITE, **given, viscosity=viscosity)
    liquid = (
        location.insertion.site.liquid
        if location
        else flags.read_liquid(temperature, density, specific_gravity, viscosity)
    )
    pressures, pa_per_m = flags.PressureReader(liquid.column), liquid.column.pa_per_m
    share = read_quantity("--overpressure", overpressure, "share")
    require_positive(overpressure=share)
    flow_m3s = (
        location.busiest_pipe()[1]
        if location and flow is None
        else flags.read_flow(require_flag("--flow", flow, "90 m3/h"), liquid)
    )
    if not location or (max_pressure is None and location.site_limit_m is None):
        require_flag("--set-pressure", set_pressure, "10 barg")
    stated_pa = pressures.optional_pa("--set-pressure", set_pressure, 0.0)
    limit = PressureLimit.choose(
        location, pressures, max_pressure, stated_pa * (1 + share) / pa_per_m, "the relieving pressure"
    )
    set_pa = stated_pa if set_pressure else limit.head_m * pa_per_m / (1 + share)
    back_pa = pressures.optional_pa("--back-pressure", back_pressure, 0.0)
    sizing = relief_valves.size_relief_valve(
        flow_m3s,
        set_pa,
        overpressure=share,
        back_pa=back_pa,
        density_kg_m3=liquid.density_kg_m3,
        viscosity_pa_s=liquid.viscosity_pa_s,
        kd=kd,
        balanced=balanced,
        rupture_disc=rupture_disc,
    )
    working = [
        ["Working", ""],
        ["Flow Q", f"{flow_m3s * 60e3:.5g} L/min"],
        *flags.liquid_rows(liquid),
        ["Set pressure, gauge", bar(set_pa)],
        ["Relieving pressure p1, gauge", bar(sizing.relieving_pa)],
        ["Back pressure p2, gauge", bar(back_pa)],
        ["Kd, Kw, Kc", f"{kd:.3f}, {sizing.kw:.3f}, {sizing.kc:.3f}"],
        ["Reynolds number, Kv", f"{sizing.reynolds:.3g}, {sizing.kv:.3f}"],
    ]
    answer = Answer(
        asdict(sizing), [working, _api_verdict(sizing)], sizing.letter is not None, pressures.assumptions()
    )
    if not balanced and back_pa > _MAX_CONVENTIONAL_BACK_PRESSURE * set_pa:
        answer.warnings.append(
            "The back pressure is over 10% of the set pressure. Consider a --balanced valve."
        )
    if location:
        sizes = {
            letter: (f"{letter}, {mm(relief_valves.bore_m(area))}", relief_valves.bore_m(area))
            for letter, area in API_526_AREAS_M2.items()
        }
        settings = ReliefSettings(set_pa, kd * sizing.kw * sizing.kc * sizing.kv, max(back_pa, 0.0), balanced)
        answer.assumptions += limit.assumptions
        add_trials(answer, location, settings, limit, sizes.get(sizing.letter or ""), list(sizes.values()))
    answer.print_and_exit(as_json)


def _api_verdict(sizing: relief_valves.ReliefSizing) -> str:
    needs = f"By API 520, the valve needs {sizing.area_m2 * 1e6:.5g} mm²"
    if sizing.letter:
        return (
            f"{needs}: API 526 orifice {sizing.letter}, of {API_526_AREAS_M2[sizing.letter] * 1e6:.0f} mm²."
        )
    count = math.ceil(sizing.area_m2 / API_526_AREAS_M2["T"])
    return f"{needs}, more than the largest API 526 orifice. Share the flow among {count} valves of size T."
