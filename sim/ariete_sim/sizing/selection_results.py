"""The results of `select_valve`."""

from dataclasses import dataclass
from itertools import groupby

from ariete_sim.numerics.arrays import Floats, Indices
from ariete_sim.site import Site
from ariete_sim.site.valve import Valve
from ariete_sim.sizing.cavitation import CLASSES
from ariete_sim.sizing.characteristic import SUITS_REGULATION, limitation_factor
from ariete_sim.sizing.system_curve import SystemCurve


@dataclass(frozen=True)
class Cavitation:
    """A valve's cavitation limits and class at each opening, and the extra back pressure to avoid the chosen limit."""

    limits: dict[str, Floats]
    classes: Indices
    extra_back_pressure_pa: float | None  # None where the valve has no data for that limit


@dataclass(frozen=True)
class Row:
    opening: float
    loss: float
    reduced_flow: float
    flow_m3s: float
    upstream_pa: float
    downstream_pa: float
    index: float
    limits: dict[str, float]
    cavitation: str | None


@dataclass(frozen=True)
class Characteristic:
    """The flow, gauge pressures and cavitation at each opening, for one valve or for several that move together."""

    name: str
    opening: Floats
    loss: Floats
    flow_m3s: Floats
    reduced_flow: Floats
    upstream_pa: Floats
    downstream_pa: Floats
    index: Floats
    cavitation: Cavitation | None
    working_range: tuple[float, float]
    regulation_ratio: float

    @property
    def suits_regulation(self) -> bool:
        return round(self.regulation_ratio, 2) >= SUITS_REGULATION

    def rows(self) -> list[Row]:
        """Return a row for each tenth of opening."""
        found = self.cavitation

        def row(at: int) -> Row:
            limits = {limit: float(index[at]) for limit, index in found.limits.items()} if found else {}
            return Row(
                opening=float(self.opening[at]),
                loss=float(self.loss[at]),
                reduced_flow=float(self.reduced_flow[at]),
                flow_m3s=float(self.flow_m3s[at]),
                upstream_pa=float(self.upstream_pa[at]),
                downstream_pa=float(self.downstream_pa[at]),
                index=float(self.index[at]),
                limits=limits,
                cavitation=CLASSES[found.classes[at]] if found else None,
            )

        return [row(at) for at, opening in enumerate(self.opening) if round(opening, 1) == opening]

    def spans(self, limit: str) -> list[tuple[float, float]]:
        """Return the ranges of opening in which cavitation reaches `limit` or worse."""
        if self.cavitation is None:
            return []
        reached = zip(self.cavitation.classes >= CLASSES.index(limit), self.opening.tolist(), strict=True)
        runs = [list(run) for is_reached, run in groupby(reached, key=lambda pair: pair[0]) if is_reached]
        return [(run[0][1], run[-1][1]) for run in runs]


@dataclass(frozen=True)
class Option:
    """How a valve arrangement performs. `stages` are its groups of valves in closing order; the last regulates."""

    name: str
    open_flow_m3s: float
    stages: tuple[Characteristic, ...]

    @property
    def worst_cavitation(self) -> str | None:
        found = [int(stage.cavitation.classes.max()) for stage in self.stages if stage.cavitation]
        return CLASSES[max(found)] if len(found) == len(self.stages) else None

    @property
    def extra_back_pressure_pa(self) -> float | None:
        needs_pa = [stage.cavitation and stage.cavitation.extra_back_pressure_pa for stage in self.stages]
        known_pa = [need_pa for need_pa in needs_pa if isinstance(need_pa, float)]
        return max(known_pa) if len(known_pa) == len(needs_pa) else None


@dataclass(frozen=True)
class Selection:
    """The result of `select_valve`. The first option is the arrangement that the site has now."""

    site: Site
    valve: Valve
    line: SystemCurve
    limit: str
    options: tuple[Option, ...]
    notes: tuple[str, ...]

    @property
    def installed(self) -> Characteristic:
        return self.options[0].stages[0]

    @property
    def limitation_factor(self) -> float:
        return float(limitation_factor(self.line.loss_factor, self.installed.loss[-1]))
