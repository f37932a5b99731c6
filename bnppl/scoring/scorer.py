"""Score many families of one table."""

import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from bnppl.core.arrays import Flags, Floats
from bnppl.core.errors import InputError, ResultWarning, listing
from bnppl.data.screening import screened
from bnppl.data.table import Table, drop_note
from bnppl.exact.families import Families, UnknownVariable
from bnppl.exact.importance import Precision
from bnppl.exact.sets import Subsets
from bnppl.exact.sufficient import Cache, Statistics
from bnppl.io.tables.read import TableSource, read_table
from bnppl.likelihoods.binding import ResolvedPrior, as_prior, bind
from bnppl.likelihoods.protocol import LocalPrior, Prior
from bnppl.problem import require_allowed, takes_table

_FEW_FAMILIES = 1000


class _Shared:
    """What the scorers of one table have in common, whatever their priors."""

    def __init__(self, table: Table) -> None:
        # A copy, so that this object does not keep its own key in `_SHARED` alive.
        self.table = replace(table).complete()
        self.cache = Cache()


_SHARED: WeakKeyDictionary[Table, _Shared] = WeakKeyDictionary()


class Scorer:
    """Family scores, on the rows that are complete in all the table's columns.

    All scorers of one `Table` share its counts, so another prior costs little.

    Args:
        data: The table, in any form that `read_table` takes. A `Table` is taken as it is. Any other
            source is first screened, as the commands do.
        prior: The prior or custom family. The default is BDeu and BGe.
    """

    _precision: Precision = "full"

    @takes_table
    def __init__(self, data: TableSource, prior: Prior | None = None) -> None:
        self._source = as_prior(prior).typed(data if isinstance(data, Table) else _screened(data))
        if (shared := _SHARED.get(self._source)) is None:
            shared = _SHARED[self._source] = _Shared(self._source)
        self._shared, self._stated = shared, prior
        self.prior = bind(shared.table, prior)
        self.prior.require("exact", "Scoring")
        self.table, self.names = self.prior.table, shared.table.names

    @property
    def notes(self) -> tuple[str, ...]:
        """How the table was read, which rows were dropped, and what the prior assumes."""
        return (*self.table.all_notes, *self.prior.notes)

    def with_prior(self, prior: Prior | None) -> "Scorer":
        """A scorer for another prior, which shares this one's counts."""
        return Scorer(self._source, prior)

    def families(self, families: Iterable[tuple[str, Iterable[str]]]) -> Floats:
        """The score of each `(node, parents)`, in nats."""
        return self.estimates(families)[0]

    def estimates(self, families: Iterable[tuple[str, Iterable[str]]]) -> Floats:
        """Two rows: the scores, and their Monte Carlo standard errors, which are 0 if exact."""
        asked = self._read(families)
        found = np.zeros((2, len(asked)))
        found[:1] = self._scores(asked, self._bind(None), found[1:])
        return found

    def sweep(
        self, families: Iterable[tuple[str, Iterable[str]]], priors: Iterable[Prior]
    ) -> Floats:
        """A (priors, families) array of scores."""
        return self._scores(self._read(families), self._bind(priors))

    def family_scores(
        self, nodes: ArrayLike, parents: ArrayLike, priors: Iterable[Prior] | None = None
    ) -> Floats:
        """`sweep` for nodes as indices in `names`, and parents as rows of flags over `names`."""
        sets, indices = self._sets(parents), np.asarray(nodes)
        if indices.shape != (len(sets),) or not np.isin(indices, range(len(self.names))).all():
            raise InputError(
                f"Give one node for each row of parents, as a number below {len(self.names)}."
            )
        return self._scores(Families(indices.astype(np.intp), sets), self._bind(priors))

    def subset_marginals(
        self, members: ArrayLike, priors: Iterable[Prior] | None = None, *, node: str | None = None
    ) -> Floats:
        """log p(D^Y) as (priors, subsets), for subsets given as rows of flags over `names`.

        With `node`, only the rows in which no experiment set that variable are used.
        """
        subsets, bound = self._sets(members), self._bind(priors)
        if node is not None and node not in self.names:
            self.table.select([node])  # for its message
        if any(prior.likelihoods for prior in bound):
            raise InputError("Subsets have no marginals under `likelihood`. Score families.")
        values = np.zeros((len(bound), len(subsets)))
        for rows, parts, _ in self._by_part(bound) if len(subsets) else ():
            marginals = parts[0].routine("exact", "log_marginals")
            values[rows] += marginals(parts, self._statistics(node), subsets)
        return _finite(values, lambda index: listing(sorted(subsets[index])))

    def __reduce__(self) -> tuple[Any, ...]:
        return at_precision, (self._precision, self._source, self._stated)

    def __repr__(self) -> str:
        return f"Scorer({self.table!r}; {self.prior})"

    def _bind(self, priors: Iterable[Prior] | None) -> list[ResolvedPrior]:
        if priors is None:
            return [self.prior]
        if not isinstance(priors, Iterable):
            raise InputError(f"Give a list of priors; got {priors!r}.")
        bound = [bind(self._shared.table, prior) for prior in priors]
        if any(p.likelihoods and p.table.continuous != self.table.continuous for p in bound):
            raise InputError("A `likelihood` changes a column's type. Make a new Scorer for it.")
        return bound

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
                return Families.of(listed, self.names)
            except UnknownVariable as error:
                self.table.select([error.name])  # type: ignore[list-item]  # for its message
                raise

        # One structure is often scored under prior after prior.
        if len(listed) <= _FEW_FAMILIES and _is_frozen(listed):
            return self._shared.cache.get(("families", listed), encode, 200 * len(listed))
        return encode()

    def _by_part(
        self, bound: Sequence[ResolvedPrior]
    ) -> Iterator[tuple[list[int], Sequence[LocalPrior], Collection[str]]]:
        """Local priors that are scored together, with their indices in `bound` and their nodes."""
        alike: dict[Any, list[int]] = {}
        for row, prior in enumerate(bound):
            alike.setdefault((type(prior.given), *prior.likelihoods.values()), []).append(row)
        for rows in alike.values():
            for models in zip(*[bound[row].models for row in rows], strict=True):
                yield rows, [model for model, _ in models], models[0][1]

    def _scores(
        self, families: Families, bound: Sequence[ResolvedPrior], errors: Floats | None = None
    ) -> Floats:
        """It fills in `errors`, if that is given."""
        values = np.zeros((len(bound), len(families)))
        for rows, parts, nodes in self._by_part(bound) if values.size else ():
            self._require_allowed(bound[rows[0]], families)
            for node, chosen in self._by_rows(families, nodes):
                own, data = (
                    families if chosen is None else families.take(chosen),
                    self._statistics(node),
                )
                where: Any = rows if chosen is None else np.ix_(np.array(rows), chosen)
                if not bound[rows[0]].likelihoods:
                    values[where] = parts[0].routine("exact", "family_scores")(parts, data, own)
                    continue
                found = np.array([p.routine("exact", "estimates")(p, data, own) for p in parts])
                values[where] = found[:, 0]
                if errors is not None:
                    errors[where] = found[:, 1]
        return _finite(values, lambda index: repr(self.names[families.nodes[index]]))

    def _by_rows(
        self, families: Families, nodes: Collection[str]
    ) -> Iterator[tuple[str | None, Flags | None]]:
        """The families of these nodes, in groups that see the same rows. None is all of them."""
        if len(nodes) == len(self.names) and not self.table.intervened:
            yield None, None
            return
        left = self._among(nodes)[families.nodes]
        for node in self.table.intervened:
            if (chosen := left & (families.nodes == self.names.index(node))).any():
                left = left & ~chosen
                yield node, chosen
        if left.any():
            yield None, left

    def _require_allowed(self, prior: ResolvedPrior, families: Families) -> None:
        if self.table.continuous and (restricted := prior.restricted(self.table)):
            continuous = families.parents.within(self._among(self.table.continuous)).sizes() > 0
            for index in np.flatnonzero(self._among(restricted)[families.nodes] & continuous)[:1]:
                parents = tuple(sorted(families.parents[index]))
                require_allowed(self.table, prior, [(self.names[families.nodes[index]], parents)])

    def _among(self, names: Collection[str]) -> Flags:
        return np.array(list(map(frozenset(names).__contains__, self.names)), bool)

    def _statistics(self, node: str | None) -> Statistics:
        table, cache = self._shared.table, self._shared.cache
        return Statistics(table, cache, node if node in table.intervened else None, self._precision)


