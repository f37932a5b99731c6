"""A density fitted to draws: whitened, then bent through each coordinate's quantiles.

Sparse Dirichlet rows have skewed, long-tailed posteriors, which a Gaussian covers badly.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from bnppl.core.arrays import Floats, Ints
from bnppl.samplers.lattice import normal_scores

_SMOOTH_KNOTS = 25


def refit_factor(points: Floats, factor: Floats, effective_size: float) -> Floats:
    """Update Cholesky factors of the covariance of (blocks, points, dimension) draws.

    Correlations that remain after the old factor are shrunk by their share of noise, so that
    many dimensions do not fill the factor with it.
    """
    white = (points - points.mean(1, keepdims=True)) @ np.linalg.inv(factor).mT
    covariance = white.mT @ white / points.shape[1]
    spread = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2)).clip(1e-3)
    identity = np.eye(points.shape[2])
    correlation = covariance / spread[:, :, None] / spread[:, None, :] * (1 - identity)
    noise = (1 - identity).sum() / effective_size
    trust = (1 - noise / np.square(correlation).sum((1, 2)).clip(1e-12)).clip(0, 0.999)
    shrunk = np.linalg.cholesky(identity + trust[:, None, None] * correlation)
    return factor @ (spread[:, :, None] * shrunk)


class Proposal(NamedTuple):
    """Maps standard normal scores to points. Every field has a leading axis of blocks."""

    centre: Floats  # (blocks, 1, dimension)
    factor: Floats  # (blocks, dimension, dimension)
    knots: Floats  # (blocks, dimension, knots): whitened quantiles at evenly spaced scores

    @classmethod
    def fit(cls, points: Floats, factor: Floats, knots: int) -> "Proposal":
        centre = points.mean(1, keepdims=True)
        white = np.sort(np.linalg.inv(factor) @ (points - centre).mT, axis=-1)
        scores = _knot_scores(knots)
        quantiles = white[..., (ndtr(scores) * points.shape[1]).astype(int)]
        # Repeated draws must not make a segment of no width.
        return cls(centre, factor, quantiles + 0.01 * scores)

    @classmethod
    def fit_smooth(cls, points: Floats, factor: Floats) -> "Proposal":
        """The quantiles are a cubic in the normal scores. In hundreds of dimensions the noise of
        separate quantiles, and the kinks between them, would add up to several nats."""
        centre, count = points.mean(1, keepdims=True), points.shape[1]
        white = np.sort(np.linalg.inv(factor) @ (points - centre).mT, axis=-1)
        ranks, scores = ndtri((np.arange(count) + 0.5) / count), _knot_scores(_SMOOTH_KNOTS)
        cubics = white @ np.linalg.pinv(np.vander(ranks, 4)).T
        quantiles = cubics @ np.vander(scores, 4).T
        # A cubic may turn back in a short tail.
        least = 0.15 * _spacing(_SMOOTH_KNOTS) * white.std(-1, keepdims=True).clip(0.01)
        knots = np.maximum(np.diff(quantiles, prepend=0), least).cumsum(-1)
        return cls(centre, factor, knots + (quantiles - knots)[..., [_SMOOTH_KNOTS // 2]])

    def take(self, indices: Ints) -> "Proposal":
        return Proposal(*(field[indices] for field in self))

    def widened(self, factor: float) -> "Proposal":
        """With the same shape, but reaching this much further into the tails."""
        return self._replace(factor=self.factor * factor)

    def offer(self, rng: np.random.Generator, count: int, lattice: int) -> tuple[Floats, Floats]:
        """(blocks, count, dimension) draws in runs of one lattice each, and their log density."""
        blocks, dimension, _ = self.factor.shape
        return self.points(normal_scores(rng, (blocks, count, dimension), lattice))

    def log_density(self, points: Floats) -> Floats:
        return self.scores(points)[1]

    # These two work on (blocks, dimension, points), where NumPy's inner loops are long.
    def points(self, scores: Floats) -> tuple[Floats, Floats]:
        """The points that (blocks, points, dimension) scores map to, and their log density."""
        knots, scores = self.knots.shape[-1], scores.mT
        segment = (scores / _spacing(knots) + knots // 2).astype(np.intp)
        intercept, slope, log_slope = self._lines(segment.clip(0, knots - 2, out=segment))
        slope *= scores
        slope += intercept
        points = self.factor @ slope if scores.shape[1] > 1 else self.factor * slope
        points += self.centre.mT
        return points.mT, self._log_density(scores, log_slope)

    def scores(self, points: Floats) -> tuple[Floats, Floats]:
        """The inverse of `points`, with the same log density."""
        white = np.linalg.inv(self.factor) @ np.subtract(points.mT, self.centre.mT, order="C")
        segment = np.zeros(white.shape, np.int8)
        for inner in range(1, self.knots.shape[-1] - 1):
            segment += white > self.knots[..., inner, None]
        intercept, slope, log_slope = self._lines(segment.astype(np.intp))
        scores = (white - intercept) / slope
        return scores.mT, self._log_density(scores, log_slope)

    def _lines(self, segment: Ints) -> tuple[Floats, Floats, Floats]:
        """Each segment's intercept, slope and log slope, from scores to whitened coordinates."""
        blocks, dimension, knots = self.knots.shape
        index = segment + (knots - 1) * np.arange(blocks * dimension).reshape(blocks, dimension, 1)
        slopes = np.diff(self.knots) / _spacing(knots)
        intercepts = self.knots[..., :-1] - slopes * _knot_scores(knots)[:-1]
        return intercepts.take(index), slopes.take(index), np.log(slopes).take(index)

    def _log_density(self, scores: Floats, log_slope: Floats) -> Floats:
        log_volume = np.log(np.diagonal(self.factor, axis1=1, axis2=2)).sum(1, keepdims=True)
        constant = log_volume + scores.shape[1] * math.log(2 * math.pi) / 2
        return np.einsum("bdp,bdp->bp", scores, scores) / -2 - log_slope.sum(1) - constant


def _knot_scores(knots: int) -> Floats:
    return np.arange(-(knots // 2), knots // 2 + 1, dtype=np.float64) * _spacing(knots)


def _spacing(knots: int) -> float:
    """Few knots go with few draws, which cannot place a knot far out in a tail."""
    return 0.22 if knots == _SMOOTH_KNOTS else 0.7 if knots > 5 else 1.0
