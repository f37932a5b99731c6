"""Bounds on a log Bayes factor when each node has hyperparameters of its own.

It is a sum over nodes, so its extremes are sums of each node's. A score is an analytic function of
the logarithm of each hyperparameter, so a Chebyshev interpolant matches it to rounding over the
whole range, and has the same extremes.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander

from bnppl.core.arrays import Floats
from bnppl.graph import Family
from bnppl.likelihoods.binding import ResolvedPrior
from bnppl.likelihoods.hyperparameters import Hyperparameter
from bnppl.likelihoods.protocol import LocalPrior
from bnppl.scoring.scorer import Scorer
from bnppl.sweeps.comparisons import BEYOND_NOISE, FamilyTerms
from bnppl.sweeps.worst_case.contrasts import Contrast, Odds
from bnppl.sweeps.worst_case.results import NodeBounds

Pair = tuple[Family, Family]
Box = tuple[Hyperparameter, ...]

# By the number of hyperparameters of a node: the interpolation points to try, and those searched.
_POINTS = {1: (65, 129, 257, 513), 2: (33, 65)}
_SEARCHED = {1: 2049, 2: 129}
_ESTIMATED_POINTS = 13
_TOLERANCE, _EXACT = 1e-7, 1e-4  # nats
_CURVES_AT_ONCE = 200


class _Extremes(NamedTuple):
    values: tuple[float, float]
    settings: tuple[dict[str, float], dict[str, float]]
    truncation: float
    se: float


def boxes(prior: ResolvedPrior, axes: Sequence[Hyperparameter]) -> dict[LocalPrior, Box]:
    """For each part of the prior, its hyperparameters that were varied, or else the usual one."""
    varied, found = {axis.name: axis for axis in axes}, {}
    for part in prior.parts:
        own = [known for known in part.hyperparameters() if known.by_node]
        box = [varied[known.name] for known in own if known.name in varied]
        if box := box or [known for known in own if known.varied_by_default]:
            found[part] = tuple(box)
    return found


def node_bounds(
    scorer: Scorer,
    ranges: dict[LocalPrior, Box],
    contrasts: Sequence[Contrast],
    odds: Sequence[Odds],
) -> list[NodeBounds | None]:
    """None where no node that differs has such a hyperparameter."""
    extremes: dict[Pair, _Extremes] = {}
    every = list(dict.fromkeys(pair for contrast in contrasts for pair in contrast.pairs))
    for part, box in ranges.items():
        own = [pair for pair in every if scorer.prior.standard(pair[0][0]) is part]
        sampled = [scorer.prior.of(node).sampled(node) for (node, _), _ in own]
        for estimated in set(sampled):
            pairs = [pair for pair, flag in zip(own, sampled, strict=True) if flag == estimated]
            extremes |= zip(pairs, _extremes(scorer, box, pairs, estimated), strict=True)
    return [_summed(scorer, *stated, extremes) for stated in zip(contrasts, odds, strict=True)]


def _summed(
    scorer: Scorer, contrast: Contrast, odds: Odds, extremes: dict[Pair, _Extremes]
) -> NodeBounds | None:
    moving = {pair[0][0]: extremes[pair] for pair in contrast.pairs if pair in extremes}
    if not moving:
        return None
    rest = scorer.families(f for pair in contrast.pairs if pair not in extremes for f in pair)
    low, high = np.sum([own.values for own in moving.values()], 0) + (rest[::2] - rest[1::2]).sum()
    truncation = sum(own.truncation for own in moving.values())
    se = math.hypot(*(own.se for own in moving.values()))
    worst = odds.side * ((low if odds.side > 0 else high) + contrast.log_prior_odds)
    settings: list[dict[str, dict[str, float]]] = [{}, {}]
    for node, own in moving.items():
        for setting, values in zip(settings, own.settings, strict=True):
            for name, value in values.items():
                setting.setdefault(name, {})[node] = value
    flips = bool(worst < -max(odds.margin, truncation + BEYOND_NOISE * se))
    exact = not se and truncation < _EXACT
    return NodeBounds(float(low), float(high), flips, exact, se + truncation, *settings)


def _extremes(scorer: Scorer, box: Box, pairs: Sequence[Pair], estimated: bool) -> list[_Extremes]:
    for count in (_ESTIMATED_POINTS,) if estimated else _POINTS[len(box)]:
        coefficients, errors = _interpolated(scorer, box, pairs, count)
        # The last terms bound those that were left out, since they fall off geometrically.
        tails = (np.abs(coefficients.take([-2, -1], axis + 1)) for axis in range(len(box)))
        truncation = sum(tail.reshape(len(pairs), -1).sum(1) for tail in tails)
        if np.max(truncation) < _TOLERANCE:
            break
    found = []
    for start in range(0, len(pairs), _CURVES_AT_ONCE):
        own = coefficients[start : start + _CURVES_AT_ONCE]
        (low, at_low), (high, at_high) = _minima(own), _minima(-own)
        found += [
            ((float(a), float(-b)), (_setting(box, x), _setting(box, y)))
            for a, b, x, y in zip(low, high, at_low, at_high, strict=True)
        ]
    noise = np.column_stack([truncation, errors]).tolist()
    return [_Extremes(*own, *rest) for own, rest in zip(found, noise, strict=True)]


def _interpolated(
    scorer: Scorer, box: Box, pairs: Sequence[Pair], count: int
) -> tuple[Floats, Floats]:
    """Each pair's Chebyshev coefficients, with an axis for each hyperparameter, and its error."""
    points, prior = chebpts2(count), scorer.prior
    settings = [_setting(box, at) for at in itertools.product(points, repeat=len(box))]
    if any(part.by_node for part in prior.parts):
        nodes = [node for (node, _), _ in pairs]
        own = ({name: dict.fromkeys(nodes, x) for name, x in at.items()} for at in settings)
        priors = list(map(prior.varied_by_node, own))
    else:
        priors = list(map(prior.varied, settings))
    index = {f: k for k, f in enumerate(dict.fromkeys(f for pair in pairs for f in pair))}
    first, second = np.array([[index[family] for family in pair] for pair in pairs]).T
    scores, errors = np.array(list(FamilyTerms(scorer, tuple(index)).estimates(priors))).transpose(
        1, 2, 0
    )
    values = (scores[first] - scores[second]).reshape(len(pairs), *[count] * len(box))
    for _ in box:
        values = np.tensordot(values, np.linalg.inv(chebvander(points, count - 1)), (1, 1))
    return values, np.hypot(errors[first], errors[second]).max(1)


