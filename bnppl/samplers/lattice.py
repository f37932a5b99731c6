"""Randomised quasi-Monte Carlo: normal scores from shifted copies of a rank-1 lattice.

Each copy has its own uniform shift (Cranley and Patterson 1976), so the copies are independent,
each gives an unbiased mean, and their spread gives the standard error.
"""

import functools
import math

import numpy as np
from scipy.special import ndtri

from bnppl.core.arrays import Floats

MAX_DIMENSION = 24  # beyond this, lattices of these sizes gain nothing on independent draws
_MIN_COPIES = 128  # with fewer, the standard error is itself too uncertain to test at four of them
_MAX_POINTS = 2048


def lattice_size(count: int, dimension: int) -> int:
    """The points in each copy, when there are about `count` in all. One is plain Monte Carlo."""
    points = 2 ** int(math.log2(max(count / _MIN_COPIES, 1)))
    return min(points, _MAX_POINTS) if dimension <= MAX_DIMENSION and points >= 16 else 1


def normal_scores(rng: np.random.Generator, shape: tuple[int, int, int], size: int) -> Floats:
    """(blocks, points, dimension) scores, in which each run of `size` points is one copy."""
    blocks, count, dimension = shape
    if size == 1:
        return rng.standard_normal((blocks, dimension, count)).mT
    shares = rng.random((blocks, dimension, count // size, 1)) + _lattice(size, dimension)[:, None]
    shares -= shares >= 1
    return ndtri(shares.clip(1e-17)).reshape(blocks, dimension, count).mT


@functools.cache
def _lattice(size: int, dimension: int) -> Floats:
    """(dimension, size) points in the unit cube, built component by component (Sloan and Reztsov
    2002): each takes the stride that least raises the worst-case error on smooth integrands."""
    candidates = np.arange(1, size // 2, 2)[:, None] * np.arange(size) % size / size
    kernels = 1 + 2 * math.pi**2 * (candidates * (candidates - 1) + 1 / 6) / (2 * dimension)
    product, chosen = np.ones(size), []
    for _ in range(dimension):
        # Rounded, so that equally good strides are ranked alike on every machine.
        errors = (kernels * product).mean(1)
        chosen.append(int((errors / errors.min()).round(11).argmin()))
        product = product * kernels[chosen[-1]]
    return candidates[chosen]