def _screened(data: TableSource) -> Table:
    """It raises the commands' questions, and warns of the rows that are not used."""
    table = screened(read_table(data), None, searching=False, group="NONE")
    notes = list(table.omissions)
    if incomplete := table.incomplete:
        notes.append(drop_note(table.incomplete_rows, table.rows, incomplete))
    for note in notes:
        warnings.warn(note, ResultWarning, stacklevel=4)
    return table


def at_precision(precision: Precision, data: Table | Scorer, prior: Prior | None) -> Scorer:
    """A scorer for searches and sweeps, which need many estimated scores, and less precise ones."""
    scorer = data.with_prior(prior) if isinstance(data, Scorer) else Scorer(data, prior)
    scorer._precision = precision
    return scorer


def _is_frozen(families: tuple[Any, ...]) -> bool:
    try:
        hash(families)
        return all(type(parents) in (tuple, frozenset) for _, parents in families)
    except (TypeError, ValueError):
        return False


def _finite(values: Floats, label: Callable[[int], str]) -> Floats:
    if not np.isfinite(values).all():
        index = int(np.argmin(np.isfinite(values).all(axis=0)))
        raise InputError(
            f"The score of {label(index)} is beyond the range of floating point. "
            "Rescale the columns, or use less extreme hyperparameters."
        )
    return values