def _setting(box: Box, point: Sequence[float]) -> dict[str, float]:
    """From coordinates that run from −1 to 1."""
    setting = {}
    for axis, x in zip(box, point, strict=True):
        low, high = axis.coordinate(axis.low), axis.coordinate(axis.high)
        inner = axis.value(low + (x + 1) / 2 * (high - low))
        setting[axis.name] = axis.low if x <= -1 else axis.high if x >= 1 else inner
    return setting


def _minima(coefficients: Floats) -> tuple[Floats, Floats]:
    """Each polynomial's least value and where it is: on a fine grid, then ever closer in."""
    curves, axes = len(coefficients), coefficients.ndim - 1
    count = _SEARCHED[axes]
    grids, width = np.tile(np.linspace(-1, 1, count), (axes, 1, 1)), 2 / (count - 1)
    for _ in range(5):
        values = coefficients
        for grid in grids:
            basis = chebvander(grid, values.shape[1] - 1)
            values = np.einsum("ck...,cpk->c...p", values, basis, optimize=True)
        flat = values.reshape(curves, -1)
        best = np.unravel_index(flat.argmin(1), values.shape[1:])
        where = np.take_along_axis(grids, np.array(best)[..., None], 2)
        grids, width = (where + np.linspace(-width, width, 9)).clip(-1, 1), width / 4
    return flat.min(1), where[..., 0].T
