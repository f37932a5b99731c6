"""The bridge for a posterior of unknown shape: tempered starts, and a mixture as the proposal.

The chains jump between the mixture's components, so they weigh the modes themselves, and R-hat
keeps its meaning. Every attempt builds on one population, so that none can forget a mode.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bnppl.core.arrays import Flags, Floats
from bnppl.samplers.estimate import DRAWS, BlockEstimate, Request, faults, resolution
from bnppl.samplers.meng_wong import judged_bridges
from bnppl.samplers.mixing import ess_of_mean
from bnppl.samplers.mixture import Mixture, draw_components
from bnppl.samplers.moves import Kernel, LocalMove, Particles, hamiltonian, run_chains
from bnppl.samplers.resampling import resample
from bnppl.samplers.target import Block, Target
from bnppl.samplers.tempering import Path, population_size, settle, temper

MAX_SEARCHED_DIMENSION = 300
MAX_UNREACHED = 0.02  # of the posterior's mass
MAX_DRIFT = 4.5  # standard errors
_ATTEMPTS, _MAX_CHAINS, _MAX_JUMPS = 4, 32, 8
_MAX_COORDINATES = 3e7  # in the draws of one attempt
# Where jumps are accepted this often, they reach the places at which trajectories diverge.
_ENOUGH_JUMPS = 0.1
_SEARCH = 120  # evaluations of each particle, for each square root of the depth; measured
_THIN = 1.5  # nats by which the proposal falls short of the posterior


class BlockTask(NamedTuple):
    block: Block
    request: Request
    seen: Floats | None = None  # posterior draws from an earlier attempt, (chain, draw, dimension)


def within_reach(block: Block, request: Request) -> bool:
    """Whether tempering should finish within its budget, as far as can be foreseen."""
    if block.depth is None:
        return True
    target, request = Target([block]), request._replace(effort=max(request.effort, 1))
    seconds = _SEARCH * math.sqrt(block.depth) * population_size(target, 1) * target.seconds
    # Hidden classes have local modes as a rule, so they are worth a longer search.
    allowed = request.budget / (2 if block.symmetry else 4)
    return block.dimension <= MAX_SEARCHED_DIMENSION and seconds <= allowed


def search(target: Target, rng: np.random.Generator, request: Request) -> Path:
    if target.dimension > MAX_SEARCHED_DIMENSION:
        nothing = Particles.at(target, np.zeros((1, target.dimension)))
        return Path([], nothing, f"there are over {MAX_SEARCHED_DIMENSION} parameters")
    return temper(target, rng, population_size(target, request.effort), request.budget / 2)


@np.errstate(all="ignore")
def run_mixture_bridge(task: BlockTask) -> BlockEstimate | None:
    """None if the search for modes did not finish."""
    block, request, seen = task
    target, rng = Target([block]), np.random.default_rng(request.seed)
    path = search(target, rng, request)
    if path.problem:
        return None
    kernel, population = path.levels[-1].kernel, path.population
    size = len(population.points)
    if seen is not None:
        population = _joined(rng, population, Particles.at(target, seen.reshape(-1, seen.shape[2])))
    local = hamiltonian
    if request.sampler == "nuts":
        from bnppl.samplers.nuts import nuts as local

    length = max(8, round(DRAWS * request.effort))
    for _ in range(_ATTEMPTS):
        for _ in range(2):
            level, population = settle(target, kernel, population, rng, afresh=True)
            kernel = level.kernel
        before = target.spent
        estimate, states = _attempt(target, kernel, population, rng, length, local)
        if not estimate.problems and estimate.se <= request.target_se:
            break
        wanted = 2.5 if estimate.problems else max(1.4 * (estimate.se / request.target_se) ** 2, 2)
        room = (request.budget - target.spent) / (target.spent - before)
        growth = min(wanted, 16, room, max(_MAX_COORDINATES / states.points.size, 1))
        if growth < 1:
            break
        length, population = round(length * growth), _joined(rng, population, states)
    return replace(estimate, resolution=resolution(block.unimodal, size))


def _joined(rng: np.random.Generator, population: Particles, draws: Particles) -> Particles:
    """The whole population, and half as many of the draws again."""
    distinct = np.unique(draws.points[:, 0], return_index=True)[1]
    chosen = draws.take(rng.permutation(distinct)[: len(population.points) // 2])
    chosen = chosen.take(np.isfinite(chosen.log_likelihood))
    return Particles(*map(np.concatenate, zip(population, chosen, strict=True)))


def _attempt(
    target: Target,
    kernel: Kernel,
    population: Particles,
    rng: np.random.Generator,
    length: int,
    local: LocalMove,
) -> tuple[BlockEstimate, Particles]:
    start, rates = _starts(kernel.mixture, population, rng, min(target.lanes, _MAX_CHAINS)), []
    for _ in range(8):
        chains = run_chains(target, kernel, start, rng, max(length // 80, 1), 2, local)
        kernel, start = kernel.tuned(chains.acceptance), chains.last
        rates.append(chains.jump_rate)
    rate = float(np.mean(rates))
    jumps = min(math.ceil(1.5 / rate), _MAX_JUMPS) if rate > 0.01 else 1
    chains = run_chains(target, kernel, start, rng, length, jumps, local)
    [estimate] = judged_bridges(
        chains.log_ratios[None],
        proposal_ratios(target, kernel.mixture, rng, 2 * chains.log_ratios.size)[None],
        chains.states.points[None],
        chains.diverging[None],
        divergences_matter=chains.jump_rate < _ENOUGH_JUMPS,
    )
    if chains.diverging.any():
        # In a funnel's neck, up to as much again hides beyond where the proposal grows thin.
        thin = float((chains.log_ratios > estimate.log_evidence + _THIN).mean())
        estimate = replace(estimate, se=math.hypot(estimate.se, min(thin, MAX_UNREACHED)))
    return _covering(estimate, kernel.mixture, chains.log_ratios, population), chains.states.flat()


def _starts(
    mixture: Mixture, population: Particles, rng: np.random.Generator, count: int
) -> Particles:
    """Minor modes get more than their share of the chains, so that one that traps a chain shows.

    The few points where the proposal is thinnest get none. `_covering` counts those.
    """
    log_proposal, shares = mixture.classify(population.points)
    ratios, component = population.log_density() - log_proposal, draw_components(rng, shares)
    favour = np.bincount(component)[component] ** -0.5 * (ratios <= np.quantile(ratios, 0.95))
    order = np.argsort(component)
    return population.take(order[resample(rng, favour[order], count)])


def proposal_ratios(
    target: Target, mixture: Mixture, rng: np.random.Generator, count: int
) -> Floats:
    pieces = (mixture.draw(rng, min(count - done, 4096)) for done in range(0, count, 4096))
    ratios = (Particles.at(target, at).log_density() - mixture.log_density(at) for at in pieces)
    return np.concatenate(list(ratios))[:, None]  # each point is a copy of its own


def _covering(
    estimate: BlockEstimate, mixture: Mixture, at_draws: Floats, population: Particles
) -> BlockEstimate:
    """Mass that neither the chains nor the proposal reach is left out of the evidence unnoticed.

    The population shows it, as points where the proposal is thinner than at nearly any draw.
    Their share joins the standard error, as does one more point's, the least that it can show.
    """
    ratios = population.log_density() - mixture.log_density(population.points)
    excess = ((ratios > np.quantile(at_draws, 1 - tail)).mean() - tail for tail in (0, 0.002))
    unreached = float(max(excess))
    missed = f"the chains miss a mode or a tail with about {unreached:.0%} of the posterior"
    problems = faults({missed: unreached > MAX_UNREACHED}) + estimate.problems
    se = math.hypot(estimate.se, unreached, 1 / len(ratios))
    return replace(estimate, se=se, problems=problems)


class GivenDraws(NamedTuple):
    block: Block
    request: Request
    points: Floats  # (chain, draw, dimension)
    diverging: Flags


@np.errstate(all="ignore")
def bridge_given_draws(task: GivenDraws) -> BlockEstimate:
    """The first half of each chain fits the proposal, and the second half meets it."""
    block, request, points, diverging = task
    target, rng = Target([block]), np.random.default_rng(request.seed)
    early, late = (
        Particles.at(target, half.reshape(-1, target.dimension))
        for half in np.array_split(points, 2, axis=1)
    )
    mixture = Mixture.around(early.points).refit(rng, early.points, early.log_density(), 5)
    at_draws = (late.log_density() - mixture.log_density(late.points)).reshape(len(points), -1)
    count = round(max(5 * at_draws.size, 20_000) * max(request.effort, 0.01))
    at_proposals = proposal_ratios(target, mixture, rng, count)
    [estimate] = judged_bridges(at_draws[None], at_proposals[None], points[None], diverging[None])
    if math.isnan(estimate.log_evidence):
        return estimate
    if (drift := _drift(target, mixture, late, at_draws, rng)) > MAX_DRIFT:
        problem = f"the draws are not from this model's posterior (z = {drift:.1f})"
        estimate = replace(estimate, problems=(problem, *estimate.problems))
    path = search(target, rng, request)
    if path.problem:
        return replace(estimate, resolution=1.0)
    population = settle(target, path.levels[-1].kernel, path.population, rng, afresh=True)[1]
    estimate = _covering(estimate, mixture, at_draws, population)
    return replace(estimate, resolution=resolution(block.unimodal, len(population.points)))


def _drift(
    target: Target, mixture: Mixture, draws: Particles, at_draws: Floats, rng: np.random.Generator
) -> float:
    """Moves that keep the posterior leave its own draws as they were, on average."""
    kept = np.arange(at_draws.size).reshape(at_draws.shape)[:, :: -(-at_draws.size // 4000)]
    kernel, start = Kernel(mixture, 1.0, target.dimension**-0.25 / 2), draws.take(kept.ravel())
    chains = run_chains(target, kernel, start, rng, 3)
    pairs = [
        (start.log_density(), chains.last.log_density()),
        (at_draws.ravel()[kept.ravel()], chains.log_ratios[:, -1]),
        (start.log_prior, chains.last.log_prior),
    ]
    changes = [(after - before).reshape(kept.shape) for before, after in pairs]
    scores = [
        abs(c.mean()) / c.std() * math.sqrt(min(float(ess_of_mean(c)), c.size)) for c in changes
    ]
    return float(np.nan_to_num(scores).max())
