"""Whether chains over structures agree, and the standard errors of their probabilities."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.core.text import above
from bnppl.search.candidates import Candidates
from bnppl.search.results import ChainDiagnostics


@dataclass(frozen=True, eq=False)
class Chains:
    """Family numbers refer to the families that were given."""

    draws: Ints  # (chains, draws, nodes)
    searched: Ints  # (chains, nodes): the best DAG of each chain's search
    exchange_rate: float | None = None
    longer: str = "`draws`"  # the option that would lengthen the run


MAX_RHAT, MIN_ESS = 1.05, 100
_IN_DOUBT = 0.02  # an arc is watched if its probability is this far from both 0 and 1
_MAX_WATCHED = 500  # those on which the chains differ most
_TIE = 1e-5  # nats


def diagnose(
    families: Candidates, weights: Floats, run: Chains, best: Ints
) -> tuple[ChainDiagnostics, Floats]:
    """The diagnostics, and the standard errors of the arc and of the adjacency probabilities."""
    chains, draws, size = run.draws.shape
    into = families.parents[run.draws]  # [chain, draw, head, tail]
    log_posterior = weights[run.draws].sum(2) - weights[best].sum()
    rhat, ess, spread, problems = judge_mixing(families.names, log_posterior, into, run.longer)
    # Typical draws lie below the mode by about the log posterior's variance.
    if (gap := -log_posterior.max()) > 10 + size + 2 * log_posterior.var(axis=1).mean():
        problems.append(
            f"No draw came within {gap:.0f} nats of the best structure, so the chains probably "
            "missed the main mode. Do not trust the probabilities. Try another `seed`."
        )
    agreeing = int((weights[run.searched].sum(1) > weights[best].sum() - _TIE).sum())
    diagnostics = ChainDiagnostics(
        chains, draws, rhat, ess, spread, agreeing, tuple(problems), log_posterior,
        run.exchange_rate,
    )  # fmt: skip
    return diagnostics, np.stack([batch_error(into), batch_error(into | into.swapaxes(2, 3))])


def judge_mixing(
    names: Sequence[str], log_posterior: Floats, into: np.ndarray, longer: str
) -> tuple[float, float, float, list[str]]:
    """The largest R-hat, the least ESS, the widest gap between chains, and what is wrong.

    `into[chain, draw, head, tail]` is whether a draw has the arc, or its probability.
    """
    from bnppl.samplers.mixing import mixing

    chains, draws = log_posterior.shape
    labels = ["the log posterior", "the number of arcs"]
    series = [np.round(log_posterior / _TIE), into.sum((2, 3))]
    by_chain = into.mean(1)
    in_doubt, spreads = np.abs(by_chain.mean(0) - 0.5) < 0.5 - _IN_DOUBT, np.ptp(by_chain, axis=0)
    for head, tail in np.argwhere(in_doubt)[np.argsort(-spreads[in_doubt])[:_MAX_WATCHED]]:
        labels.append(f"{names[tail]}→{names[head]}")
        series.append(into[:, :, head, tail])
    # What never moves in any chain, as when one class holds all the mass, has no R-hat.
    stacked = np.stack(series, axis=-1).astype(float)
    moving = np.flatnonzero(np.ptp(stacked, axis=(0, 1)) > 0)
    rhat, ess = np.ones(len(labels)), np.full(len(labels), float(chains * draws))
    if len(moving):
        rhat[moving], ess[moving], _ = mixing(stacked[..., moving])
    spread = float(spreads.max())

    problems = []
    if rhat.max() > MAX_RHAT:
        gap = f", and their probabilities for one arc differ by {spread:.2f}" * (spread >= 0.01)
        problems.append(
            f"The chains disagree: R-hat is {shown_rhat(rhat.max())} for "
            f"{labels[rhat.argmax()]}{gap}. "
            f"Do not trust the probabilities. Raise {longer}, or narrow the question with "
            "`columns` or `tiers`."
        )
    elif ess.min() < MIN_ESS:
        problems.append(
            f"The chains mixed slowly: the effective sample size is {np.floor(ess.min()):.0f} for "
            f"{labels[ess.argmin()]}. The probabilities are rough. Raise {longer}."
        )
    return float(rhat.max()), float(ess.min()), spread, problems


def shown_rhat(value: float) -> str:
    """Chains that never move, and differ, have an infinite one."""
    return above(value, MAX_RHAT) if value < 100 else "over 100"


def batch_error(present: np.ndarray, batches: int = 5) -> Floats:
    """Batch means over all chains, so that a gap between chains widens the error."""
    means = np.concatenate([part.mean(1) for part in np.array_split(present, batches, axis=1)])
    return (means.std(0, ddof=1) / np.sqrt(len(means))).T
