"""Contaminating the prior joint distribution of categorical variables.

A family's score is log p(D^{Pa ∪ X}) − log p(D^Pa), and each of those is a sum over the occupied
cells y of log Γ(a + N_y)/Γ(a), with a = α((1 − ε)·p(y) + ε·q(y)). That is concave in q.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.special import digamma, gammaln

from bnppl.core.arrays import Floats, Ints
from bnppl.data.statistics import cell_counts, distinct_rows, positions_among
from bnppl.graph import Family
from bnppl.likelihoods.dirichlet.prior import Dirichlet
from bnppl.sweeps.worst_case.contamination import PROOF_GRID

MAX_LISTED_CELLS = 8192
_SAMPLED_CELLS = 400
_DENSE = 20_000  # entries of the incidence matrix


class _Key(NamedTuple):
    names: tuple[str, ...]
    ess: float
    experiment: str  # the node whose set rows are left out, if any


@dataclass(frozen=True, eq=False)
class Margin:
    """The occupied cells of one set of variables."""

    names: tuple[str, ...]
    ess: float
    configurations: Ints
    counts: Floats
    stated: Floats  # α·p(y)
    has_empty_cell: bool

    @cached_property
    def extremes(self) -> tuple[Floats, Floats]:
        """Bounds on its change under any q, for each ε in PROOF_GRID.

        A concave function is least at a corner, and lies below its tangent at any point.
        """
        kept, free = (1 - PROOF_GRID)[:, None] * self.stated, PROOF_GRID[:, None] * self.ess
        stated, bare = _terms(self.stated, self.counts).sum(), _terms(kept, self.counts)
        gain = 0 if self.has_empty_cell else (_terms(kept + free, self.counts) - bare).min(1)
        q = np.full(kept.shape, 1 / kept.shape[1])
        for _ in range(12):
            q *= _slopes(kept + free * q, self.counts)
            q /= q.sum(1, keepdims=True)
        slopes = free * _slopes(kept + free * q, self.counts)
        tangent = _terms(kept + free * q, self.counts).sum(1) + slopes.max(1) - (slopes * q).sum(1)
        return bare.sum(1) + gain - stated, tangent - stated


def _terms(concentration: Floats, counts: Floats) -> Floats:
    return gammaln(concentration + counts) - gammaln(concentration)


def _slopes(concentration: Floats, counts: Floats) -> Floats:
    return digamma(concentration + counts) - digamma(concentration)


class Margins:
    """Counts each set once, for all the contrasts that have it."""

    def __init__(self, prior: Dirichlet) -> None:
        self.prior, self._known = prior, dict[_Key, Margin]()

    def parts(
        self, signed: Sequence[tuple[Family, int]], rng: np.random.Generator
    ) -> list["Cells"]:
        """Sets that share no variable are contaminated apart. Terms that cancel are left out."""
        signs: Counter[_Key] = Counter()
        for (node, parents), sign in signed:
            rest = self.prior.ess(node), node * (node in self.prior.table.intervened)
            signs[_Key(tuple(sorted([*parents, node])), *rest)] += sign
            signs[_Key(tuple(sorted(parents)), *rest)] -= sign
        terms = [(self._margin(key), sign) for key, sign in signs.items() if sign and key.names]
        terms = [(margin, sign) for margin, sign in terms if len(margin.counts)]
        graph = nx.Graph((margin.names[0], name) for margin, _ in terms for name in margin.names)
        return [
            Cells(self.prior, [term for term in terms if term[0].names[0] in names], rng)
            for names in nx.connected_components(graph)
        ]

    def _margin(self, key: _Key) -> Margin:
        if key not in self._known:
            table, common = self.prior.table, self.prior.spec.ess
            cells = cell_counts(
                table.observed_for(key.experiment) if key.experiment else table, key.names
            )
            stated = np.exp(self.prior.log_concentration(key.names, cells.configurations))
            empty = len(cells.counts) < math.prod(len(table.states[name]) for name in key.names)
            self._known[key] = Margin(
                key.names,
                key.ess,
                cells.configurations,
                cells.counts,
                stated * key.ess / common,
                empty,
            )
        return self._known[key]


class Cells:
    """q is a distribution over `cells`, which are joint states of `names`.

    Those are all the joint states if they are few, and otherwise a selection.
    """

    def __init__(
        self, prior: Dirichlet, terms: Sequence[tuple[Margin, int]], rng: np.random.Generator
    ) -> None:
        used = {name for margin, _ in terms for name in margin.names}
        self.names = tuple(name for name in prior.states if name in used)
        self.sizes = tuple(len(prior.states[name]) for name in self.names)
        self._prior, self._terms, self._rng = prior, terms, rng
        each = [len(margin.counts) for margin, _ in terms]
        self._signs, self._ess = np.repeat([(s, m.ess) for m, s in terms], each, axis=0).T
        self._counts = np.concatenate([margin.counts for margin, _ in terms])
        self.stated = np.concatenate([margin.stated for margin, _ in terms])
        self._at_stated = _terms(self.stated, self._counts)

    @cached_property
    def cells(self) -> Ints:
        if math.prod(self.sizes) <= MAX_LISTED_CELLS:
            return np.indices(self.sizes).reshape(len(self.sizes), -1).T
        seen = self._rng.permutation(cell_counts(self._prior.table, self.names).configurations)
        drawn = self._rng.integers(self.sizes, size=(_SAMPLED_CELLS, len(self.sizes)))
        start = np.vstack([seen[:_SAMPLED_CELLS], drawn])
        improved = (self._improved(start[::4], epsilon) for epsilon in (0.01, 0.5))
        return distinct_rows(np.vstack([start, *improved]))[0]

    def _improved(self, cells: Ints, epsilon: float) -> Ints:
        """Change one variable at a time, towards the cell that is worst as a point mass."""
        gains, cells = self._point_gains(epsilon), cells.copy()
        for column in [*range(len(self.sizes))] * 2:
            tried = np.repeat(cells[None], self.sizes[column], axis=0)
            tried[..., column] = np.arange(len(tried))[:, None]
            values = self._incidence_of(tried.reshape(-1, len(self.sizes))) @ gains
            cells[:, column] = values.reshape(len(tried), -1).argmin(0)
        return cells

    def _incidence_of(self, cells: Ints) -> sparse.csr_array:
        """Which occupied cell of each set lies under each of these."""
        rows, columns = map(np.concatenate, zip(*self._under(cells), strict=True))
        return sparse.csr_array(
            (np.ones(len(rows)), (rows, columns)), (len(cells), len(self.stated))
        )

    def _under(self, cells: Ints) -> Iterator[tuple[Ints, Ints]]:
        first = 0
        for margin, _ in self._terms:
            own = cells[:, [self.names.index(name) for name in margin.names]]
            index = positions_among(margin.configurations, own)
            yield np.flatnonzero(index >= 0), first + index[index >= 0]
            first += len(margin.counts)

    @cached_property
    def _incidence(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The matrix and its transpose."""
        matrix = self._incidence_of(self.cells)
        matrix = matrix.toarray() if math.prod(matrix.shape) <= _DENSE else matrix
        return matrix, matrix.T

    def _point_gains(self, epsilon: float) -> Floats:
        kept = (1 - epsilon) * self.stated
        raised = _terms(kept + epsilon * self._ess, self._counts)
        return self._signs * (raised - _terms(kept, self._counts))

    def starts(self, rng: np.random.Generator, count: int, epsilon: float) -> Floats:
        """The worst point masses, and random q that range from flat to sparse."""
        q = np.exp(rng.normal(size=(count, len(self.cells))) * rng.uniform(0.1, 4, (count, 1)))
        q /= q.sum(1, keepdims=True)
        worst = np.argsort(self._incidence[0] @ self._point_gains(epsilon))[: count // 3]
        q[: len(worst)] *= 1e-3
        q[np.arange(len(worst)), worst] += 1 - 1e-3
        return q

    def change(self, q: Floats, epsilon: Floats) -> tuple[Floats, Floats]:
        """The direction is that of a multiplicative update, which suits terms like log q(y)."""
        (down, up), share = self._incidence, epsilon[:, None]
        concentration = (1 - share) * self.stated + share * self._ess * (up @ q.T).T
        value = (_terms(concentration, self._counts) - self._at_stated) @ self._signs
        slopes = _slopes(concentration, self._counts) * self._ess * self._signs
        rise, fall = (down @ slopes.clip(min=0).T).T, (down @ -slopes.clip(max=0).T).T
        for_it = fall + (q * rise).sum(1, keepdims=True) + 1e-300
        against = rise + (q * fall).sum(1, keepdims=True) + 1e-300
        return value, np.log(for_it) - np.log(against)

    def moved(self, q: Floats, direction: Floats, step: Floats) -> Floats:
        tried = q * np.exp((step[:, None] * direction).clip(-30, 30))
        return (tried / tried.sum(1, keepdims=True)).clip(min=1e-30)

    def tidied(self, q: Floats) -> Floats:
        kept = np.where(q > 1e-4 * q.max(), q, 0)
        return kept / kept.sum()

    def least_change(self) -> Floats:
        return np.sum([sign * margin.extremes[int(sign < 0)] for margin, sign in self._terms], 0)
