"""The margins between a run's pressures and the site's limits."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ariete_sim.numerics.arrays import Floats
from ariete_sim.site import Site
from ariete_sim.site.site import pressure_ceilings_m, pressure_floor_m
from ariete_sim.twin.results import Envelope

Side = Literal["highest", "lowest"]


@dataclass(frozen=True)
class Margin:
    """The margin to a limit at the worst grid point, in metres of the liquid. It is negative if the limit is broken."""

    side: Side
    margin_m: float
    pressure_m: float
    limit_m: float
    pipe: str
    distance_m: float
    grid_point: int

    @property
    def place(self) -> str:
        return f'{round(self.distance_m, 0 if self.distance_m >= 100 else 1):.8g} m along pipe "{self.pipe}"'

    def __str__(self) -> str:
        return (
            f"The {self.side} pressure is {self.pressure_m:.1f} m against a limit of {self.limit_m:.1f} m, "
            f"{self.place}."
        )


def margins(site: Site, envelope: Envelope) -> list[Margin]:
    """Return the worst margin to the upper limit and to the lower one, where the site has them."""

    def worst(side: Side, head_m: Floats, limit_m: Floats) -> Margin:
        pressure_m = head_m - envelope.elevation_m
        # Rounded, so that an outfall that stands exactly at a limit does not break it.
        margins_m = np.round(limit_m - pressure_m if side == "highest" else pressure_m - limit_m, 6) + 0.0
        at = int(margins_m.argmin())
        pipe, distance_m = site.pipes[envelope.pipe_index[at]].id, float(envelope.distance_m[at])
        return Margin(
            side, float(margins_m[at]), float(pressure_m[at]), float(limit_m[at]), pipe, distance_m, at
        )

    found = []
    ceiling_m = pressure_ceilings_m(site)[envelope.pipe_index]
    if np.isfinite(ceiling_m).any():
        found.append(worst("highest", envelope.head_max_m, ceiling_m))
    if np.isfinite(floor_m := pressure_floor_m(site)):
        found.append(worst("lowest", envelope.head_min_m, np.full_like(ceiling_m, floor_m)))
    return found
