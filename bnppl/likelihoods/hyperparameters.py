"""A hyperparameter that can be varied, and its grid of values."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bnppl.core.arrays import Floats

SYMBOLS = {
    "ess": "α",
    "network_weight": "network weight",
    "alpha_mu": "α_μ",
    "alpha_w": "α_W",
    "prior_mean": "μ_0",
    "mean_shift": "μ_0 shift",
    "prior_scale": "t",
    "scale_factor": "T_0 factor",
    "effect_scale": "effect scale",
}
# A sweep's tables have these columns beside one for each hyperparameter.
GRID_COLUMNS = {"same_conclusion", "log_marginal_likelihood", "log_bayes_factor", "arcs_turned"}
GRID_COLUMNS |= {"log_evidence", "expected_arcs", "best", "from", "to", "probability"}
GRID_COLUMNS |= {"log_bayes_factor_se"}
Setting = Mapping[str, float]


@dataclass(frozen=True)
class Hyperparameter:
    """A hyperparameter's range. Its coordinate is log(value − floor), or the value if no floor.

    `stated` is the value in the stated prior. It is None when that prior has no single such value.
    """

    name: str
    low: float
    high: float
    floor: float | None
    stated: float | None
    points: int = 25
    varied_by_default: bool = False
    # The floors to use instead, in order, for a range that reaches down to `floor`.
    lower_floors: tuple[float | None, ...] = ()
    # Whether values close to the stated one are known to be valid, so that a slope can be taken.
    smooth: bool = True
    # Whether each node can have a value of its own, as in ess="NODE=5".
    by_node: bool = False
    # Valid values lie strictly between these, where a custom family says so.
    bounds: tuple[float, float] = (-math.inf, math.inf)

    @classmethod
    def around(
        cls, name: str, low: float, high: float, floor: float, stated: float | None, **rest: Any
    ) -> Self:
        """On a log scale, widened to reach a factor of ten on both sides of the stated value."""
        if stated is not None:
            low, high = (
                min(low, floor + (stated - floor) / 10),
                max(high, floor + (stated - floor) * 10),
            )
        return cls(name, float(low), float(high), float(floor), stated, **rest)

    def over(self, low: float, high: float, points: int) -> Self:
        floors = (f for f in (self.floor, *self.lower_floors) if f is None or f < low)
        return replace(self, low=low, high=high, points=points, floor=next(floors, self.floor))

    @property
    def symbol(self) -> str:
        return SYMBOLS.get(self.name, self.name)

    def coordinate(self, value: Any) -> Any:
        return value if self.floor is None else np.log(np.subtract(value, self.floor))

    def value(self, coordinate: float) -> float:
        value = coordinate if self.floor is None else self.floor + math.exp(coordinate)
        return float(min(max(value, self.low), self.high))

    @property
    def reference(self) -> float:
        """The value whose conclusion the others are compared with."""
        if self.stated is None:
            return self.value((self.coordinate(self.low) + self.coordinate(self.high)) / 2)
        return min(max(self.stated, self.low), self.high)

    @property
    def values(self) -> Floats:
        """Evenly spaced in the coordinate, with the reference value among them."""
        even = np.linspace(self.coordinate(self.low), self.coordinate(self.high), self.points)
        apart = np.abs(even - self.coordinate(self.reference)) > 1e-6 * (even[1] - even[0])
        values = [self.low, *(_tidy(self.value(x), self.floor) for x in even[1:-1]), self.high]
        return np.unique([*np.compress(apart, values), self.reference])


def _tidy(value: float, floor: float | None) -> float:
    """10, and not 10.000000000000002."""
    short = float(f"{value:.6g}")
    return short if abs(short - value) <= 1e-13 * abs(value - (floor or 0)) else value
