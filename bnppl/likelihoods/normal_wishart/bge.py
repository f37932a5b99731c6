"""BGe's log p(D^Y), in the form of Kuipers, Moffa and Heckerman (2014)."""

import math
from functools import cached_property

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.data.table import Table
from bnppl.exact.determinants import Minors
from bnppl.exact.scatter import Scatters
from bnppl.exact.special import log_rising
from bnppl.likelihoods.normal_wishart.prior import NormalWishart

_STRONG_PRIOR = 1e4


class SubsetMarginals:
    """T_m = T_0 + S + α_μ m/(α_μ+m) · (μ_0 − x̄)(μ_0 − x̄)', for each group of rows."""

    needs_every_column = False

    def __init__(self, prior: NormalWishart, data: Scatters, table: Table) -> None:
        self._prior, self._data, self._table = prior, data, table
        kept = prior.positions(data.names)
        self._scale = prior.scale_of(kept)
        weight = data.rows / (1 + data.rows / prior.alpha_mu)
        self._shift = np.sqrt(weight)[:, None] * (prior.mean[kept] - data.origin - data.centre)
        with np.errstate(all="ignore"):
            self._increment = data.scatter + self._shift[:, :, None] * self._shift[:, None, :]
            self._t0 = Minors(self._scale[None], lambda _: self._prior_root)
            self._tm = Minors(self._scale + self._increment, self._posterior_root)

    def log_marginals(self, variables: Ints) -> Floats:
        """p(D^Y) = π^{−lm/2} (α_μ/(α_μ+m))^{l/2} c(l, α_WY+m)/c(l, α_WY)
        · |T_0^YY|^{α_WY/2} |T_m^YY|^{−(α_WY+m)/2}, as (groups, subsets).
        """
        prior, m, size = self._prior, self._data.rows[:, None], variables.shape[1]
        dropped = self.dropped(size)
        alpha = prior.alpha_w - dropped
        log_growth, log_tm = self.log_determinants(variables, alpha)
        # (α_WY + 1 − i)/2, with the whole numbers summed first so that α_W near n − 1 is exact.
        starts = (prior.alpha_w - (dropped + np.arange(size))) / 2
        log_c_ratio = log_rising(np.log(starts), m / 2).sum(axis=1, keepdims=True)
        return (
            -size * m / 2 * math.log(math.pi)
            - size / 2 * (np.log(prior.alpha_mu + m) - math.log(prior.alpha_mu))
            + log_c_ratio
            - alpha / 2 * log_growth
            - m / 2 * log_tm
        )

    def dropped(self, size: int) -> int:
        """α_W − α_WY = n − l: a degree of freedom for each variable outside the subset."""
        return len(self._prior.names) - size

    def log_determinants(self, variables: Ints, alpha: float) -> tuple[Floats, Floats]:
        """log(|T_m^YY|/|T_0^YY|), and log |T_m^YY|."""
        log_tm = self._tm.log_determinants(variables)
        log_growth = log_tm - self._t0.log_determinants(variables)
        if alpha > _STRONG_PRIOR:
            self._refine(log_growth, variables)
        return log_growth, log_tm

    def _refine(self, log_growth: Floats, variables: Ints) -> None:
        """Where T_m is close to T_0, a large α_W magnifies the rounding of their determinants.

        Their ratio is then taken as Π (1 + λ), over the eigenvalues of T_0⁻¹ (T_m − T_0).
        """
        group, subset = np.nonzero(log_growth < variables.shape[1] / 2)
        rows, columns = variables[subset, :, None], variables[subset, None, :]
        root = np.linalg.cholesky(self._scale[rows, columns])
        half = np.linalg.solve(root, self._increment[group[:, None, None], rows, columns])
        eigenvalues = np.linalg.eigvalsh(np.linalg.solve(root, half.transpose(0, 2, 1)))
        log_growth[group, subset] = np.log1p(eigenvalues.clip(min=0)).sum(axis=1)

    @cached_property
    def _prior_root(self) -> Floats:
        return np.asarray(np.linalg.cholesky(self._scale).T, float)

    def _posterior_root(self, group: int) -> Floats:
        return np.vstack(
            [self._shift[group], self._data.root(self._table, group), self._prior_root]
        )
