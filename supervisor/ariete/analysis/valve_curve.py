"""A valve's measured curve (K against opening, or Cd against lift), as a table, JSON or a site file's keys."""

from dataclasses import dataclass
from typing import Any, Literal

from scipy.optimize import isotonic_regression

from ariete.analysis.uncertainty import Budget

Position = Literal["opening", "lift"]


@dataclass(frozen=True)
class CurveRow:
    position: float  # an opening, or a lift in metres
    capacity: float  # Cd, or 1/√K
    readings: int
    budget: Budget  # of the capacity


@dataclass(frozen=True)
class ValveCurve:
    against: Position
    diameter_m: float  # whose velocity K and Cd refer to
    rows: tuple[CurveRow, ...]
    shut_at: float = 0.0
    warnings: tuple[str, ...] = ()

    @property
    def symbol(self) -> str:
        return "K" if self.against == "opening" else "Cd"

    def interval(self, row: CurveRow) -> tuple[float, float, float]:
        """Return a row's K or Cd, then the ends of its 95% interval. K's is asymmetric, as K = 1/capacity²."""
        low, high = (row.capacity * (1 + sign * row.budget.expanded) for sign in (-1, 1))
        return (row.capacity, low, high) if self.against == "lift" else (row.capacity**-2, high**-2, low**-2)

    def summary(self) -> dict[str, Any]:
        keys = ("opening", "k") if self.against == "opening" else ("lift_m", "cd")
        rows = [
            dict(zip((*keys, "low", "high"), (row.position, *self.interval(row)), strict=True))
            | {
                "readings": row.readings,
                "coverage_factor": row.budget.coverage_factor,
                "budget": row.budget.terms,
            }
            for row in self.rows
        ]
        shut = {"shut_at": self.shut_at} if self.against == "opening" else {}
        head = {"against": self.against, "diameter_m": self.diameter_m}
        return {**head, **shut, "rows": rows, "toml": self.toml()}

    def table(self) -> list[list[str]]:
        """Return the curve as rows of text. The first row is the heading."""
        scale, title = (1000, "Lift (mm)") if self.against == "lift" else (1, "Opening")
        rows = []
        for row in self.rows:
            interval = (f"{value:.4g}" for value in self.interval(row))
            rows.append([f"{row.position * scale:.3f}", *interval, str(row.readings), row.budget.largest])
        return [[title, self.symbol, "95% from", "to", "Readings", "Largest uncertainty"], *rows]

    def toml(self) -> str:
        """Return the curve as keys for a `[[valve]]` or `[[relief_valve]]`, with 95% intervals as comments."""
        values = [self.interval(row)[0] for row in self.rows]
        if self.against == "opening":
            opening = [f"shut_at = {self.shut_at:.4f}", "loss = [  # [opening, K], and K's 95% interval"]
            places = [f"{row.position:.4f}" for row in self.rows]
        else:
            opening = [
                "discharge = [  # [lift, Cd], and Cd's 95% interval. The last lift is taken as the stop."
            ]
            places = [f'"{row.position * 1000:.5g} mm"' for row in self.rows]
            # A site's Cd never falls as the disc lifts.
            weights = [max(row.capacity * row.budget.combined, 1e-9) ** -2 for row in self.rows]
            values = isotonic_regression(values, weights=weights).x.tolist()
        lines = {
            place: f"  [{place}, {float(f'{value:.5g}')}],  # {low:.4g} to {high:.4g}"
            for place, value, (_, low, high) in zip(
                places, values, map(self.interval, self.rows), strict=True
            )
        }
        return "\n".join([f'diameter = "{self.diameter_m * 1000:.6g} mm"', *opening, *lines.values(), "]\n"])
