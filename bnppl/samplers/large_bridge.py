"""The bridge for a block that is too far from its prior to be searched for modes.

Its draws are dear, so the chains are lengthened until they suffice, and never begun again.
"""

from dataclasses import replace

import numpy as np

from bnppl.samplers import hmc
from bnppl.samplers.climb import climb
from bnppl.samplers.estimate import CHAINS, DRAWS, BlockEstimate, Request, faults
from bnppl.samplers.meng_wong import MAX_DIVERGENT_SHARE, MAX_RHAT, judged_bridges
from bnppl.samplers.mixture_bridge import BlockTask
from bnppl.samplers.proposal import Proposal, refit_factor
from bnppl.samplers.target import Target

MIN_ARRIVALS = 3  # of the starts; a mode that fewer reach suggests others that none did
_WINDOW, _GROWTH = 24, 1.5
_HOPELESS = 3 * (MAX_RHAT - 1)
_AIM = 0.45  # of the target error, since a block this large is most of a check's
_SECONDS = 40 * CHAINS  # evaluations that one draw of every chain costs, roughly
_MAX_COORDINATES = 2e7  # in the draws
_PROPOSALS_AT_ONCE = 512


@np.errstate(all="ignore")
def run_large_bridge(task: BlockTask) -> BlockEstimate:
    block, request, _ = task
    target, rng = Target([block]), np.random.default_rng(request.seed)
    summits = climb(target, rng)
    # From a mode itself, a trajectory in many dimensions is nearly always rejected.
    starts = summits.points + rng.standard_normal(summits.points.shape) @ summits.factor.T / 2
    state, count = hmc.State.at(target, starts[None], summits.factor[None]), _first(request)
    for tuning in hmc.TUNINGS:
        state = hmc.adapt(target, rng, state, tuning, _WINDOW)
        state, draws = hmc.sample(target, rng, state, tuning, count)
        if draws.diverging.mean() <= MAX_DIVERGENT_SHARE or 4 * count > _longest(target, request):
            break
    while True:
        found, length = _bridge(target, rng, state, draws), draws.points.shape[2]
        more = round(min(_GROWTH * length, _longest(target, request))) - length
        if (not found.problems and found.se <= _AIM * request.target_se) or more < count / 4:
            break
        # R-hat's excess falls no faster than the chains grow.
        if ((found.max_rhat or np.inf) - 1) * length > _HOPELESS * _longest(target, request):
            break
        state, later = hmc.sample(target, rng, state, tuning, more)
        draws = draws.followed_by(later)
    rare = summits.arrivals < MIN_ARRIVALS
    doubt = f"only {summits.arrivals} of {CHAINS} starts reached the highest mode"
    return replace(found, problems=found.problems + faults({doubt: rare}), resolution=1.0)


def _first(request: Request) -> int:
    return max(16, round(DRAWS * request.effort))


def _longest(target: Target, request: Request) -> float:
    affordable = 2 * request.budget / (_SECONDS * target.seconds)
    room = _MAX_COORDINATES / (CHAINS * target.dimension)
    return max(_GROWTH**3 * _first(request), min(affordable, room, 12 * _first(request)))


def _bridge(
    target: Target, rng: np.random.Generator, state: hmc.State, draws: hmc.Draws
) -> BlockEstimate:
    """The first half of each chain fits the proposal, and the second half meets it."""
    points, half = draws.folded(target), draws.points.shape[2] // 2
    early, late = (own.reshape(1, -1, target.dimension) for own in np.split(points, [half], 2))
    proposal = Proposal.fit_smooth(early, refit_factor(early, state.factor, early.shape[1] / 3))
    # The chains move on the unfolded density.
    at_draws = (
        target.log_density(late) if target.blocks[0].symmetry else draws.log_density[..., half:]
    )
    at_draws = at_draws.reshape(1, -1) - proposal.scores(late)[1]
    ratios = []
    for _ in range(0, 2 * at_draws.size, _PROPOSALS_AT_ONCE):
        scores = rng.standard_normal((1, _PROPOSALS_AT_ONCE, target.dimension))
        offered, log_proposal = proposal.points(scores)
        ratios.append(target.log_density(offered) - log_proposal)
    at_proposals = np.concatenate(ratios, 1)[..., None]
    return judged_bridges(at_draws.reshape(1, CHAINS, -1), at_proposals, points, draws.diverging)[0]
