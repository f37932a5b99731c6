"""The bridge estimate (Meng and Wong 1996) from two samples, with its diagnostics."""

import math

import numpy as np

from bnppl.core.arrays import Flags, Floats
from bnppl.core.text import above
from bnppl.samplers.estimate import CHAINS, DRAWS, BlockEstimate, Failure, faults
from bnppl.samplers.mixing import ess_of_mean, mixing

MAX_RHAT, MIN_ESS = 1.01, 400  # as Vehtari et al. (2021) advise
# Steep but harmless walls reject a trajectory now and then. A funnel rejects far more.
MAX_DIVERGENT_SHARE = 0.002
MAX_DIVERGENCES = 1000  # however long the chains are
MAX_BLOCK_SE = 0.25  # beyond this the two samples barely overlap, and the error is itself unsure


def meng_wong(at_draws: Floats, at_proposals: Floats) -> tuple[Floats, Floats, Flags]:
    """The log evidence, its error, and whether the iteration converged.

    The arguments are log(density / proposal) at (..., chain, draw) posterior draws, and at
    (..., copy, point) proposal draws, of which the copies are independent. The error is
    Frühwirth-Schnatter's (2004), with each sample's effective size.
    """
    # Centred, so that the last digits of a huge log evidence do not stall the iteration.
    centre = np.median(at_draws[..., ::4], (-2, -1), keepdims=True)
    at_draws, at_proposals = at_draws - centre, at_proposals - centre
    weights, inverse_weights = np.exp(at_draws), np.exp(-at_proposals)
    copies, points = at_proposals.shape[-2:]
    draws = np.minimum(ess_of_mean(at_draws), math.prod(at_draws.shape[-2:]))[..., None, None]
    odds, evidence = copies * points / draws, np.ones_like(centre)
    if points > 1:  # evenly spread points are worth more than their number
        terms = 1 / (1 + odds * inverse_weights)
        gain = terms.var((-2, -1)) / (points * terms.mean(-1).var(-1))
        odds *= np.fmin(np.fmax(gain, 1), points)[..., None, None]
    for _ in range(200):
        from_proposals = 1 / (1 + odds * evidence * inverse_weights)
        from_draws = 1 / (odds + weights / evidence)
        ratio = from_proposals.mean((-2, -1)) / from_draws.mean((-2, -1))
        evidence *= ratio[..., None, None]
        if not (abs(np.log(ratio)) > 1e-8).any():
            break
    by_copy, relative = (
        from_proposals.mean(-1),
        from_draws / from_draws.mean((-2, -1), keepdims=True),
    )
    variance = by_copy.var(-1, ddof=1) / by_copy.mean(-1) ** 2 / copies
    variance += relative.var((-2, -1)) / ess_of_mean(relative)
    return (centre + np.log(evidence))[..., 0, 0], np.sqrt(variance), abs(np.log(ratio)) <= 1e-7


def judged_chains(
    log_evidence: Floats,
    se: Floats,
    points: Floats,
    diverging: Flags,
    divergent_share: float = MAX_DIVERGENT_SHARE,
) -> list[BlockEstimate]:
    """Estimates with the diagnostics of the posterior draws that they rest on."""
    found = mixing(np.moveaxis(points, 0, 2))
    kept = np.s_[:: max(points.shape[1] // CHAINS, 1), :: -(-points.shape[2] // DRAWS)]

    def judged(b: int) -> BlockEstimate:
        rhat, bulk, tail = found.rhat[b].max(), found.ess_bulk[b].min(), found.ess_tail[b].min()
        divergences = int(diverging[b].sum())
        diverged = diverging[b].mean() > divergent_share or divergences > MAX_DIVERGENCES
        failures = faults(
            (Failure.RHAT, rhat > MAX_RHAT, f"R-hat is {above(rhat, MAX_RHAT)}, above {MAX_RHAT}"),
            (
                Failure.BULK_ESS,
                bulk < MIN_ESS,
                f"bulk ESS is {np.floor(bulk):.0f}, below {MIN_ESS}",
            ),
            (
                Failure.TAIL_ESS,
                tail < MIN_ESS,
                f"tail ESS is {np.floor(tail):.0f}, below {MIN_ESS}",
            ),
            (Failure.DIVERGENCES, diverged, f"{divergences} transitions diverged"),
        )
        return BlockEstimate(
            float(log_evidence[b]),
            float(se[b]),
            failures,
            min_ess=float(min(bulk, tail)),
            max_rhat=float(rhat),
            min_ess_bulk=float(bulk),
            min_ess_tail=float(tail),
            divergences=divergences,
            draws=points[b][kept].copy(),
            diverging=diverging[b][kept].copy(),
        )

    return list(map(judged, range(len(points))))
