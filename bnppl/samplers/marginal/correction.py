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
from bnppl.samplers.estimate import CHAINS, DRAWS, BlockEstimate, Failure, Failures, faults
from bnppl.samplers.marginal.continuous import IntegratedOut
from bnppl.samplers.marginal.discrete import SummedOut
from bnppl.samplers.marginal.rules import Shape
from bnppl.samplers.mixing import ess_of_mean
from bnppl.samplers.resampling import resample, scaled_weights
from bnppl.samplers.target import Block, Target

MAX_SPREAD = 0.7  # the standard deviation of the log ratios, beyond which their mean is unsure
_AIM, _NEGLIGIBLE = 0.2, 0.02  # for that spread; below the latter the draws need no resampling
_PILOT = 32
_MIN_DRAWS = 400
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
    seconds, local = 2 * Block(model, {}).seconds, None
    if isinstance(model, IntegratedOut):
        local = _LocalSampler(model, draws.reshape(diverging.size, model.dimension), rng)
        seconds *= max(local.count / len(model.rule.weights), 1)
    affordable = max(min(_MAX_VALUES / values, _SECONDS * effort / seconds), _MIN_DRAWS)
    step = math.ceil(diverging.size / affordable)
    draws, diverging = draws[:, ::step], diverging[:, ::step]
    points, log_ratios = draws.reshape(diverging.size, model.dimension), np.zeros(diverging.size)

    if local:
        if not local.failures:
            points, log_ratios = local.completed(points)
        if failures := local.failures or local.roughness(log_ratios):
            return replace(estimate.failing(failures), draws=None, diverging=None)
    summed = model.inner if isinstance(model, IntegratedOut) else model
    if isinstance(summed, SummedOut):
        points, errors = summed.completed(points, rng)
        overlooked = "the sum over the discrete sites overlooks a dependence between them"
        inexact = not np.abs(errors).max() < 1e-4
        estimate = estimate.failing(faults((Failure.LOCAL_INTEGRAL, inexact, overlooked)))

    weights = scaled_weights(log_ratios).reshape(diverging.shape)
    independent = min(float(ess_of_mean(weights)), weights.size)
    points = points.reshape(*diverging.shape, -1)
    if log_ratios.std() > _NEGLIGIBLE:
        chains = zip(points, weights, strict=True)
        points = np.array([chain[resample(rng, own, len(own))] for chain, own in chains])
    return replace(
        estimate,
        log_evidence=estimate.log_evidence + log_ratios.max() + math.log(weights.mean()),
        se=math.hypot(estimate.se, weights.std() / weights.mean() / math.sqrt(independent)),
        draws=points,
        diverging=diverging,
    )


class _LocalSampler:
    """A pilot finds how many draws each group needs. More cannot cure a quadrature's error."""

    def __init__(self, model: IntegratedOut, points: Floats, rng: np.random.Generator) -> None:
        self.model, self.rng, self.target = model, rng, Target([Block(model, {})])
        pilot, size = points[rng.permutation(len(points))[:_PILOT]], model.rows.shape[1]
        self.count = 1 if model.shape == Shape.QUADRATIC else min(16 * 4 ** (size - 1), 256)
        most = min(_MAX_COUNT, _MAX_WORK / len(model.groups))
        whole, log_ratios = self.completed(pilot)
        while log_ratios.std() > _AIM and self.count < most:
            before, self.count = log_ratios.std(), max(4 * self.count, 16)
            whole, log_ratios = self.completed(pilot)
            if log_ratios.std() > 0.8 * before:
                break
        self.failures = self.roughness(log_ratios)
        if not model.separates(whole, np.roll(whole, 1, 0), rng):
            joined = f"the groups of {listing(model.sites)} are not independent at the posterior"
            self.failures = {Failure.LOCAL_INTEGRAL: joined}

    def completed(self, points: Floats) -> tuple[Floats, Floats]:
        """The inner model's points, and the log of each one's density over the quadrature's."""
        whole, log_density = self.model.completed(points, self.rng, self.count)
        return whole, log_density - self.target.log_density(points[None])[0]

    def roughness(self, log_ratios: Floats) -> Failures:
        spread, sites = log_ratios.std(), listing(self.model.sites)
        rough = f"the integral over {sites} is too rough: its error varies by {spread:.2g} nats"
        return faults((Failure.LOCAL_INTEGRAL, not spread <= MAX_SPREAD, rough))
