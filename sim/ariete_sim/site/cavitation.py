"""A valve's own cavitation data: the index at which each degree of cavitation begins."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from ariete_sim.errors import InputError
from ariete_sim.io.toml import Length, Number, Opening, TomlTable, quantity

LIMITS = ("incipient", "critical", "damage", "choking")  # from the mildest to the worst

Curve = tuple[tuple[float, float], ...]


def _sorted_by_opening(curve: Curve) -> Curve:
    if len(dict(curve)) < len(curve):
        raise InputError("has an opening twice. Give each [opening, index] once.")
    return tuple(sorted(curve))


_Row = tuple[Opening, Annotated[Number, Field(gt=0, le=1e4)]]
_Curve = Annotated[tuple[_Row, ...], Field(min_length=1), AfterValidator(_sorted_by_opening)]
_PressureDifference = Annotated[float, quantity("pressure")]


class CavitationData(TomlTable):
    """The cavitation limits of a valve. Each lists `[opening, σ]`, with σ = (p_down − p_vapour)/(p_up − p_down).

    `tested_pressure` is the test's upstream pressure above vapour pressure. A limit is scaled for size or
    pressure only if the test's is given.
    """

    incipient: _Curve | None = None
    critical: _Curve | None = None
    damage: _Curve | None = None
    choking: _Curve | None = None
    tested_diameter_m: Length | None = Field(None, alias="tested_diameter", gt=0)
    tested_pressure_pa: _PressureDifference | None = Field(None, alias="tested_pressure", gt=0)
    pressure_exponent: Number = Field(0.28, ge=0, le=0.5)
    damage_exponent: Number = Field(0.18, ge=0, le=0.5)

    @model_validator(mode="after")
    def _check_has_a_limit(self) -> Self:
        if not self.curves:
            raise InputError(f"gives no limit. Add [opening, index] rows for any of: {', '.join(LIMITS)}.")
        return self

    @property
    def curves(self) -> dict[str, Curve]:
        """The limits that are given, from the mildest to the worst."""
        return {limit: curve for limit in LIMITS if (curve := getattr(self, limit))}
