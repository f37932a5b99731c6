"""Bridge sampling (Meng and Wong 1996) between HMC draws and a proposal fitted to other draws."""

import math

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.samplers import hmc
from bnppl.samplers.arviz_compat import ess_of_mean, mixing
from bnppl.samplers.estimate import BlockEstimate, failed
from bnppl.samplers.proposal import Proposal, refit_factor
from bnppl.samplers.target import CHAINS, BlocksTask, Target

DRAWS = 400  # for each chain, at an effort of 1
MAX_RHAT, MIN_ESS = 1.01, 400  # as Vehtari et al. (2021) advise
# Steep but harmless walls reject a trajectory now and then. A funnel rejects far more.
MAX_DIVERGENT_SHARE = 0.002
MAX_BLOCK_SE = 0.25  # beyond this the two samples barely overlap, and the error is itself unsure
_PROPOSALS_AT_ONCE = 2**16


def run_bridge(task: BlocksTask) -> list[BlockEstimate]:
    target, rng = Target(task.blocks), np.random.default_rng(task.seed)
    tuning, count = hmc.TUNINGS[task.attempt], max(8, round(DRAWS * task.effort))
    with np.errstate(all="ignore"):
        state = hmc.warm_up(target, rng, tuning, window=max(8, count // 12))
        state, early = hmc.sample(target, rng, state, tuning, count // 2)
        draws = hmc.sample(target, rng, state, tuning, count)[1]

        fitting = early.points.reshape(target.size, -1, target.dimension)
        factor = refit_factor(fitting, state.factor, fitting.shape[1] / 3)
        proposal = Proposal.fit(fitting, factor, knots=9)
        flat = draws.points.reshape(target.size, -1, target.dimension)
        at_draws = draws.log_density - proposal.scores(flat)[1].reshape(draws.log_density.shape)
        # A proposal costs one evaluation and a draw costs several gradients, so take more of them.
        at_proposals = _proposal_ratios(target, rng, proposal, 5 * CHAINS * count)
        return [
            _estimate(at_draws[b], at_proposals[b], hmc.Draws(*(field[b] for field in draws)))
            for b in range(target.size)
        ]


def _proposal_ratios(
    target: Target, rng: np.random.Generator, proposal: Proposal, count: int
) -> Floats:
    batch = 512 * max(1, _PROPOSALS_AT_ONCE // (512 * target.size * target.dimension))
    ratios = []
    for done in range(0, count, batch):
        shape = (target.size, min(batch, count - done), target.dimension)
        points, log_proposal = proposal.points(rng.standard_normal(shape))
        ratios.append(target.log_density(points) - log_proposal)
    return np.concatenate(ratios, axis=1)


def meng_wong(at_draws: Floats, at_proposals: Floats) -> tuple[float, float, bool]:
    """The log evidence, its error, and whether the iteration converged.

    The arguments are log(density / proposal) at (chain, draw) posterior draws and at independent
    proposal draws. The error is Frühwirth-Schnatter's (2004), with the chains' effective size.
    """
    # Centred, so that the last digits of a huge log evidence do not stall the iteration.
    centre, log_evidence = float(np.median(at_draws)), 0.0
    at_draws, at_proposals = at_draws - centre, at_proposals - centre
    odds = at_proposals.size / min(ess_of_mean(at_draws), at_draws.size)
    for _ in range(200):
        from_proposals = 1 / (1 + odds * np.exp(log_evidence - at_proposals))
        from_draws = 1 / (odds + np.exp(at_draws - log_evidence))
        change = float(np.log(from_proposals.mean() / from_draws.mean()))
        log_evidence += change
        if not abs(change) > 1e-7:
            break
    sizes = (from_proposals, from_proposals.size), (from_draws, ess_of_mean(from_draws))
    variance = sum(terms.var() / terms.mean() ** 2 / size for terms, size in sizes)
    return centre + log_evidence, math.sqrt(variance), abs(change) <= 1e-7


def _estimate(at_draws: Floats, at_proposals: Floats, draws: hmc.Draws) -> BlockEstimate:
    if not np.isfinite(at_draws).all():
        return failed("no point with a finite density was found")
    log_evidence, se, converged = meng_wong(at_draws, at_proposals)
    found = mixing(draws.points)
    rhat, bulk, tail = found.rhat.max(), found.ess_bulk.min(), found.ess_tail.min()
    divergences = int(draws.diverging.sum())
    faults = {
        f"R-hat is {rhat:.3f}, above {MAX_RHAT}": rhat > MAX_RHAT,
        f"bulk ESS is {bulk:.0f}, below {MIN_ESS}": bulk < MIN_ESS,
        f"tail ESS is {tail:.0f}, below {MIN_ESS}": tail < MIN_ESS,
        f"{divergences} transitions diverged": draws.diverging.mean() > MAX_DIVERGENT_SHARE,
        "the bridge did not converge": not converged,
        "the proposal barely overlaps the posterior": not se <= MAX_BLOCK_SE,
    }
    kept = slice(None, None, -(-draws.points.shape[1] // DRAWS))
    return BlockEstimate(
        log_evidence,
        se,
        tuple(fault for fault, present in faults.items() if present),
        min_ess=float(min(bulk, tail)),
        max_rhat=float(rhat),
        min_ess_bulk=float(bulk),
        min_ess_tail=float(tail),
        divergences=divergences,
        draws=draws.points[:, kept].copy(),
        diverging=draws.diverging[:, kept].copy(),
    )
