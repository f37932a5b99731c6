"""The bridge estimate (Meng and Wong 1996) from two samples, with its diagnostics."""

import math

import numpy as np

from bnppl.core.arrays import Flags, Floats
from bnppl.samplers.arviz_compat import ess_of_mean, mixing
from bnppl.samplers.estimate import CHAINS, DRAWS, BlockEstimate, failed, faults

MAX_RHAT, MIN_ESS = 1.01, 400  # as Vehtari et al. (2021) advise
# Steep but harmless walls reject a trajectory now and then. A funnel rejects far more.
MAX_DIVERGENT_SHARE = 0.002
MAX_BLOCK_SE = 0.25  # beyond this the two samples barely overlap, and the error is itself unsure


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


def judged_bridge(
    at_draws: Floats,
    at_proposals: Floats,
    points: Floats,
    diverging: Flags,
    divergences_matter: bool = True,
) -> BlockEstimate:
    """`points` are the (chain, draw, dimension) posterior draws."""
    if not np.isfinite(at_draws).all():
        return failed("no point with a finite density was found")
    log_evidence, se, converged = meng_wong(at_draws, at_proposals)
    found = mixing(points)
    rhat, bulk, tail = found.rhat.max(), found.ess_bulk.min(), found.ess_tail.min()
    divergences = int(diverging.sum())
    diverged = divergences_matter and diverging.mean() > MAX_DIVERGENT_SHARE
    problems = {
        f"R-hat is {rhat:.3f}, above {MAX_RHAT}": rhat > MAX_RHAT,
        f"bulk ESS is {bulk:.0f}, below {MIN_ESS}": bulk < MIN_ESS,
        f"tail ESS is {tail:.0f}, below {MIN_ESS}": tail < MIN_ESS,
        f"{divergences} transitions diverged": diverged,
        "the bridge did not converge": not converged,
        "the proposal barely overlaps the posterior": not se <= MAX_BLOCK_SE,
    }
    kept = np.s_[:: max(len(points) // CHAINS, 1), :: -(-points.shape[1] // DRAWS)]
    return BlockEstimate(
        log_evidence,
        se,
        faults(problems),
        min_ess=float(min(bulk, tail)),
        max_rhat=float(rhat),
        min_ess_bulk=float(bulk),
        min_ess_tail=float(tail),
        divergences=divergences,
        draws=points[kept].copy(),
        diverging=diverging[kept].copy(),
    )
