"""Tests relief valves in the twin: simulates the surge with each size, to see if it holds the pressure limit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Self

import numpy as np

from ariete_sim.constants import GRAVITY_M_S2
from ariete_sim.errors import InputError
from ariete_sim.io.toml import Document
from ariete_sim.laws.law import Law
from ariete_sim.site import Site, site_from_document
from ariete_sim.site.pipe import Pipe
from ariete_sim.site.site import pressure_ceilings_m
from ariete_sim.sizing.device_insertion import DeviceInsertion, busiest_pipe, pressure_m
from ariete_sim.twin.boundaries.relief_valve import CHATTER_UNRESOLVED
from ariete_sim.twin.grid.time_step import round_trip_s
from ariete_sim.twin.results import Result
from ariete_sim.twin.steady_state import steady_state
from ariete_sim.units import parse_quantity

_STEEL_KG_M3 = 7850
_LIFT_PER_BORE = 0.4  # as on Babilonia's bench
_LIFTS = np.array([0, 1 / 4, 9 / 16, 1])  # shares of full lift; Cd grows as their square root
_LIGHT_DAMPING = 0.2  # of critical: about what guides and seals alone may give

ASSUMED_DISC = (
    "The disc is assumed: steel, a quarter of its bore thick, damped just enough not to flutter, with a lift of "
    "0.4 bores that is full halfway from the set pressure to the limit. Put in the maker's figures and run again."
)


_MAX_ROUND_TRIPS = 100
_STILL_OPEN_SHARE = 0.05  # a valve is still open above this share of its highest lift


def assumed_disc(
    diameter_m: float,
    discharge: float,
    opening_drop_pa: float,
    full_drop_pa: float,
    density_kg_m3: float,
    *,
    damped: bool,
) -> Document:
    """Return a plausible disc for a relief valve, with the stiffest spring that opens fully by `full_drop_pa`.

    At rest, (k + ρgA) y = (p − p_set) A + ρQ²/A, in which the jet's term is 2 Cd² Δp A (Babilonia 2016, 3.3).
    Linearised, the disc feeds no pressure wave of any frequency if c ≥ m (dQ/dy)/A + 2ρQ: a `damped` one has that c.
    """
    area_m2, stop_m = math.pi * diameter_m**2 / 4, _LIFT_PER_BORE * diameter_m
    coefficients = discharge * np.sqrt(_LIFTS)
    lifts = np.linspace(0.02, 1, 50)
    jet_pa = 2 * np.interp(lifts, _LIFTS, coefficients) ** 2 * full_drop_pa
    holding_n_m = float(((full_drop_pa - opening_drop_pa + jet_pa) * area_m2 / (lifts * stop_m)).min())
    stiffness_n_m = max(holding_n_m - density_kg_m3 * GRAVITY_M_S2 * area_m2, holding_n_m / 2)
    mass_kg = _STEEL_KG_M3 * area_m2 * diameter_m / 4
    flows_m3s = coefficients * area_m2 * math.sqrt(2 * full_drop_pa / density_kg_m3)
    steepest_m2_s = flows_m3s[1] / (_LIFTS[1] * stop_m)
    damping_n_s_m = mass_kg * steepest_m2_s / area_m2 + 2 * density_kg_m3 * flows_m3s[-1]
    if not damped:
        damping_n_s_m = 2 * _LIGHT_DAMPING * math.sqrt(stiffness_n_m * mass_kg)
    rows = zip(_LIFTS[1:] * stop_m, coefficients[1:].tolist(), strict=True)
    return {
        "mass": f"{_three_figures(mass_kg)} kg",
        "stiffness": f"{_three_figures(stiffness_n_m)} N/m",
        "damping": f"{_three_figures(damping_n_s_m)} N.s/m",
        "discharge": [[f"{_three_figures(lift_m * 1e3)} mm", round(cd, 4)] for lift_m, cd in rows],
    }


def _three_figures(value: float) -> str:
    return np.format_float_positional(value, precision=3, fractional=False, trim="-")


@dataclass(frozen=True)
class ReliefSettings:
    """The settings shared by all sizes of a relief valve. `discharge` is its Cd at full lift; pressures are gauge."""

    set_pa: float
    discharge: float
    back_pa: float = 0.0
    balanced: bool = False


@dataclass(frozen=True)
class ReliefTrial:
    """The simulated result of one size of relief valve. `margin_m` is the least margin to the pressure limit."""

    name: str
    diameter_m: float
    pressure_max_m: float
    margin_m: float
    volume_discharged_m3: float
    openings: int
    chatters: bool
    ends_open: bool
    tables: Sequence[Document]
    warnings: tuple[str, ...]

    @property
    def passes(self) -> bool:
        return self.margin_m >= 0 and not self.chatters

    @property
    def chatter_judged(self) -> bool:
        """Whether chatter could be judged. On a very long line, the time step is too long to resolve the disc."""
        return not any(warning.startswith(CHATTER_UNRESOLVED) for warning in self.warnings)


@dataclass(frozen=True)
class ReliefLocation:
    """The junction that a relief valve is sized for, and its surge without one. Pressures are in metres of liquid.

    `resting_m` is the higher of the steady pressures before and after the surge, at which a valve must be shut.
    """

    insertion: DeviceInsertion
    node: str
    unprotected: Result
    working_m: float
    resting_m: float
    site_limit_m: float | None

    @classmethod
    def study(cls, site: Site, node: str, law: Law | None) -> Self:
        insertion = DeviceInsertion.for_nodes(site, law, "relief_valve", [node])
        unprotected = insertion.run_unprotected()
        before_m = {node_id: heads.head_initial_m for node_id, heads in unprotected.nodes.items()}
        after_m = _heads_after_m(insertion.site, law) or before_m
        resting_m = {n: pressure_m(site, n, max(head_m, after_m[n])) for n, head_m in before_m.items()}
        margins_m = [
            ceiling_m - max(resting_m[pipe.from_node], resting_m[pipe.to_node])
            for pipe, ceiling_m in zip(site.pipes, pressure_ceilings_m(site).tolist(), strict=True)
        ]
        limit_m = resting_m[node] + min(margins_m) if min(margins_m) < math.inf else None
        return cls(
            insertion, node, unprotected, pressure_m(site, node, before_m[node]), resting_m[node], limit_m
        )

    @property
    def pa_per_m(self) -> float:
        return self.insertion.site.liquid.column.pa_per_m

    def busiest_pipe(self) -> tuple[Pipe, float]:
        pipe, flow_m3s = busiest_pipe(self.insertion.site, self.node, self.unprotected)
        if flow_m3s < 1e-9:
            raise InputError(
                f'{self.insertion.site.source}: nothing flows at "{self.node}" before the event, so the formula has '
                "no flow to relieve. Choose a junction on the main line."
            )
        return pipe, flow_m3s

    def peak_m(self, result: Result) -> float:
        return pressure_m(self.insertion.site, self.node, result.nodes[self.node].head_max_m)


def _heads_after_m(site: Site, law: Law | None) -> Mapping[str, float] | None:
    """Return the steady heads after the valves and the inflows have stopped changing, or None if there are none."""
    document = site.document()
    for table, inflow in zip(document.get("inflow", ()), site.inflows, strict=True):
        table["schedule"] = [[0, inflow.schedule[-1][1]]]
    openings = {valve: points[-1][1] for valve, points in law.stroke.items()} if law else {}
    try:
        return steady_state(site_from_document(document, site.source), openings).heads_m
    except InputError:  # a forced flow against a shut valve: only the relief valve gives it a way out
        return None


@dataclass(frozen=True)
class ReliefStudy:
    """Tries relief valves to keep the junction under `limit_m` or, if `whole_line`, each pipe under its own limit."""

    location: ReliefLocation
    settings: ReliefSettings
    limit_m: float
    whole_line: bool

    def __post_init__(self) -> None:
        location, set_m = self.location, self.settings.set_pa / self.location.pa_per_m
        resting = (
            f'the pressure at which "{location.node}" works or comes to rest, {location.resting_m:.4g} m'
        )
        if self.limit_m <= location.resting_m:
            raise InputError(f"the limit, {self.limit_m:.4g} m, is not above {resting}. Raise the limit.")
        if not location.resting_m < set_m < self.limit_m:
            raise InputError(
                f"the set pressure, {set_m:.4g} m, must be above {resting}, and below the limit, "
                f"{self.limit_m:.4g} m. Give a --set-pressure between them."
            )

    def margin_m(self, result: Result) -> float:
        if not self.whole_line:
            return self.limit_m - self.location.peak_m(result)
        envelope = result.envelope
        ceilings_m = pressure_ceilings_m(self.location.insertion.site)[envelope.pipe_index]
        return float((ceilings_m + envelope.elevation_m - envelope.head_max_m).min())

    def _duration_s(self) -> float:
        """Return how long to simulate a relief valve: the run without one, plus the time it takes to stop the flow.

        The extra time matters because a valve chatters as the flow dies away.
        """
        location, site = self.location, self.location.insertion.site
        unprotected = location.unprotected
        surge_m = location.peak_m(unprotected) - location.resting_m
        round_trips = surge_m / (self.settings.set_pa / location.pa_per_m - location.resting_m)
        return unprotected.steps * unprotected.time_step_s + min(
            max(round_trips, 0), _MAX_ROUND_TRIPS
        ) * round_trip_s(site)

    def _table(self, diameter_m: float, damped: bool) -> Document:
        location, settings = self.location, self.settings
        table = {
            "id": location.insertion.free_id(f"relief_{location.node}"),
            "node": location.node,
            "diameter": f"{diameter_m * 1e3:.4g} mm",
            # The twin adds the back pressure to a conventional valve's spring setting.
            "set_pressure": f"{(settings.set_pa - (0 if settings.balanced else settings.back_pa)) / 1e5:.5g} bar",
        }
        if settings.back_pa:
            kind = "balanced" if settings.balanced else "conventional"
            table |= {"back_pressure": f"{settings.back_pa / 1e5:.5g} bar", "kind": kind}
        full_lift_pa = (settings.set_pa + self.limit_m * location.pa_per_m) / 2
        drops_pa = (settings.set_pa - settings.back_pa, full_lift_pa - settings.back_pa)
        density_kg_m3 = location.insertion.site.liquid.density_kg_m3
        return table | assumed_disc(diameter_m, settings.discharge, *drops_pa, density_kg_m3, damped=damped)

    def trial(self, name: str, diameter_m: float, *, damped: bool = True) -> ReliefTrial:
        return self._judge(name, diameter_m, [self._table(diameter_m, damped)])

    def trial_of_installed(self) -> ReliefTrial | None:
        """Return the trial of the relief valves that the site already has at the junction, or None if it has none."""
        tables = self.location.insertion.replaced
        if not tables:
            return None
        diameter_m = math.hypot(*(parse_quantity(table["diameter"], "length") for table in tables))
        return self._judge("The site's own", diameter_m, tables)

    def _judge(self, name: str, diameter_m: float, tables: Sequence[Document]) -> ReliefTrial:
        ids = [table["id"].strip() for table in tables]
        result = self.location.insertion.run(tables, self._duration_s(), ids)
        valves = [result.devices[valve] for valve in ids]
        lifts_m = [result.traces.devices[valve]["lift_m"] for valve in ids]
        return ReliefTrial(
            name,
            diameter_m,
            self.location.peak_m(result),
            self.margin_m(result),
            sum(valve["volume_discharged_m3"] for valve in valves),
            sum(int(valve["openings"]) for valve in valves),
            any(valve["chatters"] for valve in valves),
            any(lift_m[-1] > _STILL_OPEN_SHARE * lift_m.max() for lift_m in lifts_m),
            tables,
            result.warnings,
        )

    def search(self, sizes: Sequence[tuple[str, float]], likely_m: float) -> list[ReliefTrial]:
        """Simulate `sizes`, each (name, diameter), and return the trials in order of size up to the first that passes.

        It steps down from the estimated diameter `likely_m` until two sizes in a row break the limit. From there up
        none is skipped, since a size may chatter between two that do not.
        """
        trials: list[ReliefTrial] = []
        for size in reversed([size for size in sizes if size[1] < likely_m]):
            trials.insert(0, self.trial(*size))
            if len(trials) > 1 and max(trials[0].margin_m, trials[1].margin_m) < 0:
                break
        larger = (self.trial(*size) for size in sizes if size[1] >= likely_m)
        found = []
        for trial in chain(trials, larger):
            found.append(trial)
            if trial.passes:
                break
        return found
