"""The posterior of one continuous node: a regression for each categorical configuration."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from bnppl.core.arrays import Floats, Ints, rows_by_label
from bnppl.core.withholding import FEWEST_IN_A_GROUP, Withheld
from bnppl.data.statistics import Moments, grouped_moments, positions_among
from bnppl.data.table import Table, split_by_kind
from bnppl.exact.special import log_rising
from bnppl.likelihoods.normal_wishart.prior import NormalWishart
from bnppl.networks.regression_prior import RegressionPrior


def conjugate_update(
    root: Floats, shape: float, data: Floats, rows: float, *, graded: bool = False
) -> tuple[Floats, float]:
    """The normal-inverse-gamma update on square roots: the posterior's root, and the log evidence.

    `root` is upper triangular, over the regressors and then the response, and its last entry is
    √(2·rate). `data` is any matrix whose cross-products are those of the `rows` observations.
    """
    stacked = np.vstack([data, root])
    if graded:  # rows of very unequal size: QR keeps the small ones accurate if they come last
        stacked = stacked[np.argsort(-np.abs(stacked).max(axis=1))]
    after = np.asarray(np.linalg.qr(stacked, mode="r"))
    growth = np.log(np.abs(np.diag(after))) - np.log(np.diag(root))
    log_evidence = (
        log_rising(math.log(shape), rows / 2) - growth[:-1].sum() - 2 * shape * growth[-1]
    )
    return after, float(log_evidence - rows * math.log(math.sqrt(math.pi) * abs(after[-1, -1])))


def updated(before: RegressionPrior, data: Moments) -> tuple[RegressionPrior, float]:
    """The posterior and the log evidence, from the moments of the parents and then the node.

    T_m = T_0 + S + α_μ m/(α_μ+m) · (μ_0 − x̄)(μ_0 − x̄)', with the mean integrated out.
    """
    size, m = len(before.coefficients), data.rows
    root = np.zeros((size + 1, size + 1))
    root[:size, :size] = before.parent_root
    root[:size, size] = before.parent_root @ before.coefficients
    root[size, size] = math.sqrt(2 * before.rate)
    shift = np.append(before.parent_mean, before.mean) - data.mean
    shrinkage = before.alpha_mu / (before.alpha_mu + m)
    scatter = np.vstack([math.sqrt(shrinkage * m) * shift, data.root])
    root, log_evidence = conjugate_update(root, before.shape, scatter, m, graded=True)
    root *= np.sign(np.diag(root))[:, None]
    mean = data.mean + shrinkage * shift
    after = RegressionPrior(
        shape=before.shape + m / 2,
        rate=float(root[size, size] ** 2 / 2),
        coefficients=solve_triangular(root[:-1, :-1], root[:-1, -1]) if size else np.zeros(0),
        parent_root=root[:size, :size],
        mean=float(mean[size]),
        parent_mean=mean[:size],
        alpha_mu=before.alpha_mu + m,
    )
    return after, log_evidence - math.log1p(m / before.alpha_mu) / 2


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

    def withhold_rows(self) -> "ContinuousPosterior":
        """The regression of a row or two gives their values back, since the prior is known."""
        regressions: list[Any] = list(self.regressions)
        tiny = [
            index
            for index, regression in enumerate(regressions)
            if not isinstance(regression, Withheld)
            and 0 < round(2 * (regression.shape - self.unseen.shape), 6) < FEWEST_IN_A_GROUP
        ]
        for index in tiny:
            regressions[index] = Withheld(f"the regressions of {self.node!r} on a row or two")
        return replace(self, regressions=tuple(regressions)) if tiny else self

    def _by_configuration(self, codes: Ints) -> Iterator[tuple[RegressionPrior, Ints]]:
        regressions = (self.unseen, *self.regressions)
        groups = rows_by_label(positions_among(self.configurations, codes) + 1)
        return ((regressions[index], rows) for index, rows in enumerate(groups) if len(rows))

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
            updated(regression, groups[index][1])[1]
            for regression, indices in self._by_configuration(codes)
            for index in indices
        )

    def draw(self, codes: Ints, parents: Floats, rng: np.random.Generator) -> Floats:
        values = np.empty(len(codes))
        for regression, rows in self._by_configuration(codes):
            shift, scale = _student_t(regression, parents[rows])
            noise = rng.standard_t(2 * regression.shape, len(rows))
            values[rows] = regression.mean + shift + scale * noise
        return values


def fit(
    prior: NormalWishart, table: Table, node: str, parents: Sequence[str]
) -> ContinuousPosterior:
    given, regressors = split_by_kind(table, parents)
    local = prior.local(node, regressors)
    groups = list(grouped_moments(table.observed_for(node), [*regressors, node], given))
    configurations = np.array([c for c, _ in groups], np.int64).reshape(len(groups), len(given))
    regressions = tuple(updated(local, data)[0] for _, data in groups)
    return ContinuousPosterior(node, regressors, given, configurations, regressions, local)


def family_evidence(
    prior: NormalWishart, table: Table, node: str, parents: Sequence[str]
) -> float | None:
    """None for a wrong formula, and for a prior so strong that the update loses its digits."""
    if prior.spec.formula != "2014" or prior.for_node(node).alpha_w > 1e9:
        return None
    return fit(prior, table.take(slice(0)), node, parents).log_joint_predictive(
        table.observed_for(node)
    )
