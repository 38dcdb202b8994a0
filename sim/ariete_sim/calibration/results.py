"""The input and the results of a calibration."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

from ariete_sim.numerics.arrays import Floats
from ariete_sim.site.uncertainty import Variation

FACTORS = ("wave_speed", "friction", "valve_loss")
PARAMETERS = (*FACTORS, "time_offset")


class Measured(NamedTuple):
    """Piezometric heads at one node. Times are in order but need not be even; NaN is a missing reading."""

    time_s: Floats
    head_m: Floats


@dataclass(frozen=True)
class Estimate:
    """A fitted value and its 95% interval. A factor left undetermined is reset to 1, unless that spoils the fit."""

    value: float
    low: float
    high: float
    is_determined: bool


@dataclass(frozen=True)
class Comparison:
    """One node's measured heads, with the twin's before and after the fit, on the recording's clock."""

    time_s: Floats
    measured_m: Floats
    before_m: Floats
    after_m: Floats


@dataclass(frozen=True)
class Calibration:
    """The result of `calibrate`.

    `estimates` has the fitted `PARAMETERS`: factors on the site's values, and the time in seconds on the recording's
    clock at which the motion starts. The misfit "before" is that of the unchanged site, at its own best time offset.
    """

    estimates: Mapping[str, Estimate]
    time_offset_s: float
    rms_before_m: float
    rms_after_m: float
    noise_m: float  # the readings' own noise: about the least residual possible
    comparisons: Mapping[str, Comparison]
    flows_initial_m3s: Mapping[str, float]  # of the updated site
    warnings: tuple[str, ...]

    @property
    def variation(self) -> Variation:
        factors: dict[str, Any] = {name: e.value for name, e in self.estimates.items() if name in FACTORS}
        return Variation(**factors)

    @property
    def determined_variation(self) -> Variation:
        """The factors that go into the updated site. One that the data do not determine stays at 1."""
        kept: dict[str, Any] = {name: 1.0 for name in self.undetermined if name in FACTORS}
        return replace(self.variation, **kept)

    @property
    def undetermined(self) -> tuple[str, ...]:
        return tuple(name for name, estimate in self.estimates.items() if not estimate.is_determined)

    def summary(self) -> dict[str, Any]:
        return {f"{name}_factor": getattr(self.variation, name) for name in FACTORS} | {
            "time_offset_s": self.time_offset_s,
            "estimates": {name: asdict(estimate) for name, estimate in self.estimates.items()},
            "undetermined": self.undetermined,
            "rms_before_m": self.rms_before_m,
            "rms_after_m": self.rms_after_m,
            "noise_m": self.noise_m,
        }

    def table(self) -> list[list[str]]:
        """Return the estimates as rows of text. The first row is the heading."""
        rows = [
            [
                name.replace("_", " ").capitalize() + (" factor" if name in FACTORS else " (s)"),
                *(f"{value:z.4f}" for value in (estimate.value, estimate.low, estimate.high)),
                "yes" if estimate.is_determined else "no",
            ]
            for name, estimate in self.estimates.items()
        ]
        return [["Fitted", "Value", "95% from", "to", "Determined"], *rows]
