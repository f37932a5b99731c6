"""The closed form of a component's completed statistics, and the parameters that they imply.

The rows that observe a whole family are taken into the prior first, by the conjugate update.
"""

import copy
import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import gammaln

from bnppl.completion.cases import Statistics
from bnppl.completion.layout import Component, RegressionLayout
from bnppl.core.arrays import Floats
from bnppl.core.errors import InputError, listing
from bnppl.exact.special import log_rising
from bnppl.likelihoods.binding import ResolvedPrior
from bnppl.likelihoods.dirichlet.posterior import log_evidence
from bnppl.likelihoods.normal_wishart.posterior import updated
from bnppl.networks.regression_prior import RegressionPrior

_LOG_TINY = -690.0  # stands for a concentration of zero
_LOG_NEVER = -1e100  # a log probability that sums without overflow
_STRONG = 1e7  # above this concentration, differences of log Γ lose their digits


class Parameters(NamedTuple):
    """`weights` · (1, parents, node) is a standard normal residual, for each continuous node."""

    log_theta: Floats  # (cells, particles)
    weights: tuple[Floats, ...]  # (particles, configurations, width)
    # For the predictive distribution only, which is a Student t: its degrees of freedom, and the
    # rows that map (1, parents, node) to a vector whose squared length is the leverage.
    freedom: tuple[Floats, ...] = ()
    leverage: tuple[Floats, ...] = ()


class Regressions(NamedTuple):
    """One node's, in coordinates in which the prior's cross-products are the identity."""

    priors: list[RegressionPrior]
    shape: Floats
    whitening: Floats  # (configurations, width, width), from the coordinates of `Statistics`

    def root(self, products: Floats) -> Floats:
        """The lower Cholesky factor of the posterior's cross-products."""
        added = self.whitening @ products @ self.whitening.mT
        try:
            return np.asarray(np.linalg.cholesky(added + np.eye(added.shape[-1])), float)
        except np.linalg.LinAlgError:
            raise InputError(
                "The prior is too far from the data to sum over missing cells in floating point. "
                "Use the default `mean` and `scale`, or centre and rescale the columns."
            ) from None

    def freedom(self, products: Floats) -> Floats:
        return 2 * self.shape + products[..., 0, 0]

    def weights(self, products: Floats, scores: Floats) -> Floats:
        """`scores` are standard normal for the coefficients, and then χ for the precision."""
        return (np.linalg.solve(self.root(products).mT, scores[..., None]).mT @ self.whitening)[
            ..., 0, :
        ]


