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
_FAR_BELOW, _CONVEX = 12.0, 0.02  # nats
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
    given_draws: bool  # whether the user's own draws may have stood for the quadrature's


@np.errstate(all="ignore")
def corrected(task: CorrectionTask) -> BlockEstimate:
    model, estimate, values, seed, effort, given_draws = task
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
    points = draws.reshape(diverging.size, model.dimension)
    log_ratios: Floats = np.zeros(diverging.size)

    if local:
        if not local.failures:
            points, log_ratios = local.completed(points)
        if failures := local.failures or local.roughness(log_ratios):
            rough = _shifted(estimate, local.log_ratios[None]).failing(failures)
            return replace(rough, draws=None, diverging=None)
    summed = model.inner if isinstance(model, IntegratedOut) else model
    if isinstance(summed, SummedOut):
        points, errors = summed.completed(points, rng)
        overlooked = "the sum over the discrete sites overlooks a dependence between them"
        inexact = not np.abs(errors).max() < 1e-4
        estimate = estimate.failing(faults((Failure.LOCAL_INTEGRAL, inexact, overlooked)))

    points, log_ratios = points.reshape(*diverging.shape, -1), log_ratios.reshape(diverging.shape)
    if given_draws:  # they follow the exact posterior, which biases the mean by about this much
        estimate = replace(estimate, se=math.hypot(estimate.se, log_ratios.var()))
    if log_ratios.std() > _NEGLIGIBLE:
        chains = zip(points, scaled_weights(log_ratios), strict=True)
        points = np.array([chain[resample(rng, own, len(own))] for chain, own in chains])
    return replace(_shifted(estimate, log_ratios), draws=points, diverging=diverging)


def _shifted(estimate: BlockEstimate, log_ratios: Floats) -> BlockEstimate:
    """By the mean of (chain, draw) ratios, whose error joins its own."""
    weights = scaled_weights(log_ratios)
    independent = min(float(ess_of_mean(weights)), weights.size)
    return replace(
        estimate,
        log_evidence=float(estimate.log_evidence + log_ratios.max() + np.log(weights.mean())),
        se=math.hypot(estimate.se, weights.std() / weights.mean() / math.sqrt(independent)),
    )


class _LocalSampler:
    """A pilot finds how many draws each group needs. More cannot cure a quadrature's error."""

    def __init__(self, model: IntegratedOut, points: Floats, rng: np.random.Generator) -> None:
        self.model, self.rng, self.target = model, rng, Target([Block(model, {})])
        pilot, size = points[rng.permutation(len(points))[:_PILOT]], model.rows.shape[1]
        self.count = 1 if model.shape == Shape.QUADRATIC else min(16 * 4 ** (size - 1), 256)
        most = min(_MAX_COUNT, _MAX_WORK / len(model.groups.of_terms))
        whole, log_ratios = self.completed(pilot)
        while log_ratios.std() > _AIM and self.count < most:
            before, self.count = log_ratios.std(), max(4 * self.count, 16)
            whole, log_ratios = self.completed(pilot)
            if log_ratios.std() > 0.8 * before:
                break
        self.log_ratios, sites = log_ratios, listing(model.sites)
        self.failures = self.roughness(log_ratios)
        if not _separates(model, whole, rng):
            joined = f"the groups of {sites} are not independent at the posterior"
            self.failures = {Failure.LOCAL_INTEGRAL: joined}
        elif model.shape != Shape.IRREGULAR and not _is_concave(model, whole):
            self.failures = {Failure.LOCAL_MODES: f"each group of {sites} may have several modes"}

    def completed(self, points: Floats) -> tuple[Floats, Floats]:
        """The inner model's points, and the log of each one's density over the quadrature's."""
        whole, log_density = self.model.completed(points, self.rng, self.count)
        return whole, log_density - self.target.log_density(points[None])[0]

    def roughness(self, log_ratios: Floats) -> Failures:
        spread, sites = log_ratios.std(), listing(self.model.sites)
        rough = f"the integral over {sites} is too rough: its error varies by {spread:.2g} nats"
        return faults((Failure.LOCAL_INTEGRAL, not spread <= MAX_SPREAD, rough))


# The groups and their shape were found at arbitrary points, and must hold at the posterior too.
def _separates(model: IntegratedOut, draws: Floats, rng: np.random.Generator) -> bool:
    """Whether each group's terms stay as they are when other groups take another draw's values."""
    members = np.hstack([model.rows, model.groups.labels])
    swapped = rng.random((len(draws), len(members) + 1)) < 0.5
    swapped[:, -1] = False  # for the global coordinates and terms, whose group is -1
    of_coordinates = np.full(draws.shape[1], -1)
    of_coordinates[members[members >= 0]] = np.nonzero(members >= 0)[0]
    mixed = np.where(swapped[:, of_coordinates], np.roll(draws, 1, 0), draws)
    same = np.isclose(model.inner.terms_at(draws), model.inner.terms_at(mixed), 1e-9, 1e-9)
    return bool((same | swapped[:, model.groups.of_terms]).all())


def _is_concave(model: IntegratedOut, draws: Floats) -> bool:
    """Along the line from each group's values through another's, wherever the density is high."""
    rows, of_terms = model.rows, model.groups.of_terms
    directions = np.zeros_like(draws)
    for number, (draw, other) in enumerate(zip(draws, np.roll(draws, 1, 0), strict=True)):
        others = np.roll(np.where(rows < 0, 0, other[rows]), number + 1, 0)
        directions[number, rows[rows >= 0]] = (others - draw[rows])[rows >= 0]

    def heights(distance: float) -> list[Floats]:
        terms = model.inner.terms_at(draws + distance * directions)
        return [np.bincount(of_terms + 1, own)[1:].astype(float) for own in terms]

    along = np.array([heights(distance) for distance in np.arange(-1, 2.1, 0.5)])
    high = np.maximum(along[:-2], along[2:]) > along[2] - _FAR_BELOW
    return not (high & (np.diff(along, 2, axis=0) > _CONVEX) & np.isfinite(along[1:-1])).any()
