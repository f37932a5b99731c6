"""The hyperparameters that can be varied, and how a value becomes a prior."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.data.table import Table
from bnppl.priors.joint import MixedPrior, ResolvedPrior
from bnppl.priors.sample_moments import sample_mean

SYMBOLS = {
    "ess": "α",
    "network_weight": "network weight",
    "alpha_mu": "α_μ",
    "alpha_w": "α_W",
    "prior_mean": "μ_0",
    "mean_shift": "μ_0 shift",
    "prior_scale": "t",
    "scale_factor": "T_0 factor",
}
Setting = Mapping[str, float]


@dataclass(frozen=True)
class Axis:
    """A hyperparameter's range. Its coordinate is log(value − floor), or the value if no floor.

    `own` is the value in the stated prior. It is None when that prior has no single such value.
    """

    name: str
    low: float
    high: float
    floor: float | None
    own: float | None
    points: int = 25

    @property
    def symbol(self) -> str:
        return SYMBOLS[self.name]

    def coordinate(self, value: Any) -> Any:
        return value if self.floor is None else np.log(np.subtract(value, self.floor))

    def value(self, coordinate: float) -> float:
        value = coordinate if self.floor is None else self.floor + math.exp(coordinate)
        return float(min(max(value, self.low), self.high))

    @property
    def reference(self) -> float:
        """The value whose conclusion the others are compared with."""
        if self.own is None:
            return self.value((self.coordinate(self.low) + self.coordinate(self.high)) / 2)
        return min(max(self.own, self.low), self.high)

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


def default_axes(table: Table, prior: ResolvedPrior) -> dict[str, Axis]:
    """Every hyperparameter that this prior has, with a range that covers its own value."""
    axes = []
    if (dirichlet := prior.dirichlet) is not None and dirichlet.spec.local != "k2":
        axes.append(_around("ess", 0.1, 1000, 0, dirichlet.spec.ess))
        if dirichlet.spec.network is not None:
            axes.append(Axis("network_weight", 0, 1, None, dirichlet.spec.network_weight))
    if (gaussian := prior.normal_wishart) is not None:
        spec, n, mean = gaussian.spec, len(gaussian.names), sample_mean(table)
        floor = n + 1 if gaussian.alpha_w > n + 1 else n - 1
        spread = deviations(table)
        level = float(gaussian.mean[0]) if np.ptp(gaussian.mean) == 0 else None
        level = None if spec.uses_sample_mean else level
        ends = [*(mean - 2 * spread), *(mean + 2 * spread), *([] if level is None else [level])]
        t = float(gaussian.scale[0, 0] / spec.scale_factor)
        spherical = isinstance(spec.scale, float) or (spec.scale is None and spec.preset)
        smallest, largest = spread.min() ** 2 / 100, spread.max() ** 2 * 100
        axes += [
            _around("alpha_mu", 0.01, 100, 0, gaussian.alpha_mu),
            _around("alpha_w", floor + 0.1, floor + 100, floor, gaussian.alpha_w),
            Axis("prior_mean", float(min(ends)), float(max(ends)), None, level),
            Axis("mean_shift", -3, 3, None, 0.0),
            _around("prior_scale", smallest, largest, 0, t if spherical else None),
            _around("scale_factor", 0.01, 100, 0, spec.scale_factor),
        ]
    return {axis.name: axis for axis in axes}


def _around(name: str, low: float, high: float, floor: float, own: float | None) -> Axis:
    if own is not None:
        low, high = min(low, floor + (own - floor) / 10), max(high, floor + (own - floor) * 10)
    return Axis(name, float(low), float(high), float(floor), own)


def deviations(table: Table) -> Floats:
    """Each continuous column's standard deviation, or 1 where it has none."""
    values = table.numbers(table.continuous)
    centred = values - sample_mean(table)
    spread = np.sqrt(table.weights @ centred**2 / max(table.rows - 1, 1))
    return np.where(np.ptp(values, axis=0) > 0, spread, 1.0)


def prior_at(prior: MixedPrior, setting: Setting, table: Table) -> MixedPrior:
    """The prior that these values would give as options: a T_0 derived from α_W follows it."""

    def fields(*names: str) -> dict[str, Any]:
        return {name: float(setting[name]) for name in names if name in setting}

    dirichlet = replace(prior.dirichlet, **fields("ess", "network_weight"))
    gaussian = replace(prior.normal_wishart, **fields("alpha_mu", "alpha_w", "scale_factor"))
    if gaussian.network is not None and fields("prior_mean", "mean_shift", "prior_scale"):
        bound = gaussian.resolve(table)
        scale = bound.scale / gaussian.scale_factor
        gaussian = replace(gaussian, network=None, mean=bound.mean, scale=scale)
    if "prior_mean" in setting:
        gaussian = replace(gaussian, mean=float(setting["prior_mean"]))
    if "prior_scale" in setting:
        gaussian = replace(gaussian, scale=float(setting["prior_scale"]))
    if "mean_shift" in setting:
        shifted = gaussian.resolve(table).mean + setting["mean_shift"] * deviations(table)
        gaussian = replace(gaussian, mean=shifted)
    return MixedPrior(dirichlet, gaussian)