class Conjugate:
    """`base` is the part of the log evidence that no completion changes."""

    def __init__(self, component: Component, prior: ResolvedPrior) -> None:
        self.component, self.base = component, 0.0
        log_alphas = [np.zeros(0)]
        for family in component.tables:
            assert prior.dirichlet is not None
            log_alpha = prior.dirichlet.log_local(family.node, family.given, family.configurations)
            self.base += log_evidence(log_alpha.clip(_LOG_TINY), family.counts)
            log_alphas.append(log_alpha.ravel())
        log_alpha = np.concatenate(log_alphas)
        _require_possible(component, np.isneginf(log_alpha))
        self.alpha = np.exp(log_alpha.clip(_LOG_TINY))[:, None] + component.complete_counts
        shapes = np.array([own.counts.shape for own in component.tables], int).reshape(-1, 2)
        self._states = np.repeat(shapes[:, 1], shapes[:, 0])
        self._starts = np.cumsum(self._states) - self._states
        self._totals = self.by_row(self.alpha)
        self.regressions = [self._regressions(own, prior) for own in component.regressions]

    def _regressions(self, family: RegressionLayout, prior: ResolvedPrior) -> Regressions:
        assert prior.normal_wishart is not None
        local = prior.normal_wishart.local(family.node, family.variables[:-1])
        found = [updated(local, own) if own.rows else (local, 0.0) for own in family.moments]
        self.base += sum(value for _, value in found) - family.observed * math.log(family.scale[-1])
        priors, width = [after for after, _ in found], len(family.variables) + 1
        whitening = np.reshape([_whitening(own, family) for own in priors], (-1, width, width))
        return Regressions(priors, np.array([own.shape for own in priors]), whitening)

    def with_alpha(self, alpha: Floats) -> "Conjugate":
        """With other concentrations in rows that no complete case reaches."""
        other = copy.copy(self)
        other.alpha, other._totals = alpha, self.by_row(alpha)
        return other

    def by_row(self, cells: Floats, combine: np.ufunc = np.add) -> Floats:
        """One value for each row of a probability table."""
        return combine.reduceat(cells, self._starts) if len(cells) else cells

    def log_shares(self, mass: Floats) -> Floats:
        return np.log(mass) - np.log(self.by_row(mass)).repeat(self._states, 0)

    def log_evidence(self, added: Statistics) -> Floats:
        """What each particle's completed cases add to `base`."""
        total = _log_rising(self.alpha, added.counts) - _log_rising(
            self._totals, self.by_row(added.counts)
        )
        for own, products in zip(self.regressions, added.products, strict=True):
            rows = products[..., 0, 0]
            logs = np.log(np.diagonal(own.root(products), axis1=-2, axis2=-1))
            units = np.log(own.whitening[:, -1, -1]) - math.log(math.pi) / 2
            total += _log_rising(own.shape[:, None], rows.T / 2)
            total += (
                rows * units - logs[..., :-1].sum(-1) - own.freedom(products) * logs[..., -1]
            ).sum(1)
        return total

    def predictive(self, added: Statistics) -> Parameters:
        """The distribution of one more case."""
        weights, freedom, leverage = list[Floats](), list[Floats](), list[Floats]()
        for own, products in zip(self.regressions, added.products, strict=True):
            rows = np.asarray(np.linalg.solve(own.root(products), own.whitening), float)
            freedom.append(own.freedom(products))
            weights.append(rows[..., -1, :] * np.sqrt(freedom[-1])[..., None])
            leverage.append(rows[..., :-1, :])
        log_theta = self.log_shares(self.alpha + added.counts)
        return Parameters(log_theta, tuple(weights), tuple(freedom), tuple(leverage))

    def draw(self, added: Statistics, rng: np.random.Generator) -> Parameters:
        """From each particle's posterior."""
        shape = self.alpha + added.counts
        small = shape < 0.1  # their draws can underflow
        logs = np.log(rng.standard_gamma(shape + small))
        logs[small] = (logs[small] - rng.standard_exponential(small.sum()) / shape[small]).clip(
            _LOG_NEVER
        )
        logs -= self.by_row(logs, np.maximum).repeat(self._states, 0)
        logs -= np.log(self.by_row(np.exp(logs))).repeat(self._states, 0)
        weights = []
        for own, products in zip(self.regressions, added.products, strict=True):
            scores = rng.standard_normal(products.shape[:-1])
            scores[..., -1] = np.sqrt(rng.chisquare(own.freedom(products)).clip(1e-200))
            weights.append(own.weights(products, scores))
        return Parameters(logs, tuple(weights))

    def mode(self, added: Statistics) -> Parameters:
        """Of each particle's posterior, in logit and log-variance coordinates."""
        weights = []
        for own, products in zip(self.regressions, added.products, strict=True):
            scores = np.zeros(products.shape[:-1])
            scores[..., -1] = np.sqrt(own.freedom(products) + products.shape[-1] - 1)
            weights.append(own.weights(products, scores))
        return Parameters(self.log_shares(self.alpha + added.counts), tuple(weights))


def _log_rising(start: Floats, steps: Floats) -> Floats:
    """Summed over the first axis."""
    if start.max(initial=0) > _STRONG:
        return log_rising(np.log(start), steps).sum(0)
    return (gammaln(start + steps) - gammaln(start)).sum(0)


def _whitening(prior: RegressionPrior, family: RegressionLayout) -> Floats:
    size = len(family.variables)
    offsets = family.centre - np.append(prior.parent_mean, prior.mean)
    centred = np.column_stack([offsets, np.diag(family.scale)])
    rows = np.zeros((size + 1, size + 1))
    rows[0, 0] = prior.alpha_mu**-0.5
    if size > 1:
        rows[1:-1] = solve_triangular(prior.parent_root, centred[:-1], trans="T")
    rows[-1] = (centred[-1] - prior.coefficients @ centred[:-1]) / math.sqrt(2 * prior.rate)
    return rows


def _require_possible(component: Component, impossible: np.ndarray) -> None:
    cases = component.cases
    if impossible.any() and cases.stacks:
        barred = cases.cells @ impossible[:, None].astype(float)
        if any((own > 0).all(1).any() for _, own in cases.by_stack(barred)):
            raise InputError(
                f"Some rows of {listing(component.nodes)} have probability 0 in the prior network, "
                "however their missing cells are filled. Correct the network, or set `floor`."
            )
