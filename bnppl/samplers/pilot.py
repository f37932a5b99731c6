"""The pilot run that sets nested sampling's levels.

A sampler that tunes itself on its own live points is biased by a little at each level, and a
network has thousands of levels. So a pilot chooses every threshold and move, and is thrown away.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bnppl.core.arrays import Flags, Floats, Ints
from bnppl.samplers.estimate import BUDGET, Failure, Failures, faults, resolution
from bnppl.samplers.mixture import Mixture
from bnppl.samplers.target import BlocksTask, Target
from bnppl.samplers.tempering import population_size
from bnppl.samplers.walk import Kernel, Live, Walk


class Stride(NamedTuple):
    survival: float  # the share of the live points above the threshold
    variance: float  # that the level adds, times the number of live points
    memory: float  # its moves go on until the points correlate with their starts less than this


class Pace(NamedTuple):
    first: Stride  # until the run is deep
    flatness: float  # a run ends when the mean live likelihood is this share of the highest,
    remainder: float  # or when the live points can add at most this share to the evidence
    final_variance: float
    max_depth: float  # in nats of prior mass
    budget: float  # for one block, in evaluations times their cost


# Over many levels, points that stride further or remember more lag behind the prior's tail, and the
# evidence comes out low.
_DEEP, _DEEP_FROM = Stride(0.5, 1.3, 0.15), 8.0
# Long strides and an early end cost less, but could lose a minor mode. A run's cost grows with the
# square of its depth, so a block with one mode is sooner left to tempered sampling.
SEARCHING = Pace(Stride(0.5, 1.3, 0.45), 0.5, 0.05, 0.65, 2000, 1.5e9)
UNIMODAL = Pace(Stride(0.3, 3.6, 0.45), 0.3, 0.3, 1.2, 700, 1e8)
_ACCEPTANCE = 0.25
_RUN_VARIANCE = 0.4  # a run gets enough live points to stay under this
_COST_SECONDS = 1.5e-8  # a step with a jump takes two evaluations


class Contour(NamedTuple):
    threshold: float
    kernel: Kernel  # of one block
    step_size: float
    steps: int


class Plan(NamedTuple):
    """What the pilot learnt about one block."""

    levels: Sequence[Contour]
    live_points: int
    variance: float  # of one run's log evidence, roughly
    cost: float  # of one run
    failures: Failures
    log_evidence: float  # slightly biased, and only used to thin the posterior draws
    resolution: float | None
    runs: int = 1


@np.errstate(all="ignore")
def run_pilot(task: BlocksTask) -> list[Plan]:
    target, rng = Target(task.blocks), np.random.default_rng(task.seed)
    size, dimension = target.size, target.dimension
    full = 512 * math.ceil(dimension / 24) * 2**task.attempt
    count = max(16, round(full * min(task.effort, 1)))
    if searching := not task.blocks[0].unimodal:
        count = max(count, population_size(target, task.effort) // 2 * 2**task.attempt)
    mixture, pace = None, SEARCHING if searching else UNIMODAL
    levels: list[list[Contour]] = [[] for _ in range(size)]
    # Of each block, in logs: the evidence so far, the prior mass left, and Z times its variance.
    log_z, log_volume, log_variance = np.full(size, -np.inf), np.zeros(size), np.full(size, -np.inf)
    step_size, steps_taken = np.ones(size), np.zeros(size)
    exhausted, stalled = np.zeros((2, size), bool)
    live, running = Live.at(target, target.draw_prior(rng, count)), np.arange(size)
    nats, passed = 0.0, pace.final_variance  # the depth, and the variance on the way to it

    while True:
        depth, likelihood = len(levels[running[0]]), live.log_likelihood
        stride = pace.first if nats < _DEEP_FROM else _DEEP
        threshold = _threshold(likelihood, stride.survival)
        alive = likelihood > threshold[:, None]
        finished = _finished(likelihood, log_z[running] - log_volume[running], pace) | ~alive.any(1)
        if depth and finished.any():
            done = np.flatnonzero(finished)
            stalled[running[done]] = _below_a_peak(target.take(done), live.take(done), rng)
        spent = steps_taken[running] * count * target.cost > pace.budget * task.effort
        spent |= searching and target.spent > BUDGET * task.effort / 2
        exhausted[running] = ~finished & (spent | (nats >= pace.max_depth * max(task.effort, 1)))
        finished |= exhausted[running]
        dead = np.where(alive & ~finished[:, None], -np.inf, likelihood)
        shell = log_volume[running] + np.logaddexp.reduce(dead, 1) - math.log(count)
        log_z[running] = np.logaddexp(log_z[running], shell)
        log_variance[running] = np.logaddexp(log_variance[running], shell + math.log(passed))
        if finished.all():
            break
        if finished.any():
            going = np.flatnonzero(~finished)
            target, live, running = target.take(going), live.take(going), running[going]
            threshold, alive = threshold[going], alive[going]
        log_volume[running] += np.log(alive.mean(1))
        live = live.refill(rng, alive)[0]
        if searching:
            points, start = live.points[0], mixture or Mixture.around(live.points[0])
            mixture = start.refit(rng, points, live.log_prior[0], 1 if mixture else 4)
        walk = Walk(
            target, live, Kernel.fit(target, live.points)._replace(mixture=mixture), threshold
        )
        step_size[running], steps = _mix(walk, rng, step_size[running], stride.memory, task.attempt)
        live = walk.live
        nats, passed = nats - math.log(stride.survival), passed + stride.variance
        steps_taken[running] += steps
        for run, block in enumerate(running):
            kernel = walk.kernel.take(np.array([run]))
            levels[block].append(Contour(threshold[run], kernel, step_size[block], steps[run]))

    plans = []
    for b in range(size):
        variance = np.nan_to_num(np.exp(log_variance[b] - log_z[b]), nan=1) / count
        growth = 2 ** math.ceil(math.log2(max(variance * min(task.effort, 1) / _RUN_VARIANCE, 1)))
        cost = (
            (steps_taken[b] + 1)
            * count
            * growth
            * (target.seconds / _COST_SECONDS if searching else target.cost + 2)
        )
        depth_reached = f"the budget ran out {-log_volume[b]:,.0f} nats into the prior"
        failures = faults(
            (Failure.BUDGET, exhausted[b], depth_reached),
            (Failure.STALLED, stalled[b], "the live points stalled below the peak"),
        )
        sizes = count * growth, variance / growth, cost
        missable = resolution(not searching, count)
        plans.append(Plan(levels[b], *sizes, failures, log_z[b], missable))
    return plans


def _threshold(likelihood: Floats, survival: float) -> Floats:
    """A level that about this share of the points exceed, or only a plateau at the top."""
    ordered = np.sort(likelihood, axis=1)
    usual = ordered[:, int(ordered.shape[1] * (1 - survival)) - 1]
    below_top = np.where(ordered < ordered[:, -1:], ordered, -np.inf).max(1)
    return np.where(usual < ordered[:, -1], usual, below_top)


def _finished(likelihood: Floats, log_z_per_volume: Floats, pace: Pace) -> Flags:
    """True once the live points are nearly level, or can add little to the evidence."""
    highest = likelihood.max(1)
    level = np.exp(likelihood - highest[:, None]).mean(1) > pace.flatness
    return level | (highest < log_z_per_volume + math.log(pace.remainder)) | np.isneginf(highest)


def _below_a_peak(target: Target, live: Live, rng: np.random.Generator) -> Flags:
    """Points that have huddled on a slope look level too. Search at every scale to find out."""
    runs = np.arange(target.size)
    density = live.log_prior + live.log_likelihood
    centred = live.points - live.points.mean(1, keepdims=True)
    best = live.points[runs, density.argmax(1)]
    top, height = live.log_likelihood.max(1), density.max(1)
    reached = height.copy()
    for _ in range(12):
        scale = 10 ** rng.uniform(-1, 8, (*density.shape, 1))
        tried = Live.at(target, best[:, None] + scale * rng.permutation(centred, axis=1))
        log_density = np.where(tried.log_likelihood > top[:, None], np.add(*tried[1:]), -np.inf)
        best = np.where(
            (log_density.max(1) > reached)[:, None], tried.points[runs, log_density.argmax(1)], best
        )
        reached = np.maximum(reached, log_density.max(1))
    higher = target.parts(best[:, None])[1][:, 0] > top + 3
    return higher & (reached > height + 5 + target.dimension)


def _mix(
    walk: Walk, rng: np.random.Generator, step_size: Floats, allowed: float, attempt: int
) -> tuple[Floats, Ints]:
    """Walk until each run has forgotten its start. Return the tuned step sizes and steps needed."""

    def upper_half() -> Floats:
        likelihood = walk.live.log_likelihood
        return np.sign(np.nan_to_num(likelihood - np.median(likelihood, 1, keepdims=True)))

    start, was_high = walk.scores - walk.scores.mean(1, keepdims=True), upper_half()
    most = (12 + 3 * walk.target.dimension) * 2**attempt
    needed = np.full(len(step_size), most)
    for step in range(1, most + 1):
        step_size = np.minimum(step_size * np.exp(walk.step(rng, step_size) - _ACCEPTANCE), 1)
        of_position = (start * walk.scores).sum((1, 2)) / (start * start).sum((1, 2))
        memory = np.maximum(of_position, (was_high * upper_half()).mean(1))
        needed[(memory < allowed / 2**attempt) & (needed == most)] = step
        if (needed < most).all():
            break
    return step_size, needed
