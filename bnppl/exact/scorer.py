"""Score many families of one table."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from bnppl.core.arrays import Flags, Floats
from bnppl.core.errors import InputError, listing
from bnppl.data.table import Table
from bnppl.exact import bde, bge
from bnppl.exact.cache import Cache
from bnppl.exact.families import Families, UnknownVariable
from bnppl.exact.sets import Subsets
from bnppl.exact.subset_formula import subset_formula
from bnppl.exact.sufficient import Statistics
from bnppl.io.tables.read import read_table
from bnppl.priors.dirichlet import DirichletPrior
from bnppl.priors.joint import Prior, ResolvedPrior, bind
from bnppl.problem import require_legal_family

Bound = tuple[Table, ResolvedPrior]

_FEW_FAMILIES = 1000


class _Shared:
    """What the scorers of one table have in common, whatever their priors."""

    def __init__(self, table: Table) -> None:
        # A copy, so that this object does not keep its own key in `_SHARED` alive.
        self.table = replace(table).complete()
        self.cache, states = Cache(), table.states
        self.categorical = np.array([name in states for name in table.names], bool)


_SHARED: WeakKeyDictionary[Table, _Shared] = WeakKeyDictionary()


class Scorer:
    """Closed-form family scores on the complete rows of all the table's columns.

    All scorers of one `Table` share its counts, so another prior costs little.
    """

    def __init__(self, data: Any, prior: Prior | None = None) -> None:
        self._source = read_table(data)
        if (shared := _SHARED.get(self._source)) is None:
            shared = _SHARED[self._source] = _Shared(self._source)
        self._shared = shared
        self.table, self.prior = bind(shared.table, prior)
        self.names = self.table.names

    @property
    def notes(self) -> tuple[str, ...]:
        """How the table was read, which rows were dropped, and what the prior assumes."""
        return (*self.table.all_notes, *self.prior.notes)

    def with_prior(self, prior: Prior | None) -> Scorer:
        """A scorer for another prior, which shares this one's counts."""
        return Scorer(self._source, prior)

    def families(self, families: Iterable[tuple[str, Iterable[str]]]) -> Floats:
        """The score of each `(node, parents)`, in nats."""
        return self._scores(self._read(families), self._bind(None))[0]

    def sweep(
        self, families: Iterable[tuple[str, Iterable[str]]], priors: Iterable[Prior]
    ) -> Floats:
        """A (priors, families) array of scores."""
        read = self._read(families)
        if len(read) and (ess := self._only_ess(priors)):
            data = self._statistics(None, self._shared.table)
            values = subset_formula(partial(bde.uniform_log_marginals, ess, data), read)
            return _finite(values, lambda place: repr(self.names[read.nodes[place]]))
        return self._scores(read, self._bind(priors))

    def family_scores(
        self, nodes: ArrayLike, parents: ArrayLike, priors: Iterable[Prior] | None = None
    ) -> Floats:
        """`sweep` for nodes as places in `names`, and parents as rows of flags over `names`."""
        sets, places = self._sets(parents), np.asarray(nodes)
        if places.shape != (len(sets),) or not np.isin(places, range(len(self.names))).all():
            raise InputError(
                f"Give one node for each row of parents, as a number below {len(self.names)}."
            )
        return self._scores(self._legal(Families(places.astype(np.intp), sets)), self._bind(priors))

    def subset_marginals(
        self, members: ArrayLike, priors: Iterable[Prior] | None = None, *, node: str | None = None
    ) -> Floats:
        """log p(D^Y) as (priors, subsets), for subsets given as rows of flags over `names`.

        With `node`, only the rows in which no experiment set that variable are used.
        """
        subsets, bound = self._sets(members), self._bind(priors)
        if node is not None and node not in self.names:
            self.table.select([node])  # for its message
        values = np.zeros((len(bound), len(subsets)))
        if bound and len(subsets) and self.table.states:
            if any(map(_is_k2, bound)):
                raise InputError("K2 gives no probability to a subset. Score families instead.")
            distinct, place = subsets.within(self._shared.categorical).distinct()
            values += self._categorical_marginals(bound, node, distinct)[:, place]
        if bound and len(subsets) and self.table.continuous:
            values += self._continuous_marginals(bound, node, subsets)
        return _finite(values, lambda place: listing(sorted(subsets[place])))

    def __reduce__(self) -> tuple[Any, ...]:
        return Scorer, (self._source, self.prior.spec)

    def __repr__(self) -> str:
        return f"Scorer({self.table!r}; {self.prior})"

    def _bind(self, priors: Iterable[Prior] | None) -> list[Bound]:
        if priors is None:
            return [(self.table, self.prior)]
        if not isinstance(priors, Iterable):
            raise InputError(f"Give a list of priors; got {priors!r}.")
        return [bind(self._shared.table, prior) for prior in priors]

    def _only_ess(self, priors: Iterable[Prior]) -> list[float]:
        """Each α, if these are BDeu priors that need no binding to the table. Otherwise none."""
        if self.table.continuous or self.table.intervened or not isinstance(priors, list | tuple):
            return []
        ess = [
            prior.ess
            for prior in priors
            if type(prior) is DirichletPrior and prior.network is None and prior.local == "bde"
        ]
        return ess if len(ess) == len(priors) else []

    def _sets(self, members: ArrayLike) -> Subsets:
        flags = np.asarray(members)
        if flags.dtype != bool or flags.shape[1:] != (len(self.names),):
            raise InputError(
                f"Give sets as rows of {len(self.names)} booleans, one for each column; "
                f"got {flags.dtype} of shape {flags.shape}."
            )
        return Subsets.from_members(self.names, flags)

    def _read(self, families: Iterable[Any]) -> Families:
        if isinstance(families, str) or not isinstance(families, Iterable):
            raise InputError(
                f"Give a list of (node, parents), such as dag.families; got {families!r}."
            )
        listed = tuple(families)

        def encode() -> Families:
            try:
                return self._legal(Families.of(listed, self.names))
            except UnknownVariable as error:
                self.table.select([error.name])  # type: ignore[list-item]  # for its message
                raise

        # One structure is often scored under prior after prior.
        if len(listed) <= _FEW_FAMILIES and _is_frozen(listed):
            return self._shared.cache.get(("families", listed), encode, 200 * len(listed))
        return encode()

    def _legal(self, families: Families) -> Families:
        categorical = self._shared.categorical
        if not (self.prior.dirichlet and self.prior.normal_wishart):
            return families
        illegal = categorical[families.nodes] & (families.parents.within(~categorical).sizes() > 0)
        for place in np.flatnonzero(illegal)[:1]:
            node, parents = self.names[families.nodes[place]], sorted(families.parents[place])
            require_legal_family(self.table, node, parents)
        return families

    def _scores(self, families: Families, bound: list[Bound]) -> Floats:
        values = np.zeros((len(bound), len(families)))
        if values.size:
            for node, categorical, chosen in self._alike(families):
                part = families if isinstance(chosen, slice) else families.take(chosen)
                score = self._categorical_scores if categorical else self._continuous_scores
                values[:, chosen] = score(bound, node, part)
        return _finite(values, lambda place: repr(self.names[families.nodes[place]]))

    def _alike(self, families: Families) -> Iterator[tuple[str | None, bool, Flags | slice]]:
        """Families that see the same rows and have the same kind of node."""
        kinds = self._shared.categorical
        if not self.table.intervened and not (self.prior.dirichlet and self.prior.normal_wishart):
            yield None, bool(kinds[0]), slice(None)
            return
        left = np.ones(len(families), bool)
        for node in self.table.intervened:
            place = self.names.index(node)
            if (chosen := families.nodes == place).any():
                left &= ~chosen
                yield node, bool(kinds[place]), chosen
        for categorical in (True, False):
            if (chosen := left & (kinds[families.nodes] == categorical)).any():
                yield None, categorical, chosen

    def _categorical_scores(
        self, bound: Sequence[Bound], node: str | None, families: Families
    ) -> Floats:
        k2 = [_is_k2(prior) for prior in bound]
        if not any(k2):
            return subset_formula(partial(self._categorical_marginals, bound, node), families)
        local = bde.k2_families(self._statistics(node, self._shared.table), families)
        values = np.tile(local, (len(bound), 1))
        if joint := [prior for prior in bound if not _is_k2(prior)]:
            values[np.logical_not(k2)] = self._categorical_scores(joint, node, families)
        return values

    def _continuous_scores(
        self, bound: Sequence[Bound], node: str | None, families: Families
    ) -> Floats:
        """The terms of the categorical parents' own distribution cancel, and are left out."""
        return subset_formula(partial(self._continuous_marginals, bound, node), families)

    def _statistics(self, node: str | None, table: Table) -> Statistics:
        node = node if node in table.intervened else None
        return Statistics(table, self._shared.cache, node)

    def _categorical_marginals(
        self, bound: Sequence[Bound], node: str | None, subsets: Subsets
    ) -> Floats:
        values = np.empty((len(bound), len(subsets)))
        # A prior network may add states to the table. Priors that agree on them share counts.
        alike: dict[Hashable, list[int]] = {}
        for row, (table, prior) in enumerate(bound):
            uniform = prior.spec.dirichlet.network is None
            alike.setdefault(None if uniform else tuple(table.states.items()), []).append(row)
        for states, rows in alike.items():
            data = self._statistics(node, bound[rows[0]][0])
            priors = [part for row in rows if (part := bound[row][1].dirichlet)]
            if states is None:
                ess = [prior.spec.ess for prior in priors]
                values[rows] = bde.uniform_log_marginals(ess, data, subsets)
            else:
                values[rows] = bde.network_log_marginals(priors, data.table, subsets)
        return values

    def _continuous_marginals(
        self, bound: Sequence[Bound], node: str | None, subsets: Subsets
    ) -> Floats:
        priors = [prior.normal_wishart for _, prior in bound if prior.normal_wishart]
        return bge.log_marginals(priors, self._statistics(node, self._shared.table), subsets)


def _is_k2(bound: Bound) -> bool:
    return bound[1].spec.dirichlet.local == "k2"


def _is_frozen(families: tuple[Any, ...]) -> bool:
    try:
        hash(families)
        return all(type(parents) in (tuple, frozenset) for _, parents in families)
    except (TypeError, ValueError):
        return False


def _finite(values: Floats, label: Callable[[int], str]) -> Floats:
    if not np.isfinite(values).all():
        place = int(np.argmin(np.isfinite(values).all(axis=0)))
        raise InputError(
            f"The score of {label(place)} is beyond the range of floating point. "
            "Rescale the columns, or use less extreme hyperparameters."
        )
    return values
