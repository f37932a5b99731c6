"""Exchanges between a chain of DAGs and the coldest of its tempered orders."""

import math

import numpy as np

from bnppl.core.arrays import Flags, Floats, Ints
from bnppl.search.candidates import Candidates
from bnppl.search.ladders import DISCOUNT, LADDERS, RUNGS, Ladders, OrderScores
from bnppl.search.sums import pick

_FAINT = -60.0


class Tempering:
    """One chain's ladders. Without `orders` from an earlier leg, they start from its `dag`."""

    def __init__(
        self,
        families: Candidates,
        weights: Floats,
        scores: OrderScores,
        orders: Ints | None,
        dag: Ints,
    ) -> None:
        self.exchange, self._accepted = Exchange(families, weights), list[bool]()
        if orders is None:
            start = self.exchange.sort(dag, np.random.default_rng(0))[0]
            orders = np.tile(start, (LADDERS * RUNGS, 1))
        self.ladders = Ladders(scores, orders)

    @property
    def rate(self) -> float:
        return float(np.mean(self._accepted))

    def step(self, dag: Ints, rng: np.random.Generator) -> Ints:
        for ladder in range(LADDERS):
            if ladder % 2 == 0:
                self.ladders.sweep(rng)
            before, dag = dag, self.exchange.attempt(dag, self.ladders, ladder, rng)
            self._accepted.append(dag is not before)
        return dag


class Exchange:
    """Offers a chain's DAG to a ladder, and takes a DAG drawn from the ladder's coldest order.

    The chain's state is extended by an order drawn from q(order | DAG), so its target is
    weight(DAG) · q. Given an order, DAGs are drawn by discounted weight, whose
    total A(order) is exact.
    """

    def __init__(self, families: Candidates, weights: Floats) -> None:
        self.families, self.size = families, len(families.names)
        self._weights = [weights[span] for span in families.spans]
        self._having = [families.parents[span].T.copy() for span in families.spans]
        self._words = [_packed(families.parents[span]).T.copy() for span in families.spans]

    def attempt(self, dag: Ints, ladders: Ladders, ladder: int, rng: np.random.Generator) -> Ints:
        cold, scores = ladder * RUNGS, ladders.scores
        own, log_q = self.sort(dag, rng)
        masks, offered = scores.masks(own), ladders.orders[cold]
        other, total = self._given(offered, rng)
        after = total + self.sort(other, rng, offered)[1]
        after -= float(scores.total(offered, ladders.masks[cold]))
        before = self._given(own, rng)[1] + log_q - scores.total(own, masks)
        if not after - before > -rng.exponential():
            return dag
        ladders.orders[cold], ladders.masks[cold] = own, masks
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

    def _given(self, order: Ints, rng: np.random.Generator) -> tuple[Ints, float]:
        """A DAG drawn among those that follow the order, and log A."""
        position, dag, total = np.argsort(order), np.empty(self.size, np.int64), 0.0
        later, uniforms = _packed(position > position[:, None]), rng.random(self.size)
        for node, span in enumerate(self.families.spans):
            clashes = np.bitwise_or.reduce(self._words[node] & later[node, :, None])
            fits = np.flatnonzero(clashes == 0)
            # The first node's fitting families all lack the last node, so it is discounted too.
            follows = self._having[node][order[position[node] - 1]].take(fits)
            weights = self._weights[node].take(fits) + ~follows * math.log(DISCOUNT)
            shares = np.exp(np.maximum(weights - (peak := weights.max()), _FAINT))
            dag[node] = span.start + fits[pick(shares, uniforms[node])]
            total += peak + math.log(shares.sum())
        return dag, total


def _packed(flags: Flags) -> Ints:
    """Each row as words of 32 bits."""
    padded = np.pad(flags, [(0, 0), (0, -flags.shape[1] % 32)])
    return np.packbits(padded, axis=1).view(np.uint32)
