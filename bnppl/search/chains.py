"""Several chains over structures, from different starts, and whether they agree."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.core.errors import InputError
from bnppl.core.parallel import run_tasks
from bnppl.core.progress import progress
from bnppl.search.annealing import anneal, gains_over_subsets
from bnppl.search.candidates import Candidates
from bnppl.search.gibbs import LARGE_BLOCK, SMALL_BLOCK, Chain, draw_blocks
from bnppl.search.results import ChainDiagnostics

DROPPED_MASS = 1e-3
_SEARCH_SWEEPS, _GREED = 150, 20.0
_DRAWS_AT_ONCE = 50
_WARMUP_SHARE = 0.2
_NODES_FOR_LARGE_STEP = 40
_MAX_SECONDS = 3600  # by fixed figures for each kind of step


@dataclass(frozen=True, eq=False)
class Chains:
    """Family numbers refer to the families that were given."""

    draws: Ints  # (chains, draws, nodes)
    searched: Ints  # (chains, nodes): the best DAG of each chain's search


@dataclass(frozen=True, eq=False)
class _Leg:
    families: Candidates
    weights: Floats
    seed: tuple[int, ...]
    dag: Ints
    affinity: Floats
    draws: int


def run_chains(families: Candidates, weights: Floats, chains: int, draws: int, seed: int) -> Chains:
    gains = gains_over_subsets(families, weights)
    useful, kept = np.flatnonzero(gains > 0), _worth_keeping(gains)
    _require_quick(len(families.names), len(useful), len(kept), chains, draws)
    searches = [(families.take(useful), weights[useful], (seed, chain)) for chain in range(chains)]
    searched, starts = useful[np.array(run_tasks(search, searches, "searching"))].swapaxes(0, 1)

    families, weights = families.take(kept), weights[kept]
    legs = [
        _Leg(families, weights, (seed, chain), dag, _affinity(families, dag[None]), 0)
        for chain, dag in enumerate(np.searchsorted(kept, starts))
    ]
    warmup = _split(round(_WARMUP_SHARE * draws))
    found: list[list[Ints]] = []
    with progress("sampling structures", sum(warmup) + draws) as advance:
        for number, length in enumerate((*warmup, *_split(draws))):
            tasks = [replace(leg, seed=(*leg.seed, number + 1), draws=length) for leg in legs]
            found.append(run_tasks(_sample, tasks, "chains"))
            legs = [replace(leg, dag=dags[-1]) for leg, dags in zip(legs, found[-1], strict=True)]
            if number < len(warmup):
                # Blocks follow what any chain has seen, so each can reach the others' modes.
                affinity = _affinity(families, np.concatenate(found[-1]))
                legs = [replace(leg, affinity=affinity) for leg in legs]
            advance(length)
    return Chains(kept[np.concatenate(found[len(warmup) :], axis=1)], searched)


def _require_quick(size: int, useful: int, kept: int, chains: int, draws: int) -> None:
    small, large = _steps(size)
    read = (small * SMALL_BLOCK + large * LARGE_BLOCK) * kept / size
    each_draw = (1 + _WARMUP_SHARE) * (1.2e-4 * small + 5e-3 * large + 3e-8 * read)
    seconds = chains * (draws * each_draw + 2e-8 * _SEARCH_SWEEPS * size * useful)
    if seconds > _MAX_SECONDS:
        raise InputError(
            f"{chains} chains of {draws:,} draws over {kept:,} plausible families would take about "
            f"{seconds / 3600:,.1f} hours of CPU. Lower `draws`, `chains` or `max_parents`."
        )


def _steps(size: int) -> tuple[int, int]:
    """The small and the large blocks that make one draw."""
    return math.ceil(size / 3), math.ceil(size / _NODES_FOR_LARGE_STEP)


def _worth_keeping(gains: Floats) -> Ints:
    """All but the families that together hold at most `DROPPED_MASS` of the posterior.

    Taking parents away leaves a DAG, so a family's posterior probability is at most exp(gain).
    """
    order = np.argsort(gains, kind="stable")
    return np.sort(order[np.exp(gains[order].clip(max=0)).cumsum() > DROPPED_MASS])


def _split(draws: int) -> list[int]:
    return [min(_DRAWS_AT_ONCE, draws - start) for start in range(0, draws, _DRAWS_AT_ONCE)]


def _affinity(families: Candidates, dags: Ints) -> Floats:
    """High for nodes that were adjacent, less for those that shared a child, and never 0."""
    arcs = families.arc_probabilities(dags, np.full(len(dags), 1 / len(dags)))
    return np.minimum(arcs + arcs.T + 0.3 * arcs @ arcs.T, 1) + 0.3 / len(arcs)


def search(task: tuple[Candidates, Floats, tuple[int, int]]) -> tuple[Ints, Ints]:
    """The best DAG found from one random start, and a start for a chain.

    Annealing moves one node at a time. Large blocks, redrawn almost greedily, then cross the
    barriers that it could not.
    """
    families, weights, seed = task
    rng = np.random.default_rng(seed)
    best, start = anneal(families, weights, _SEARCH_SWEEPS, rng)
    chain, affinity = Chain(families, weights * _GREED, best), _affinity(families, best[None])
    for block in draw_blocks(affinity, LARGE_BLOCK, 3 * chain.size, rng):
        chain.redraw(block, rng)
        if weights[chain.dag].sum() > weights[best].sum():
            best = chain.dag.copy()
    return best, start


def _sample(leg: _Leg) -> Ints:
    rng, chain = np.random.default_rng(leg.seed), Chain(leg.families, leg.weights, leg.dag)
    small, large = _steps(chain.size)
    dags = np.empty((leg.draws, chain.size), np.int64)
    for dag in dags:
        for width, count in (SMALL_BLOCK, small), (LARGE_BLOCK, large):
            for block in draw_blocks(leg.affinity, width, count, rng):
                chain.redraw(block, rng)
        dag[:] = chain.dag
    return dags


MAX_RHAT, MIN_ESS = 1.05, 100
_IN_DOUBT = 0.02  # an arc is watched if its probability is this far from both 0 and 1
_MAX_WATCHED = 500  # those on which the chains differ most
_TIE = 1e-5  # nats


def diagnose(
    families: Candidates, weights: Floats, run: Chains, best: Ints
) -> tuple[ChainDiagnostics, Floats]:
    """The diagnostics, and the standard errors of the arc and of the adjacency probabilities."""
    from bnppl.samplers.mixing import mixing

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
