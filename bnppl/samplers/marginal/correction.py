"""From an estimate with some sites taken out to one of the whole model, with draws of every site.

At each posterior draw of the global parameters, importance sampling gives an unbiased estimate of
the density that quadrature approximated. The mean of their ratio corrects the evidence.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.core.errors import listing
from bnppl.samplers.estimate import CHAINS, DRAWS, BlockEstimate, Failure
from bnppl.samplers.marginal.continuous import IntegratedOut
from bnppl.samplers.marginal.discrete import SummedOut
from bnppl.samplers.marginal.rules import Shape
from bnppl.samplers.mixing import ess_of_mean
from bnppl.samplers.resampling import resample, scaled_weights
from bnppl.samplers.target import Block, Target

MAX_SPREAD = 0.7  # the standard deviation of the log ratios, beyond which their mean is unsure
_AIM = 0.15  # for that spread
_PILOT = 32
_MIN_DRAWS = 50  # in each chain
_MAX_VALUES = 1e7  # in the draws of all sites
_SECONDS = 3.0  # estimated, for the correction at an effort of 1
_MAX_COUNT, _MAX_WORK = 4096, 4e6  # draws in a group; those times the model's terms


class CorrectionTask(NamedTuple):
    model: IntegratedOut | SummedOut
    estimate: BlockEstimate
    values: int  # in one draw of all the sites
    seed: Sequence[int]
    effort: float


@np.errstate(all="ignore")
def corrected(task: CorrectionTask) -> BlockEstimate:
    model, estimate, values, seed, effort = task
    rng, draws, diverging = np.random.default_rng(seed), estimate.draws, estimate.diverging
    if not model.dimension and math.isfinite(estimate.log_evidence):
        draws, diverging = np.zeros((CHAINS, DRAWS, 0)), np.zeros((CHAINS, DRAWS), bool)
    if draws is None or diverging is None:
        return estimate
    target, (chains, length) = Target([Block(model, {})]), diverging.shape
    affordable = min(_MAX_VALUES / values, _SECONDS * effort / (2 * target.seconds)) / chains
    step = math.ceil(length / max(affordable, _MIN_DRAWS * CHAINS / chains))
    draws, diverging = draws[:, ::step], diverging[:, ::step]
    points, log_ratios = draws.reshape(diverging.size, model.dimension), np.zeros(diverging.size)
    summed: object = model
    if isinstance(model, IntegratedOut):
        points, log_ratios, wording = _with_locals(model, target, points, rng)
        if wording:
            unsure = estimate.failing({Failure.LOCAL_INTEGRAL: wording})
            return replace(unsure, draws=None, diverging=None)
        summed = model.inner
    if isinstance(summed, SummedOut):
        points, errors = summed.completed(points, rng)
        log_ratios = log_ratios + errors
        if not np.abs(errors).max() < 1e-4:
            overlooked = "the sum over the discrete sites overlooks a dependence between them"
            estimate = estimate.failing({Failure.LOCAL_INTEGRAL: overlooked})

    weights = scaled_weights(log_ratios).reshape(diverging.shape)
    shift = log_ratios.max() + math.log(weights.mean())
    error = (
        weights.std() / weights.mean() / math.sqrt(min(float(ess_of_mean(weights)), weights.size))
    )
    points = points.reshape(*diverging.shape, -1)
    if np.isfinite(weights).all() and log_ratios.std() > _AIM / 10:
        points = np.array(
            [own[resample(rng, w, len(w))] for own, w in zip(points, weights, strict=True)]
        )
    return replace(
        estimate,
        log_evidence=estimate.log_evidence + shift,
        se=math.hypot(estimate.se, error),
        draws=points,
        diverging=diverging,
    )


def _with_locals(
    model: IntegratedOut, target: Target, points: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats, str | None]:
    """The inner model's points, their log ratios, and what is wrong with those.

    A pilot finds how many draws each group needs. More cannot cure an error of the quadrature.
    """

    def completed(some: Floats, count: int) -> tuple[Floats, Floats]:
        whole, log_density = model.completed(some, rng, count)
        return whole, log_density - target.log_density(some[None])[0]

    pilot = points[rng.permutation(len(points))[:_PILOT]]
    count = 1 if model.shape == Shape.QUADRATIC else min(16 * 4 ** (model.rows.shape[1] - 1), 256)
    whole, log_ratios = completed(pilot, count)
    while log_ratios.std() > _AIM and count < min(_MAX_COUNT, _MAX_WORK / len(model.groups)):
        before, count = log_ratios.std(), max(4 * count, 16)
        whole, log_ratios = completed(pilot, count)
        if log_ratios.std() > 0.8 * before:
            break
    sites = listing(model.sites)
    if not model.separates(whole, np.roll(whole, 1, 0), rng):
        return whole, log_ratios, f"the groups of {sites} are not independent at the posterior"
    if log_ratios.std() <= MAX_SPREAD:
        whole, log_ratios = completed(points, count)
    if not (spread := log_ratios.std()) <= MAX_SPREAD:
        rough = f"the integral over {sites} is too rough: its error varies by {spread:.2g} nats"
        return whole, log_ratios, rough
    return whole, log_ratios, None
