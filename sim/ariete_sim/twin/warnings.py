"""Warnings about a simulation's grid, liquid, elevations and vapour pressure."""

from collections.abc import Iterator

import numpy as np

from ariete_sim.numerics.arrays import Floats
from ariete_sim.site import Site
from ariete_sim.site.site import pressure_ceilings_m
from ariete_sim.twin.grid.reaches import Grid

_WARN_ABOVE_CHANGE = 0.01
_NEAR_VAPOUR_M = 0.2  # free gas keeps the pressure a little above vapour pressure
_MAX_NAMES = 5


def _quoted_list(names: list[str]) -> str:
    listed = ", ".join(f'"{name}"' for name in names[:_MAX_NAMES])
    return listed + (f" and {len(names) - _MAX_NAMES} more" if len(names) > _MAX_NAMES else "")


def grid_warnings(site: Site, grid: Grid) -> Iterator[str]:
    moved = np.abs(grid.wave_speed_change)
    if moved[worst := moved.argmax()] > _WARN_ABOVE_CHANGE:
        others = int((moved > _WARN_ABOVE_CHANGE).sum()) - 1
        yield (
            f'To fit the time step, the wave speed of pipe "{site.pipes[worst].id}" was moved by '
            f"{grid.wave_speed_change[worst]:+.1%}"
            + (f", and that of {others} more by over {_WARN_ABOVE_CHANGE:.0%}" if others else "")
            + ". A shorter time_step moves it less."
        )
    if not grid.reaches.all():
        rigid = [site.pipes[index].id for index in np.flatnonzero(grid.reaches == 0)]
        yield f"Pipes shorter than one reach are rigid columns, with no waves inside: {_quoted_list(rigid)}."


def liquid_warnings(site: Site) -> Iterator[str]:
    liquid = site.liquid
    if liquid.column.is_water:
        return
    has_roughness = any(pipe.roughness_m is not None for pipe in site.pipes)
    needs_viscosity = site.simulation.friction == "unsteady" or has_roughness
    assumed = {
        "vapour_pressure": liquid.stated_vapour_pressure_abs_pa is None,
        "viscosity": liquid.stated_viscosity_pa_s is None and needs_viscosity,
        "bulk_modulus": liquid.stated_bulk_modulus_pa is None and any(pipe.wall for pipe in site.pipes),
    }
    if keys := [key for key, is_assumed in assumed.items() if is_assumed]:
        yield f"The liquid is not water, but has water's {' and '.join(keys)}. State its own under [liquid]."


def datum_warnings(site: Site) -> Iterator[str]:
    """Warn of a reservoir with no `elevation` whose head, taken as a pressure, would break its pipe's limit."""
    ceilings_m = list(zip(site.pipes, pressure_ceilings_m(site), strict=True))
    for reservoir in site.reservoirs:
        joined_m = [limit_m for p, limit_m in ceilings_m if reservoir.id in (p.from_node, p.to_node)]
        if "elevation_m" not in reservoir.model_fields_set and reservoir.head_m > min(
            joined_m, default=np.inf
        ):
            yield (
                f'Reservoir "{reservoir.id}" has no elevation, so its pipe leaves it at 0 m, under '
                f"{reservoir.head_m:.1f} m of pressure. Give the elevation of its outlet."
            )


def vapour_warnings(site: Site, grid: Grid, above_vapour_m: Floats) -> Iterator[str]:
    worst = above_vapour_m.argmin()
    has_gas = site.simulation.cavitation == "gas"
    if above_vapour_m[worst] >= (_NEAR_VAPOUR_M if has_gas else 0):
        return
    where = grid.place(site, int(worst))
    if has_gas:
        yield (
            f"The pressure falls to vapour pressure {where}, and the column separates. "
            "The peaks after a cavity collapses are less certain than the first."
        )
    else:
        yield (
            f"The pressure falls {-above_vapour_m[worst]:.1f} m below vapour pressure {where}. "
            'A real column would separate: set cavitation to "gas".'
        )
