"""The bridge's chains for a posterior that is taken to have one mode: Hamiltonian, from there."""

from dataclasses import replace

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.samplers import hmc
from bnppl.samplers.bridge_driver import Sample, Source
from bnppl.samplers.climb import climb
from bnppl.samplers.estimate import CHAINS, DRAWS, BlockEstimate, Failure, Request, faults
from bnppl.samplers.lattice import lattice_size
from bnppl.samplers.meng_wong import MAX_DIVERGENT_SHARE, MAX_RHAT
from bnppl.samplers.peaks import MIN_ARRIVALS
from bnppl.samplers.proposal import Proposal, refit_factor
from bnppl.samplers.target import Block, BlocksTask, Target

_PROPOSALS = 2**12
_WIDENING = 0.45
_WINDOW, _GROWTH = 24, 1.5
_HOPELESS = 3 * (MAX_RHAT - 1)
_AIM = 0.45  # of the target error, since a block this large is most of a check's
_SECONDS = 40 * CHAINS  # evaluations that one draw of every chain costs, roughly
_MAX_COORDINATES = 2e7  # in the draws


class BatchChains(Source):
    """Many small blocks at once. The estimator regroups those that need another run."""

    def __init__(self, task: BlocksTask) -> None:
        self.target, self.rng = Target(task.blocks), np.random.default_rng(task.seed)
        self.tuning, self.length = hmc.TUNINGS[task.attempt], max(8, round(DRAWS * task.effort))

    def sample(self) -> Sample:
        target, rng, tuning, length = self.target, self.rng, self.tuning, self.length
        state = hmc.warm_up(target, rng, tuning, window=max(8, length // 12))
        state, early = hmc.sample(target, rng, state, tuning, length // 2)
        draws = hmc.sample(target, rng, state, tuning, length)[1]

        fitting = early.points.reshape(target.size, -1, target.dimension)
        factor = refit_factor(fitting, state.factor, fitting.shape[1] / 3)
        proposal = Proposal.fit(fitting, factor, knots=9)
        # A proposal costs one evaluation and a draw costs several gradients, so take more of them.
        proposals = _PROPOSALS * min(2 ** (target.dimension - 1), 4) * length // DRAWS
        lattice = lattice_size(proposals, target.dimension)
        if lattice > 1:
            # A lattice is exact enough in the bulk, but puts few points in the tails.
            proposal = proposal.widened(1 + _WIDENING / target.dimension**0.5)
        return Sample(draws, proposal, proposals, lattice=lattice)


class LargeChains(Source):
    """One block that is too far from its prior to be searched for modes.

    Its draws are dear, so the chains are extended until they suffice, and never begun again.
    """

    def __init__(self, block: Block, request: Request) -> None:
        self.target, self.rng = target, rng = Target([block]), np.random.default_rng(request.seed)
        self.aim, self.first = _AIM * request.target_se, max(16, round(DRAWS * request.effort))
        affordable = 2 * request.budget / (_SECONDS * target.seconds)
        room = _MAX_COORDINATES / (CHAINS * target.dimension)
        self.longest = max(_GROWTH**3 * self.first, min(affordable, room, 12 * self.first))

        summits = climb(target, rng)
        self.arrivals = summits.arrivals
        # From a mode itself, a trajectory in many dimensions is nearly always rejected.
        starts = summits.points + rng.standard_normal(summits.points.shape) @ summits.factor.T / 2
        state = hmc.State.at(target, starts[None], summits.factor[None])
        for tuning in hmc.TUNINGS:
            state = hmc.adapt(target, rng, state, tuning, _WINDOW)
            state, draws = hmc.sample(target, rng, state, tuning, self.first)
            if draws.diverging.mean() <= MAX_DIVERGENT_SHARE or 4 * self.first > self.longest:
                break
        self.state, self.tuning, self.draws = state, tuning, draws

    def sample(self) -> Sample:
        """The first half of each chain fits the proposal, and the second half meets it."""
        target, draws = self.target, self.draws
        half = draws.points.shape[2] // 2
        if target.blocks[0].symmetry:  # the chains move on the unfolded density
            points = draws.folded(target)
            log_density = target.log_density(points.reshape(1, -1, target.dimension))
            draws = hmc.Draws(points, log_density.reshape(1, CHAINS, -1), draws.diverging)
        early = draws.points[:, :, :half].reshape(1, -1, target.dimension)
        factor = refit_factor(early, self.state.factor, early.shape[1] / 3)
        return Sample(draws, Proposal.fit_smooth(early, factor), 2 * CHAINS * half, half)

    def examined(self, estimate: BlockEstimate, at_draws: Floats) -> BlockEstimate:
        rare = f"only {self.arrivals} of {CHAINS} starts reached the highest mode"
        failures = faults((Failure.UNFINISHED_SEARCH, self.arrivals < MIN_ARRIVALS, rare))
        return replace(estimate, failures={**estimate.failures, **failures}, resolution=1.0)

    def lengthen(self, estimate: BlockEstimate) -> bool:
        length = self.draws.points.shape[2]
        more = round(min(_GROWTH * length, self.longest)) - length
        suffices = estimate.failures.keys() <= {Failure.UNFINISHED_SEARCH}
        # R-hat's excess falls no faster than the chains grow.
        hopeless = ((estimate.max_rhat or np.inf) - 1) * length > _HOPELESS * self.longest
        if (suffices and estimate.se <= self.aim) or more < self.first / 4 or hopeless:
            return False
        self.state, later = hmc.sample(self.target, self.rng, self.state, self.tuning, more)
        self.draws = self.draws.followed_by(later)
        return True
