"""Nested sampling (Skilling 2006) that removes half or more of the live points at each level.

With the levels fixed beforehand, each run's evidence is unbiased however well its points mix
(Salomone et al., "Unbiased and consistent nested sampling via sequential Monte Carlo").
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from bnppl.core.arrays import Floats
from bnppl.samplers.estimate import (
    CHAINS,
    DRAWS,
    BlockEstimate,
    Failure,
    NestedPath,
    failed,
    faults,
)
from bnppl.samplers.lineages import Lineages, sum_by
from bnppl.samplers.pilot import Plan
from bnppl.samplers.resampling import as_chains, scaled_weights
from bnppl.samplers.target import Block, Target
from bnppl.samplers.walk import Kernel, Live, Walk

RANK_BINS = 8
MIN_INSERTION_P = 1e-6  # low, because a network puts hundreds of blocks to this test
MIN_WEIGHT_ESS = 200
MAX_RUN_VARIANCE = 1.0  # beyond this a run's evidence is too skewed for its error to hold
MAX_INFLATION = 5.0  # variance over that of perfect mixing
_RANKED = 8  # new points ranked in each run at each level
_log_sum = np.logaddexp.reduce


class RunsTask(NamedTuple):
    """One independent run for each entry. A block appears once for each of its runs."""

    blocks: Sequence[Block]
    plans: Sequence[Plan]
    seed: Sequence[int]
    keep_draws: bool


class Run(NamedTuple):
    log_shells: Floats  # evidence between successive thresholds; the last is the final points'
    log_volume: Floats
    log_squares: float  # of the sum of squared weights
    lineage_variance: float
    ranks: Floats
    points: Floats  # a thinned sample of the dead points
    log_weights: Floats


@np.errstate(all="ignore")
def run_nested(task: RunsTask) -> list[Run]:
    target, rng, plans = Target(task.blocks), np.random.default_rng(task.seed), task.plans
    size, count = target.size, plans[0].live_points
    depths = np.array([len(plan.levels) for plan in plans])
    log_shells, log_volume = np.full((2, size, depths.max() + 1), -np.inf)
    log_volume[:, 0] = 0
    log_squares, ranks = np.full(size, -np.inf), np.zeros((size, RANK_BINS))
    live, running = Live.at(target, target.draw_prior(rng, count)), np.arange(size)
    lineages = Lineages(size, count, depths.max() + 1)
    # A dead point is kept with a chance in proportion to its weight, and surely above this one.
    log_cutoff = np.array([p.log_evidence + math.log(p.runs / (CHAINS * DRAWS)) for p in plans])
    thinning, kept = rng.spawn(1)[0], [(running[:0], live.points[0, :0], np.zeros(0))]

    for depth in range(depths.max() + 1):
        next_levels = (plans[run].levels[depth : depth + 1] for run in running.tolist())
        threshold = np.array([own[0].threshold if own else np.inf for own in next_levels])
        alive = live.log_likelihood > threshold[:, None]
        log_weights = np.where(alive, -np.inf, live.log_likelihood)
        top = log_weights.max(1).clip(-1e300)
        weights = np.exp(log_weights - top[:, None])
        log_unit = top + log_volume[running, depth] - math.log(count)
        log_shells[running, depth] = log_unit + np.log(weights.sum(1))
        squares = 2 * log_unit + np.log((weights * weights).sum(1))
        log_squares[running] = np.logaddexp(log_squares[running], squares)
        lineages.credit(depth, running, weights, log_shells[running, depth])
        if task.keep_draws:
            chance = weights * np.exp((log_unit - log_cutoff[running]).clip(None, 300))[:, None]
            run, point = np.nonzero(thinning.random(chance.shape) < chance)
            kept.append((running[run], live.points[run, point], np.log(chance[run, point].clip(1))))

        going = np.flatnonzero(alive.any(1))
        if len(going) < len(running):
            lineages.end(depth, running, going)
            if not len(going):
                break
            target, live, running = target.take(going), live.take(going), running[going]
            threshold, alive = threshold[going], alive[going]
        log_volume[running, depth + 1] = log_volume[running, depth] + np.log(alive.mean(1))
        live, source = live.refill(rng, alive)
        lineages.inherit(depth, running, source)
        levels = [plans[run].levels[depth] for run in running.tolist()]
        walk = Walk(target, live, Kernel.join([level.kernel for level in levels]), threshold)
        step_size = np.array([level.step_size for level in levels])
        for _ in range(max(level.steps for level in levels)):
            walk.step(rng, step_size)
        ranks[running] += _insertion_ranks(rng, live.log_likelihood, walk.live.log_likelihood)
        live = walk.live

    variance = lineages.variance()
    owners, points, excess = map(np.concatenate, zip(*kept, strict=True))
    return [
        Run(
            *(log_shells[r, : d + 1], log_volume[r, : d + 1], log_squares[r], variance[r]),
            *(ranks[r], points[owners == r], excess[owners == r]),
        )
        for r, d in enumerate(depths)
    ]


def _insertion_ranks(rng: np.random.Generator, old: Floats, new: Floats) -> Floats:
    """Binned likelihood ranks of a few new points among the old (Fowlie, Handley and Su 2020)."""
    count = old.shape[1]
    chosen = new[:, rng.choice(count, _RANKED, replace=False), None]
    below, tied = (
        np.bitwise_count(np.packbits(found, -1)).sum(-1)
        for found in (old[:, None] < chosen, old[:, None] == chosen)
    )
    rank = (below + rng.random(below.shape) * (tied + 1)) / (count + 1)
    return sum_by((rank * RANK_BINS).astype(np.intp), None, RANK_BINS)


def pool_runs(plan: Plan, runs: Sequence[Run], rng: np.random.Generator) -> BlockEstimate:
    """Average the evidence of a block's runs.

    The error is the larger of what perfect mixing would give and what the points' lineages show.
    The second grows when copies of a point fail to part.
    """
    shells, volumes, squares = (np.array(field) for field in list(zip(*runs, strict=True))[:3])
    log_shells = _log_sum(shells) - math.log(len(runs))
    log_z = float(_log_sum(log_shells))
    if not math.isfinite(log_z):
        return failed(Failure.NO_DENSITY, "no point with a finite likelihood was found")
    log_volume = _log_sum(volumes) - math.log(len(runs))
    weight = np.exp(log_shells - log_z)
    log_squares = _log_sum(squares) - 2 * math.log(len(runs))
    ess = math.exp(2 * log_z - log_squares)

    reached = np.isfinite(log_volume[1:])
    survival = np.exp(np.diff(log_volume[: reached.sum() + 1]))
    beyond = (1 - np.cumsum(weight))[: len(survival)]
    # At each level a point is worth its likelihood if it dies, or its descendants' if it lives.
    dying = weight[: len(survival)]
    spread = np.sum(beyond**2 / survival - (beyond + dying) ** 2) - weight[-1] ** 2
    ideal = max(spread / plan.live_points + len(runs) / ess, 0.0)
    lineage = float(np.mean([run.lineage_variance for run in runs]))
    run_variance = max(ideal, lineage)
    variance = math.log1p(math.expm1(min(run_variance, 50)) / len(runs))

    ranks = np.sum([run.ranks for run in runs], axis=0)
    misfit = np.square(ranks - ranks.mean()).sum() / ranks.mean() if ranks.any() else 0
    insertion_p = float(chdtrc(RANK_BINS - 1, misfit))
    uneven = f"insertion ranks are not uniform (p = {insertion_p:.1g})"
    few = f"the weights' ESS is {np.floor(ess):.0f}, below {MIN_WEIGHT_ESS}"
    skewed = run_variance > MAX_RUN_VARIANCE or not reached.all()
    failures = faults(
        (Failure.INSERTION_RANKS, insertion_p < MIN_INSERTION_P, uneven),
        (Failure.WEIGHT_ESS, ess < MIN_WEIGHT_ESS, few),
        (Failure.UNMIXED, lineage > MAX_INFLATION * ideal + 1e-4, "the live points did not mix"),
        (Failure.FEW_PARTICLES, skewed, "there are too few live points"),
    )
    thresholds = np.array([-np.inf, *(level.threshold for level in plan.levels)])
    points = np.concatenate([run.points for run in runs])
    log_weights = np.concatenate([run.log_weights for run in runs])
    return BlockEstimate(
        log_z + variance / 2,  # the logarithm of an unbiased estimate is low by half its variance
        math.sqrt(variance),
        failures,
        min_ess=ess,
        insertion_p=insertion_p,
        path=NestedPath(log_volume, thresholds, weight, ranks.astype(float)),
        resolution=plan.resolution,
        **(as_chains(rng, points, scaled_weights(log_weights)) if len(points) else {}),
    )
