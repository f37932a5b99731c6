"""The posterior of one continuous node: a regression for each categorical configuration."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from bnppl.core.arrays import Floats, Ints
from bnppl.data.statistics import Moments, grouped_moments
from bnppl.data.table import Table
from bnppl.exact.special import log_rising
from bnppl.fitted.categorical import positions_among
from bnppl.priors.normal_wishart import NormalWishart, RegressionPrior
from bnppl.problem import split_by_kind


def updated(before: RegressionPrior, data: Moments) -> RegressionPrior:
    """The conjugate update, from the moments of the parents and then the node.

    T_m = T_0 + S + α_μ m/(α_μ+m) · (μ_0 − x̄)(μ_0 − x̄)', worked on square roots.
    """
    size, m = len(before.coefficients), data.rows
    root = np.zeros((size + 1, size + 1))
    root[:size, :size] = before.parent_root
    root[:size, size] = before.parent_root @ before.coefficients
    root[size, size] = math.sqrt(2 * before.rate)
    shift = np.append(before.parent_mean, before.mean) - data.mean
    pull = before.alpha_mu / (before.alpha_mu + m)
    stacked = np.vstack([math.sqrt(pull * m) * shift, data.root, root])
    # Householder QR keeps small rows accurate when the large rows come first.
    root = np.asarray(np.linalg.qr(stacked[np.argsort(-np.abs(stacked).max(axis=1))], mode="r"))
    root *= np.sign(np.diag(root))[:, None]
    mean = data.mean + pull * shift
    return RegressionPrior(
        shape=before.shape + m / 2,
        rate=float(root[size, size] ** 2 / 2),
        coefficients=solve_triangular(root[:size, :size], root[:size, size])
        if size
        else np.zeros(0),
        parent_root=root[:size, :size],
        mean=float(mean[size]),
        parent_mean=mean[:size],
        alpha_mu=before.alpha_mu + m,
    )


def leverage(regression: RegressionPrior, offsets: Floats) -> Floats:
    """d' T_PP⁻¹ d for each row d of `offsets`."""
    if not offsets.size:
        return np.zeros(len(offsets))
    return (solve_triangular(regression.parent_root, offsets.T, trans="T") ** 2).sum(axis=0)


def _student_t(regression: RegressionPrior, parents: Floats) -> tuple[Floats, Floats]:
    """The predictive's shift from `regression.mean`, and its scale; it has 2·shape degrees."""
    offsets = parents - regression.parent_mean
    spread = 1 + 1 / regression.alpha_mu + leverage(regression, offsets)
    return offsets @ regression.coefficients, np.sqrt(regression.rate / regression.shape * spread)


def _log_evidence(before: RegressionPrior, data: Moments) -> float:
    """The ratio of the normal-inverse-gamma's normalising constants, after and before."""
    after, half = updated(before, data), data.rows / 2
    return float(
        log_rising(math.log(before.shape), half)
        - before.shape * (math.log(after.rate) - math.log(before.rate))
        - half * math.log(2 * math.pi * after.rate)
        - math.log1p(data.rows / before.alpha_mu) / 2
        - np.log(np.diag(after.parent_root) / np.diag(before.parent_root)).sum()
    )


@dataclass(frozen=True, eq=False)
class ContinuousPosterior:
    """A normal-inverse-gamma for each configuration of the categorical parents `given`.

    `regressions` follow the configurations that occur, and the others keep the prior, `unseen`.
    """

    node: str
    regressors: tuple[str, ...]
    given: tuple[str, ...]
    configurations: Ints
    regressions: tuple[RegressionPrior, ...]
    unseen: RegressionPrior

    @classmethod
    def fit(
        cls, table: Table, prior: NormalWishart, node: str, parents: Sequence[str]
    ) -> ContinuousPosterior:
        given, regressors = split_by_kind(table, parents)
        local = prior.local(node, regressors)
        groups = list(grouped_moments(table.observed_for(node), [*regressors, node], given))
        configurations = np.array([codes for codes, _ in groups], np.int64)
        return cls(
            node,
            regressors,
            given,
            configurations.reshape(len(groups), len(given)),
            tuple(updated(local, data) for _, data in groups),
            local,
        )

    def _by_configuration(self, codes: Ints) -> Iterator[tuple[RegressionPrior, Ints]]:
        position = positions_among(self.configurations, codes)
        order = np.argsort(position, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(position[order])) + 1):
            if len(rows):
                place = position[rows[0]]
                yield self.regressions[place] if place >= 0 else self.unseen, rows

    def log_predictive(self, new: Table) -> Floats:
        values, density = new.numbers([*self.regressors, self.node]), np.empty(new.stored_rows)
        for regression, rows in self._by_configuration(new.codes(self.given)):
            shift, scale = _student_t(regression, values[rows, :-1])
            width = scale * math.sqrt(2 * regression.shape)
            residual = (values[rows, -1] - regression.mean - shift) / width
            density[rows] = (
                log_rising(math.log(regression.shape), 0.5)
                - np.log(width * math.sqrt(math.pi))
                - (regression.shape + 0.5) * np.log1p(residual**2)
            )
        return density

    def log_joint_predictive(self, new: Table) -> float:
        groups = list(grouped_moments(new, [*self.regressors, self.node], self.given))
        codes = np.array([codes for codes, _ in groups]).reshape(len(groups), len(self.given))
        return math.fsum(
            _log_evidence(regression, groups[place][1])
            for regression, places in self._by_configuration(codes)
            for place in places
        )

    def draw(self, codes: Ints, parents: Floats, rng: np.random.Generator) -> Floats:
        values = np.empty(len(codes))
        for regression, rows in self._by_configuration(codes):
            shift, scale = _student_t(regression, parents[rows])
            noise = rng.standard_t(2 * regression.shape, len(rows))
            values[rows] = regression.mean + shift + scale * noise
        return values
