"""A population drawn from the prior and tempered to the posterior, which finds its modes.

The population tunes its own moves, so its evidence is slightly biased and is never reported. The
bridge starts from where it ends, and the tempered estimator follows the path that it recorded.
"""

import math
from typing import NamedTuple

import numpy as np

from bnppl.core.arrays import Flags, Floats
from bnppl.samplers.estimate import Failure, Failures
from bnppl.samplers.mixture import Mixture
from bnppl.samplers.moves import Kernel, Particles, hamiltonian, run_chains
from bnppl.samplers.resampling import effective_size, resample, scaled_weights
from bnppl.samplers.target import Target

MAX_LEVELS = 1000
_KEPT_ESS = 0.6  # the share of the population's effective size that a step in β leaves
_MEMORY = 0.3  # a level's moves go on until the particles correlate less with their starts
_MAX_SWEEPS = 12
_FEW_JUMPS = 0.25  # below this rate of acceptance, every sweep needs a local move
_FEW_DISTINCT = 0.2  # copies that never part would pass for a narrow posterior
_STRAY, _STRAY_SHARE = 1.5, 1 / 40  # nats by which the mixture falls short; the most that count
_STRAY_STEPS = (0.6, 0.2, 0.05) * 2
_LEVEL_SECONDS = 0.008  # one evaluation of the whole population should take about this


class Level(NamedTuple):
    kernel: Kernel
    sweeps: int  # after which a particle has forgotten its start
    needs_local_moves: bool


class Path(NamedTuple):
    levels: list[Level]
    population: Particles
    log_evidence: float
    failures: Failures


def population_size(target: Target, effort: float) -> int:
    if target.blocks[0].unimodal:
        return max(16, round(512 * min(effort, 1)))
    affordable = 2 ** round(math.log2(_LEVEL_SECONDS / target.seconds))
    return max(16, round(min(max(affordable, 512), 4096) * min(effort, 16)))


def temper(target: Target, rng: np.random.Generator, size: int, budget: float) -> Path:
    """It gives up once the target has done `budget` seconds of work."""
    particles = Particles.at(target, target.draw_prior(rng, size)[0])
    possible = np.isfinite(particles.log_likelihood)
    if possible.sum() < 2:
        zero = f"the likelihood is zero at nearly all of {size:,} prior draws"
        return Path([], particles, math.nan, {Failure.NO_DENSITY: zero})
    kernel = Kernel(Mixture.around(particles.points[possible]), 0.0, target.dimension**-0.25 / 2)
    levels: list[Level] = []
    log_evidence = 0.0
    while kernel.beta < 1:
        where = f"with the likelihood at the power {kernel.beta:.1g}"
        if target.spent > budget or len(levels) >= MAX_LEVELS:
            return Path(
                levels, particles, math.nan, {Failure.BUDGET: f"the time budget ran out {where}"}
            )
        beta = _next_beta(particles.log_likelihood, kernel.beta)
        log_weights = (beta - kernel.beta) * particles.log_likelihood
        weights = scaled_weights(log_weights)
        log_evidence += log_weights.max() + math.log(weights.mean())
        particles = particles.take(resample(rng, weights, size))
        level, particles = settle(target, kernel._replace(beta=beta), particles, rng, not levels)
        if len(np.unique(particles.points[:, 0])) < _FEW_DISTINCT * size:
            still = f"the particles stopped moving {where}"
            return Path(levels, particles, math.nan, {Failure.STALLED: still})
        kernel = level.kernel
        levels.append(level)
    return Path(levels, particles, log_evidence, {})


def settle(
    target: Target, kernel: Kernel, start: Particles, rng: np.random.Generator, afresh: bool = False
) -> tuple[Level, Particles]:
    """Refit the kernel to the particles, and move them until they have forgotten their starts."""
    density, rounds = start.log_density(kernel.beta), 5 if afresh else 2
    kernel = kernel._replace(mixture=kernel.mixture.refit(rng, start.points, density, rounds))
    minor = _in_minor_components(kernel.mixture, start.points)
    major = particles = start.take(~minor)
    # A local move costs as much as twenty jumps, so a dear model first tries to do without.
    sweeps, slow = 0, not target.is_dear
    while sweeps < _MAX_SWEEPS and (not sweeps or _memory(major, particles) > _MEMORY):
        chains = run_chains(target, kernel, particles, rng, 1, local=hamiltonian if slow else None)
        kernel = kernel.tuned(chains.acceptance) if slow else kernel
        particles, sweeps, slow = chains.last, sweeps + 1, chains.jump_rate < _FEW_JUMPS
    particles = start.take(minor).joined(particles)
    return Level(kernel, sweeps, slow), _move_strays(target, kernel, particles, minor.sum(), rng)


def _in_minor_components(mixture: Mixture, points: Floats) -> Flags:
    """A component fits its own few particles better than their mode. If they could jump, they would
    leave faster than others arrive, and the mode would be lost."""
    component = mixture.classify(points)[1].argmax(0)
    counts = np.bincount(component)
    as_small = (counts * (counts <= counts[:, None])).sum(1)
    return (as_small <= _STRAY_SHARE * len(points))[component]


def _move_strays(
    target: Target, kernel: Kernel, particles: Particles, first: int, rng: np.random.Generator
) -> Particles:
    """Give shorter local moves to the `first` particles, and to those that the mixture misses.

    They may hold a minor mode, which dies out if they cannot follow it. The latter must stay where
    the mixture is thin, so that the population keeps its tails.
    """
    ratios = particles.log_density(kernel.beta) - kernel.mixture.log_density(particles.points)
    typical, top = np.quantile(ratios, [0.5, 1 - _STRAY_SHARE], method="lower")
    bars = np.where(np.arange(len(ratios)) < first, -np.inf, max(top, typical + _STRAY))
    strays, moved = np.flatnonzero(ratios > bars), Particles(*map(np.copy, particles))
    for shrink in _STRAY_STEPS if len(strays) else ():
        shorter = kernel._replace(step_size=kernel.step_size * shrink)
        step = hamiltonian(target, shorter, moved.take(strays), rng)
        accepted = rng.standard_exponential(len(strays)) > -step.log_odds
        accepted &= step.particles.log_density(kernel.beta) - step.log_proposal > bars[strays]
        for own, new in zip(moved, step.particles, strict=True):
            own[strays[accepted]] = new[accepted]
    return moved


def _memory(before: Particles, after: Particles) -> float:
    """How far particles keep to their side of the median, in likelihood or in position."""

    def sides(particles: Particles) -> Floats:
        columns = np.vstack([particles.log_likelihood, particles.points.T])
        return np.sign(columns - np.median(columns[:, ::7], 1, keepdims=True))

    kept = (sides(before) * sides(after)).mean(1)
    return float(max(kept[0], kept[1:].mean()))


def _next_beta(log_likelihood: Floats, beta: float) -> float:
    finite = log_likelihood[np.isfinite(log_likelihood)]

    def too_far(log_step: float) -> bool:
        return effective_size(scaled_weights(math.exp(log_step) * finite)) < _KEPT_ESS * len(finite)

    low, high = math.log(max(beta * 1e-6, 1e-305)), math.log1p(-beta)
    if not too_far(high):
        return 1.0
    while high - low > 0.02:
        middle = (low + high) / 2
        low, high = (low, middle) if too_far(middle) else (middle, high)
    return min(beta + math.exp(low), 1.0)
