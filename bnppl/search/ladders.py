"""Parallel tempering over orders of the nodes, which carries a chain of DAGs between modes.

With the parents summed out, the posterior over orders is far smoother than that over DAGs, and a
table of those sums makes a move cheap. Orders count a DAG once for each way of sorting it, and
the tables leave out unlikely parents. Neither biases the DAGs, because the coldest order reaches
their chain only through an exchange that is accepted by Metropolis and Hastings's rule.
"""

import math
from dataclasses import dataclass

import numpy as np

from bnppl.core.arrays import Flags, Floats, Ints
from bnppl.search.annealing import Orders
from bnppl.search.candidates import Candidates
from bnppl.search.lattice import halves
from bnppl.search.sums import pick

LADDERS, RUNGS = 4, 10
_HOTTEST = 0.1  # the power of the posterior
_MAX_ENTRIES, _MAX_CANDIDATES = 2**23, 18
_TRIAL_ORDERS = 60
_FAINT = -60.0


@dataclass(frozen=True, eq=False)
class OrderScores:
    """`sums[j, S]` is the log weight of j's parent sets within S, a mask over its candidates."""

    bits: Ints  # [j, i]: the bit of i among the candidates of j, or 0
    sums: Floats

    @classmethod
    def of(cls, families: Candidates, weights: Floats, good: Ints) -> "OrderScores":
        """A node's candidates are its parents in the `good` DAGs, and in random orders' best."""
        size, orders = len(families.names), Orders(families, weights, np.random.default_rng(0))
        trials = [orders.best_dag(orders.random()) for _ in range(_TRIAL_ORDERS)]
        use = families.parents[np.array(trials)].mean(0) + families.parents[good].mean(0)
        use += 2 * families.parents[orders.starts]  # the required ones
        width = min(size - 1, _MAX_CANDIDATES, int(math.log2(_MAX_ENTRIES / size)))
        bits, sums = np.zeros((size, size), np.intp), np.empty((size, 1 << width), np.float32)
        for node, span in enumerate(families.spans):
            parents, own = families.parents[span], weights[span] - weights[span].max()
            best_with = [own[having].max(initial=-np.inf) for having in parents.T]
            bits[node, np.lexsort((best_with, use[node]))[size - width :]] = 1 << np.arange(width)
            inside, table = ~parents[:, bits[node] == 0].any(1), np.full(1 << width, -np.inf)
            table[parents[inside] @ bits[node]] = own[inside]
            for bit in range(width):
                without, within = halves(table, bit)
                np.logaddexp(within, without, out=within)
            sums[node] = table
        return cls(bits, sums)

    def masks(self, orders: Ints) -> Ints:
        """For each node of each order, the candidates that come before it."""
        position = np.argsort(orders, axis=-1)
        return ((position[..., None, :] < position[..., None]) * self.bits).sum(-1)

    def total(self, masks: Ints) -> Floats:
        return self.sums[np.arange(len(self.bits)), masks].sum(-1, dtype=float)


