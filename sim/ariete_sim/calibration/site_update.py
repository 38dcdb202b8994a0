"""Writes fitted values into a site file's text, keeping its comments and layout."""

from collections.abc import Mapping, MutableMapping, MutableSequence
from typing import Any

import tomlkit
from scipy.optimize import brentq
from tomlkit.items import Table

from ariete_sim.calibration.model import whole_reach_step
from ariete_sim.calibration.results import Calibration
from ariete_sim.io.toml import parse_toml
from ariete_sim.site import Site, site_from_document
from ariete_sim.site.liquid import Liquid
from ariete_sim.site.pipe import Pipe
from ariete_sim.site.valve import Valve
from ariete_sim.units import split_quantity

Entry = MutableMapping[str, Any]

_HAZEN_WILLIAMS_POWER = 1.852


def calibrated_site_text(text: str, calibration: Calibration, source: str = "site") -> str:
    """Return the site file `text` with its wave speeds, friction and valve losses scaled by the determined factors."""
    site = site_from_document(parse_toml(text, source), source)
    document: Any = tomlkit.parse(text)
    variation = calibration.determined_variation
    for entry, pipe in zip(document["pipe"], site.pipes, strict=True):
        if variation.wave_speed != 1:
            _scale_wave_speed(entry, pipe, variation.wave_speed)
        if variation.friction != 1:
            _scale_friction(
                entry, pipe, variation.friction, calibration.flows_initial_m3s[pipe.id], site.liquid
            )
    for entry, valve in zip(document.get("valve", ()), site.valves, strict=True):
        if variation.valve_loss != 1:
            _scale_loss(entry, valve, variation.valve_loss)
    _rescale_time_step(document, site, variation.wave_speed)
    return tomlkit.dumps(document)


def with_simulation(text: str, keys: Mapping[str, str | None], source: str = "site") -> str:
    """Return a site's text with the `[simulation]` keys that a fit used, as it holds only for those. Skip any None."""
    given = {key: value for key, value in keys.items() if value is not None}
    if not given:
        return text
    site_from_document(parse_toml(text, source), source)
    document: Any = tomlkit.parse(text)
    document.setdefault("simulation", {}).update(given)
    return tomlkit.dumps(document)


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")


def _scaled(quantity: str, dimension: str, factor: float) -> str:
    value, unit = split_quantity(str(quantity), dimension)
    return f"{value * factor:.6g} {unit}"


def _replace_key(entry: Entry, old: str, new: str, value: object) -> None:
    """Replace one key with another, keeping the old value in a comment where TOML allows one."""
    before = tomlkit.inline_table()
    before[old] = entry[old].unwrap()
    remark = entry[old].trivia.comment.lstrip("# ") if hasattr(entry[old], "trivia") else ""
    del entry[old]
    entry[new] = value
    if isinstance(entry, Table):
        entry[new].comment(
            f"calibrated, in place of {before.as_string()[1:-1]}{'; ' if remark else ''}{remark}"
        )


def _scale_wave_speed(entry: Entry, pipe: Pipe, factor: float) -> None:
    if pipe.wall:
        _replace_key(entry, "wall", "wave_speed", f"{pipe.wave_speed_m_s * factor:.6g} m/s")
    else:
        entry["wave_speed"] = _scaled(entry["wave_speed"], "speed", factor)


def _scale_friction(entry: Entry, pipe: Pipe, factor: float, flow_m3s: float, liquid: Liquid) -> None:
    if pipe.friction is not None:
        entry["friction"] = _rounded(pipe.friction * factor)
        return
    if pipe.hazen_williams is not None:
        entry["hazen_williams"] = _rounded(pipe.hazen_williams / factor ** (1 / _HAZEN_WILLIAMS_POWER))
        return
    if abs(flow_m3s) <= 1e-3 * pipe.area_m2:
        flow_m3s = pipe.area_m2  # a pipe at rest is matched at 1 m/s
    wanted = pipe.friction_factor(flow_m3s, liquid) * factor

    def excess(roughness_m: float) -> float:
        return pipe.model_copy(update={"roughness_m": roughness_m}).friction_factor(flow_m3s, liquid) - wanted

    roughest_m = pipe.diameter_m / 20
    if excess(0) < 0 < excess(roughest_m):
        entry["roughness"] = f"{1000 * brentq(excess, 0, roughest_m):.6g} mm"
    else:  # no roughness gives it: the flow is laminar, or loses less than in a smooth pipe
        _replace_key(entry, "roughness", "friction", _rounded(wanted))


def _scale_loss(entry: Entry, valve: Valve, factor: float) -> None:
    key = next((key for key in ("loss", "cv", "kv") if key in entry), None)
    scale = factor if key == "loss" else factor**-0.5
    if key is None:  # a named curve, with its own K when open
        entry["loss"] = _rounded(factor / valve.capacity_curve()[1][-1] ** 2)
    elif isinstance(entry[key], MutableSequence):
        for row in entry[key]:
            row[1] = _rounded(row[1] * scale)
    else:
        entry[key] = _rounded(entry[key] * scale)


def _rescale_time_step(document: Entry, site: Site, speed_factor: float) -> None:
    """Rescale a stated time step, which would otherwise round the new wave speed to fit the old reaches."""
    if site.simulation.time_step_s and speed_factor != 1:
        step_s = site.simulation.time_step_s
        factor = whole_reach_step(site, step_s)[0] / speed_factor / step_s
        document["simulation"]["time_step"] = _scaled(document["simulation"]["time_step"], "time", factor)
