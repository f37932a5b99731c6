"""Exact sums over all DAGs, each counted once (Tian and He 2009).

The weight H(S) of the DAGs on S follows by inclusion and exclusion over their sinks T:

    H(S) = Σ_{∅≠T⊆S} (−1)^{|T|+1} H(S∖T) Π_{j∈T} A_j(S∖T)

Each term is the weight of some of the DAGs on S, so none exceeds H(S), and the signs do no harm
if every term is accurate relative to H(S). Two things see to that. H(S) is held relative to the
sum over orders F(S), which has no signs and lies within a factor |S|! of it. And the logarithms
are rounded to a binary grid on which they add exactly, so that thousands of nats cancel without
error before anything is exponentiated. Running sums of the 2^|S| terms, which grow far beyond
their result when the DAGs are sparse, are kept in extended precision.
"""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.core.errors import InputError
from bnppl.core.progress import progress
from bnppl.search.candidates import Candidates
from bnppl.search.lattice import backward, forward, halves, layers, parent_table

_TERMS_AT_ONCE = 1 << 16
_LOG_NEGLIGIBLE = math.log(1e-15)
_UNDERFLOW = 600.0  # nats; exp is slow further down
_TOLERANCE = 5e-10


class OutOfReach(InputError):
    """The exact sum would take too long, or came out too inaccurate."""


class DagSum:
    """`log_total` is the log of all DAGs' weight, and `arcs[i, j]` is the share with i → j."""

    def __init__(self, families: Candidates, weights: Floats, max_terms: float = math.inf) -> None:
        self.families, self.size = families, len(families.names)
        peaks = np.array([weights[span].max() for span in families.spans])
        self.weights = weights - peaks[families.nodes]
        self.table = parent_table(families, self.weights, np.logaddexp)
        self._scale = forward(self.table, np.logaddexp)
        chunks = list(self._chunks())
        self._round_to_grid()
        work = sum(len(sets) << self.size - int(sets[0]).bit_count() for sets in chunks)
        if work > max_terms:
            raise OutOfReach(f"The exact sum over structures has {work:.1e} terms that matter.")
        with progress("summing over DAGs", 2 * work) as advance:
            self._first = np.zeros(1 << self.size, np.longdouble)  # H(U) / F(U)
            self._first[0] = 1.0
            for sets in chunks:
                advance(self._push(sets))
            self._rest = np.zeros(1 << self.size)  # the weight of all that can follow U, scaled
            self._rest[-1] = 1.0
            self.arcs, self._accounted = np.zeros((self.size,) * 2), np.zeros(self.size)
            for sets in reversed(chunks):
                advance(self._pull(sets))
        self._require_accurate()
        self.arcs = self.arcs.clip(0, 1)
        self.log_total = float(math.log(self._first[-1]) + self._scale[-1] + peaks.sum())

    def _chunks(self) -> Iterator[Ints]:
        """The sets U that can matter, smallest first.

        F(U)B(U) counts the orders through U. Each order stands for under 2^n terms, there are
        2^n sets, and H ≥ F/n!, so the sets left out change the total by under 1e-15 of it.
        """
        share = self._scale + backward(self.table, np.logaddexp) - self._scale[-1]
        floor = _LOG_NEGLIGIBLE - self.size * math.log(4) - math.lgamma(self.size + 1)
        for count, sets in enumerate(layers(self.size)[:-1]):
            kept, step = sets[share[sets] > floor], max(1, _TERMS_AT_ONCE >> self.size - count)
            yield from (kept[start : start + step] for start in range(0, len(kept), step))

    def _round_to_grid(self) -> None:
        # No logarithm is far above 0, so one below -reach is in no term that matters.
        reach = abs(self._scale[-1]) + 2 * _UNDERFLOW
        step = 2.0 ** (math.ceil(math.log2(reach)) - 52)
        for values in self.table, self._scale:
            values /= step
            np.rint(values, out=values)
            values *= step
        self._scale[np.isneginf(self._scale)] = 0.0

    def extensions(self, sets: Ints) -> tuple[Ints, Ints, Floats]:
        """For each U (a column) and each T outside it (a row): U ∪ T and its scaled Π_T A_j(U).

        The first array lists the nodes outside each U. Bit b of a row's number stands for the b-th.
        """
        outside = np.nonzero(~sets[:, None] >> np.arange(self.size) & 1)[1].reshape(len(sets), -1).T
        unions = np.empty((1 << len(outside), len(sets)), np.int64)
        terms = np.empty(unions.shape)
        unions[0], terms[0] = sets, self._scale[sets]
        for bit, nodes in enumerate(outside):
            done = 1 << bit
            np.add(unions[:done], 1 << nodes, out=unions[done : 2 * done])
            np.add(terms[:done], self.table[nodes, sets], out=terms[done : 2 * done])
        terms -= self._scale[unions]
        vanishing = terms < -_UNDERFLOW
        np.exp(np.maximum(terms, -_UNDERFLOW, out=terms), out=terms)
        terms[vanishing] = terms[0] = 0.0
        return outside, unions, terms

    def _push(self, sets: Ints) -> int:
        _, unions, terms = self.extensions(sets)
        terms *= _signs(len(terms))
        terms *= self._first[sets].astype(float)
        np.add.at(self._first, unions.ravel(), terms.ravel().astype(np.longdouble))
        return terms.size

    def _pull(self, sets: Ints) -> int:
        """Sum what can follow each U. The terms with j in T have U as j's non-descendants."""
        outside, unions, terms = self.extensions(sets)
        terms *= _signs(len(terms))
        terms *= self._rest[unions]
        chance = np.empty(outside.shape)
        for bit in reversed(range(len(outside))):
            chance[bit] = terms[1 << bit :].sum(0, dtype=np.longdouble)
            terms = terms[: 1 << bit] + terms[1 << bit :]
        self._rest[sets] = terms[0]
        chance *= (self._first[sets] / self._first[-1]).astype(float)
        self._accounted += np.bincount(outside.ravel(), chance.ravel(), self.size)
        # P(i → j | U) = 1 − A_j(U∖i)/A_j(U)
        row, column = np.nonzero(chance)
        heads, given, tails = outside[row, column], sets[column], np.arange(self.size)[:, None]
        present = -np.expm1(self.table[heads, given & ~(1 << tails)] - self.table[heads, given])
        cells = (tails * self.size + heads).ravel()
        shares = (present * chance[row, column]).ravel()
        self.arcs += np.bincount(cells, shares, self.arcs.size).reshape(self.arcs.shape)
        return unions.size

    def _require_accurate(self) -> None:
        """Each node has one set of non-descendants, so their probabilities must add up to 1."""
        error = np.abs(np.append(self._accounted, self._rest[0] / self._first[-1]) - 1).max()
        if not error < _TOLERANCE:
            raise OutOfReach(f"Rounding left an error of {error:.1e} in the sum over structures.")

    def root_layers(self, placed: int) -> tuple[Ints, Floats]:
        """The nodes outside U, and the weight with which each subset of them is the next roots."""
        outside, unions, terms = self.extensions(np.array([placed]))
        exactly = (terms * self._rest[unions]).ravel()
        for bit in range(len(outside)):
            without, within = halves(exactly, bit)
            without -= within
        exactly[0] = 0.0
        return outside.ravel(), exactly.clip(0)


