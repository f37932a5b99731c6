"""Exchanges between a chain of DAGs and the coldest of its tempered orders."""

import math
from itertools import pairwise

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.search.candidates import Candidates
from bnppl.search.ladders import DISCOUNT, LADDERS, RUNGS, Ladders, OrderScores

_EXCHANGES = 4  # in a step


class Exchange:
    """Offers a chain's DAG to a ladder, and takes a DAG drawn from the ladder's coldest order.

    The chain's state is extended by an order drawn from q(order | DAG), so its target is
    weight · q. A ladder's is weight · discounts, and the weights cancel in the acceptance ratio.
    Without `orders` from an earlier leg, the ladders start from the chain's `dag`.
    """

    def __init__(
        self,
        families: Candidates,
        weights: Floats,
        scores: OrderScores,
        orders: Ints | None,
        dag: Ints,
    ) -> None:
        self.families, self.size, self.scores = families, len(families.names), scores
        self._tabled = np.flatnonzero(scores.codes >= 0)
        self._weights, self._codes = weights[self._tabled], scores.codes[self._tabled]
        self._nodes, self._accepted = families.nodes[self._tabled], list[bool]()
        if orders is None:
            orders = np.tile(self.sort(dag, np.random.default_rng(0))[0], (LADDERS * RUNGS, 1))
        self.ladders = Ladders(scores, orders)

    @property
    def rate(self) -> float:
        return float(np.mean(self._accepted))

    def step(self, dag: Ints, rng: np.random.Generator) -> Ints:
        """Two sweeps of the ladders, each followed by exchanges with some of them."""
        for chosen in rng.permutation(LADDERS)[:_EXCHANGES].reshape(2, -1):
            self.ladders.sweep(rng)
            for ladder in chosen:
                before, dag = dag, self.attempt(dag, ladder * RUNGS, rng)
                self._accepted.append(dag is not before)
        return dag

    def attempt(self, dag: Ints, cold: int, rng: np.random.Generator) -> Ints:
        if (self.scores.codes[dag] < 0).any():
            return dag
        ladders, (own, before) = self.ladders, self.sort(dag, rng)
        other = self._given(ladders.orders[cold], ladders.masks[cold], rng)
        if self.sort(other, rng, ladders.orders[cold])[1] - before < -rng.exponential():
            return dag
        ladders.orders[cold], ladders.masks[cold] = own, self.scores.masks(own)
        return other

    def sort(
        self, dag: Ints, rng: np.random.Generator, order: Ints | None = None
    ) -> tuple[Ints, float]:
        """An order of the DAG, drawn unless it is given, and log (q / its discounts).

        The next node is chosen by its number of descendants, which is uniform for a forest,
        and with the discount.
        """
        parents = self.families.parents[dag]
        reach = (parents | np.eye(self.size, dtype=bool)).astype(np.float32)
        for _ in range(self.size.bit_length()):
            reach = (reach @ reach).clip(max=1)
        sizes, waiting, found, log_q = reach.sum(0, dtype=float), parents.sum(1), [], 0.0
        chances, node = (
            sizes * np.vstack([np.where(parents.T, 1, DISCOUNT), [DISCOUNT] * self.size]),
            -1,
        )
        for step in range(self.size):
            cumulative = (chances[node] * (waiting == 0)).cumsum()
            drawn = cumulative.searchsorted(rng.random() * cumulative[-1], "right")
            found.append(node := drawn if order is None else order[step])
            log_q += math.log(sizes[node] / cumulative[-1])
            waiting -= parents[:, node]
            waiting[node] = -1
        return np.array(found), log_q

    def _given(self, order: Ints, masks: Ints, rng: np.random.Generator) -> Ints:
        """A DAG drawn by discounted weight among those that follow the order."""
        fits = np.flatnonzero(self._codes & ~masks[self._nodes] == 0)
        nodes, previous = self._nodes[fits], self.scores.previous(order)[np.argsort(order)]
        heights = self._weights[fits] + rng.gumbel(size=len(fits))
        heights += (self._codes[fits] & previous[nodes] == 0) * math.log(DISCOUNT)
        ends = nodes.searchsorted(np.arange(self.size + 1)).tolist()
        return self._tabled[fits[[a + heights[a:b].argmax() for a, b in pairwise(ends)]]]
