"""The search for the modes of one block, from both ends.

A population is tempered from the prior. For a user's model, optimisers climb too, and a mode that
they find is added to the population. A model that is too dear to temper has the climbs alone.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from bnppl.core.arrays import Floats
from bnppl.samplers.estimate import BlockEstimate, Failure, Failures, Request, faults, resolution
from bnppl.samplers.mixture import Mixture
from bnppl.samplers.moves import Kernel, Particles
from bnppl.samplers.peaks import find_peaks
from bnppl.samplers.resampling import effective_size, resample, scaled_weights
from bnppl.samplers.target import Block, Target
from bnppl.samplers.tempering import Path, population_size, temper

MAX_TEMPERED_DIMENSION = 300
# With more parameters, a peak of the density says little about where the mass is.
MAX_CLIMBED_DIMENSION = 60
MAX_UNREACHED = 0.02  # of the posterior's mass
_SEARCH = 120  # evaluations of each particle, for each square root of the depth; measured
_BY_JUMPS = 60  # evaluations of each particle in all, where tempering needs no local moves
_ROUND_SECONDS = 0.003  # for one evaluation, under which the climbs get a second round
_WEIGHED = 512  # draws with which the mass around peaks is found
_WIDE, _WIDE_SHARE = 2.5, 0.2  # so that the tails beyond Laplace's approximation are drawn too
_STARTS_IN_A_BASIN = 4  # a mode to which so many climbs would lead is seldom missed


class Search(NamedTuple):
    population: tuple[Kernel, Particles] | None  # at the posterior, with moves that suit it
    resolution: float | None
    failures: Failures


def within_reach(block: Block, request: Request) -> bool:
    """Whether tempering should finish within its budget, as far as can be foreseen."""
    if block.depth is None:
        return True
    # Hidden classes have local modes as a rule, so they are worth a longer search.
    allowed = request._replace(effort=max(request.effort, 1)).budget / (2 if block.symmetry else 4)
    target = Target([block])
    seconds = _SEARCH * math.sqrt(block.depth) * population_size(target, 1) * target.seconds
    return block.dimension <= MAX_TEMPERED_DIMENSION and seconds <= allowed


def from_prior(target: Target, rng: np.random.Generator, request: Request) -> Path:
    return temper(target, rng, population_size(target, request.effort), request.budget / 2)


def search(
    target: Target, rng: np.random.Generator, request: Request, seen: Floats | None = None
) -> Search:
    """`seen` are (chain, draw, dimension) draws from elsewhere, whose modes must not be lost."""
    block, reason = target.blocks[0], f"there are over {MAX_TEMPERED_DIMENSION} parameters"
    can_climb = block.is_users and target.dimension <= MAX_CLIMBED_DIMENSION
    least = _BY_JUMPS * population_size(target, 1) * target.seconds
    climb_first = can_climb and least > request.budget / 4 and target.is_dear
    climbed = _by_climbs(target, rng, request, seen) if climb_first else None
    if climbed and not climbed.failures:
        return climbed
    if target.dimension <= MAX_TEMPERED_DIMENSION:
        path = from_prior(target, rng, request)
        if not path.failures:
            return _with_peaks(target, rng, path, seen)
        [reason] = path.failures.values()
    if can_climb:
        return climbed or _by_climbs(target, rng, request, seen)
    unfinished = f"the search for modes did not finish ({reason})"
    return Search(None, 1.0, {Failure.UNFINISHED_SEARCH: unfinished})


def _with_peaks(
    target: Target, rng: np.random.Generator, path: Path, seen: Floats | None
) -> Search:
    block, kernel, population = target.blocks[0], path.levels[-1].kernel, path.population
    size = len(population.points)
    if block.is_users and (peaks := find_peaks(target, rng, seen).mixture):
        ratios = population.log_density() - kernel.mixture.log_density(population.points)
        share, missed = beyond(target, rng, peaks, kernel.mixture, ratios, path.log_evidence)
        if share * size >= 1:
            # Enough particles to be fitted as a component, whose weight the chains then find.
            share = min(max(share, 0.03), 0.9)
            kept = population.take(rng.permutation(size)[: round((1 - share) * size)])
            added = missed.take(rng.integers(len(missed.points), size=round(share * size)))
            population = kept.joined(added)
            kernel = kernel._replace(mixture=kernel.mixture.joined(peaks))
    elif seen is not None:
        draws = Particles.at(target, seen.reshape(-1, target.dimension))
        population = with_draws(rng, population, draws)
    return Search((kernel, population), resolution(block.unimodal, size), {})


def _by_climbs(
    target: Target, rng: np.random.Generator, request: Request, seen: Floats | None
) -> Search:
    rounds = math.ceil(min(request.effort, 16) * (2 if target.seconds < _ROUND_SECONDS else 1))
    peaks = find_peaks(target, rng, seen, rounds)
    if peaks.mixture is None:
        return Search(None, 1.0, {Failure.NO_DENSITY: "no point with a finite density was found"})
    mixture, count = peaks.mixture, 2 * population_size(target, request.effort)
    for _ in range(4):  # importance sampling, with the proposal refitted until it is fair
        mixture = mixture.joined(mixture.widened(_WIDE), _WIDE_SHARE)
        drawn, log_weights = weighed(target, rng, mixture, count)
        weights = scaled_weights(log_weights)
        population = drawn.take(resample(rng, weights, count // 2))
        if effective_size(weights) > count / 4:
            break
        mixture = mixture.refit(rng, population.points, population.log_density(), 2)
        mixture = mixture.joined(peaks.mixture, _WIDE_SHARE)
    kernel = Kernel(mixture, 1.0, target.dimension**-0.25 / 2)
    if not peaks.settled:
        rare = "the search for modes did not finish (its climbs keep finding new ones)"
        return Search((kernel, population), 1.0, {Failure.UNFINISHED_SEARCH: rare})
    return Search((kernel, population), _STARTS_IN_A_BASIN / peaks.prior_starts, {})


def weighed(
    target: Target, rng: np.random.Generator, mixture: Mixture, count: int
) -> tuple[Particles, Floats]:
    """Draws from the mixture, and their log importance weights."""
    drawn = Particles.at(target, mixture.draw(rng, count))
    return drawn, drawn.log_density() - mixture.log_density(drawn.points)


def beyond(
    target: Target,
    rng: np.random.Generator,
    peaks: Mixture,
    fitted: Mixture,
    at_draws: Floats,
    log_evidence: float,
) -> tuple[float, Particles]:
    """The share of the posterior that lies around `peaks` and that some draws never reached, with
    draws from that share.

    `fitted` follows those draws, `at_draws` is log(density / fitted) at them, and `log_evidence` is
    the mass that they stand for. Unreached points are those where `fitted` is thinner still.
    """
    drawn, log_weights = weighed(target, rng, peaks, _WEIGHED * (1 if target.is_dear else 8))
    unreached = drawn.log_density() - fitted.log_density(drawn.points) > at_draws.max() + 1
    if not unreached.any():
        return 0.0, drawn
    log_weights = np.where(unreached, log_weights, -np.inf)
    log_mass = logsumexp(log_weights) - math.log(len(log_weights))
    share = math.exp(log_mass - np.logaddexp(log_mass, log_evidence))
    return share, drawn.take(resample(rng, scaled_weights(log_weights), len(log_weights)))


def with_draws(rng: np.random.Generator, population: Particles, draws: Particles) -> Particles:
    """The whole population, and half as many of the draws again."""
    distinct = np.unique(draws.points[:, 0], return_index=True)[1]
    chosen = draws.take(rng.permutation(distinct)[: len(population.points) // 2])
    return population.joined(chosen.take(np.isfinite(chosen.log_likelihood)))


def covering(
    estimate: BlockEstimate,
    mixture: Mixture,
    at_draws: Floats,
    population: Particles | None,
    search: Search,
) -> BlockEstimate:
    """An estimate with what the search says of it.

    Mass that neither the chains nor the proposal reach is left out of the evidence unnoticed. The
    population shows it, as points where the proposal is thinner than at nearly any draw. Their
    share joins the standard error, as does one more point's, the least that it can show.
    """
    estimate = replace(estimate.failing(search.failures), resolution=search.resolution)
    if population is None:
        return estimate
    ratios = population.log_density() - mixture.log_density(population.points)
    excess = ((ratios > np.quantile(at_draws, 1 - tail)).mean() - tail for tail in (0, 0.002))
    unreached = float(max(excess))
    missed = f"the chains miss a mode or a tail with about {unreached:.0%} of the posterior"
    estimate = estimate.failing(faults((Failure.MISSED_MASS, unreached > MAX_UNREACHED, missed)))
    return replace(estimate, se=math.hypot(estimate.se, unreached, 1 / len(ratios)))
