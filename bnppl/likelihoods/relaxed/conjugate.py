"""The conjugate update of a regression, in the coordinates of its standard prior."""

import math
from dataclasses import dataclass

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.likelihoods.normal_wishart.posterior import conjugate_update
from bnppl.likelihoods.strata import RegressionData


@dataclass(frozen=True, eq=False)
class Update:
    """v ~ InverseGamma(shape, rate) and β | v ~ Normal(mean, v·(root' root)⁻¹), given the data."""

    mean: Floats
    root: Floats
    shape: float
    rate: float
    log_evidence: float

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Coefficients as (count, terms), and standard deviations as (count, 1)."""
        sd = np.sqrt(self.rate / rng.gamma(self.shape, size=(count, 1)))
        noise = np.linalg.solve(self.root, rng.standard_normal((len(self.mean), count)))
        return self.mean + sd * noise.T, sd


def update_on(regression: RegressionData, design: Floats, scaled: Floats) -> Update:
    rows, before = len(design), regression.prior.shape
    prior = np.diag([*np.ones(design.shape[1]), math.sqrt(2 * before)])
    root, log_evidence = conjugate_update(prior, before, np.column_stack([design, scaled]), rows)
    mean, rate = np.linalg.solve(root[:-1, :-1], root[:-1, -1]), root[-1, -1] ** 2 / 2
    log_evidence -= rows * math.log(regression.unit)
    return Update(np.asarray(mean, float), root[:-1, :-1], before + rows / 2, rate, log_evidence)


def update(regression: RegressionData) -> Update:
    """The posterior of a regression, in the prior's own coordinates."""
    return update_on(regression, regression.design, regression.scaled)
