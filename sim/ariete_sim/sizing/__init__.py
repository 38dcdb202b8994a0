"""Choosing and sizing hardware. The names in `__all__` are public; the rest is internal."""

from typing import TYPE_CHECKING

from ariete_sim.lazy import lazy_exports

if TYPE_CHECKING:
    from ariete_sim.sizing.air_valves import air_valve_by_rule, size_air_valve
    from ariete_sim.sizing.cavitation import cavitation_index, pressure_scale_effect, size_scale_effect
    from ariete_sim.sizing.characteristic import (
        equivalent_loss,
        limitation_factor,
        reduced_flow,
        regulation_ratio,
    )
    from ariete_sim.sizing.control_valve_styles import rank_valve_styles
    from ariete_sim.sizing.control_valves import ControlDuty, control_valve_flow, size_control_valve
    from ariete_sim.sizing.relief_valves import size_relief_valve, size_surge_relief
    from ariete_sim.sizing.selection import select_valve

__all__ = [
    "ControlDuty",
    "air_valve_by_rule",
    "cavitation_index",
    "control_valve_flow",
    "equivalent_loss",
    "limitation_factor",
    "pressure_scale_effect",
    "rank_valve_styles",
    "reduced_flow",
    "regulation_ratio",
    "select_valve",
    "size_air_valve",
    "size_control_valve",
    "size_relief_valve",
    "size_scale_effect",
    "size_surge_relief",
]

_HOMES = (
    "characteristic",
    "relief_valves",
    "air_valves",
    "cavitation",
    "control_valves",
    "control_valve_styles",
    "selection",
)
__getattr__ = lazy_exports(__name__, __all__, _HOMES)
