"""The tempered estimator: waste-free sequential Monte Carlo (Dau and Chopin 2022).

A pilot fixes every power of the likelihood and every move, so each run's evidence is unbiased.
With too few moves it is still low in nearly every run, and the runs agree with each other. So runs
come in pairs, of which the second makes twice the moves, and the two sets must agree.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bnppl.core.parallel import run_tasks
from bnppl.samplers.bridge_driver import proposal_ratios
from bnppl.samplers.estimate import BlockEstimate, Failure, Request, failed, faults, resolution
from bnppl.samplers.meng_wong import MAX_BLOCK_SE, meng_wong
from bnppl.samplers.moves import Chains, Particles, run_chains
from bnppl.samplers.resampling import as_chains, resample, scaled_weights
from bnppl.samplers.search import MAX_TEMPERED_DIMENSION, from_prior, within_reach
from bnppl.samplers.target import Block, BlockTask, Target, sharers
from bnppl.samplers.tempering import Level

MAX_DIMENSION = MAX_TEMPERED_DIMENSION
MAX_SHIFT = 3.5  # standard errors, over which a run is repeated with more moves
MAX_RUN_VARIANCE = 1.0  # beyond this a run's evidence is too skewed for its error to hold
MAX_INFLATION = 5.0  # variance over that of levels that forget each other
_ATTEMPTS, _FIRST_CHAINS, _PRIOR_DRAWS = 3, 128, 16
_LEVELS_AT_FIRST = 150
_LOCAL_EVERY = 4  # jumps alone leave a chain stuck where the mixture is thin
_MAX_COORDINATES = 2**22  # in the states of one level


class Run(NamedTuple):
    log_evidence: float
    variance: float  # allowing for what chains inherit from earlier levels
    level_variance: float  # as if they inherited nothing
    chains: int
    last: Chains | None  # at the posterior


def reaches(block: Block, request: Request) -> bool:
    return within_reach(block, request)


def estimate(blocks: Sequence[Block], request: Request) -> list[BlockEstimate]:
    shares = (request.for_block(3, b, of=among) for b, among in enumerate(sharers(blocks)))
    tasks = [BlockTask(*pair) for pair in zip(blocks, shares, strict=True)]
    return run_tasks(run_tempered, tasks, "tempered sampling")


@np.errstate(all="ignore")
def run_tempered(task: BlockTask) -> BlockEstimate:
    block, request, _ = task
    target, rng = Target([block]), np.random.default_rng(request.seed)
    path = from_prior(target, rng, request)
    if path.failures:
        return BlockEstimate(math.nan, math.nan, path.failures)
    levels, size = path.levels, len(path.population.points)
    for attempt in range(_ATTEMPTS):
        before = target.spent
        found = _judged(target, levels, _paired_runs(target, levels, rng, request, 2**attempt), rng)
        if not found.failures or target.spent + 2 * (target.spent - before) > request.budget:
            break
        levels = [_with_final_modes(level, path.levels[-1]) for level in path.levels]
    return replace(found, resolution=resolution(block.unimodal, size))


def _with_final_modes(level: Level, final: Level) -> Level:
    """Let every level jump to the modes that the pilot may have found only late."""
    kernel, last = level.kernel, final.kernel.mixture
    widened = last.widened(1 / math.sqrt(kernel.beta))
    kernel = kernel._replace(mixture=kernel.mixture.joined(widened) if kernel.beta < 1 else last)
    return level._replace(kernel=kernel)


def _paired_runs(
    target: Target, levels: Sequence[Level], rng: np.random.Generator, request: Request, moves: int
) -> list[tuple[Run, Run]]:
    """A first pair shows how many more chains the target error needs, and the budget allows."""

    def pair(chains: int, to_posterior: bool) -> tuple[Run, Run]:
        first = _run(target, levels, rng, chains, moves, False)
        return first, _run(target, levels, rng, chains, 2 * moves, to_posterior)

    before, chains = target.spent, max(4, round(_FIRST_CHAINS * min(request.effort, 1)))
    chains *= math.ceil(len(levels) / _LEVELS_AT_FIRST)  # each level adds to a run's variance
    pairs = [pair(chains, True)]
    variance = _pooled(pairs)[1]
    wanted = np.nan_to_num(variance / (0.85 * request.target_se) ** 2, nan=1, posinf=1) - 1
    more = chains * min(wanted, (request.budget - target.spent) / (target.spent - before))
    longest = max(_length(level, 2 * moves) for level in levels)
    most = max(chains, min(2048, _MAX_COORDINATES // (longest * target.dimension)))
    count = math.ceil(more / most)
    return pairs + [pair(max(chains, math.ceil(more / count)), False) for _ in range(count)]


def _length(level: Level, moves: int) -> int:
    return moves * (2 + 2 * level.sweeps if level.needs_local_moves else 4 + 4 * level.sweeps)


def _run(
    target: Target,
    levels: Sequence[Level],
    rng: np.random.Generator,
    chains: int,
    moves: int,
    to_posterior: bool,
) -> Run:
    """Each chain's share in the error of a level's ratio is credited to its ancestor, so that the
    variance grows when chains fail to forget where they came from."""
    states = Particles.at(target, target.draw_prior(rng, chains * _PRIOR_DRAWS * moves)[0])
    log_evidence = variance = level_variance = beta = 0.0
    ancestors, credit, last = np.arange(chains), np.zeros(chains), None
    for level in levels:
        log_weights = (level.kernel.beta - beta) * states.log_likelihood
        if not np.isfinite(log_weights.max()):
            return Run(-math.inf, math.inf, math.inf, chains, None)
        weights, beta = scaled_weights(log_weights), level.kernel.beta
        log_evidence += log_weights.max() + math.log(weights.mean())
        errors = weights.reshape(chains, -1).sum(1) / weights.sum() - 1 / chains
        level_variance += float(errors @ errors)
        credit += np.bincount(ancestors, errors, chains)
        if beta == 1 and not to_posterior:
            break
        chosen = resample(rng, weights, chains)
        ancestors = ancestors[chosen // (len(weights) // chains)]
        if len(np.unique(ancestors)) < chains / 8:  # too few to go on with, so all start anew
            variance += float(credit @ credit)
            ancestors, credit = np.arange(chains), np.zeros(chains)
        start, length = states.take(chosen), _length(level, moves)
        seldom = length if target.blocks[0].unimodal else _LOCAL_EVERY
        every = 1 if level.needs_local_moves else seldom
        last = run_chains(target, level.kernel, start, rng, length, local_every=every)
        states = last.states.flat()
    variance = max(variance + float(credit @ credit), level_variance)
    # The logarithm of an unbiased estimate is low by half its variance.
    return Run(
        log_evidence + variance / 2,
        variance,
        level_variance,
        chains,
        last if to_posterior else None,
    )


def _average(runs: Sequence[Run]) -> tuple[float, float]:
    shares = np.array([run.chains for run in runs]) / sum(run.chains for run in runs)
    return shares @ [run.log_evidence for run in runs], shares**2 @ [run.variance for run in runs]


def _pooled(pairs: Sequence[tuple[Run, Run]]) -> tuple[float, float, float]:
    """The log evidence, its variance, and the shift on doubling the moves in standard errors."""
    (short, short_variance), (long, long_variance) = map(_average, zip(*pairs, strict=True))
    shift = (long - short) / math.sqrt(short_variance + long_variance + 1e-18)
    return (short + 2 * long) / 3, (short_variance + 4 * long_variance) / 9, shift


def _judged(
    target: Target,
    levels: Sequence[Level],
    pairs: Sequence[tuple[Run, Run]],
    rng: np.random.Generator,
) -> BlockEstimate:
    log_evidence, variance, shift = map(float, _pooled(pairs))
    last, runs = pairs[0][1].last, [run for pair in pairs for run in pair]
    if last is None or not math.isfinite(log_evidence):
        return failed(Failure.NO_DENSITY, "a run found no point with a finite likelihood")
    # A mode that the moves reach only late is missing from the ratios before, in both sets of runs.
    proposals = proposal_ratios(target, rng, levels[-1].kernel.mixture, last.log_ratios.size)[0]
    direct, direct_se, _ = meng_wong(last.log_ratios, proposals)
    gap = direct - log_evidence
    lagging = direct_se < MAX_BLOCK_SE and abs(gap) > MAX_SHIFT * math.sqrt(variance + direct_se**2)
    inherited = sum(run.chains * run.variance for run in runs)
    own = sum(run.chains * run.level_variance for run in runs)
    skewed = max(run.variance for run in runs) > MAX_RUN_VARIANCE or last.log_ratios.size < 400
    shifted = f"twice the moves shifted the estimate by {shift:+.1f} standard errors"
    implied = f"the final particles imply an evidence that differs by {gap:+.2g} nats"
    failures = faults(
        (Failure.LAGGING, abs(shift) > MAX_SHIFT, shifted),
        (Failure.MISSED_MASS, lagging, implied),
        (Failure.UNMIXED, inherited > MAX_INFLATION * own + 1e-4, "the particles did not mix"),
        (Failure.FEW_PARTICLES, skewed, "there are too few particles"),
    )
    points = last.states.flat().points
    return BlockEstimate(
        log_evidence,
        math.sqrt(variance),
        failures,
        doubling_z=shift,
        **as_chains(rng, points, np.ones(len(points))),
    )