def _signs(count: int) -> Floats:
    """(−1)^{|T|+1} as a column."""
    return (np.bitwise_count(np.arange(count)) % 2 * 2.0 - 1)[:, None]


def draw_dags(total: DagSum, count: int, rng: np.random.Generator) -> Ints:
    """Independent draws from the exact posterior over DAGs.

    A DAG splits in one way into layers: its roots, the roots of what is left, and so on. Each node
    has a parent in the layer before its own. The layers are drawn first, and then the parents.
    """
    dags = np.empty((count, total.size), np.int64)
    # Draws that have placed the same nodes, with the same last layer, go on together.
    waiting: dict[int, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    waiting[0][0] = list(range(count))
    while waiting and (placed := min(waiting)) != (1 << total.size) - 1:
        outside, weights = total.root_layers(placed)
        for last, members in waiting.pop(placed).items():
            draws = np.array(members)
            reaching = np.ones(1)
            for share in _reach(total, outside, placed, last):
                reaching = np.concatenate([reaching, reaching * share])
            chosen = pick(weights * reaching, rng.random(len(draws)))
            inside = chosen[:, None] >> np.arange(len(outside)) & 1
            for node, flags in zip(outside, inside.T.astype(bool), strict=True):
                if flags.any():
                    uniforms = rng.random(flags.sum())
                    dags[draws[flags], node] = _parents(total, node, placed, last, uniforms)
            for draw, layer in zip(members, (inside @ (1 << outside)).tolist(), strict=True):
                waiting[placed | layer][layer].append(draw)
    return dags


def pick(weights: Floats, uniforms: Floats | float) -> Ints:
    """Invert the cumulative distribution of weights that need not add up to 1."""
    cumulative = weights.cumsum()
    return np.asarray(cumulative.searchsorted(uniforms * cumulative[-1], side="right"))


def _reach(total: DagSum, nodes: Ints, placed: int, last: int) -> Floats:
    """The share of each node's weight within `placed` that has a parent in `last`."""
    if not last:
        return np.ones(len(nodes))
    whole = total.table[nodes, placed]
    return -np.expm1(total.table[nodes, placed ^ last] - np.where(np.isfinite(whole), whole, 0))


def _parents(total: DagSum, node: int, placed: int, last: int, uniforms: Floats) -> Ints:
    span = total.families.spans[node]
    masks = total.families.masks[span]
    options = np.flatnonzero(masks & ~placed == 0)
    if last:
        options = options[masks[options] & last != 0]
    weights = total.weights[span][options]
    return span.start + options[pick(np.exp(weights - weights.max()), uniforms)]
