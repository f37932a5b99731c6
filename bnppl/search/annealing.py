"""A search for good DAGs: simulated annealing over orders of the nodes."""

import math

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.search.candidates import Candidates

_WARM, _COLDEST = 3.0, 0.3  # nats


def gains_over_subsets(families: Candidates, weights: Floats) -> Floats:
    """Each family's weight less that of the best allowed family with only some of its parents."""
    marks = np.random.default_rng(0).integers(2**64, size=(2, len(families.names) + 1), dtype="u8")
    marks[1, -1] = 0
    keys = marks[0, families.nodes] + sum(marks[1, column] for column in families.lists.T)
    order = np.argsort(keys)
    sorted_keys, sizes = keys[order], families.parents.sum(1)
    below = np.full(len(families), -np.inf)
    for size in range(1, sizes.max() + 1):
        layer = np.flatnonzero(sizes == size)
        for dropped in families.lists[layer, :size].T:
            wanted = keys[layer] - marks[1, dropped]
            smaller = order[np.searchsorted(sorted_keys, wanted).clip(max=len(keys) - 1)]
            best = np.maximum(weights[smaller], below[smaller])
            below[layer] = np.maximum(
                below[layer], np.where(keys[smaller] == wanted, best, -np.inf)
            )
    return weights - below


def anneal(
    families: Candidates, weights: Floats, sweeps: int, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """From a random order, move one node at a time to a position drawn by its best DAG's weight.

    Returns the best DAG seen, and one from while the search was still warmer than the posterior.
    Chains that start from the second are spread over the modes, so they can disagree.
    """
    size = len(families.names)
    starts = np.array([span.start for span in families.spans])
    spread = np.maximum.reduceat(weights, starts) - weights[starts]
    hottest = max(float(spread.mean()) / 8, 2 * _WARM)
    orders = Orders(families, weights, rng)
    best, best_order, warm_order = -math.inf, orders.order, orders.order
    for temperature in np.geomspace(hottest, _COLDEST, sweeps):
        for node in rng.permutation(size).tolist():
            others, totals = orders.insertions(node)
            if totals.max() > best:
                best, best_order = totals.max(), np.insert(others, totals.argmax(), node)
            index = np.argmax(totals + temperature * rng.gumbel(size=size))
            orders.order = np.concatenate([others[:index], [node], others[index:]])
        if temperature >= _WARM:
            warm_order = orders.order
    return orders.best_dag(best_order), orders.best_dag(warm_order)


class Orders:
    def __init__(self, families: Candidates, weights: Floats, rng: np.random.Generator) -> None:
        self.families, self.weights, self.size = families, weights, len(families.names)
        self.columns = np.ascontiguousarray(families.lists.T)
        self.starts = np.array([span.start for span in families.spans])
        self.having = np.ascontiguousarray(families.parents.T)
        self._rng = rng
        self.order = self.random()

    def random(self) -> Ints:
        """An order in which the required arcs point forwards."""
        required, order = self.families.parents[self.starts], []
        waiting = np.ones(self.size, bool)
        while waiting.any():
            order.append(self._rng.choice(np.flatnonzero(waiting & ~required[:, waiting].any(1))))
            waiting[order[-1]] = False
        return np.array(order)

    def _positions(self, order: Ints) -> tuple[Ints, Ints]:
        """Each node's position, and each family's last parent's. A node left out is at -1."""
        index = np.full(self.size + 1, -1, np.int16)
        index[order] = np.arange(len(order))
        return index, index.take(self.columns).max(0)

    def insertions(self, node: int) -> tuple[Ints, Floats]:
        """The order without `node`, and the best weight with it put in at each position."""
        others = self.order[self.order != node]
        index, last = self._positions(others)
        fitting = np.where(last < index.take(self.families.nodes), self.weights, -np.inf)
        after = np.maximum.reduceat(fitting, self.starts)[others]
        fitting[self.having[node]] = -np.inf
        before = np.maximum.reduceat(fitting, self.starts)[others]
        own, span = np.full(self.size, -np.inf), self.families.spans[node]
        np.maximum.at(own, last[span] + 1, self.weights[span])
        totals = np.maximum.accumulate(own)
        totals[1:] += before.cumsum()
        totals[:-1] += after[::-1].cumsum()[::-1]
        return others, totals

    def best_dag(self, order: Ints) -> Ints:
        index, last = self._positions(order)
        fitting = np.where(last < index[self.families.nodes], self.weights, -np.inf)
        return np.array([span.start + fitting[span].argmax() for span in self.families.spans])
