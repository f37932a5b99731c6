"""The moves of nested sampling, and the pilot run that sets its levels.

A sampler that tunes itself on its own live points is biased by a little at each level, and a
network has thousands of levels. So a pilot chooses every threshold and move, and is thrown away.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from bnppl.arrays import Flags, Floats, Ints
from bnppl.samplers.proposal import Proposal, refit_factor
from bnppl.samplers.target import Block, Target

_MEMORY = 0.45  # a level's moves go on until the points correlate with their starts less than this
_ACCEPTANCE = 0.3
_MOST_LEVELS = 1500
_PILOT_BUDGET = 1.5e9  # for one block, in evaluations times their cost: a few minutes


class Live(NamedTuple):
    points: Floats  # (runs, live points, dimension)
    log_prior: Floats
    log_likelihood: Floats

    @classmethod
    def from_prior(cls, target: Target, rng: np.random.Generator, count: int) -> "Live":
        points = target.draw_prior(rng, count)
        return cls(points, *target.parts(points))

    def take(self, runs: Ints | Flags) -> "Live":
        return Live(*(field[runs] for field in self))

    def refill(self, rng: np.random.Generator, alive: Flags) -> tuple["Live", Ints]:
        """Copies of the survivors in equal shares, and the flat place each was copied from."""
        runs, count = alive.shape
        survivors = alive.sum(1, keepdims=True)
        turn = ((np.arange(count) + rng.random((runs, 1))) * (survivors / count)).astype(np.intp)
        source = np.flatnonzero(alive)[turn + survivors.cumsum(0) - survivors]
        flat = (field.reshape(runs * count, *field.shape[2:]) for field in self)
        return Live(*(field.take(source, axis=0) for field in flat)), source


class Walk:
    """Metropolis moves on the prior above a likelihood threshold.

    A move is a Crank-Nicolson step in the proposal's normal scores. A stride of 1 is an
    independent draw, and a small one is a random walk.
    """

    def __init__(self, target: Target, live: Live, proposal: Proposal, threshold: Floats) -> None:
        self.target, self.live, self.proposal, self.threshold = target, live, proposal, threshold
        self.scores, log_proposal = proposal.scores(live.points)
        self.log_ratio = live.log_prior - log_proposal

    def step(self, rng: np.random.Generator, stride: Floats) -> Floats:
        """Move every point once, and return each run's acceptance rate."""
        # A few short steps free the points that sit where the proposal is too thin.
        length = np.where(rng.random(self.log_ratio.shape) < 0.1, 0.3, 1) * stride[:, None]
        scores = rng.standard_normal(self.scores.shape)
        scores *= length[..., None]
        scores += np.sqrt(1 - length * length)[..., None] * self.scores
        points, log_proposal = self.proposal.points(scores)
        tried = Live(points, *self.target.parts(points))
        log_ratio = tried.log_prior - log_proposal
        accepted = rng.standard_exponential(log_ratio.shape) > self.log_ratio - log_ratio
        accepted &= tried.log_likelihood > self.threshold[:, None]

        def keep(new: Floats, old: Floats) -> Floats:
            return np.where(accepted if new.ndim == 2 else accepted[..., None], new, old)

        self.live = Live(*map(keep, tried, self.live))
        self.scores, self.log_ratio = keep(scores, self.scores), keep(log_ratio, self.log_ratio)
        return accepted.mean(1)


class Level(NamedTuple):
    threshold: float
    proposal: Proposal  # of one block
    stride: float
    steps: int


class Plan(NamedTuple):
    """What the pilot learnt about one block."""

    levels: Sequence[Level]
    live_points: int
    variance: float  # of one run's log evidence, roughly
    cost: float  # of one run
    problem: str | None


class PilotTask(NamedTuple):
    blocks: Sequence[Block]
    seed: Sequence[int]
    effort: float
    attempt: int


def run_pilot(task: PilotTask) -> list[Plan]:
    with np.errstate(all="ignore"):
        return _pilot(task)


