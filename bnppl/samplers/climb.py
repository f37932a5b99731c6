"""Modes by L-BFGS, from many starts at once. Newton's method would take a Hessian for each start
at each step, and this takes a few in all."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.samplers.modes import NEGLIGIBLE, finite_points
from bnppl.samplers.target import Target

_ROUNDS, _ITERATIONS, _MEMORY = 8, 60, 10
_NUDGE = 1e-3  # in standard deviations
_FIRST_REACH = 2.0  # the longest step in any one coordinate, until such steps have succeeded
_SETTLED = 0.05  # nats that a Newton step would gain
_SHORTEST = 1e-9  # the share of a step below which a start gives up

# From (points, dimension) to the log density and its gradient. Where undefined: -inf and zero.
Surface = Callable[[Floats], tuple[Floats, Floats]]


class Summits(NamedTuple):
    points: Floats  # (chains, dimension): those far below the highest are moved to it
    factor: Floats  # lower Cholesky factor of the covariance at the highest
    arrivals: int  # the starts that came near the highest by themselves


def climb(target: Target, rng: np.random.Generator) -> Summits:
    """A start for each chain. Each round works in the units of the curvature at the highest point
    of the last."""

    def surface(points: Floats) -> tuple[Floats, Floats]:
        heights, slopes = target.gradient(points[None])
        return heights[0], slopes[0]

    points, root = finite_points(target, rng)[0], np.eye(target.dimension)
    for _ in range(_ROUNDS):
        points = target.folded(ascend(surface, points, root)[0][None])[0]
        heights, slopes = surface(points)
        root, change = rescaled(surface, points[heights.argmax()], root)
        near = heights >= heights.max() - NEGLIGIBLE
        gains = np.square(slopes @ root).sum(1) / 2
        if change < 3 and (gains[near] < _SETTLED).all():
            break
    points = np.where(near[:, None], points, points[heights.argmax()])
    return Summits(points, triangular(root), int(near.sum()))


def triangular(root: Floats) -> Floats:
    """The lower Cholesky factor of root root'."""
    factor = np.asarray(np.linalg.qr(root.T, mode="r")).T
    return np.asarray(factor * np.sign(np.diagonal(factor)))


def rescaled(surface: Surface, point: Floats, root: Floats) -> tuple[Floats, float]:
    """A square root of the inverse Hessian, and the most that it changes any scale by."""
    slopes = surface(np.vstack([point, point + _NUDGE * root.T]))[1]
    curvature = np.nan_to_num((slopes[0] - slopes[1:]) @ root / _NUDGE).clip(-1e99, 1e99)
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    scales = np.sqrt(np.abs(values).clip(0.1, 1e12))
    return root @ vectors / scales, float(np.maximum(scales, 1 / scales).max())


def ascend(
    surface: Surface,
    points: Floats,
    root: Floats,
    tolerance: float = _SETTLED / 100,
    iterations: int = _ITERATIONS,
) -> tuple[Floats, Floats]:
    """The points that the starts reach, and their heights. `root` gives the units to work in.

    A start whose step fails tries a shorter step at the next iteration. One that expects to gain
    less than `tolerance` is no longer evaluated.
    """

    def evaluate(at: Floats) -> tuple[Floats, Floats]:
        heights, slopes = surface(at)
        return heights[:, None], slopes @ root

    height, slope = evaluate(points)
    scale = 1 / np.abs(slope).max(1, keepdims=True).clip(1)
    length, reach = np.ones_like(scale), np.full_like(scale, _FIRST_REACH)
    pairs = deque[tuple[Floats, Floats, Floats]](maxlen=_MEMORY)
    for _ in range(iterations):
        direction = _two_loops(slope, scale, pairs)
        going = ((_dot(direction, slope) >= tolerance) & (length > _SHORTEST))[:, 0]
        if not going.any():
            break
        excess = np.abs(direction @ root.T).max(1, keepdims=True) / reach
        step = direction * length / np.maximum(excess, 1)
        tried, reached, later = points + step @ root.T, np.full_like(height, -np.inf), slope.copy()
        reached[going], later[going] = evaluate(tried[going])
        better, change = reached > height + 1e-4 * _dot(step, slope), slope - later
        curved = better & ((bend := _dot(step, change)) > 1e-12)
        weight = np.where(curved, 1 / bend, 0)
        pairs.append((np.where(curved, step, 0), np.where(curved, change, 0), weight))
        scale = np.where(curved, bend / _dot(change, change), np.where(better, 2 * scale, scale))
        points, height, slope = (
            np.where(better, *pair) for pair in ((tried, points), (reached, height), (later, slope))
        )
        reach = np.where(better & (excess > 1) & (length == 1), 2 * reach, reach)
        length = np.where(better, 1, length / 4)
    return points, height[:, 0]


def _two_loops(slope: Floats, scale: Floats, pairs: deque[tuple[Floats, Floats, Floats]]) -> Floats:
    """The slope times the inverse Hessian that the latest steps imply (Nocedal 1980)."""
    direction, shares = slope, []
    for step, change, weight in reversed(pairs):
        shares.append(weight * _dot(step, direction))
        direction = direction - shares[-1] * change
    direction = direction * scale
    for step, change, weight in pairs:
        direction = direction + (shares.pop() - weight * _dot(change, direction)) * step
    return direction


def _dot(first: Floats, second: Floats) -> Floats:
    return np.asarray((first * second).sum(1, keepdims=True))
