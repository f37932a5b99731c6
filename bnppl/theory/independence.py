"""Tests, on draws, of parameter independence and of local marginals."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from bnppl.core.arrays import Floats, stick_logits
from bnppl.core.errors import InputError, require_whole
from bnppl.networks.regression_prior import RegressionPrior
from bnppl.theory import discrete, gaussian
from bnppl.theory.construction import complete_order
from bnppl.theory.joint_priors import JointPrior

DRAWS = 4000
MIN_DRAWS = 500  # below this, the limit laws of the statistics are too rough in the tails
_DEGREES = np.arange(1, 4)
_MAX_COORDINATES = 600


@dataclass(frozen=True)
class Significance:
    """The smallest p-value of `tests` tests, and what was tested there."""

    smallest: float = 1.0
    tests: int = 0
    where: str = ""

    @property
    def p_value(self) -> float:
        """Bonferroni's bound for all the tests together."""
        return min(1.0, self.smallest * max(self.tests, 1))

    @classmethod
    def of(cls, p_values: Floats, where: str) -> "Significance":
        return cls(float(p_values.min()), p_values.size, where) if p_values.size else cls()

    @classmethod
    def pooled(cls, parts: "Iterable[Significance]") -> "Significance":
        found = [part for part in parts if part.tests]
        worst = min(found, key=lambda part: part.smallest, default=cls())
        return cls(worst.smallest, sum(part.tests for part in found), worst.where)


def dependence(groups: Sequence[Floats], where: str) -> Significance:
    """Test each coordinate of each (draws, coordinates) group against those of the other groups.

    The statistic of a pair sums the squared correlations between the first three Legendre
    polynomials of their ranks, and is χ² with 9 degrees of freedom under independence. It also
    sees one coordinate changing the spread of another, which correlation alone misses.
    """
    scores = [_rank_scores(group) for group in groups if group.size]
    p_values = []
    for left, right in itertools.combinations(scores, 2):
        squares = np.tensordot(left, right, axes=(0, 0)) ** 2 / len(left)
        p_values.append(special.chdtrc(_DEGREES.size**2, squares.sum(axis=(1, 3))).ravel())
    return Significance.of(np.concatenate([[], *p_values]), where)


def mismatch(drawn: Floats, expected: Floats, where: str) -> Significance:
    """Kolmogorov and Smirnov's test of each coordinate, between two samples of one size."""
    pooled = np.concatenate([drawn, expected])
    order = np.argsort(pooled, axis=0)
    lead = np.abs(np.cumsum(np.where(order < len(drawn), 1, -1), axis=0))
    untied = np.diff(np.take_along_axis(pooled, order, axis=0), axis=0) > 0
    distance = (lead[:-1] * untied).max(axis=0)
    return Significance.of(special.kolmogorov(distance / np.sqrt(2 * len(drawn))), where)


@dataclass(frozen=True)
class Independence:
    """P-values for independence between nodes (global) and within each node (local)."""

    global_p: float
    local_p: float


def parameter_independence(
    prior: JointPrior, order: Sequence[str] = (), draws: int = DRAWS, seed: int = 0
) -> Independence:
    """Draw from `prior`, map to the complete structure in `order`, and test independence.

    Local independence is between a table's rows, or between a regression's standardized
    parameters. Small p-values reject.
    """
    axes = complete_order(prior.names, order)
    count = require_whole("draws", draws, MIN_DRAWS)
    _require_small(prior)
    joint = prior.sample(np.random.default_rng(seed), count)
    if isinstance(joint, gaussian.Normal):
        nodes = _standardized_regressions(joint, prior.center, axes)
    else:
        nodes = _table_rows(joint, axes)
    if not all(np.isfinite(group).all() for groups in nodes for group in groups):
        raise InputError("Some draws underflow or are not finite. Use a less diffuse prior.")
    within = Significance.pooled(dependence(groups, "") for groups in nodes)
    between = dependence([np.hstack(groups) for groups in nodes], "")
    return Independence(between.p_value, within.p_value)


def _require_small(prior: JointPrior) -> None:
    n = len(prior.names)
    size = n * (n + 3) // 2 if isinstance(prior.center, gaussian.Normal) else prior.center.size
    if size > _MAX_COORDINATES:
        raise InputError(
            f"This joint has {size:,} parameters, and the test takes {_MAX_COORDINATES}. Use "
            "fewer variables, or bnppl.equivalence, which works family by family."
        )


def _table_rows(joint: Floats, axes: Sequence[int]) -> list[list[Floats]]:
    with np.errstate(divide="ignore", invalid="ignore"):
        return [
            list(stick_logits(np.log(rows)).swapaxes(0, 1))
            for table in discrete.from_joint(joint, axes)
            for rows in [table.reshape(len(table), -1, table.shape[-1])]
        ]


def _standardized_regressions(
    joint: gaussian.Normal, center: gaussian.Normal, axes: Sequence[int]
) -> list[list[Floats]]:
    mean, covariance = center.mean[axes], np.linalg.inv(center.precision)[np.ix_(axes, axes)]
    typical, nodes = gaussian.from_joint(center, axes), []
    for i, local in enumerate(gaussian.from_joint(joint, axes)):
        # Shape, rate and α_μ only rescale a coordinate, which ranks do not see.
        standard = RegressionPrior(
            shape=1.0,
            rate=1.0,
            coefficients=typical[i].b,
            parent_root=np.linalg.cholesky(covariance[:i, :i]).T,
            mean=mean[i],
            parent_mean=mean[:i],
            alpha_mu=1.0,
        )
        nodes.append(list(gaussian.standardized(local, standard).T[..., None]))
    return nodes


def _rank_scores(group: Floats) -> Floats:
    """(draws, coordinates, degrees) scores, orthonormal for each coordinate."""
    draws = len(group)
    grid = (2 * np.arange(draws) + 1) / draws - 1
    basis = special.eval_legendre(_DEGREES, grid[:, None]) * np.sqrt(2 * _DEGREES + 1)
    ranks = stats.rankdata(group, "average", axis=0).astype(int) - 1
    return basis[ranks] - basis[ranks].mean(axis=0)


class FamilyTests(NamedTuple):
    """With an `obstacle`, nothing was tested, and it says why."""

    between_nodes: Significance = Significance()
    within_node: Significance = Significance()
    marginals: Significance = Significance()
    obstacle: str = ""
