"""Choose α and the effect scale by the evidence of the best DAG that a greedy search finds."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from bnppl.data.table import Table
from bnppl.likelihoods.binding import MixedPrior
from bnppl.likelihoods.by_node import AUTO
from bnppl.scoring.scorer import Scorer, at_precision

MAX_PARENTS = 3
FIRST_EFFECT_SCALE = 1.0
EFFECT_SCALES = (0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 1.0, 1.5, 2.0)
_DECADE = (1, 1.5, 2, 3, 5, 7)  # the values of α in each power of ten
_NEAR = 3  # the search is repeated if a value moves by more than this factor
_MAX_SEARCHES = 3
_MANY_STATES = 8
CLEAR = 3.0  # nats, by which the evidence must prefer a departure from the usual model

Parents = dict[str, frozenset[str]]
Partners = Mapping[str, Sequence[str]]


class Fit(NamedTuple):
    prior: MixedPrior  # with a number in place of each "auto"
    parents: Parents  # of the best DAG found
    gain: float  # the log posterior odds of its best DAG against the empty one


def log_arc_weight(variables: int) -> float:
    """Of the sparse structure prior, under which a node expects about two neighbours."""
    return -math.log(max(variables - 1, 1))


def fit(table: Table, prior: MixedPrior, partners: Partners, start: Parents | None = None) -> Fit:
    """Search for a DAG, set each "auto" value to the best for that DAG, and repeat if one moved."""
    grids, values = {}, {}
    if prior.dirichlet.ess == AUTO:
        grids["ess"], values["ess"] = _ess_grid(table.rows), math.sqrt(table.rows)
    if prior.effect_scale == AUTO:
        grids["effect_scale"], values["effect_scale"] = EFFECT_SCALES, FIRST_EFFECT_SCALE
    parents: Parents = start or dict.fromkeys(sorted(table.names), frozenset())
    scorer = at_precision("laplace", table, _with_values(prior, values))
    for _ in range(_MAX_SEARCHES):
        parents, searched = _Search(scorer, partners).climb(parents), dict(values)
        for name, grid in grids.items():
            if name not in scorer.prior.hyperparameters():
                values[name] = 1.0  # no node has this hyperparameter
            elif name == "ess" or any(parents.values()):  # with no arc, there is no effect to scale
                priors = [scorer.prior.varied(values | {name: value}) for value in grid]
                values[name] = grid[scorer.sweep(parents.items(), priors).sum(1).argmax()]
        scorer = at_precision("laplace", scorer, _with_values(prior, values))
        if all(1 / _NEAR <= values[name] / searched[name] <= _NEAR for name in grids):
            break
    fitted = _with_values(prior, values)
    if "effect_scale" in grids:
        own = _own_scales(scorer, fitted, parents, partners)
        fitted = replace(fitted, effect_scale_by_node=(*own, *fitted.effect_scale_by_node))
    return Fit(fitted, parents, _gain(scorer, parents))


def _own_scales(
    scorer: Scorer, prior: MixedPrior, parents: Parents, partners: Partners
) -> list[tuple[str, float]]:
    """A smaller scale for each node that clearly needs one to show a parent of many states.

    The scale is that of each coefficient, so it expects a large effect from many of them together.
    The scale that suits the other arcs would then hide a plain difference between, say, 30 sites.
    """
    kinds = {name: scorer.prior.likelihood(name).kind for name in parents}
    states = scorer.table.states
    wide = {n for n in states if len(states[n]) >= _MANY_STATES and kinds[n] != "ordinal"}
    smaller = [scale for scale in EFFECT_SCALES[:4] if scale < prior.effect_scale]
    scales = []
    for node, now in parents.items():
        families = [(node, now | {tail}) for tail in partners[node] if tail in wide - now]
        if not (smaller and families and kinds[node]) or len(now) >= MAX_PARENTS:
            continue
        without, *with_parent = scorer.families([(node, now), *families])
        rival = max(without - log_arc_weight(len(parents)), *with_parent)
        priors = [replace(prior, effect_scale=scale) for scale in smaller]
        best = scorer.sweep(families, priors).max(axis=1)
        if best.max() > rival + CLEAR:
            scales.append((node, smaller[best.argmax()]))
    return scales


def first_gain(table: Table, prior: MixedPrior, parents: Parents) -> float:
    """The `gain` of a DAG under the regressions, with no search and no choice of a scale."""
    values = {"ess": math.sqrt(table.rows)} if prior.dirichlet.ess == AUTO else {}
    values["effect_scale"] = FIRST_EFFECT_SCALE
    return _gain(at_precision("laplace", table, _with_values(prior, values)), parents)


def _gain(scorer: Scorer, parents: Parents) -> float:
    families = [*parents.items(), *((node, frozenset[str]()) for node in parents)]
    with_arcs, without = scorer.families(families).reshape(2, -1).sum(1)
    return with_arcs - without + sum(map(len, parents.values())) * log_arc_weight(len(parents))


def _ess_grid(rows: int) -> tuple[float, ...]:
    """From 1 to the number of rows."""
    values = (step * 10.0**power for power in range(len(str(rows))) for step in _DECADE)
    return (*(value for value in values if value < rows), float(rows))


def _with_values(prior: MixedPrior, values: Mapping[str, float]) -> MixedPrior:
    dirichlet = replace(prior.dirichlet, ess=values.get("ess", prior.dirichlet.ess))
    scale = values.get("effect_scale", prior.effect_scale)
    return replace(prior, dirichlet=dirichlet, effect_scale=scale)


class _Search:
    """Hill climbing that adds, removes and reverses arcs between partners."""

    def __init__(self, scorer: Scorer, partners: Partners) -> None:
        self.scorer, self.arc_weight = scorer, log_arc_weight(len(scorer.names))
        restricted, states = set(scorer.prior.restricted(scorer.table)), scorer.table.states
        self.tails = {
            node: [name for name in others if name in states or node not in restricted]
            for node, others in partners.items()
        }
        self.scores: dict[tuple[str, frozenset[str]], float] = {}

    def climb(self, start: Parents) -> Parents:
        """Each round scores all moves together, and makes the best one for every node."""
        parents = dict(start)
        while True:
            moves = [*self._moves(parents), *self._colliders(parents)]
            self._score([parents, *moves])
            gains = [self._gain(parents, move) for move in moves]
            moved: set[str] = set()
            for index in np.argsort(-np.round(gains, 6), kind="stable"):
                if gains[index] < 1e-6:
                    break
                move = moves[index]
                if moved.isdisjoint(move) and not _has_cycle(parents | move, move):
                    parents |= move
                    moved.update(move)
            if not moved:
                return parents

    def _moves(self, parents: Parents) -> Iterator[Parents]:
        """Each is the new parents of the nodes that it changes."""
        for node, now in parents.items():
            spare = [tail for tail in self.tails[node] if tail not in now]
            if len(now) < MAX_PARENTS:
                yield from ({node: now | {tail}} for tail in spare if node not in parents[tail])
            if not now and not self.scorer.prior.likelihoods:
                # In a table of probabilities, two parents can matter although neither does alone.
                yield from ({node: frozenset(pair)} for pair in combinations(spare[:8], 2))
            for tail in sorted(now):
                yield {node: now - {tail}}
                if node in self.tails[tail] and len(parents[tail]) < MAX_PARENTS:
                    yield {node: now - {tail}, tail: parents[tail] | {node}}

    def _colliders(self, parents: Parents) -> Iterator[Parents]:
        """Two neighbours of a node become its parents, and lose any arc between them.

        Single reversals seldom get there, since the first one alone gains nothing.
        """
        for node, now in parents.items():
            joined = (tail for tail in self.tails[node] if tail in now or node in parents[tail])
            for pair in combinations(joined, 2):
                if len(now.union(pair)) <= MAX_PARENTS:
                    move = {tail: parents[tail] - {node, *pair} for tail in pair}
                    yield move | {node: now.union(pair)}

    def _score(self, structures: Sequence[Parents]) -> None:
        families = dict.fromkeys(family for each in structures for family in each.items())
        if not (new := [family for family in families if family not in self.scores]):
            return
        names = self.scorer.names
        nodes = np.array([names.index(node) for node, _ in new])
        flags = np.array([[name in parents for name in names] for _, parents in new])
        scores = self.scorer.family_scores(nodes, flags)[0] + self.arc_weight * flags.sum(1)
        scores[self.scorer.prior.untestable(nodes, flags)] = -np.inf
        self.scores.update(zip(new, scores.tolist(), strict=True))

    def _gain(self, parents: Parents, move: Parents) -> float:
        before = sum(self.scores[node, parents[node]] for node in move)
        after = sum(self.scores[family] for family in move.items())
        return after - before if after > -np.inf else after


def _has_cycle(parents: Parents, through: Parents) -> bool:
    for node in through:
        ancestors, waiting = set(), list(parents[node])
        while waiting:
            if (name := waiting.pop()) not in ancestors:
                ancestors.add(name)
                waiting += parents[name]
        if node in ancestors:
            return True
    return False
