"""Likelihood times prior for the regressions that have no closed form, in NumPy.

Each holds a batch of designs of one width for the same response. A design is (columns, rows), and
is scaled so that its coefficients are standard normal under the prior.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import digamma, expit, gammaln, polygamma

from bnppl.core.arrays import Floats
from bnppl.exact.laplace import Integrands
from bnppl.exact.special import log_rising
from bnppl.likelihoods.regression.prior import INTERCEPT_SD, LOG_SIZE_MEAN, LOG_SIZE_SD

_OVERFLOW = 600.0


def _log_standard_normal(points: Floats) -> Floats:
    return -(np.square(points).sum(-1) + points.shape[-1] * math.log(math.tau)) / 2


def _with_intercept(designs: Floats) -> Floats:
    return np.concatenate([np.full((len(designs), 1, designs.shape[2]), INTERCEPT_SD), designs], 1)


def _softplus(values: Floats) -> Floats:
    """log(1 + exp(values)), in place. It takes half the time of `logaddexp`."""
    if not values.max(initial=0) < _OVERFLOW:
        return np.logaddexp(0, values)
    np.exp(values, out=values)
    values += 1
    return np.log(values, out=values)


def _gram(designs: Floats, weights: Floats) -> Floats:
    return designs * weights[:, None] @ designs.mT


def _total(designs: Floats, weights: Floats) -> Floats:
    return (designs @ weights[..., None])[..., 0]


class Logistic:
    """The coefficients are those of each later state's log odds against the first.

    Differences from one of several independent normals of variance ½ have correlation ½.
    """

    def __init__(self, designs: Floats, response: Floats, weights: Floats, states: int) -> None:
        self.designs, self.weights = _with_intercept(designs), weights
        self.shape = (states - 1, self.designs.shape[1])
        counts = weights * (response == np.arange(states)[:, None])
        self.statistics = (counts[1:] @ self.designs.mT).reshape(len(designs), -1)
        correlation = (np.eye(states - 1) + 1) / 2
        self.precision = np.kron(np.linalg.inv(correlation), np.eye(self.shape[1]))
        self.constant = np.linalg.slogdet(self.precision / math.tau)[1] / 2
        start, totals = np.zeros((len(designs), *self.shape)), counts.sum(1) + 0.5
        start[..., 0] = np.log(totals[1:] / totals[0]) / INTERCEPT_SD
        self.start = start.reshape(len(designs), -1)

    def logits(self, points: Floats) -> Floats:
        """(designs, points, later states, rows)."""
        values = points.reshape(len(points), -1, self.shape[1]) @ self.designs
        return values.reshape(*points.shape[:2], self.shape[0], -1)

    def log_likelihood(self, points: Floats) -> Floats:
        return _total(points, self.statistics) - self._log_normaliser(points) @ self.weights

    def _log_normaliser(self, points: Floats) -> Floats:
        logits = self.logits(points)
        if self.shape[0] == 1 or not logits.max() < _OVERFLOW:
            return _softplus(
                np.logaddexp.reduce(logits, 2) if self.shape[0] > 1 else logits[:, :, 0]
            )
        return np.log(1 + np.exp(logits, out=logits).sum(2))

    def log_density(self, points: Floats) -> Floats:
        prior = self.constant - (points @ self.precision * points).sum(-1) / 2
        return prior + self.log_likelihood(points)

    def probabilities(self, points: Floats) -> Floats:
        """Of the later states, as (designs, states, rows)."""
        logits = self.logits(points[:, None])[:, 0]
        peak = logits.max(1, keepdims=True).clip(0) if logits.max() > _OVERFLOW else 0.0
        odds = np.exp(logits - peak)
        return odds / (np.exp(-peak) + odds.sum(1, keepdims=True))

    def derivatives(self, points: Floats) -> tuple[Floats, Floats]:
        chances, (states, width) = self.probabilities(points), self.shape
        expected = chances * self.weights
        curvature = np.empty((len(points), states, width, states, width))
        for one in range(states):
            for other in range(one + 1):
                block = _gram(self.designs, expected[:, one] * ((one == other) - chances[:, other]))
                curvature[:, one, :, other] = curvature[:, other, :, one] = block
        gradient = self.statistics - (expected @ self.designs.mT).reshape(points.shape)
        curvature = curvature.reshape(len(points), *self.precision.shape)
        return gradient - points @ self.precision, curvature + self.precision


class Ordinal:
    """The parameters are the first threshold, the logs of the later gaps, and the coefficients.

    A row's probability is σ(t_y − η) · σ(η − t_{y−1}) · (1 − exp(t_{y−1} − t_y)), so the
    likelihood is that of a binary regression on twice the rows, times a factor for each gap.
    """

    def __init__(self, designs: Floats, response: Floats, weights: Floats, states: int) -> None:
        self.cuts, self.counts = states - 1, np.bincount(response.astype(int), weights, states)
        below, above = np.flatnonzero(response < self.cuts), np.flatnonzero(response > 0)
        rows, cut = np.append(below, above), np.append(response[below], response[above] - 1)
        marks = np.tile(cut == np.arange(self.cuts)[:, None], (len(designs), 1, 1))
        self.designs = np.concatenate([marks, -designs[..., rows]], 1)
        self.designs[..., : len(below)] *= -1
        self.weights = weights[rows]
        shares = (self.counts + 1).cumsum()
        cuts = np.log(shares[:-1] / (shares[-1] - shares[:-1]))
        start = np.concatenate([cuts[:1], np.log(np.diff(cuts)), np.zeros(designs.shape[1])])
        self.start = np.tile(start, (len(designs), 1))

    def natural(self, points: Floats) -> tuple[Floats, Floats]:
        """The thresholds followed by the coefficients, and the gaps."""
        gaps, values = np.exp(points[..., 1 : self.cuts]), points.copy()
        values[..., 1 : self.cuts] = points[..., :1] + gaps.cumsum(-1)
        return values, gaps

    def log_likelihood(self, points: Floats) -> Floats:
        values, gaps = self.natural(points)
        widths = np.log(-np.expm1(-gaps.clip(1e-300))) @ self.counts[1:-1]
        return widths - _softplus(values @ self.designs) @ self.weights

    def log_density(self, points: Floats) -> Floats:
        cuts = self.natural(points)[0][..., : self.cuts]
        prior = math.lgamma(self.cuts + 1) + (cuts - 2 * np.logaddexp(0, cuts)).sum(-1)
        prior += points[..., 1 : self.cuts].sum(-1) + _log_standard_normal(points[..., self.cuts :])
        return prior + self.log_likelihood(points)

    def derivatives(self, points: Floats) -> tuple[Floats, Floats]:
        (values, gaps), cuts, size = self.natural(points), self.cuts, points.shape[1]
        chances, shares = expit((values[:, None] @ self.designs)[:, 0]), expit(values[:, :cuts])
        gradient = np.hstack([1 - 2 * shares, -values[:, cuts:]])
        gradient -= _total(self.designs, self.weights * chances)
        curvature = _gram(self.designs, self.weights * chances * (1 - chances))
        from_prior = np.hstack([2 * shares * (1 - shares), np.ones((len(points), size - cuts))])
        curvature += np.eye(size) * from_prior[:, None]
        jacobian = np.tile(np.eye(size), (len(points), 1, 1))
        jacobian[:, :cuts, :cuts] = np.tri(cuts) * np.insert(gaps, 0, 1, axis=1)[:, None]
        gradient, curvature = _total(jacobian.mT, gradient), jacobian.mT @ curvature @ jacobian
        logs, slopes = np.arange(1, cuts), gaps / np.expm1(gaps)
        bends = self.counts[1:-1] * slopes * (1 - gaps - slopes)
        curvature[:, logs, logs] -= gradient[:, logs] + bends
        gradient[:, logs] += 1 + self.counts[1:-1] * slopes
        return gradient, curvature


class Poisson:
    def __init__(self, designs: Floats, response: Floats, weights: Floats, states: int) -> None:
        self.designs, self.response, self.weights = _with_intercept(designs), response, weights
        self.log_mean = np.log(weights @ response / weights.sum())
        self.constant = -weights @ gammaln(response + 1)
        self.start = np.zeros(self.designs.shape[:2])

    def log_means(self, points: Floats) -> Floats:
        return self.log_mean + points[..., : self.designs.shape[1]] @ self.designs

    def log_likelihood(self, points: Floats) -> Floats:
        logs = self.log_means(points)
        return self.constant + logs @ (self.weights * self.response) - np.exp(logs) @ self.weights

    def log_density(self, points: Floats) -> Floats:
        return _log_standard_normal(points) + self.log_likelihood(points)

    def derivatives(self, points: Floats) -> tuple[Floats, Floats]:
        expected = self.weights * np.exp(self.log_means(points[:, None])[:, 0])
        gradient = _total(self.designs, self.weights * self.response - expected) - points
        return gradient, _gram(self.designs, expected) + np.eye(points.shape[1])


class NegativeBinomial(Poisson):
    """The last parameter is log r, standardised by its prior."""

    def __init__(self, designs: Floats, response: Floats, weights: Floats, states: int) -> None:
        super().__init__(designs, response, weights, states)
        self.values, index = np.unique(response, return_inverse=True)
        self.counts = np.bincount(index, weights)
        self.start = np.pad(self.start, [(0, 0), (0, 1)])

    def log_size(self, points: Floats) -> Floats:
        return LOG_SIZE_MEAN + LOG_SIZE_SD * points[..., -1:]

    def log_likelihood(self, points: Floats) -> Floats:
        log_size, weighted = self.log_size(points), self.weights * self.response
        logits = self.log_means(points) - log_size
        total = self.constant + log_rising(log_size, self.values) @ self.counts + logits @ weighted
        losses = np.log1p(np.exp(logits))
        return total - losses @ weighted - np.exp(log_size[..., 0]) * (losses @ self.weights)

    def derivatives(self, points: Floats) -> tuple[Floats, Floats]:
        y, weights, log_size = self.response, self.weights, self.log_size(points)
        size, logits = np.exp(log_size), self.log_means(points[:, None])[:, 0] - log_size
        share, losses = expit(logits), np.logaddexp(0, logits)
        slope, bend = y - (y + size) * share, (y + size) * share * (1 - share)
        rising = size * (digamma(self.values + size) - digamma(size))
        curving = rising + size**2 * (polygamma(1, self.values + size) - polygamma(1, size))
        along = rising @ self.counts - (slope + size * losses) @ weights
        gradient = np.column_stack([_total(self.designs, weights * slope), LOG_SIZE_SD * along])
        curvature = np.empty((*points.shape, points.shape[1]))
        curvature[:, :-1, :-1] = _gram(self.designs, weights * bend)
        crossed = LOG_SIZE_SD * _total(self.designs, weights * (size * share - bend))
        curvature[:, -1, :-1] = curvature[:, :-1, -1] = crossed
        own = (bend + size * (losses - 2 * share)) @ weights - curving @ self.counts
        curvature[:, -1, -1] = LOG_SIZE_SD**2 * own
        return gradient - points, curvature + np.eye(points.shape[1])


INTEGRANDS: dict[str, Callable[[Floats, Floats, Floats, int], Integrands | Any]] = {
    "logistic": Logistic,
    "ordinal": Ordinal,
    "poisson": Poisson,
    "negative-binomial": NegativeBinomial,
}
