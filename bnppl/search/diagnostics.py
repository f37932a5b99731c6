"""Whether chains over structures agree, by ArviZ's R-hat and effective sample size."""

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.search.candidates import Candidates
from bnppl.search.chains import Chains
from bnppl.search.results import ChainDiagnostics

MAX_RHAT, MIN_ESS = 1.05, 100
_IN_DOUBT = 0.02  # an arc is watched if its probability is this far from both 0 and 1
_MAX_WATCHED = 500  # those on which the chains differ most
_TIE = 1e-5  # nats


def diagnose(
    families: Candidates, weights: Floats, run: Chains, best: Ints
) -> tuple[ChainDiagnostics, Floats]:
    """The diagnostics, and the standard errors of the arc and of the adjacency probabilities."""
    from bnppl.samplers.arviz_compat import mixing

    names, (chains, draws, _) = families.names, run.draws.shape
    into = families.parents[run.draws]  # [chain, draw, head, tail]
    log_posterior = weights[run.draws].sum(2) - weights[best].sum()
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
        problems.append(
            f"The chains disagree: R-hat is {rhat.max():.2f} for {labels[rhat.argmax()]}, and "
            f"their probabilities for one arc differ by {spread:.2f}. Do not trust the "
            "probabilities. Raise `draws`, or narrow the question with `columns` or constraints."
        )
    elif ess.min() < MIN_ESS:
        problems.append(
            f"The chains mixed slowly: the effective sample size is {ess.min():.0f} for "
            f"{labels[ess.argmin()]}. The probabilities are rough. Raise `draws`."
        )
    # Typical draws lie below the mode by about the log posterior's variance.
    if (gap := -log_posterior.max()) > 10 + len(names) + 2 * log_posterior.var(axis=1).mean():
        problems.append(
            f"No draw came within {gap:.0f} nats of the best structure, so the chains probably "
            "missed the main mode. Do not trust the probabilities. Try another `seed`."
        )
    agreeing = int((weights[run.searched].sum(1) > weights[best].sum() - _TIE).sum())
    diagnostics = ChainDiagnostics(
        chains, draws, float(rhat.max()), float(ess.min()), spread, agreeing, tuple(problems),
        log_posterior,
    )  # fmt: skip
    return diagnostics, np.stack([_error(into), _error(into | into.swapaxes(2, 3))])


def _error(present: np.ndarray, batches: int = 5) -> Floats:
    """Batch means over all chains, so that a gap between chains widens the error."""
    means = np.concatenate([part.mean(1) for part in np.array_split(present, batches, axis=1)])
    return (means.std(0, ddof=1) / np.sqrt(len(means))).T
