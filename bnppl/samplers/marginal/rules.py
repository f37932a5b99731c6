"""Points at which to evaluate the integral over one group, in units of its own curvature."""

import itertools
from enum import IntEnum
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from bnppl.core.arrays import Floats


class Shape(IntEnum):
    """Of the log density of the local variables, given the global ones."""

    QUADRATIC = 0  # Laplace's approximation is exact
    CONCAVE = 1  # it has one mode
    IRREGULAR = 2


class Tails(NamedTuple):
    """A standard normal y becomes stretch · sinh(bend · y) / bend, which has heavier tails."""

    stretch: float = 1.0
    bend: float = 0.0

    @classmethod
    def for_groups(cls, size: int, shape: Shape) -> "Tails":
        """What one coordinate can spare in efficiency, a large group cannot."""
        return cls() if shape == Shape.QUADRATIC else cls(1 + 1.2 / size**1.5, 0.7 / size)

    def bent(self, scores: Any) -> Any:
        return self.stretch * jnp.sinh(self.bend * scores) / self.bend if self.bend else scores

    def log_density(self, values: Any) -> Any:
        if not self.bend:
            return -(values**2 + np.log(2 * np.pi)) / 2
        inner = self.bend * values / self.stretch
        scores = jnp.arcsinh(inner) / self.bend
        return -(scores**2 + jnp.log(2 * np.pi * self.stretch**2 * (1 + inner**2))) / 2


class Rule(NamedTuple):
    """For the mean of a function of standard normal scores, which `tails` turn into values."""

    scores: Floats  # (points, size of a group)
    weights: Floats
    tails: Tails = Tails()


# The points along each axis for groups of one, two and three: at first, and refined.
_HERMITE: dict[int, tuple[int, ...]] = {1: (7,), 2: (4, 11), 3: (3, 6)}
_EVEN = {1: (25, 101), 2: (11, 25)}


def quadrature(size: int, shape: Shape, refined: bool) -> Rule:
    """Gauss-Hermite suits a density that is nearly normal. Any other gets the trapezoid rule on a
    grid that widens towards the tails."""
    if shape == Shape.QUADRATIC or size not in _HERMITE:
        return _spherical(size, 4 if refined else 1)
    if size in _EVEN and (shape == Shape.IRREGULAR or (refined and size == 1)):
        scores = np.linspace(-1, 1, _EVEN[size][refined]) * (5.5 if refined else 4)
        weights, tails = np.exp(-(scores**2) / 2), Tails.for_groups(size, shape)
    else:
        (scores, weights), tails = hermegauss(_HERMITE[size][refined]), Tails()
    grid = np.array(list(itertools.product(range(len(scores)), repeat=size)))
    return Rule(scores[grid], (weights / weights.sum())[grid].prod(1), tails)


def _spherical(size: int, copies: int) -> Rule:
    """Both ends of orthogonal axes, which is exact for cubics. The axes are turned at random, but
    always alike, so that no point lies far out in one coordinate."""
    turns = np.linalg.qr(np.random.default_rng(0).standard_normal((copies, size, size)))[0]
    scores = np.sqrt(size) * np.concatenate([turns, -turns]).reshape(-1, size)
    return Rule(scores, np.full(len(scores), 1 / len(scores)))
