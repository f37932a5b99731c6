"""Starting points for the chains: the modes that an optimiser reaches from random points."""

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.samplers.estimate import CHAINS
from bnppl.samplers.target import Target

_STARTS = 4
_ITERATIONS = 60
_STEP_LENGTHS = np.array([8, 2.5, 1, 0.4, 0.1, 0.02, 2e-3, 1e-4])
_NUDGE = 1e-3  # in standard deviations
NEGLIGIBLE = 15.0  # nats below the heaviest mode


def find_starts(target: Target, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """A point for each chain, and for each block a lower Cholesky factor of the local covariance.

    Chains that start in different modes stay there, so that R-hat exposes them. A block with no
    mode, such as a funnel, starts from the random points.
    """
    random = finite_points(target, rng)
    points, roots, heights, settled = _optimise(target, random)
    mass = np.where(settled, heights + np.linalg.slogdet(roots)[1], -np.inf)
    best, blocks = mass.argmax(1), np.arange(target.size)
    kept = mass > mass.max(1, keepdims=True) - NEGLIGIBLE
    points = np.where(kept[..., None], points, points[blocks, best][:, None])
    factor = np.asarray(np.linalg.qr(roots[blocks, best].mT, mode="r")).mT
    factor *= np.sign(np.diagonal(factor, axis1=1, axis2=2))[:, None, :]
    lost = ~settled.any(1)
    points[lost], factor[lost] = random[lost], np.eye(target.dimension)
    return np.repeat(points, CHAINS // points.shape[1], axis=1), factor


def finite_points(target: Target, rng: np.random.Generator) -> Floats:
    shape = (target.size, _STARTS, target.dimension)
    points = rng.uniform(-2, 2, shape)
    for _ in range(50):
        outside = np.isinf(target.gradient(points)[0])
        if not outside.any():
            break
        points[outside] = rng.uniform(-2, 2, shape)[outside]
    if target.blocks[0].unimodal:
        return points
    # This block was too large to temper, so it gets all the starts that the chains can show.
    drawn = target.draw_prior(rng, CHAINS - _STARTS)
    usable = np.isfinite(target.gradient(drawn)[0])[..., None]
    return np.concatenate([points, np.where(usable, drawn, points)], axis=1)


def _optimise(target: Target, points: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Newton's method with a line search. Curvature is measured in the last step's units."""
    blocks, starts, dimension = points.shape
    roots = np.broadcast_to(np.eye(dimension), (blocks, starts, dimension, dimension)).copy()

    def evaluate(around: Floats) -> tuple[Floats, Floats]:
        heights, slopes = target.gradient(around.reshape(blocks, -1, dimension))
        return heights.reshape(around.shape[:-1]), slopes.reshape(around.shape)

    for _ in range(_ITERATIONS):
        here = points[:, :, None]
        heights, slopes = evaluate(np.concatenate([here, here + _NUDGE * roots.mT], axis=2))
        height, slope = heights[..., 0], slopes[:, :, :1]
        curvature = np.nan_to_num((slope - slopes[:, :, 1:]) @ roots / _NUDGE).clip(-1e99, 1e99)
        values, vectors = np.linalg.eigh((curvature + curvature.mT) / 2)
        roots = roots @ vectors / np.sqrt(np.abs(values).clip(0.1, 1e12))[..., None, :]
        whitened_slope = slope @ roots
        settled = (np.square(whitened_slope).sum((2, 3)) < 0.01) & np.isfinite(height)
        settled &= ((values > 0.3) & (values < 3)).all(-1)
        if settled.all():
            break
        tried = here + _STEP_LENGTHS[:, None] * (whitened_slope @ roots.mT)
        reached = evaluate(tried)[0]
        best = np.take_along_axis(tried, reached.argmax(2)[..., None, None], 2)[:, :, 0]
        better = reached.max(2) > height
        points = np.where(better[..., None], best, points)
        roots[~better & (np.square(whitened_slope).sum((2, 3)) > 1)] *= 0.1
    return points, roots, height, settled
