"""Several chains over structures, from different starts, run until they agree."""

import math
import threading
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.core.errors import InputError
from bnppl.core.parallel import run_tasks
from bnppl.core.progress import announce, progress
from bnppl.search.annealing import anneal, gains_over_subsets
from bnppl.search.candidates import Candidates
from bnppl.search.convergence import Chains, diagnose
from bnppl.search.exchange import Exchange
from bnppl.search.gibbs import LARGE_BLOCK, SMALL_BLOCK, Chain, draw_blocks
from bnppl.search.ladders import OrderScores

DROPPED_MASS = 1e-3
TARGET_SE = 0.02  # of every arc's probability, for a run to stop
_SEARCH_SWEEPS, _GREED = 150, 20.0
_DRAWS_AT_ONCE, _DRAWS_BETWEEN_CHECKS = 50, 200
_WARMUP_SHARE, _USUAL_DRAWS, _FIRST_CHECK = 0.2, 1000, 400
_NODES_FOR_LARGE_STEP = 40
_MAX_TEMPERED_NODES = 100
# Below the first rate of accepted exchanges tempering is dropped, and above the second it does
# the work of the large blocks.
_USELESS_RATE, _AMPLE_RATE = 0.02, 0.15
USUAL_BUDGET, MAX_SECONDS = 240, 3600  # of CPU, by fixed figures for each kind of step
# Threads that work on small arrays slow each other down, through the GIL, so they take turns.
SMALL_ARRAYS = threading.Lock()


class Length(NamedTuple):
    """So many `draws` in each chain. With None, at most `most`, and `budget` seconds' worth."""

    chains: int
    draws: int | None
    budget: float | None = None
    most: int = 50_000


class _Steps(NamedTuple):
    """What makes one draw."""

    small: int
    large: int
    tempered: bool

    @classmethod
    def at_first(cls, size: int) -> "_Steps":
        large = math.ceil(size / _NODES_FOR_LARGE_STEP)
        return cls(math.ceil(size / 3), large, size <= _MAX_TEMPERED_NODES)

    def for_rate(self, rate: float, last: bool) -> "_Steps":
        if rate >= _AMPLE_RATE:
            return _Steps(math.ceil(self.small / 4), 0, True)
        return self._replace(tempered=self.tempered and (rate >= _USELESS_RATE or not last))

    def seconds(self, size: int, families: int) -> float:
        """No timing, so that a seed gives the same draws on any machine."""
        read = (self.small * SMALL_BLOCK + self.large * LARGE_BLOCK) * families / size
        tempering = size * (4e-4 + 1.5e-5 * size) + 3e-8 * families
        return 1.2e-4 * self.small + 5e-3 * self.large + 3e-8 * read + self.tempered * tempering


@dataclass(frozen=True, eq=False)
class _Leg:
    families: Candidates
    weights: Floats
    seed: tuple[int, ...]
    draws: int
    steps: _Steps
    affinity: Floats
    scores: OrderScores | None
    dag: Ints
    orders: Ints | None = None


class _Walked(NamedTuple):
    dags: Ints
    orders: Ints | None = None
    exchange_rate: float = 0.0


class _Run:
    """The chains' states, over the families that are worth keeping."""

    def __init__(self, families: Candidates, weights: Floats, starts: Ints, seed: int) -> None:
        self.steps, self.rate, self._legs_run = _Steps.at_first(len(families.names)), 0.0, 0
        scores = OrderScores.of(families, weights, starts) if self.steps.tempered else None
        self.legs = [
            _Leg(
                families,
                weights,
                (seed, chain),
                0,
                self.steps,
                _affinity(families, dag[None]),
                scores,
                dag,
            )
            for chain, dag in enumerate(starts)
        ]

    def advance(self, draws: int) -> Ints:
        self._legs_run += 1
        tasks = [replace(leg, seed=(*leg.seed, self._legs_run), draws=draws) for leg in self.legs]
        walked = run_tasks(_sample, tasks, "chains")
        pairs = zip(self.legs, walked, strict=True)
        self.legs = [replace(leg, dag=own.dags[-1], orders=own.orders) for leg, own in pairs]
        self.rate = float(np.mean([own.exchange_rate for own in walked]))
        return np.array([own.dags for own in walked])

    def adapt(self, seen: Ints, last: bool) -> None:
        """Blocks and tables follow what any chain has seen, so each can reach the others' modes."""
        first, dags = self.legs[0], np.concatenate(seen)
        self.steps = _Steps.at_first(dags.shape[1]).for_rate(self.rate, last)
        scores = (
            OrderScores.of(first.families, first.weights, dags) if self.steps.tempered else None
        )
        shared = {
            "affinity": _affinity(first.families, dags),
            "scores": scores,
            "steps": self.steps,
        }
        self.legs = [replace(leg, **shared) for leg in self.legs]  # type: ignore[arg-type]


