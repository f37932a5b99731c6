"""A density fitted to draws: whitened, then bent through each coordinate's quantiles.

Sparse Dirichlet rows have skewed, long-tailed posteriors, which a Gaussian covers badly.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from bnppl.core.arrays import Floats, Ints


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
        scores = _spacing(knots) * (np.arange(knots) - knots // 2)
        quantiles = white[..., (ndtr(scores) * points.shape[1]).astype(int)]
        # Repeated draws must not make a segment of no width.
        return cls(centre, factor, quantiles + 0.01 * scores)

    def take(self, indices: Ints) -> "Proposal":
        return Proposal(*(field[indices] for field in self))

    def points(self, scores: Floats) -> tuple[Floats, Floats]:
        """The points that (blocks, points, dimension) scores map to, and their log density."""
        knots = self.knots.shape[-1]
        along = scores / _spacing(knots) + knots // 2
        segment = along.astype(np.intp).clip(0, knots - 2)
        start, width, log_slope = self._segments(segment)
        white = start + width * (along - segment)
        return self.centre + white @ self.factor.mT, self._log_density(scores, log_slope)

    def scores(self, points: Floats) -> tuple[Floats, Floats]:
        """The inverse of `points`, with the same log density."""
        knots = self.knots.shape[-1]
        white = (points - self.centre) @ np.linalg.inv(self.factor).mT
        segment = np.zeros(white.shape, np.int8)
        for inner in range(1, knots - 1):
            segment += white > self.knots[:, None, :, inner]
        start, width, log_slope = self._segments(segment)
        scores = ((white - start) / width + (segment - knots // 2)) * _spacing(knots)
        return scores, self._log_density(scores, log_slope)

    def _segments(self, segment: Ints) -> tuple[Floats, Floats, Floats]:
        blocks, dimension, knots = self.knots.shape
        index = segment + (knots - 1) * np.arange(blocks * dimension).reshape(blocks, 1, dimension)
        widths = np.diff(self.knots)
        log_slopes = np.log(widths / _spacing(knots))
        return self.knots[..., :-1].take(index), widths.take(index), log_slopes.take(index)

    def _log_density(self, scores: Floats, log_slope: Floats) -> Floats:
        dimension = scores.shape[-1]
        log_volume = np.log(np.diagonal(self.factor, axis1=1, axis2=2)).sum(1, keepdims=True)
        constant = log_volume + dimension * math.log(2 * math.pi) / 2
        return -((scores * scores / 2 + log_slope) @ np.ones(dimension)) - constant


def _spacing(knots: int) -> float:
    """Few knots go with few draws, which cannot place a knot far out in a tail."""
    return 0.7 if knots > 5 else 1.0