def _pilot(task: PilotTask) -> list[Plan]:
    target, rng = Target(task.blocks), np.random.default_rng(task.seed)
    size, dimension = target.size, target.dimension
    full = 512 * math.ceil(dimension / 24) * 2**task.attempt
    count = max(16, round(full * min(task.effort, 1)))
    levels: list[list[Level]] = [[] for _ in range(size)]
    problems: list[str | None] = [None] * size
    # Of each block: log evidence so far, log prior mass left, and levels passed for each unit of Z.
    log_z, log_volume, log_depth = np.full(size, -np.inf), np.zeros(size), np.full(size, -np.inf)
    stride, steps_taken = np.ones(size), np.zeros(size)
    live, running = Live.from_prior(target, rng, count), np.arange(size)

    for depth in range(_MOST_LEVELS + 1):
        likelihood = live.log_likelihood
        threshold = _median_threshold(likelihood)
        alive = likelihood > threshold[:, None]
        finished = _finished(likelihood, log_z[running] - log_volume[running]) | ~alive.any(1)
        spent = steps_taken[running] * count * target.cost > _PILOT_BUDGET * task.effort
        for block in running[~finished & (spent | (depth == _MOST_LEVELS))]:
            problems[block] = f"the budget ran out after {depth} levels"
        finished |= spent | (depth == _MOST_LEVELS)
        dead = np.where(alive & ~finished[:, None], -np.inf, likelihood)
        shell = log_volume[running] + logsumexp(dead, 1) - math.log(count)
        log_z[running] = np.logaddexp(log_z[running], shell)
        log_depth[running] = np.logaddexp(log_depth[running], shell + math.log(depth + 0.5))
        if finished.all():
            break
        if finished.any():
            going = np.flatnonzero(~finished)
            target, live, running = target.take(going), live.take(going), running[going]
            threshold, alive = threshold[going], alive[going]
        log_volume[running] += np.log(alive.mean(1))
        live = live.refill(rng, alive)[0]
        walk = Walk(target, live, _fit(live.points), threshold)
        stride[running], steps = _mix(walk, rng, stride[running], task.attempt)
        live = walk.live
        steps_taken[running] += steps
        for run, block in enumerate(running):
            fitted = walk.proposal.take(np.array([run]))
            levels[block].append(Level(threshold[run], fitted, stride[block], steps[run]))

    variance = 1.3 * np.nan_to_num(np.exp(log_depth - log_z), nan=1) / count
    cost = (steps_taken + 1) * count * (target.cost + 2)
    return [Plan(levels[b], count, variance[b], cost[b], problems[b]) for b in range(size)]


def _median_threshold(likelihood: Floats) -> Floats:
    """A level that about half the points exceed, or that only a plateau at the top does."""
    ordered = np.sort(likelihood, axis=1)
    median = ordered[:, ordered.shape[1] // 2 - 1]
    below_top = np.where(ordered < ordered[:, -1:], ordered, -np.inf).max(1)
    return np.where(median < ordered[:, -1], median, below_top)


def _finished(likelihood: Floats, log_z_per_volume: Floats) -> Flags:
    """True once the live points are nearly level, or can add little to the evidence."""
    highest = likelihood.max(1)
    level = np.exp(likelihood - highest[:, None]).mean(1) > 0.5
    return level | (highest < log_z_per_volume + math.log(0.05)) | np.isneginf(highest)


def _fit(points: Floats) -> Proposal:
    count, dimension = points.shape[1:]
    spread = points.std(1).clip(1e-100)[:, :, None] * np.eye(dimension)
    # A second pass finds strong correlations, which one shrunken pass understates.
    factor = refit_factor(points, refit_factor(points, spread, count / 3), count / 3)
    return Proposal.fit(points, factor, knots=7 if dimension < 8 else 5)


def _mix(walk: Walk, rng: np.random.Generator, stride: Floats, attempt: int) -> tuple[Floats, Ints]:
    """Walk until each run has forgotten its start. Return the tuned strides and steps needed."""
    start = walk.scores - walk.scores.mean(1, keepdims=True)
    most = (10 + 3 * walk.target.dimension) * 2**attempt
    needed = np.full(len(stride), most)
    for step in range(1, most + 1):
        stride = np.minimum(stride * np.exp(walk.step(rng, stride) - _ACCEPTANCE), 1)
        memory = (start * walk.scores).sum((1, 2)) / (start * start).sum((1, 2))
        needed[(memory < _MEMORY / 3**attempt) & (needed == most)] = step
        if (needed < most).all():
            break
    return stride, needed
