"""Parallel tempering over orders of the nodes, which carries a chain of DAGs between modes.

With the parents summed out, the posterior over orders is far smoother than that over DAGs, and a
table of those sums makes a move cheap. Orders count a DAG once for each way of sorting it, which
would hide the modes that have few. So a node's weight is discounted unless the node just before
it is its parent, since the two could otherwise change places. What is left of that bias, and the
unlikely parents that the tables leave out, do not reach the DAGs: the coldest order enters their
chain only through an exchange that is accepted by Metropolis and Hastings's rule.
"""

import math
from dataclasses import dataclass

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.search.annealing import Orders
from bnppl.search.candidates import Candidates
from bnppl.search.lattice import halves

LADDERS, RUNGS = 8, 6
_HOTTEST = 0.2  # the power of the posterior
DISCOUNT = 0.35  # it made the weights of an exchange most even on 25 correlated survey items
_IMPOSSIBLE = -1e9  # finite, so that a difference of two is a number
_MAX_ENTRIES, _MAX_CANDIDATES = 2**22, 17
_TRIAL_ORDERS = 60
_FAINT = -60.0


@dataclass(frozen=True, eq=False)
class OrderScores:
    """`sums[j, S]` is the log weight of j's parent sets within S, a mask over its candidates."""

    bits: Ints  # [j, i]: the bit of i among the candidates of j, or 0
    sums: Floats
    codes: Ints  # each family's parents as such a mask, or -1 if one is no candidate

    @classmethod
    def of(cls, families: Candidates, weights: Floats, good: Ints) -> "OrderScores":
        """A node's candidates are its parents in the `good` DAGs, and in random orders' best."""
        size, orders = len(families.names), Orders(families, weights, np.random.default_rng(0))
        trials = [orders.best_dag(orders.random()) for _ in range(_TRIAL_ORDERS)]
        use = families.parents[np.array(trials)].mean(0) + families.parents[good].mean(0)
        use += 2 * families.parents[orders.starts]  # the required ones
        width = min(size - 1, _MAX_CANDIDATES, int(math.log2(_MAX_ENTRIES / size)))
        bits, sums = np.zeros((size, size), np.intp), np.full((size, 1 << width), _IMPOSSIBLE)
        codes = np.empty(len(families), np.intp)
        for node, span in enumerate(families.spans):
            parents, own = families.parents[span], weights[span] - weights[span].max()
            best_with = [own[having].max(initial=-np.inf) for having in parents.T]
            bits[node, np.lexsort((best_with, use[node]))[size - width :]] = 1 << np.arange(width)
            inside = ~parents[:, bits[node] == 0].any(1)
            codes[span] = np.where(inside, parents @ bits[node], -1)
            sums[node, codes[span][inside]] = own[inside]
            for bit in range(width):
                without, within = halves(sums[node], bit)
                np.logaddexp(within, without, out=within)
        return cls(bits, sums, codes)

    def masks(self, orders: Ints) -> Ints:
        """For each node of each order, the candidates that come before it."""
        position = np.argsort(orders, axis=-1)
        return ((position[..., None, :] < position[..., None]) * self.bits).sum(-1)

    def previous(self, orders: Ints) -> Ints:
        """At each position, the bit of the node before it."""
        marks = np.zeros_like(orders)
        marks[..., 1:] = self.bits.take(orders[..., 1:] * len(self.bits) + orders[..., :-1])
        return marks

    def total(self, orders: Ints, masks: Ints) -> Floats:
        index = orders * self.sums.shape[1] + np.take_along_axis(masks, orders, -1)
        pairs = self.sums.take(index), self.sums.take(index - self.previous(orders))
        return _discounted(*pairs).sum(-1)


def _discounted(every: Floats, lacking: Floats) -> Floats:
    """The log weight of `every` parent set, with a discount on those `lacking` one parent."""
    return every + np.log(1 - (1 - DISCOUNT) * np.exp(np.maximum(lacking - every, _FAINT)))


class Ladders:
    """`orders` is (LADDERS × RUNGS, nodes), and each ladder starts with its coldest rung."""

    def __init__(self, scores: OrderScores, orders: Ints) -> None:
        self.scores, self.orders, self.masks = scores, orders.copy(), scores.masks(orders)
        self.powers = np.tile(np.geomspace(1, _HOTTEST, RUNGS), LADDERS)

    def sweep(self, rng: np.random.Generator) -> None:
        """Each node in turn is put back at a position drawn from its conditional distribution."""
        (count, size), bits, sums = self.orders.shape, self.scores.bits, self.scores.sums
        rows, places = np.arange(count)[:, None], np.arange(size)
        earlier = (places - 1).clip(0)
        noise = rng.gumbel(size=(size, count, size)) / self.powers[:, None]
        for step, node in enumerate(rng.permutation(size).tolist()):
            others = self.orders[self.orders != node].reshape(count, -1)
            marks, own = bits[others, node], np.zeros((count, size), np.intp)
            without = self.masks[rows, others] & ~marks
            np.cumsum(bits[node].take(others), axis=1, out=own[:, 1:])
            index = others * sums.shape[1] + without
            index = np.array([index, index + marks])
            every, lacking = sums.take(index), sums.take(index - self.scores.previous(others))
            before, after = _discounted(every, lacking)
            alone = sums[node].take(own)
            totals = noise[step] + _discounted(alone, alone[:, earlier])
            totals[:, 1:] += (before - after).cumsum(1)
            totals[:, :-1] += _discounted(every[1], every[0]) - after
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
        totals = self.scores.total(self.orders, self.masks)
        gain = (self.powers[cold] - self.powers[cold + 1]) * (totals[cold + 1] - totals[cold])
        cold, moved = cold[gain > -rng.exponential(size=len(cold))], np.arange(len(totals))
        moved[cold], moved[cold + 1] = cold + 1, cold
        self.orders, self.masks = self.orders[moved], self.masks[moved]