class Ladders:
    """`orders` is (LADDERS × RUNGS, nodes), and each ladder starts with its coldest rung."""

    def __init__(self, scores: OrderScores, orders: Ints) -> None:
        self.scores, self.orders, self.masks = scores, orders.copy(), scores.masks(orders)
        self.powers = np.tile(np.geomspace(1, _HOTTEST, RUNGS), LADDERS)

    def sweep(self, rng: np.random.Generator) -> None:
        """Each node in turn is put back at a position drawn from its conditional distribution."""
        (count, size), bits, sums = self.orders.shape, self.scores.bits, self.scores.sums
        rows, places = np.arange(count)[:, None], np.arange(size)
        noise = rng.gumbel(size=(size, count, size)) / self.powers[:, None]
        for step, node in enumerate(rng.permutation(size).tolist()):
            others = self.orders[self.orders != node].reshape(count, -1)
            marks, own = bits[others, node], np.zeros((count, size), np.intp)
            without, starts = self.masks[rows, others] & ~marks, others * sums.shape[1]
            np.cumsum(bits[node].take(others), axis=1, out=own[:, 1:])
            totals = sums[node].take(own) + noise[step]
            totals[:, 1:] += sums.take(starts + without).cumsum(1, dtype=float)
            totals[:, :-1] += sums.take(starts + without + marks)[:, ::-1].cumsum(1, dtype=float)[
                :, ::-1
            ]
            chosen = totals.argmax(1)[:, None]
            self.masks[rows, others] = without + marks * (places[:-1] >= chosen)
            self.masks[:, node] = own[rows, chosen][:, 0]
            self.orders.fill(node)
            self.orders[places != chosen] = others.ravel()
            if step % 4 == 0:
                self._swap(step // 4 % 2, rng)

    def _swap(self, parity: int, rng: np.random.Generator) -> None:
        """Even and odd neighbours alternate, so that a state travels steadily (Okabe 2001)."""
        cold = (RUNGS * np.arange(LADDERS)[:, None] + np.arange(parity, RUNGS - 1, 2)).ravel()
        totals = self.scores.total(self.masks)
        gain = (self.powers[cold] - self.powers[cold + 1]) * (totals[cold + 1] - totals[cold])
        cold, moved = cold[gain > -rng.exponential(size=len(cold))], np.arange(len(totals))
        moved[cold], moved[cold + 1] = cold + 1, cold
        self.orders, self.masks = self.orders[moved], self.masks[moved]


class Exchange:
    """Offers a chain's DAG to a ladder, and takes a DAG drawn from the ladder's coldest order.

    The chain's state is extended by an order drawn from q(order | DAG), so its target is
    weight(DAG) · q. Given an order, DAGs are drawn by weight, whose total A(order) is exact.
    """

    def __init__(self, families: Candidates, weights: Floats) -> None:
        self.families, self.size = families, len(families.names)
        self._weights = [weights[span] for span in families.spans]
        self._words = [_packed(families.parents[span]).T.copy() for span in families.spans]

    def attempt(self, dag: Ints, ladders: Ladders, ladder: int, rng: np.random.Generator) -> Ints:
        cold, scores = ladder * RUNGS, ladders.scores
        own, log_q = self.sort(dag, rng)
        masks, offered = scores.masks(own), ladders.orders[cold]
        other, total = self._given(offered, rng)
        after = total + self.sort(other, rng, offered)[1] - scores.total(ladders.masks[cold])
        before = self._given(own, rng)[1] + log_q - scores.total(masks)
        if not after - before > -rng.exponential():
            return dag
        ladders.orders[cold], ladders.masks[cold] = own, masks
        return other

    def sort(
        self, dag: Ints, rng: np.random.Generator, order: Ints | None = None
    ) -> tuple[Ints, float]:
        """An order of the DAG, drawn unless it is given, and log q.

        The next node is chosen by its number of descendants, which is uniform for a forest.
        """
        parents = self.families.parents[dag]
        reach = (parents | np.eye(self.size, dtype=bool)).astype(np.float32)
        for _ in range(self.size.bit_length()):
            reach = (reach @ reach).clip(max=1)
        sizes, waiting, found, log_q = reach.sum(0, dtype=float), parents.sum(1), [], 0.0
        for step in range(self.size):
            cumulative = (sizes * (waiting == 0)).cumsum()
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
            weights = self._weights[node].take(fits)
            shares = np.exp(np.maximum(weights - (peak := weights.max()), _FAINT))
            dag[node] = span.start + fits[pick(shares, uniforms[node])]
            total += peak + math.log(shares.sum())
        return dag, total


def _packed(flags: Flags) -> Ints:
    """Each row as words of 32 bits."""
    padded = np.pad(flags, [(0, 0), (0, -flags.shape[1] % 32)])
    return np.packbits(padded, axis=1).view(np.uint32)
