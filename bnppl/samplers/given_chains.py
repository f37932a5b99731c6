"""The user's own chains as the bridge's source, with the tests that they are this posterior's."""

import math
from typing import NamedTuple

import numpy as np

from bnppl.core.arrays import Flags, Floats
from bnppl.samplers.bridge_driver import Sample, Source, run_bridge
from bnppl.samplers.estimate import BlockEstimate, Failure, Request, faults
from bnppl.samplers.hmc import Draws
from bnppl.samplers.mixing import ess_of_mean
from bnppl.samplers.mixture import Mixture
from bnppl.samplers.moves import Kernel, Particles, run_chains
from bnppl.samplers.population_chains import PopulationChains
from bnppl.samplers.search import covering, search
from bnppl.samplers.target import Block, Target
from bnppl.samplers.tempering import settle

MAX_DRIFT = 4.5  # standard errors
_PROPOSALS, _MOVED = 20_000, 4000  # a dear model gets a tenth of each


class GivenDraws(NamedTuple):
    block: Block
    request: Request
    points: Floats  # (chain, draw, dimension)
    diverging: Flags


@np.errstate(all="ignore")
def bridge_given_draws(task: GivenDraws) -> tuple[BlockEstimate, bool]:
    """The estimate, and whether it rests on the draws. Draws that miss a mode are replaced by
    chains that start from them and from that mode."""
    given = _GivenChains(task)
    [estimate] = run_bridge(given)
    failures = estimate.failures
    if Failure.MISSED_MASS not in failures or Failure.FOREIGN_DRAWS in failures:
        return estimate, True
    own = PopulationChains(given.target, given.rng, task.request, given.search)
    return run_bridge(own)[0], False


class _GivenChains(Source):
    """The first half of each chain fits the proposal, and the second half meets it."""

    def __init__(self, task: GivenDraws) -> None:
        self.task, self.target = task, Target([task.block])
        self.rng = np.random.default_rng(task.request.seed)
        self.search = search(self.target, self.rng, task.request, task.points)
        self.half = -(-task.points.shape[1] // 2)
        self.thrift = 10 if self.target.is_dear else 1

    def sample(self) -> Sample:
        _, request, points, diverging = self.task
        flat = Particles.at(self.target, points.reshape(-1, self.target.dimension))
        states = Particles(points, *(own.reshape(diverging.shape) for own in flat[1:]))
        early = Particles(*(own[:, : self.half] for own in states)).flat()
        self.late = Particles(*(own[:, self.half :] for own in states)).flat()
        rough = Mixture.around(early.points)
        self.mixture = rough.refit(self.rng, early.points, early.log_density(), 5)
        count = max(5 * len(self.late.points), _PROPOSALS) * max(request.effort, 0.01)
        draws = Draws(points[None], states.log_density()[None], diverging[None])
        return Sample(draws, self.mixture, round(count / self.thrift), self.half)

    def examined(self, estimate: BlockEstimate, at_draws: Floats) -> BlockEstimate:
        population = None
        if self.search.population is not None:
            population = settle(self.target, *self.search.population, self.rng, afresh=True)[1]
        estimate = covering(estimate, self.mixture, at_draws, population, self.search)
        drift = self._drift(at_draws)
        foreign = f"the draws are not from this model's posterior (z = {drift:.1f})"
        return estimate.failing(faults((Failure.FOREIGN_DRAWS, drift > MAX_DRIFT, foreign)))

    def _drift(self, at_draws: Floats) -> float:
        """Moves that keep the posterior leave its own draws as they were, on average."""
        step = math.ceil(at_draws.size * self.thrift / _MOVED)
        kept = np.arange(at_draws.size).reshape(at_draws.shape)[:, ::step]
        kernel = Kernel(self.mixture, 1.0, self.target.dimension**-0.25 / 2)
        start = self.late.take(kept.ravel())
        chains = run_chains(self.target, kernel, start, self.rng, 3, local_every=self.thrift)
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
