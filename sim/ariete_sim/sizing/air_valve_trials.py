"""Tests air valves in the twin: simulates the surge with each set of sizes, to see if they limit the vacuum."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from ariete_sim.errors import InputError
from ariete_sim.io.toml import Document
from ariete_sim.laws.law import Law
from ariete_sim.site import Site
from ariete_sim.sizing.air_valves import AIR_SIZES_M
from ariete_sim.sizing.device_insertion import DeviceInsertion, pipes_at, pressure_m
from ariete_sim.sizing.validation import MAX_VALVE_TO_PIPE_RATIO
from ariete_sim.twin.results import Result


@dataclass(frozen=True)
class AirValveTrial:
    """The simulated result of one set of air valves, by node. `line_pressure_*` are extremes over the whole line."""

    diameters_m: dict[str, float]
    pressures_min_m: dict[str, float]
    air_volumes_max_m3: dict[str, float]
    failing: tuple[str, ...]
    line_pressure_min_m: float
    line_pressure_max_m: float
    tables: list[Document]
    warnings: tuple[str, ...]

    @property
    def passes(self) -> bool:
        return not self.failing


def _high_points(site: Site, result: Result, floor_m: float) -> list[str]:
    """Return the junctions with no higher neighbour whose pressure falls below `floor_m`."""
    elevations_m = {node.id: node.elevation_m for node in site.nodes}
    ends = [(pipe.from_node, pipe.to_node) for pipe in site.pipes]
    on_pipes = {node for pair in ends for node in pair}
    lower = {
        min(pair, key=elevations_m.__getitem__) for pair in ends if len({elevations_m[n] for n in pair}) > 1
    }
    summits = [junction.id for junction in site.junctions if junction.id in on_pipes - lower]
    return [node for node in summits if pressure_m(site, node, result.nodes[node].head_min_m) < floor_m]


@dataclass(frozen=True)
class AirValveStudy:
    """Sizes air valves to keep the pressure at `nodes` above `floor_m`. `keys` are TOML settings for every valve."""

    insertion: DeviceInsertion
    nodes: tuple[str, ...]
    floor_m: float
    keys: Document
    unprotected: Result
    may_omit: bool

    @classmethod
    def study(cls, site: Site, nodes: Sequence[str], law: Law | None, floor_m: float, keys: Document) -> Self:
        """Simulate the surge without the air valves, and set up their sizing.

        With no `nodes`, use the high points that fall below `floor_m`, and the nodes that already have an air valve.
        """
        insertion = DeviceInsertion.for_nodes(
            site, law, "air_valve", nodes or [valve.node for valve in site.air_valves]
        )
        unprotected = insertion.run_unprotected()
        present = [valve.node for valve in site.air_valves]
        chosen = nodes or [*_high_points(site, unprotected, floor_m), *present]
        for node in chosen:
            steady_m = pressure_m(site, node, unprotected.nodes[node].head_initial_m)
            if steady_m < 0:
                raise InputError(
                    f'{site.source}: "{node}" is at {steady_m:.2f} m in steady flow, so an air valve there would '
                    "never shut. Choose other nodes with --node, or raise the head."
                )
        return cls(insertion, tuple(dict.fromkeys(chosen)), floor_m, keys, unprotected, may_omit=not nodes)

    def sizes_m(self, node: str) -> list[float]:
        """Return the standard air valve sizes that are no wider than the node's pipes."""
        pipe_m = max(pipe.diameter_m for pipe in pipes_at(self.insertion.site, node))
        return [size_m for size_m in AIR_SIZES_M if size_m <= pipe_m * MAX_VALVE_TO_PIPE_RATIO] or [pipe_m]

    def trial(self, diameters_m: Mapping[str, float]) -> AirValveTrial:
        tables = {}
        for node, size_m in diameters_m.items():
            table = {
                "id": self.insertion.free_id(f"air_{node}"),
                "node": node,
                "diameter": f"{size_m * 1e3:.4g} mm",
            }
            tables[node] = table | self.keys
        result = self.insertion.run(list(tables.values())) if tables else self.unprotected
        lowest_m = {n: pressure_m(self.insertion.site, n, result.nodes[n].head_min_m) for n in self.nodes}
        envelope = result.envelope
        return AirValveTrial(
            dict(diameters_m),
            lowest_m,
            {node: result.devices[table["id"]]["air_volume_max_m3"] for node, table in tables.items()},
            tuple(node for node in self.nodes if lowest_m[node] < self.floor_m),
            float((envelope.head_min_m - envelope.elevation_m).min()),
            float((envelope.head_max_m - envelope.elevation_m).max()),
            list(tables.values()),
            result.warnings,
        )

    def search(self) -> AirValveTrial:
        """Return the smallest sizes that pass, or if none pass, the last that were tried.

        The valves interact, so all that fail grow together, and then each is tried a size smaller.
        """
        best = self.trial({node: self.sizes_m(node)[0] for node in self.nodes})
        while larger := {node: size_m for node in best.failing if (size_m := self._step(best, node, +1))}:
            best = self.trial(best.diameters_m | larger)
        while best.passes and (smaller := self._smaller_passing_trial(best)):
            best = smaller
        return best

    def _step(self, trial: AirValveTrial, node: str, step: int) -> float | None:
        sizes_m = self.sizes_m(node)
        place = sizes_m.index(trial.diameters_m[node]) + step
        return sizes_m[place] if 0 <= place < len(sizes_m) else None

    def _smaller_passing_trial(self, best: AirValveTrial) -> AirValveTrial | None:
        """Return a passing trial with one valve a size smaller, or (if `may_omit`) without those that never open."""
        sizes_m = best.diameters_m
        choices = [sizes_m | {node: size_m} for node in sizes_m if (size_m := self._step(best, node, -1))]
        idle = [node for node in sizes_m if self.may_omit and best.pressures_min_m[node] > 0]
        if idle:
            choices.insert(0, {node: size_m for node, size_m in sizes_m.items() if node not in idle})
        return next((trial for trial in map(self.trial, choices) if trial.passes), None)
