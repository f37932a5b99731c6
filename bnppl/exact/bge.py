"""log p(D^Y) for continuous variables, within each cell of Y's categorical variables."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.data.table import Table
from bnppl.exact.determinants import Minors
from bnppl.exact.scatter import Scatters
from bnppl.exact.sets import Subsets, runs
from bnppl.exact.special import log_rising
from bnppl.exact.sufficient import Statistics
from bnppl.priors.normal_wishart import NormalWishart

_NUMBERS_AT_ONCE = 2**20
_STRONG_PRIOR = 1e4


def log_marginals(priors: Sequence[NormalWishart], data: Statistics, subsets: Subsets) -> Floats:
    """The density of Y's continuous columns given its categorical ones: a row for each prior."""
    values = np.zeros((len(priors), len(subsets)))
    continuous = np.isin(subsets.names, priors[0].names)
    wide = any(prior.spec.formula == "2002" for prior in priors)
    cells, cell = subsets.within(~continuous).distinct()
    order = np.argsort(cell, kind="stable")
    for number, places in enumerate(np.split(order, runs(cell[order])[1:])):
        sets = subsets.take(places).within(continuous)
        batches = list(sets.by_size())
        if not batches:
            continue
        used = np.flatnonzero(continuous) if wide else sets.used()
        position = np.searchsorted(used, np.arange(len(subsets.names)))
        names = tuple(subsets.names[variable] for variable in used)
        for groups in data.scatters(names, cells[number : number + 1].used()):
            for row, prior in zip(values, priors, strict=True):
                update = _Update(prior, groups, data.table)
                step = max(1, _NUMBERS_AT_ONCE // (len(groups.rows) * batches[-1][1].shape[1]))
                for within, variables in batches:
                    for start in range(0, len(within), step):
                        part = slice(start, start + step)
                        local = position.take(variables[part])
                        row[places[within[part]]] += update.log_marginals(local).sum(axis=0)
    return values


class _Update:
    """T_m = T_0 + S + α_μ m/(α_μ+m) · (μ_0 − x̄)(μ_0 − x̄)', for each group of rows."""

    def __init__(self, prior: NormalWishart, data: Scatters, table: Table) -> None:
        self._prior, self._data, self._table = prior, data, table
        number = {name: place for place, name in enumerate(prior.names)}
        kept = [number[name] for name in data.names]
        self._scale = prior.scale[np.ix_(kept, kept)]
        weight = data.rows / (1 + data.rows / prior.alpha_mu)
        self._shift = np.sqrt(weight)[:, None] * (prior.mean[kept] - data.origin - data.centre)
        with np.errstate(all="ignore"):
            self._gain = data.scatter + self._shift[:, :, None] * self._shift[:, None, :]
            self._t0 = Minors(self._scale[None], lambda _: self._prior_root)
            self._tm = Minors(self._scale + self._gain, self._posterior_root)

    def log_marginals(self, variables: Ints) -> Floats:
        """p(D^Y) = π^{−lm/2} (α_μ/(α_μ+m))^{l/2} c(l, α_WY+m)/c(l, α_WY)
        · |T_0^YY|^{α_WY/2} |T_m^YY|^{−(α_WY+m)/2}, as (groups, subsets).
        """
        prior, m, size = self._prior, self._data.rows[:, None], variables.shape[1]
        # The formula of 1995 keeps α_W for every subset.
        dropped = 0 if prior.spec.formula == "1995" else len(prior.names) - size
        alpha = prior.alpha_w - dropped
        log_t0, log_tm = (self._log_determinants(t, variables) for t in (self._t0, self._tm))
        log_growth = log_tm - log_t0
        if alpha > _STRONG_PRIOR and prior.spec.formula != "2002":
            self._refine(log_growth, variables)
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

    def _log_determinants(self, minors: Minors, variables: Ints) -> Floats:
        if self._prior.spec.formula != "2002":
            return minors.log_determinants(variables)
        # The formula of 2002 takes ((T⁻¹)_YY)⁻¹, whose determinant is |T| over that of the rest.
        everything = np.arange(len(self._scale))[None]
        outside = np.ones((len(variables), everything.size), bool)
        np.put_along_axis(outside, variables, False, axis=1)
        rest = np.nonzero(outside)[1].reshape(len(variables), -1)
        return minors.log_determinants(everything) - minors.log_determinants(rest)

    def _refine(self, log_growth: Floats, variables: Ints) -> None:
        """Where T_m is close to T_0, a large α_W magnifies the rounding of their determinants.

        Their ratio is then taken as Π (1 + λ), over the eigenvalues of T_0⁻¹ (T_m − T_0).
        """
        group, subset = np.nonzero(log_growth < variables.shape[1] / 2)
        rows, columns = variables[subset, :, None], variables[subset, None, :]
        root = np.linalg.cholesky(self._scale[rows, columns])
        half = np.linalg.solve(root, self._gain[group[:, None, None], rows, columns])
        eigenvalues = np.linalg.eigvalsh(np.linalg.solve(root, half.transpose(0, 2, 1)))
        log_growth[group, subset] = np.log1p(eigenvalues.clip(min=0)).sum(axis=1)

    @cached_property
    def _prior_root(self) -> Floats:
        return np.asarray(np.linalg.cholesky(self._scale).T, float)

    def _posterior_root(self, group: int) -> Floats:
        return np.vstack(
            [self._shift[group], self._data.root(self._table, group), self._prior_root]
        )
