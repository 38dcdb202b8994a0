"""Translates a network at time zero into a site's tables, noting what is assumed and what is left out."""

import math
from collections import defaultdict
from itertools import pairwise
from typing import Any

from ariete_sim.constants import GRAVITY_M_S2
from ariete_sim.epanet.reading import Model, Snapshot
from ariete_sim.io.toml import Document
from ariete_sim.site.network import circle_area_m2
from ariete_sim.site.pump import MAX_CURVE_POINTS
from ariete_sim.site.site import SITE_FORMAT
from ariete_sim.units import WATER

_EPANET_VISCOSITY_CST = 1.0219
_MIN_LOSS = 0.001
_NO_FLOW_M3S = 1e-6
_PUMP_BORE_M = 0.1

_RESERVOIR = "Reservoirs have no elevation in EPANET, so each has its lowest neighbour's"
_TANK = "Tanks are reservoirs at their initial level"
_CLOSED_PIPE = "Closed pipes have a shut valve at their start"
_CHECKED_PIPE = "Pipes with a check valve have it at their start"
_MANNING = "Manning's n became a fixed friction factor"
_PUMP = "Pumps keep running. To trip one, give it speed, inertia and trip_at"
_DUTY = "Pumps with no usable curve have a parabola through their duty point"
_VALVE = "Valves have a linear curve, and are fully open at the loss that they had at time zero"
_IDLE_PUMP = "Pumps that are off, each now a shut valve"
_REGULATION = "The regulation of valves, each now fixed as it stood"
_EMITTER = "Emitters, each now part of its junction's demand"


def _with_unit(value: float, unit: str) -> str:
    return f"{value:.9g} {unit}"


