"""The columns by which parents enter a regression."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.core.errors import InputError
from bnppl.data.table import Table
from bnppl.likelihoods.regression.prior import Regression
from bnppl.likelihoods.terms import CURVE_SD, REDUNDANT, added_terms
from bnppl.networks.regression_prior import RegressionPrior

_MANY_STATES, _MAX_INDICATOR_CELLS = 400, 10_000_000


class Term(NamedTuple):
    """A parent's number or rank, or else the indicator of one of its states."""

    parent: str
    state: int | None = None

    def label(self, table: Table) -> str:
        state = "" if self.state is None else f"={table.states[self.parent][self.state]}"
        return self.parent + state


def terms_of(prior: Regression, table: Table, parents: Iterable[str]) -> list[Term]:
    """In the order of the table's columns. The first state that occurs is the reference."""
    found, wanted = [], set(parents)
    for parent in (name for name in table.names if name in wanted):
        if parent in table.states and prior.kind(parent) != "ordinal":
            seen = np.unique(table.columns[parent].values[table.weights > 0]).tolist()
            _require_few_indicators(parent, len(seen), table.stored_rows)
            found += [Term(parent, state) for state in seen[1:]]
        else:
            found.append(Term(parent))
    return found


def _require_few_indicators(parent: str, states: int, rows: int) -> None:
    """A design is dense, so a parent with many states takes far more memory than its column."""
    if states > _MANY_STATES and states * rows > _MAX_INDICATOR_CELLS:
        raise InputError(
            f"As a parent in a regression, {parent!r} needs an indicator for each of its "
            f"{states:,} states in {rows:,} rows. With over {_MANY_STATES} states, the limit is "
            f"{_MAX_INDICATOR_CELLS:,} cells. Merge rare states, leave the column out, or use "
            "`likelihood='conjugate'`."
        )


def term_values(terms: Sequence[Term], values: Mapping[str, Any], rows: int, xp: Any = np) -> Any:
    """A (rows, terms) array."""
    columns = (values[name] if state is None else values[name] == state for name, state in terms)
    return xp.column_stack([xp.zeros((rows, 0)), *columns])


def table_terms(terms: Sequence[Term], table: Table) -> Floats:
    values = {name: table.columns[name].values for name, _ in terms}
    return term_values(terms, values, table.stored_rows)


def terms_added_to(
    columns: Floats,
    terms: Sequence[Term],
    relaxations: Collection[str],
    among: Sequence[int] | None = None,
) -> Floats:
    """The curves or products of all the columns, or of those `among` them."""
    chosen = [terms[index] for index in among or range(len(terms))]
    numeric, owners = [t.state is None for t in chosen], [t.parent for t in chosen]
    return added_terms(columns[:, among] if among else columns, numeric, owners, relaxations)


def centred(columns: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The weighted means, and the rest. Subtracting a row first is exact on a large offset."""
    shifted = columns - columns[0]
    shift = weights @ shifted / weights.sum()
    return columns[0] + shift, shifted - shift


def unit_columns(columns: Floats) -> Floats:
    largest = np.abs(columns).max(axis=0, initial=0)  # first, so that no square overflows
    scaled = columns / np.where(largest > 0, largest, 1)
    return scaled / np.where(largest > 0, np.linalg.norm(scaled, axis=0), 1)


@dataclass(frozen=True, eq=False)
class Design:
    """One family's `columns`, none of them redundant. columns = mean + basis · root.

    The basis is the Q of the model, whose cross-product is the number of rows times I.
    """

    terms: tuple[Term, ...]
    columns: Floats
    mean: Floats
    root: Floats
    basis: Floats
    confounded: frozenset[str]  # the parents whose effects the data cannot tell apart

    @classmethod
    def of(cls, prior: Regression, table: Table, parents: Iterable[str]) -> "Design":
        """`table` holds the rows that inform the node, and has at least one."""
        every, weights = terms_of(prior, table, parents), table.weights
        columns = table_terms(every, table)
        mean, rest = centred(columns, weights)
        weighted = rest * np.sqrt(weights / weights.sum())[:, None]
        small = np.asarray(np.linalg.qr(unit_columns(weighted), mode="r"))
        kept: list[int] = []
        confounded = set()
        for index, term in enumerate(every):
            shares = np.linalg.lstsq(small[:, kept], small[:, index])[0]
            if np.linalg.norm(small[:, index] - small[:, kept] @ shares) > REDUNDANT:
                kept.append(index)
            else:
                others = np.compress(np.abs(shares) > REDUNDANT, kept)
                confounded |= {term.parent, *(every[other].parent for other in others)}
        root = np.asarray(np.linalg.qr(weighted[:, kept], mode="r"))
        root *= np.sign(np.diag(root))[:, None]
        basis = rest[:, kept] @ np.linalg.inv(root)
        terms = tuple(every[index] for index in kept)
        return cls(terms, columns[:, kept], mean[kept], root, basis, frozenset(confounded))

    @property
    def numeric(self) -> tuple[bool, ...]:
        return tuple(term.state is None for term in self.terms)

    @property
    def owners(self) -> tuple[str, ...]:
        return tuple(term.parent for term in self.terms)

    def labels(self, table: Table) -> tuple[str, ...]:
        return tuple(term.label(table) for term in self.terms)

    def scaled(self, prior: Regression, node: str) -> Floats:
        """The basis, then any added terms, in units that give standard normal coefficients."""
        relaxations = prior.likelihoods[node].relaxations
        added = terms_added_to(self.columns, self.terms, relaxations)
        prior.require_few_parameters(node, len(self.terms) + added.shape[1])
        return np.column_stack([prior.scale(node) * self.basis, CURVE_SD * added])

    def linear_prior(self, prior: Regression, table: Table, node: str) -> RegressionPrior:
        """Zellner's g-prior, with g = rows · s²."""
        (mean,), rest = centred(table.numbers([node]), table.weights)
        variance = float(table.weights @ rest[:, 0] ** 2) / (table.rows - 1)
        slopes, root = np.zeros(len(self.terms)), self.root / prior.scale(node)
        return RegressionPrior(0.5, variance / 2, slopes, root, float(mean), self.mean, 1.0)
