"""Dynamic programming over subsets of the variables, in log space.

A subset is a bitmask. `combine` is `np.logaddexp` for sums and `np.maximum` for maxima.
"""

from functools import lru_cache

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.search.candidates import Candidates


@lru_cache(maxsize=4)
def layers(size: int) -> list[Ints]:
    """The subsets with 0, 1, ..., `size` members."""
    members = np.bitwise_count(np.arange(1 << size))
    return [np.flatnonzero(members == count) for count in range(size + 1)]


def halves(table: Floats, bit: int) -> tuple[Floats, Floats]:
    """Views of the entries of the last axis without, and with, this bit."""
    split = table.reshape(*table.shape[:-1], -1, 2, 1 << bit)
    return split[..., 0, :], split[..., 1, :]


def parent_table(families: Candidates, weights: Floats, combine: np.ufunc) -> Floats:
    """A_j(U): node j's weight over the parent sets within U; -inf if j is itself in U."""
    size = len(families.names)
    table = np.full((size, 1 << size), -np.inf)
    table[families.nodes, families.masks] = weights
    for bit in range(size):
        for others in table[:bit], table[bit + 1 :]:
            if len(others):
                without, within = halves(others, bit)
                combine(within, without, out=within)
    return table


def forward(table: Floats, combine: np.ufunc) -> Floats:
    """F(S): the weight, over all orders of S, of placing S first."""
    size = len(table)
    nodes = np.arange(size)[:, None]
    placed = np.full(1 << size, -np.inf)
    placed[0] = 0.0
    for sets in layers(size)[1:]:
        before = sets ^ 1 << nodes
        placed[sets] = combine.reduce(placed[before] + table[nodes, before], axis=0)
    return placed


def backward(table: Floats, combine: np.ufunc) -> Floats:
    """B(U): the weight, over all orders of the other nodes, of placing them after U."""
    size = len(table)
    nodes = np.arange(size)[:, None]
    rest = np.full(1 << size, -np.inf)
    rest[-1] = 0.0
    for sets in layers(size)[-2::-1]:
        rest[sets] = combine.reduce(table[:, sets] + rest[sets | 1 << nodes], axis=0)
    return rest


def through_each_family(
    families: Candidates, weights: Floats, table: Floats, combine: np.ufunc
) -> Floats:
    """The weight, over all orders, of the DAGs that have each family."""
    first, rest, sets = forward(table, combine), backward(table, combine), np.arange(table.shape[1])
    totals = weights.copy()
    for node, span in enumerate(families.spans):
        others = np.where(sets >> node & 1, -np.inf, first + rest[sets | 1 << node])
        for bit in range(len(table)):
            without, within = halves(others, bit)
            combine(without, within, out=without)
        totals[span] += others[families.masks[span]]
    return totals
