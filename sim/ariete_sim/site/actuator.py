"""A valve's `actuator` table."""

from typing import Literal

from pydantic import Field

from ariete_sim.io.toml import Share, Time, TomlTable


class Actuator(TomlTable):
    kind: Literal["positioner", "contactor", "solenoid"] = "positioner"
    stroke_time_s: Time = Field(alias="stroke_time", gt=0, le=3600)
    lag_s: Time = Field(0.0, alias="lag", ge=0, le=60)
    deadband: Share = Field(0.0, ge=0, le=0.1)
    backlash: Share = Field(0.0, ge=0, le=0.1)
    on_signal_loss: Literal["hold", "close", "open"] = "hold"

    # A contactor's motor has one speed, and follows a slower law in pulses.
    min_pulse_s: Time = Field(0.1, alias="min_pulse", ge=0.01, le=60)
    min_rest_s: Time = Field(0.2, alias="min_rest", ge=0.01, le=60)
    reversal_pause_s: Time = Field(1.0, alias="reversal_pause", ge=0.01, le=60)
    starts_per_hour: int = Field(1200, ge=1, le=36_000, strict=True)
