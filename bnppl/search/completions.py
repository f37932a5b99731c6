"""The posterior over DAGs as a mixture over the completions z of a table.

    p(S | D) = Σ_z p(z | D) p(S | D, z),    p(z | D) ∝ Σ_S p(S) p(D, z | S)

Given z the score is a sum over families again, so the sum over DAGs is exact.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from bnppl.core.arrays import Floats, Ints
from bnppl.core.progress import progress
from bnppl.data.statistics import distinct_rows
from bnppl.scoring.scorer import Scorer
from bnppl.search.classes import DagScores
from bnppl.search.imputation import IncompleteRows
from bnppl.search.posterior import NEGLIGIBLE, Enumeration, StructurePosterior, count_structures
from bnppl.search.ranking import Ranking
from bnppl.search.space import (
    Space,
    count_subsets,
    counting_seconds,
    scoring_seconds,
    summing_seconds,
)
from bnppl.search.sums import DagSum, draw_dags, pick

_LISTED_IN_FULL = 30_000
_DRAWN_FROM, _DRAWS_FROM_EACH = 20, 50  # completions, for the DAGs that no listing reaches


@dataclass(frozen=True, eq=False)
class Mixture:
    """All that it takes to find the posterior given any completion."""

    space: Space
    rows: IncompleteRows
    enumeration: Enumeration | None

    def scorer(self, cells: Floats) -> Scorer:
        """The prior keeps the values that it took from the observed cells."""
        return Scorer(self.rows.completed(cells), self.space.scorer.prior)

    def scores(self, scorer: Scorer) -> Floats:
        return scorer.family_scores(self.space.families.nodes, self.space.families.parents)[0]

    def summed(self, weights: Floats) -> DagSum | StructurePosterior:
        if self.enumeration is None:
            return DagSum(self.space.families, weights)
        return self.enumeration.posterior(self.space, weights)

    def log_prior(self, dag: Ints) -> float:
        own = self.space.log_priors[dag].sum()
        if self.enumeration is not None:
            own += self.enumeration.log_priors[(self.enumeration.dags == dag).all(1).argmax()]
        return float(own)

    def best(self, weights: Floats) -> Ints:
        if self.enumeration is None:
            return Ranking(self.space.families, weights).best()
        return self.enumeration.best(self.space, weights)

    @property
    def seconds(self) -> float:
        listed = 0 if self.enumeration is None else self.enumeration.dags.size
        return completion_seconds(self.space) + 1e-7 * listed


def completion_seconds(space: Space) -> float:
    """To score one completion and sum over DAGs. No timing, so any machine does the same."""
    costs = (counting_seconds, scoring_seconds)
    seconds = sum(cost(space.scorer, space.constraints, space.max_parents) for cost in costs)
    if space.table.continuous:  # each set of categorical parents splits the rows anew
        splits = min(
            2 ** len(space.table.states), count_subsets(space.constraints, space.max_parents)
        )
        seconds += splits * (2e-3 + 1e-8 * space.table.stored_rows * len(space.table.continuous))
    return seconds + summing_seconds(len(space.names))


def draw(total: DagSum | StructurePosterior, count: int, rng: np.random.Generator) -> Ints:
    if isinstance(total, DagSum):
        return draw_dags(total, count, rng)
    return total.dags[pick(total.shares, rng.random(count))]


def count_completions(rows: IncompleteRows, most: float) -> float:
    """Those that differ by more than the order of equal rows. Infinite if they are over `most`."""
    if set(rows.table.incomplete) - set(rows.table.states):
        return math.inf
    count = 1
    for members, sizes in _equal_rows(rows):
        count *= math.comb(math.prod(sizes) + len(members) - 1, len(members))
        if count > most:
            return math.inf
    return count


def _equal_rows(rows: IncompleteRows) -> Iterator[tuple[Ints, list[int]]]:
    """Each group of equal rows, and the numbers of states of the cells that they lack."""
    sizes = np.array([len(rows.table.states.get(name, ())) for name in rows.table.names])
    ranks = [np.unique(column, return_inverse=True)[1] for column in rows.observed.T]
    distinct, group = distinct_rows(np.column_stack([*ranks, rows.modelled]))
    for number in range(len(distinct)):
        members = np.flatnonzero(group == number)
        yield members, sizes[rows.missing[members[0]]].tolist()


def _completions(rows: IncompleteRows) -> Iterator[tuple[Floats, float]]:
    """Each distinct completion, and the log of the number of completions that it stands for."""
    groups = list(_equal_rows(rows))
    options = [
        itertools.combinations_with_replacement(itertools.product(*map(range, sizes)), len(members))
        for members, sizes in groups
    ]
    for choice in itertools.product(*options):
        cells, log_orders = rows.observed.copy(), 0.0
        for (members, _), fillings in zip(groups, choice, strict=True):
            cells[np.ix_(members, rows.missing[members[0]])] = fillings
            log_orders += math.lgamma(len(members) + 1)
            log_orders -= sum(math.lgamma(times + 1) for times in Counter(fillings).values())
        yield cells, log_orders


class SummedScores(DagScores):
    """The scores of whole DAGs, summed over completions. `scores` has a row for each."""

    def __init__(self, space: Space, scores: Floats, log_orders: Floats) -> None:
        self.space, self.scores, self._log_orders = space, scores, log_orders

    def weights(self, dags: Ints) -> Floats:
        return self._summed(dags) + self.space.log_priors[dags].sum(-1)

    def reported(self, dag: Ints) -> tuple[float, float]:
        return float(self._summed(dag)), 0.0

    def _summed(self, dags: Ints) -> Floats:
        total = np.full(dags.shape[:-1], -np.inf)
        for scores, log_orders in zip(self.scores, self._log_orders, strict=True):
            total = np.logaddexp(total, scores[dags].sum(-1) + log_orders)
        return total


def sum_completions(
    mixture: Mixture, count: int, seed: int
) -> tuple[StructurePosterior, SummedScores, Floats]:
    """The exact posterior, the exact scores, and the most probable of the `count` completions."""
    space, size = mixture.space, len(mixture.space.names)
    scores, arcs = np.empty((count, len(space.families))), np.empty((count, size, size))
    log_orders, log_totals = np.empty((2, count))
    with progress("summing over completions", count) as advance:
        for number, (cells, log_orders[number]) in enumerate(_completions(mixture.rows)):
            scores[number] = mixture.scores(mixture.scorer(cells))
            total = mixture.summed(scores[number] + space.log_priors)
            arcs[number], log_totals[number] = total.arcs, total.log_total
            advance(1)
    chances, log_total = softmax(log_totals + log_orders), logsumexp(log_totals + log_orders)
    summed, typical = SummedScores(space, scores, log_orders), chances @ scores + space.log_priors

    if mixture.enumeration is not None:
        dags, whole = mixture.enumeration.dags, True
    else:
        whole = (count_structures(space) or math.inf) <= _LISTED_IN_FULL
        dags, rng = (
            Ranking(space.families, typical).leading(whole).dags,
            np.random.default_rng(seed),
        )
        for number in () if whole else pick(chances, rng.random(_DRAWN_FROM)):
            total = mixture.summed(scores[number] + space.log_priors)
            dags = np.unique(np.vstack([dags, draw(total, _DRAWS_FROM_EACH, rng)]), axis=0)
    totals = summed.weights(dags) + (mixture.enumeration.log_priors if mixture.enumeration else 0)
    shares = np.exp(totals - log_total)
    tied = dags[totals >= totals.max() - NEGLIGIBLE - 64 * np.spacing(abs(totals.max()))]
    in_column_order = mixture.best(typical)
    posterior = StructurePosterior(
        best=in_column_order if (tied == in_column_order).all(1).any() else tied[0],
        arcs=np.tensordot(chances, arcs, 1),
        dags=dags,
        shares=shares,
        listed=len(dags),
        # No DAG that is not listed has more than all of them have together.
        log_ceiling=-math.inf if whole else math.log(max(1 - shares.sum(), 0) + NEGLIGIBLE),
        log_total=float(log_total),
    )
    likeliest = next(itertools.islice(_completions(mixture.rows), chances.argmax(), None))[0]
    return posterior, summed, likeliest
