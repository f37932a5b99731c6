"""Points at which to evaluate the integral over one group, in units of its own curvature."""

from enum import IntEnum
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import softmax

from bnppl.core.arrays import Floats
from bnppl.samplers.lattice import normal_scores

_HERMITE = {1: 7, 2: 4, 3: 3}  # points along each axis, by the size of a group
_EVEN, _EVEN_REFINED = 25, 101
_MAX_ON_A_LATTICE = 12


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
        if shape == Shape.QUADRATIC:
            return cls()
        return cls(1 + 1.2 / size**1.5, 0.7 / (size**0.4 if size <= _MAX_ON_A_LATTICE else size))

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

    scores: Floats  # (points, groups or 1, size of a group)
    weights: Floats
    tails: Tails = Tails()


def quadrature(groups: int, size: int, shape: Shape, refined: bool) -> Rule:
    """Gauss-Hermite and spherical rules suit a density that is nearly normal. Any other gets
    evenly spread points, which reach far into the tails."""
    tails = Tails.for_groups(size, shape)
    if shape == Shape.QUADRATIC or size > _MAX_ON_A_LATTICE:
        return _spherical(size, 4 if refined else 1)
    if shape == Shape.CONCAVE and not refined:
        return _hermite(size) if size in _HERMITE else _spherical(size, 1)
    if size == 1:
        scores = np.linspace(-5.5, 5.5, _EVEN_REFINED) if refined else np.linspace(-4, 4, _EVEN)
        return Rule(scores[:, None, None], softmax(-(scores**2) / 2), tails)
    # Each group has its own shift of the lattice, so that their errors do not add up.
    count = min(32 * 2**size, 512) * (4 if refined and shape == Shape.IRREGULAR else 1)
    scores = normal_scores(np.random.default_rng(0), (groups, count, size), count)
    return Rule(scores.swapaxes(0, 1), np.full(count, 1 / count), tails)


def _hermite(size: int) -> Rule:
    scores, weights = hermegauss(_HERMITE[size])
    grid = np.array(list(np.ndindex((len(scores),) * size)))
    return Rule(scores[grid][:, None], (weights / weights.sum())[grid].prod(1))


def _spherical(size: int, copies: int) -> Rule:
    """Both ends of orthogonal axes, which is exact for cubics. The axes are turned at random, but
    always alike, so that no point lies far out in one coordinate."""
    turns = np.linalg.qr(np.random.default_rng(0).standard_normal((copies, size, size)))[0]
    scores = np.sqrt(size) * np.concatenate([turns, -turns]).reshape(-1, 1, size)
    return Rule(scores, np.full(len(scores), 1 / len(scores)))
