"""Importance weights, and draws in proportion to them."""

from typing import Any

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.samplers.estimate import CHAINS, DRAWS


def scaled_weights(log_weights: Floats) -> Floats:
    return np.exp(log_weights - log_weights.max())


def effective_size(weights: Floats) -> float:
    return float(weights.sum() ** 2 / np.square(weights).sum())


def resample(rng: np.random.Generator, weights: Floats, count: int) -> Ints:
    """Systematic resampling."""
    cumulative = weights.cumsum()
    marks = (np.arange(count) + rng.random()) * (cumulative[-1] / count)
    return np.searchsorted(cumulative, marks, "right").clip(0, np.flatnonzero(weights)[-1])


def as_chains(rng: np.random.Generator, points: Floats, weights: Floats) -> dict[str, Any]:
    """The `draws` and `diverging` of a `BlockEstimate`, from weighted points in no order."""
    chosen = rng.permutation(resample(rng, weights, CHAINS * DRAWS))
    draws = points[chosen].reshape(CHAINS, DRAWS, -1)
    return {"draws": draws, "diverging": np.zeros((CHAINS, DRAWS), bool)}
