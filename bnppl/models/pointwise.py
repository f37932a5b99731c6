"""Each row's log likelihood at a network's posterior draws."""

import functools
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.data.table import Table
from bnppl.likelihoods.sampled import LocalBlock
from bnppl.problem import Problem
from bnppl.samplers.pointwise import Deferred, PointwiseLikelihood, compact, thinning

# From stored rows, and the step at which to thin the draws, to (chain, draw, row) values.
RowTerms = Callable[[Ints, int], Floats]


def by_row(table: Table, shape: Sequence[int], terms: RowTerms) -> PointwiseLikelihood | None:
    """Nothing is computed until it is asked for, and then equal rows only once."""
    # A row that observes nothing has a constant likelihood, on which ArviZ fails.
    unseen = (c.missing | table.intervened.get(name, False) for name, c in table.columns.items())
    repeats = table.weights.astype(int) * ~functools.reduce(np.logical_and, unseen)
    if table.from_covariance or not repeats.any() or not (step := thinning(shape, repeats.sum())):
        return None

    @functools.cache
    def distinct() -> tuple[Ints, Ints]:
        rows = np.repeat(np.arange(table.stored_rows), repeats)
        cells = np.column_stack([table.numbers(table.names), *table.intervened.values()])[rows]
        keys = np.ascontiguousarray(cells).view(f"V{cells.itemsize * cells.shape[1]}").ravel()
        _, first, index = np.unique(keys, return_index=True, return_inverse=True)
        return rows[first], index

    values = Deferred(lambda: compact(terms(distinct()[0], step)))
    return PointwiseLikelihood(step, {"rows": values}, Deferred(lambda: distinct()[1]))


def complete_row_terms(
    problem: Problem,
    blocks: Mapping[str, Sequence[LocalBlock]],
    points: Mapping[str, Sequence[Floats]],
    shape: Sequence[int],
    rows: Ints,
    step: int,
) -> Floats:
    """A node adds nothing in a row in which an experiment set it."""
    table = problem.table
    total = np.zeros((shape[0], -(-shape[1] // step), len(rows)))
    for node, parents in (family for family in problem.dag.families if blocks[family[0]]):
        prior, thinned = problem.prior.of(node), [at[:, ::step] for at in points[node]]
        seen = ~table.intervened[node][rows] if node in table.intervened else slice(None)
        terms = prior.routine("model", "row_terms")
        total[..., seen] += terms(prior, table, rows[seen], node, parents, blocks[node], thinned)
    return total
