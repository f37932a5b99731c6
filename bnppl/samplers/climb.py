"""The modes of a block with many parameters, by L-BFGS. Newton's method would take a Hessian for
each start at each step, and this takes a few in all."""

from collections import deque
from typing import NamedTuple

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.samplers.modes import NEGLIGIBLE, finite_points
from bnppl.samplers.target import Target

_ROUNDS, _ITERATIONS, _MEMORY = 8, 60, 10
_NUDGE = 1e-3  # in standard deviations
_LONGEST = 2.0  # step in any one coordinate, before curvature is known
_SETTLED = 0.05  # nats that a Newton step would gain


class Summits(NamedTuple):
    points: Floats  # (chains, dimension): those far below the highest are moved to it
    factor: Floats  # lower Cholesky factor of the covariance at the highest
    arrivals: int  # the starts that came near the highest by themselves


def climb(target: Target, rng: np.random.Generator) -> Summits:
    """Each round works in the units of the curvature at the highest point of the last."""
    points, root = finite_points(target, rng)[0], np.eye(target.dimension)
    for _ in range(_ROUNDS):
        points = target.folded(_lbfgs(target, points, root)[None])[0]
        heights, slopes = (found[0] for found in target.gradient(points[None]))
        root, change = _rescaled(target, points[heights.argmax()], root)
        near = heights >= heights.max() - NEGLIGIBLE
        gains = np.square(slopes @ root).sum(1) / 2
        if change < 3 and (gains[near] < _SETTLED).all():
            break
    factor = np.asarray(np.linalg.qr(root.T, mode="r")).T
    points = np.where(near[:, None], points, points[heights.argmax()])
    return Summits(points, factor * np.sign(np.diagonal(factor)), int(near.sum()))


def _rescaled(target: Target, point: Floats, root: Floats) -> tuple[Floats, float]:
    """A square root of the inverse Hessian, and the most that it changes any scale by."""
    slopes = target.gradient(np.vstack([point, point + _NUDGE * root.T])[None])[1][0]
    curvature = np.nan_to_num((slopes[0] - slopes[1:]) @ root / _NUDGE).clip(-1e99, 1e99)
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    scales = np.sqrt(np.abs(values).clip(0.1, 1e12))
    return root @ vectors / scales, float(np.maximum(scales, 1 / scales).max())


def _lbfgs(target: Target, points: Floats, root: Floats) -> Floats:
    """All starts at once. One whose step fails tries a shorter step at the next iteration."""

    def evaluate(at: Floats) -> tuple[Floats, Floats]:
        heights, slopes = target.gradient(at[None])
        return heights[0, :, None], slopes[0] @ root

    height, slope = evaluate(points)
    scale = 1 / np.abs(slope).max(1, keepdims=True).clip(1)
    length, pairs = np.ones_like(scale), deque[tuple[Floats, Floats, Floats]](maxlen=_MEMORY)
    for _ in range(_ITERATIONS):
        direction = _two_loops(slope, scale, pairs)
        if (_dot(direction, slope) < _SETTLED / 100).all():
            break
        longest = np.abs(direction @ root.T).max(1, keepdims=True)
        step = direction * length / np.maximum(longest / _LONGEST, 1)
        tried = points + step @ root.T
        reached, later = evaluate(tried)
        better, change = reached > height + 1e-4 * _dot(step, slope), slope - later
        curved = better & ((bend := _dot(step, change)) > 1e-12)
        pairs.append((step * curved, np.where(curved, change, 0), np.where(curved, 1 / bend, 0)))
        scale = np.where(curved, bend / _dot(change, change), np.where(better, 2 * scale, scale))
        points, height, slope = (
            np.where(better, *pair) for pair in ((tried, points), (reached, height), (later, slope))
        )
        length = np.where(better, 1, length / 4)
    return points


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
