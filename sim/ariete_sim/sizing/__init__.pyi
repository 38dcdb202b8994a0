from .air_valves import air_valve_by_rule as air_valve_by_rule, size_air_valve as size_air_valve
from .cavitation import (
    cavitation_index as cavitation_index,
    pressure_scale_effect as pressure_scale_effect,
    size_scale_effect as size_scale_effect,
)
from .characteristic import (
    equivalent_loss as equivalent_loss,
    limitation_factor as limitation_factor,
    reduced_flow as reduced_flow,
    regulation_ratio as regulation_ratio,
)
from .control_valve_styles import rank_valve_styles as rank_valve_styles
from .control_valves import (
    ControlDuty as ControlDuty,
    control_valve_flow as control_valve_flow,
    size_control_valve as size_control_valve,
)
from .relief_valves import size_relief_valve as size_relief_valve, size_surge_relief as size_surge_relief
from .selection import select_valve as select_valve
