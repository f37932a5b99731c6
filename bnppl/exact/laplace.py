"""Laplace's approximation of many integrals at once, by Newton's method."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from bnppl.core.arrays import Floats

_MAX_STEPS, _MAX_HALVINGS = 200, 50
_CONVERGED = 1e-9  # Newton's decrement, in nats
_NUDGE = 0.02  # of a finite difference, in standard deviations


class Integrands(Protocol):
    """Some unnormalised densities of one dimension. Arrays have a first axis of densities."""

    @property
    def start(self) -> Floats: ...

    def log_density(self, points: Floats) -> Floats:
        """At (densities, points, dimension)."""

    def derivatives(self, points: Floats) -> tuple[Floats, Floats]:
        """The gradient and the negative Hessian, at (densities, dimension)."""


class Modes(NamedTuple):
    points: Floats
    roots: Floats  # root · root' is the covariance of the normal approximation
    heights: Floats

    @property
    def log_evidence(self) -> Floats:
        dimension = self.points.shape[-1]
        return self.heights + np.linalg.slogdet(self.roots)[1] + dimension * math.log(math.tau) / 2


@np.errstate(all="ignore")
def find_modes(integrands: Integrands) -> Modes:
    points = integrands.start
    heights = integrands.log_density(points[:, None])[:, 0]
    stuck = np.zeros(len(points), bool)
    for _ in range(_MAX_STEPS):
        gradient, curvature = integrands.derivatives(points)
        roots = _covariance_roots(curvature)
        whitened = gradient[:, None] @ roots
        climbing = ~stuck & (np.square(whitened).sum((1, 2)) > _CONVERGED)
        if not climbing.any():
            break
        step = (whitened @ roots.mT)[:, 0]
        for _ in range(_MAX_HALVINGS):
            reached = integrands.log_density((points + step)[:, None])[:, 0]
            better = climbing & (reached > heights)
            points = np.where(better[:, None], points + step, points)
            heights, climbing = np.where(better, reached, heights), climbing & ~better
            if not climbing.any():
                break
            step /= 2
        stuck |= climbing
    return Modes(points, roots, heights)


def _covariance_roots(curvature: Floats) -> Floats:
    """Where a density is not concave, its curvatures count by their size."""
    try:
        return np.linalg.inv(np.linalg.cholesky(curvature)).mT
    except np.linalg.LinAlgError:
        if len(curvature) > 1:
            return np.concatenate([_covariance_roots(own[None]) for own in curvature])
        values, vectors = np.linalg.eigh(np.nan_to_num(curvature))
        return vectors / np.sqrt(np.abs(values).clip(1e-2))[:, None]


class Differenced:
    """One density of (points, dimension) arrays, with derivatives by finite differences.

    The steps follow `root`, a rough root of its covariance, and then the last curvature found.
    """

    def __init__(self, function: Callable[[Floats], Floats], start: Floats, root: Floats) -> None:
        self.function, self.start, self._root = function, start[None], root

    def log_density(self, points: Floats) -> Floats:
        return self.function(points[0])[None]

    def derivatives(self, points: Floats) -> tuple[Floats, Floats]:
        size, steps = points.shape[1], _NUDGE * self._root.T
        first, second = np.triu_indices(size, 1)
        moves = np.vstack([steps, steps[first] + steps[second]])
        values = self.function(points + np.vstack([np.zeros(size), moves, -moves]))
        ahead, behind = values[1:].reshape(2, -1) - values[0]
        bends = -(ahead + behind)
        curvature = np.diag(bends[:size])
        crossed = (bends[size:] - bends[first] - bends[second]) / 2
        curvature[first, second] = curvature[second, first] = crossed
        back = np.linalg.inv(steps)
        self._root = self._root @ _covariance_roots(curvature[None] / _NUDGE**2)[0]
        return (back @ (ahead - behind)[:size] / 2)[None], (back @ curvature @ back.T)[None]
