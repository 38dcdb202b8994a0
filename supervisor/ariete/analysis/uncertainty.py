"""Uncertainty by the GUM (JCGM 100:2008): standard uncertainties in quadrature, then a 95% coverage factor."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from scipy.special import stdtrit

SCATTER = "scatter"  # the one Type A term


def rectangular(limit: float) -> float:
    """Return the standard uncertainty of a value known only to lie within ±`limit`."""
    return abs(limit) / math.sqrt(3)


class Accuracy(NamedTuple):
    """An instrument's limit of error: a `fixed` part, in SI, plus a `share` (0.01 is 1%) of a reading or range."""

    fixed: float = 0.0
    share: float = 0.0

    @classmethod
    def equal_to(cls, budget: "Budget") -> "Accuracy":
        """Return the limit of error that has the same relative standard uncertainty as `budget`'s combined one."""
        return cls(share=budget.combined / rectangular(1))

    def standard(self, of: float) -> float:
        return rectangular(self.fixed + self.share * abs(of))


@dataclass(frozen=True)
class Budget:
    """An uncertainty budget: standard uncertainties by source, each as a share of the result."""

    terms: Mapping[str, float]
    scatter_freedom: float = math.inf  # the degrees of freedom of the `SCATTER` term

    @property
    def combined(self) -> float:
        return math.hypot(*self.terms.values())

    @property
    def coverage_factor(self) -> float:
        """The 95% coverage factor: Student's t at the Welch–Satterthwaite degrees of freedom."""
        share = self.terms.get(SCATTER, 0.0) / self.combined if self.combined else 0.0
        return float(stdtrit(min(1e6, self.scatter_freedom / max(share**4, 1e-12)), 0.975))

    @property
    def expanded(self) -> float:
        """Half the width of the 95% interval, as a share of the result."""
        return self.coverage_factor * self.combined

    @property
    def largest(self) -> str:
        return max(self.terms, key=lambda source: self.terms[source])
