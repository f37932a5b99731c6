"""The bridge's chains for a posterior of unknown shape, with a mixture as the proposal.

They start from the population that the search for modes left, and jump between the mixture's
components, so they weigh the modes themselves and R-hat keeps its meaning. Every attempt builds on
that one population, so that none can forget a mode.
"""

import math
from dataclasses import replace

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.samplers.bridge_driver import AFTER_A_FAILURE, Sample, Source
from bnppl.samplers.estimate import CHAINS, DRAWS, BlockEstimate, Failure, Request
from bnppl.samplers.hmc import Draws
from bnppl.samplers.meng_wong import MAX_DIVERGENT_SHARE
from bnppl.samplers.mixture import Mixture, draw_components
from bnppl.samplers.moves import LocalMove, Particles, hamiltonian, run_chains
from bnppl.samplers.resampling import resample
from bnppl.samplers.search import MAX_UNREACHED, Search, covering, with_draws
from bnppl.samplers.target import Target
from bnppl.samplers.tempering import settle

_ATTEMPTS, _MAX_CHAINS, _MAX_JUMPS, _TUNING_ROUNDS = 4, 32, 8, 8
_MAX_COORDINATES = 3e7  # in the draws of one attempt
# Where jumps are accepted this often, they reach the places at which trajectories diverge,
_ENOUGH_JUMPS, _DIVERGENT_SHARE_WITH_JUMPS = 0.1, 0.05  # unless those are common.
_JUMPS_ALONE = 0.55  # a dear model needs no local moves where jumps are accepted this often
_FEW_CHAINS_FROM = 3e-4  # seconds for one evaluation
_SHORTER = 0.25
_NEARLY_MIXED = 1.05  # R-hat
_THIN = 1.5  # nats by which the proposal falls short of the posterior


class PopulationChains(Source):
    def __init__(
        self, target: Target, rng: np.random.Generator, request: Request, search: Search
    ) -> None:
        assert search.population is not None
        self.target, self.rng, self.request, self.search = target, rng, request, search
        self.kernel, self.population = search.population
        self.length, self.attempt = max(8, round(DRAWS * request.effort)), 0
        self.shortening = 1.0  # of the steps, after attempts that diverged
        self.uses_nuts = request.sampler == "nuts"

    def sample(self) -> Sample:
        target, rng = self.target, self.rng
        for _ in range(2):
            level, self.population = settle(target, self.kernel, self.population, rng, afresh=True)
            self.kernel = level.kernel
        self.spent_before, self.attempt = target.spent, self.attempt + 1
        kernel, local, rate = self.kernel, None, 0.0
        if target.is_dear and self.attempt == 1 and not self.uses_nuts:
            count = _MAX_CHAINS if target.seconds < _FEW_CHAINS_FROM else CHAINS
            start = _starts(kernel.mixture, self.population, rng, count)
            chains = run_chains(target, kernel, start, rng, 24, local=None)
            start, rate = chains.last, chains.jump_rate
        if rate >= _JUMPS_ALONE:
            jumps = 1 if rate > 0.75 else 2
        else:
            count, local, rates = min(target.lanes, _MAX_CHAINS), _local_move(self.uses_nuts), []
            start = _starts(kernel.mixture, self.population, rng, count)
            for _ in range(_TUNING_ROUNDS):
                chains = run_chains(target, kernel, start, rng, max(self.length // 80, 1), 2, local)
                kernel, start = kernel.tuned(chains.acceptance), chains.last
                rates.append(chains.jump_rate)
            rate = float(np.mean(rates))
            kernel = kernel._replace(step_size=kernel.step_size * self.shortening)
            jumps = min(math.ceil(1.5 / rate), _MAX_JUMPS) if rate > 0.01 else 1
        self.chains = chains = run_chains(target, kernel, start, rng, self.length, jumps, local)
        states, jumping = chains.states, chains.jump_rate >= _ENOUGH_JUMPS
        return Sample(
            Draws(states.points[None], states.log_density()[None], chains.diverging[None]),
            kernel.mixture,
            chains.diverging.size * (2 if local else 1),
            divergent_share=_DIVERGENT_SHARE_WITH_JUMPS if jumping else MAX_DIVERGENT_SHARE,
        )

    def examined(self, estimate: BlockEstimate, at_draws: Floats) -> BlockEstimate:
        if self.chains.diverging.any():
            # In a funnel's neck, up to as much again hides beyond where the proposal grows thin.
            thin = float((at_draws > estimate.log_evidence + _THIN).mean())
            estimate = replace(estimate, se=math.hypot(estimate.se, min(thin, MAX_UNREACHED)))
        return covering(estimate, self.kernel.mixture, at_draws, self.population, self.search)

    def lengthen(self, estimate: BlockEstimate) -> bool:
        target, request, states = self.target, self.request, self.chains.states.flat()
        curable = estimate.failures.keys() - {Failure.UNFINISHED_SEARCH}
        if (not curable and estimate.se <= request.target_se) or self.attempt == _ATTEMPTS:
            return False
        for_the_error = max(1.4 * (estimate.se / request.target_se) ** 2, 2)
        wanted = AFTER_A_FAILURE if curable else for_the_error
        # NUTS follows a curved ridge further than a trajectory of a fixed length does. It does
        # worse in a deep funnel, where chains mix badly, and gains nothing where jumps succeed.
        on_a_ridge = (estimate.max_rhat or math.inf) < _NEARLY_MIXED
        on_a_ridge &= self.chains.jump_rate < _ENOUGH_JUMPS and target.blocks[0].is_users
        if curable and on_a_ridge and not self.uses_nuts:
            self.uses_nuts = True
        elif Failure.DIVERGENCES in curable:
            self.shortening *= _SHORTER
        if curable == {Failure.DIVERGENCES}:
            wanted = 1
        room = (request.budget - target.spent) / (target.spent - self.spent_before)
        growth = min(wanted, 16, room, max(_MAX_COORDINATES / states.points.size, 1))
        if growth < 1:
            return False
        self.length = round(self.length * growth)
        self.population = with_draws(self.rng, self.population, states)
        return True


def _local_move(uses_nuts: bool) -> LocalMove:
    if not uses_nuts:
        return hamiltonian
    from bnppl.samplers.nuts import nuts  # which is slow to import

    return nuts


def _starts(
    mixture: Mixture, population: Particles, rng: np.random.Generator, count: int
) -> Particles:
    """Minor modes get more than their share of the chains, so that one that traps a chain shows.

    The few points where the proposal is thinnest get none. `covering` counts those.
    """
    log_proposal, shares = mixture.classify(population.points)
    ratios, component = population.log_density() - log_proposal, draw_components(rng, shares)
    favour = np.bincount(component)[component] ** -0.5 * (ratios <= np.quantile(ratios, 0.95))
    order = np.argsort(component)
    return population.take(order[resample(rng, favour[order], count)])