class Translation:
    """The translation of one network. `assumed` and `left_out` map each note to the ids that it concerns."""

    def __init__(self, model: Model, snapshot: Snapshot, wave_speed_m_s: float) -> None:
        self._model, self._snapshot, self._wave_speed = model, snapshot, _with_unit(wave_speed_m_s, "m/s")
        self._tables: defaultdict[str, list[Document]] = defaultdict(list)
        self.assumed: defaultdict[str, list[str]] = defaultdict(list)
        self.left_out: defaultdict[str, list[str]] = defaultdict(list)
        self.assumed[f"Every pipe has a wave speed of {self._wave_speed}"] = []
        self.assumed["Demands, levels and the state of every link are those at time zero"] = []
        self._elevations_m = self._find_elevations()
        for name, node in model.nodes():
            self._add_node(name, node)
        adders = {"Pipe": self._add_pipe, "Pump": self._add_pump, "Valve": self._add_valve}
        for name, link in model.links():
            adders[link.link_type]({"id": name, "from": link.start_node_name, "to": link.end_node_name}, link)
        self._note_controls_and_patterns()

    def document(self, name: str) -> Document:
        options, liquid = self._model.options.hydraulic, {}
        if options.specific_gravity != 1:
            liquid["density"] = _with_unit(options.specific_gravity * WATER.density_kg_m3, "kg/m3")
        if options.headloss == "D-W":
            # EPANET takes a very small number as m²/s, and any other as relative to water.
            is_relative = options.viscosity > 1e-3
            liquid["viscosity"] = _with_unit(
                options.viscosity * (_EPANET_VISCOSITY_CST if is_relative else 1e6), "cSt"
            )
        order = ("reservoir", "pump", "valve", "check_valve", "junction", "pipe")
        tables = {key: self._tables[key] for key in order if self._tables[key]}
        return {"format": SITE_FORMAT, "name": name} | ({"liquid": liquid} if liquid else {}) | tables

    def _find_elevations(self) -> dict[str, float]:
        known = {name: node.elevation for name, node in self._model.nodes() if node.node_type != "Reservoir"}
        lowest = {name: self._snapshot.heads_m[name] for name in self._model.reservoir_name_list}
        for _, link in self._model.links():
            for one, other in pairwise((link.start_node_name, link.end_node_name, link.start_node_name)):
                if one in lowest:
                    lowest[one] = min(lowest[one], known.get(other, self._snapshot.heads_m[other]))
        return known | lowest

    def _add_node(self, name: str, node: Any) -> None:
        table = {"id": name, "elevation": _with_unit(self._elevations_m[name], "m")}
        if node.node_type != "Junction":
            self.assumed[_TANK if node.node_type == "Tank" else _RESERVOIR].append(name)
            self._tables["reservoir"].append(table | {"head": _with_unit(self._snapshot.heads_m[name], "m")})
            return
        if demand_m3s := self._snapshot.demands_m3s[name]:
            table["demand"] = _with_unit(demand_m3s * 1000, "L/s")
        if node.emitter_coefficient:
            self.left_out[_EMITTER].append(name)
        self._tables["junction"].append(table)

    def _add_pipe(self, ends: Document, pipe: Any) -> None:
        name, bore = ends["id"], {"diameter": _with_unit(pipe.diameter * 1000, "mm")}
        if pipe.check_valve or not self._snapshot.is_open[name]:
            # An id in EPANET has no spaces, so these cannot clash.
            inlet = {"id": f"{name} inlet", "elevation": _with_unit(self._elevations_m[ends["from"]], "m")}
            valve = ends | {"id": f"{name} valve", "to": inlet["id"]} | bore
            self._tables["junction"].append(inlet)
            ends = ends | {"from": inlet["id"]}
            self.assumed[_CHECKED_PIPE if pipe.check_valve else _CLOSED_PIPE].append(name)
            if pipe.check_valve:
                self._tables["check_valve"].append(valve | {"loss": _MIN_LOSS})
            else:
                self._tables["valve"].append(valve | {"curve": "gate", "opening": 0.0})
        size = {"length": _with_unit(pipe.length, "m"), **bore, "wave_speed": self._wave_speed}
        fittings = {"minor_loss": pipe.minor_loss} if pipe.minor_loss else {}
        self._tables["pipe"].append(ends | size | self._friction(pipe) | fittings)

    def _friction(self, pipe: Any) -> Document:
        formula = self._model.options.hydraulic.headloss
        if formula == "H-W":
            return {"hazen_williams": pipe.roughness}
        if formula == "D-W":
            return {"roughness": _with_unit(pipe.roughness * 1000, "mm")}
        self.assumed[_MANNING] = []
        manning = pipe.roughness * 1.4859 / 1.49  # as EPANET rounds it
        return {"friction": round(8 * GRAVITY_M_S2 * manning**2 / math.cbrt(pipe.diameter / 4), 8)}

    def _drop_m(self, ends: Document) -> float:
        return self._snapshot.heads_m[ends["from"]] - self._snapshot.heads_m[ends["to"]]

    def _add_pump(self, ends: Document, pump: Any) -> None:
        name = ends["id"]
        speed, duty = self._snapshot.settings[name], (self._snapshot.flows_m3s[name], -self._drop_m(ends))
        points = pump.get_pump_curve().points if pump.pump_type == "HEAD" else []
        points = [(flow * speed, head * speed**2) for flow, head in points]
        falls = all(q2 > q1 and 0 <= h2 < h1 for (q1, h1), (q2, h2) in pairwise(points))
        has_curve = falls and 0 < len(points) <= MAX_CURVE_POINTS
        if not self._snapshot.is_open[name] or not (has_curve or min(duty) > 1e-6):
            self.left_out[_IDLE_PUMP].append(name)
            bore = _with_unit(_PUMP_BORE_M * 1000, "mm")
            self._tables["valve"].append(ends | {"diameter": bore, "curve": "gate", "opening": 0.0})
            return
        self.assumed[_PUMP].append(name)
        if not has_curve:
            self.assumed[_DUTY].append(name)
        curve = [
            [_with_unit(q * 1000, "L/s"), _with_unit(h, "m")] for q, h in (points if has_curve else [duty])
        ]
        self._tables["pump"].append(ends | {"curve": curve})

    def _add_valve(self, ends: Document, valve: Any) -> None:
        name, drop_m = ends["id"], self._drop_m(ends)
        speed_m_s = self._snapshot.flows_m3s[name] / circle_area_m2(valve.diameter)
        is_open = bool(self._snapshot.is_open[name])
        if is_open and abs(self._snapshot.flows_m3s[name]) > _NO_FLOW_M3S:
            loss = 2 * GRAVITY_M_S2 * drop_m / (speed_m_s * abs(speed_m_s))
        else:
            is_open = is_open and abs(drop_m) < 0.01
            loss = max(valve.minor_loss, valve.initial_setting if valve.valve_type == "TCV" else 0)
        self.assumed[_VALVE].append(name)
        if valve.valve_type != "TCV":
            self.left_out[_REGULATION].append(f"{name} ({valve.valve_type})")
        table = {"diameter": _with_unit(valve.diameter * 1000, "mm"), "curve": "linear"}
        losses = {"loss": float(f"{max(loss, _MIN_LOSS):.7g}")} | ({} if is_open else {"opening": 0.0})
        self._tables["valve"].append(ends | table | losses)

    def _note_controls_and_patterns(self) -> None:
        model = self._model
        targets = (action.target()[0].name for _, control in model.controls() for action in control.actions())
        named = {
            "Controls and rules after time zero, which act on": list(dict.fromkeys(targets)),
            "Patterns after time zero": model.pattern_name_list,
        }
        self.left_out.update({note: names for note, names in named.items() if names})
        self.left_out["Any leakage, water quality, energy and map"] = []
