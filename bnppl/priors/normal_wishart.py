"""The normal-Wishart prior on the joint distribution of continuous variables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from bnppl.arrays import Floats
from bnppl.data.table import Table
from bnppl.errors import InputError, require_choice, require_positive


@dataclass(frozen=True)
class NormalWishartPrior:
    """BGe's prior. `alpha_w` defaults to n + 2; `mean` and `scale` default to "sample".

    A number t as `scale` means T_0 = t·I. `preset` takes another tool's defaults. `formula`
    swaps in one of the two wrong closed forms once in print, as a negative control.
    """

    alpha_mu: float = 1.0
    alpha_w: float | None = None
    mean: float | Literal["sample"] | None = None
    scale: float | Literal["sample"] | None = None
    preset: Literal["bnlearn", "bidag"] | None = None
    formula: Literal["2014", "1995", "2002"] = "2014"

    def __post_init__(self) -> None:
        require_positive("--alpha-mu", self.alpha_mu)
        require_choice("--preset", self.preset, (None, "bnlearn", "bidag"))
        require_choice("--formula", self.formula, ("2014", "1995", "2002"))

    def resolve(self, table: Table) -> NormalWishart:
        names = table.continuous
        n = len(names)
        alpha_w = n + 2.0 if self.alpha_w is None else self.alpha_w
        if not alpha_w > n - 1:
            raise InputError(f"--alpha-w must be above n − 1 = {n - 1}; got {alpha_w!r}.")
        shrinkage = self.alpha_mu * (alpha_w - n - 1) / (self.alpha_mu + 1)
        mean = self.mean if self.mean is not None else 0.0 if self.preset == "bidag" else "sample"
        scale = self.scale if self.scale is not None else shrinkage if self.preset else "sample"
        values = table.to_frame()[list(names)]
        return NormalWishart(
            self,
            names,
            self.alpha_mu,
            alpha_w,
            values.mean().to_numpy() if mean == "sample" else np.full(n, float(mean)),
            np.diag(values.var() * shrinkage) if scale == "sample" else float(scale) * np.eye(n),
        )


@dataclass(frozen=True, eq=False)
class RegressionPrior:
    """The local prior of x ~ Normal(m + b'x_P, v).

    v        ~ InverseGamma(shape, rate)
    b | v    ~ Normal(coefficients, v · (parent_root' parent_root)⁻¹)
    m | b, v ~ Normal(mean − b'parent_mean, v / alpha_mu)
    """

    shape: float
    rate: float
    coefficients: Floats
    parent_root: Floats  # upper triangular
    mean: float
    parent_mean: Floats
    alpha_mu: float


@dataclass(frozen=True, eq=False)
class NormalWishart:
    """A `NormalWishartPrior` with every value resolved: μ_0 is `mean` and T_0 is `scale`."""

    spec: NormalWishartPrior
    names: tuple[str, ...]
    alpha_mu: float
    alpha_w: float
    mean: Floats
    scale: Floats
    notes: tuple[str, ...] = ()

    def positions(self, names: Sequence[str]) -> list[int]:
        return [self.names.index(name) for name in names]

    def local(self, node: str, parents: Sequence[str]) -> RegressionPrior:
        """The prior that Theorem 7 gives a node with these continuous parents."""
        family = self.positions([*parents, node])
        root = np.linalg.cholesky(self.scale[np.ix_(family, family)]).T
        return RegressionPrior(
            shape=(self.alpha_w - len(self.names) + len(parents) + 1) / 2,
            rate=root[-1, -1] ** 2 / 2,
            coefficients=np.linalg.solve(root[:-1, :-1], root[:-1, -1]),
            parent_root=root[:-1, :-1],
            mean=self.mean[family[-1]],
            parent_mean=self.mean[family[:-1]],
            alpha_mu=self.alpha_mu,
        )

    def describe(self) -> dict[str, Any]:
        return {
            "alpha_mu": self.alpha_mu,
            "alpha_w": self.alpha_w,
            "variables": self.names,
            "mean": self.mean,
            "scale": self.scale,
            "formula": self.spec.formula,
        }

    def __str__(self) -> str:
        return f"BGe, α_μ = {self.alpha_mu:g}, α_W = {self.alpha_w:g}"