def run_chains(families: Candidates, weights: Floats, length: Length, seed: int) -> Chains:
    size, gains = len(families.names), gains_over_subsets(families, weights)
    useful, kept = np.flatnonzero(gains > 0), _worth_keeping(gains)
    warmup, budget = _plan(size, len(useful), len(kept), length)
    some = families.take(useful), weights[useful]
    searches = [(*some, (seed, chain)) for chain in range(length.chains)]
    searched, starts = useful[np.array(run_tasks(search, searches, "searching"))].swapaxes(0, 1)
    run = _Run(families.take(kept), weights[kept], np.searchsorted(kept, starts), seed)
    with progress("warming up", warmup) as advance:
        for number, draws in enumerate(legs := _split(warmup), 1):
            run.adapt(run.advance(draws), last=number == len(legs))
            advance(draws)
    affordable = int(budget / length.chains / run.steps.seconds(size, len(kept)))
    most = length.draws or min(max(affordable, _DRAWS_AT_ONCE), length.most)
    rate, found = run.rate if run.steps.tempered else None, np.zeros((length.chains, 0, size), int)
    with progress("sampling structures", most) as advance:
        for draws in _split(most):
            found = np.concatenate([found, kept[run.advance(draws)]], axis=1)
            advance(draws)
            due = found.shape[1] >= _FIRST_CHECK and not found.shape[1] % _DRAWS_BETWEEN_CHECKS
            if due and not length.draws and _converged(families, weights, Chains(found, searched)):
                break
    return Chains(found, searched, rate, "`draws`" if length.draws else "`budget`")


def pilot_dags(families: Candidates, weights: Floats) -> Ints:
    """Draws from a short run, which show the families that carry mass."""
    with progress("finding the likely families", None):
        return np.concatenate(run_chains(families, weights, Length(4, 250), 0).draws)


def _converged(families: Candidates, weights: Floats, run: Chains) -> bool:
    seen = np.vstack([run.searched, *run.draws])
    diagnostics, errors = diagnose(families, weights, run, seen[weights[seen].sum(1).argmax()])
    return not diagnostics.problems and errors.max() <= TARGET_SE


def _plan(size: int, useful: int, kept: int, length: Length) -> tuple[int, float]:
    """The draws of the warm-up, and the seconds left after it. A run too long is refused."""
    each = length.chains * _Steps.at_first(size).seconds(size, kept)
    searching = length.chains * 2e-8 * _SEARCH_SWEEPS * size * useful
    draws = length.draws or _USUAL_DRAWS
    seconds = searching + (1 + _WARMUP_SHARE) * draws * each
    budget = seconds if length.draws else length.budget or max(seconds, USUAL_BUDGET)
    if budget > MAX_SECONDS and not length.budget:
        raise InputError(
            f"{length.chains} chains of {draws:,} draws over {kept:,} plausible families would "
            f"take about {seconds / 3600:,.1f} hours of CPU. Lower `draws`, `chains` or "
            "`max_parents`, or set a `budget`."
        )
    warmup = max(4, round(_WARMUP_SHARE * min(draws, (budget - searching) / each)))
    least = searching + (warmup + _FIRST_CHECK) * each
    span = (
        f"{least:,.0f} to {budget:,.0f}"
        if least < budget and not length.draws
        else f"about {budget:,.0f}"
    )
    announce(f"MCMC over structures will take {span} s of CPU.")
    return warmup, budget - searching - warmup * each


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


def _sample(leg: _Leg) -> _Walked:
    rng, chain = np.random.default_rng(leg.seed), Chain(leg.families, leg.weights, leg.dag)
    dags = np.empty((leg.draws, chain.size), np.int64)
    tempering = leg.scores and Exchange(leg.families, leg.weights, leg.scores, leg.orders, leg.dag)
    for dag in dags:
        with SMALL_ARRAYS if tempering else nullcontext():
            if tempering:
                chain.set(tempering.step(chain.dag, rng))
            for block in draw_blocks(leg.affinity, SMALL_BLOCK, leg.steps.small, rng):
                chain.redraw(block, rng)
        for block in draw_blocks(leg.affinity, LARGE_BLOCK, leg.steps.large, rng):
            chain.redraw(block, rng)
        dag[:] = chain.dag
    return _Walked(dags, tempering.ladders.orders, tempering.rate) if tempering else _Walked(dags)
