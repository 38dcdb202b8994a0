"""`ariete size air`."""

from dataclasses import asdict
from typing import Annotated, Any

from typer import Option

from ariete.cli.common import JsonOption, read_quantity, read_size
from ariete.cli.console import progress
from ariete.cli.sizing import flags
from ariete.cli.sizing.flags import Answer, mm, require_flag
from ariete.reports.simulation_text import Rows
from ariete_sim.errors import InputError
from ariete_sim.site import Site
from ariete_sim.site.liquid import Liquid
from ariete_sim.sizing.air_valve_trials import AirValveStudy, AirValveTrial
from ariete_sim.sizing.air_valves import AIR_SIZES_M, air_mass_flow_kg_s, air_valve_by_rule, size_air_valve
from ariete_sim.sizing.device_insertion import busiest_pipe
from ariete_sim.sizing.validation import require_positive

_DEFAULT_VACUUM_M = 1.0


def air(
    site_path: flags.OptionalSite = None,
    node: Annotated[
        list[str] | None, Option(help="Where a valve stands; repeat it. Default: the high points in need.")
    ] = None,
    law: flags.LawOption = None,
    flow: Annotated[str | None, Option(help="The flow of liquid that air must replace.")] = None,
    pipe_size: Annotated[str | None, Option(help="The pipe's bore, for the rule of thumb.")] = None,
    vacuum: Annotated[
        str | None, Option(help="Allowed below the atmosphere. Default: the site's, or 1 m.")
    ] = None,
    coefficient: Annotated[float, Option(help="The orifice's coefficient of discharge.")] = 0.6,
    outlet_size: Annotated[
        str | None, Option(help="With a site, a smaller orifice for the air that leaves.")
    ] = None,
    opening_time: Annotated[str | None, Option(help="With a site. Default: at once.")] = None,
    closing_time: Annotated[str | None, Option(help="With a site. Default: at once.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Size air valves for an inflow and an allowed vacuum, and try them in a site."""
    times = {"opening_time": opening_time, "closing_time": closing_time}
    if site_path is None:
        flags.refuse_flags(flags.NEEDS_SITE, node=node or None, law=law, outlet_size=outlet_size, **times)
        answer = _by_formula(require_flag("--flow", flow, "100 L/s"), pipe_size, vacuum, coefficient)
    else:
        flags.refuse_flags(flags.FROM_SITE, flow=flow, pipe_size=pipe_size)
        site, event = flags.load_site_and_law(site_path, law)
        vacuum_pa, assumptions = _read_vacuum(vacuum, site.liquid, site)
        keys: dict[str, Any] = {"inflow_coefficient": coefficient, "outflow_coefficient": coefficient}
        keys |= {key: _read_time(key, text) for key, text in times.items() if text is not None}
        if opening_time is None:
            assumptions.append("With no --opening-time, the valves open at once.")
        if outlet_size is not None:
            outlet_m = read_size("--outlet-size", outlet_size)
            require_positive(outlet_size=outlet_m)
            keys["outlet_diameter"] = f"{outlet_m * 1e3:g} mm"

        size_air_valve(1.0, vacuum_pa, coefficient)  # refuses a bad figure before any run
        with progress("Trying sizes in the twin"):
            study = AirValveStudy.study(
                site, node or (), event, -vacuum_pa / site.liquid.column.pa_per_m, keys
            )
            answer = _in_twin(study, vacuum_pa, coefficient)
        answer.assumptions += assumptions
    answer.print_and_exit(as_json)


def _read_time(key: str, text: str) -> str:
    flag = f"--{key.replace('_', '-')}"
    if (time_s := read_quantity(flag, text, "time")) < 0:
        raise InputError(f"{flag}: cannot be negative. Give a time such as 5s.")
    return f"{time_s:g} s"


def _read_vacuum(text: str | None, liquid: Liquid, site: Site | None = None) -> tuple[float, list[str]]:
    """Return the allowed vacuum as Pa below atmospheric, whatever sign it was given, and notes on what was assumed."""
    floor_pa = site.limits.min_pressure_pa if site else None
    if text is None and floor_pa is not None and floor_pa < 0:
        return -floor_pa, ["The allowed vacuum is the site's min_pressure."]
    if text is None:
        return _DEFAULT_VACUUM_M * liquid.column.pa_per_m, [
            f"With no --vacuum, {_DEFAULT_VACUUM_M:g} m is allowed."
        ]
    pressures = flags.PressureReader(liquid.column)
    gauge_pa = pressures.gauge_pa("--vacuum", text)
    if pressures.absolute and gauge_pa > 0:
        raise InputError(
            f'--vacuum: "{text}" is above the atmosphere, where no air enters. Give a lower pressure.'
        )
    return abs(gauge_pa), [f"--vacuum is taken as {text.lstrip('-')} below the atmosphere."] * len(
        pressures.unstated
    )


def _by_formula(flow: str, pipe_size: str | None, vacuum: str | None, coefficient: float) -> Answer:
    water = flags.read_liquid(None, None, None, None)
    flow_m3s = read_quantity("--flow", flow, "flow")
    vacuum_pa, assumptions = _read_vacuum(vacuum, water)
    diameter_m = size_air_valve(flow_m3s, vacuum_pa, coefficient)
    standard_m = next((size_m for size_m in AIR_SIZES_M if size_m >= diameter_m), None)
    pipe_m = None if pipe_size is None else read_size("--pipe-size", pipe_size)
    rule_m = None if pipe_m is None else air_valve_by_rule(pipe_m)
    air_kg_s = air_mass_flow_kg_s(flow_m3s, vacuum_pa)
    working = [
        ["Working", ""],
        ["Inflow, at the pipe's pressure", f"{flow_m3s * 1e3:.4g} L/s"],
        ["Allowed vacuum", f"{vacuum_pa / 1e3:.4g} kPa, {vacuum_pa / water.column.pa_per_m:.2f} m"],
        ["Air", f"{air_kg_s:.4g} kg/s"],
        ["Coefficient", f"{coefficient:g}"],
    ]
    choice = (
        f"The next standard size is {mm(standard_m)}." if standard_m else "Share it among several valves."
    )
    rule = (
        f" The rule by pipe size gives {mm(rule_m) if rule_m else 'nothing above 2400 mm'}." if pipe_m else ""
    )
    values = {"diameter_m": diameter_m, "standard_m": standard_m, "rule_m": rule_m, "air_kg_s": air_kg_s}
    answer = Answer(
        values, [working, f"The orifice must be {mm(diameter_m)}. {choice}{rule}"], True, assumptions
    )
    if pipe_m and diameter_m > pipe_m:
        answer.warnings.append("The orifice is wider than the pipe. Allow more vacuum, or share the inflow.")
    answer.passes = standard_m is not None and not answer.warnings
    return answer


def _in_twin(study: AirValveStudy, vacuum_pa: float, coefficient: float) -> Answer:
    unprotected = study.trial({})
    values = {"limit_m": study.floor_m, "unprotected": _summary(unprotected)}
    if unprotected.passes:
        places = "every node named" if study.nodes else "every high point"
        text = f"With no air valve, this event keeps {places} above {study.floor_m:.2f} m."
        return Answer({"twin": values}, [text], warnings=list(_warnings_elsewhere(study, unprotected)))
    sized_m, rule_m = {}, {}
    for node in study.nodes:
        pipe, flow_m3s = busiest_pipe(study.insertion.site, node, study.unprotected)
        sized_m[node] = max(size_air_valve(max(flow_m3s, 1e-9), vacuum_pa, coefficient), 1e-3)
        rule_m[node] = air_valve_by_rule(pipe.diameter_m) or study.sizes_m(node)[-1]
    sized, rule, found = study.trial(sized_m), study.trial(rule_m), study.search()
    paste = flags.lines_to_paste(study.insertion, found.tables) if found.passes else None
    values |= {"sized": _summary(sized), "rule": _summary(rule), "paste": paste}
    values["smallest"] = _summary(found) if found.passes else None
    last = "Smallest that hold" if found.passes else "Largest tried"
    table = _table(
        study, {"No valves": unprotected, "Formula": sized, "Rule by pipe size": rule, last: found}
    )
    verdict = (
        f"These sizes keep every node in the table above {study.floor_m:.2f} m, and none can go down a size."
    )
    if not found.passes:
        verdict = (
            f"No standard size keeps {', '.join(found.failing)} above {study.floor_m:.2f} m. "
            "Allow more vacuum, choose a valve that opens sooner, or add a feed tank."
        )
    assumption = "The formula takes each node's steady flow as its inflow of air."
    warnings = [*_warnings_elsewhere(study, found), *found.warnings]
    if found.line_pressure_max_m > unprotected.line_pressure_max_m + 1:
        warnings.append(
            "The valves raise the highest pressure as the air leaves. A smaller --outlet-size lessens that."
        )
    return Answer({"twin": values}, [table, verdict, paste or ""], found.passes, [assumption], warnings)


def _warnings_elsewhere(study: AirValveStudy, trial: AirValveTrial) -> list[str]:
    if not trial.passes or trial.line_pressure_min_m >= study.floor_m:
        return []
    return [
        f"Elsewhere the line falls to {trial.line_pressure_min_m:.1f} m. An air valve guards only its own node."
    ]


def _summary(trial: AirValveTrial) -> dict[str, Any]:
    values = {k: v for k, v in asdict(trial).items() if k not in ("tables", "warnings", "failing")}
    return values | {"passes": trial.passes}


def _table(study: AirValveStudy, trials: dict[str, AirValveTrial]) -> Rows:
    def cell(trial: AirValveTrial, node: str) -> str:
        size = f"{trial.diameters_m[node] * 1e3:.3g} mm: " if node in trial.diameters_m else ""
        return f"{size}{trial.pressures_min_m[node]:.2f}"

    return [
        ["Lowest pressure (m)", *trials],
        *([node, *(cell(trial, node) for trial in trials.values())] for node in study.nodes),
        ["Whole line, lowest", *(f"{trial.line_pressure_min_m:.2f}" for trial in trials.values())],
        ["Whole line, highest", *(f"{trial.line_pressure_max_m:.1f}" for trial in trials.values())],
        ["Holds", *("yes" if trial.passes else "no" for trial in trials.values())],
    ]
