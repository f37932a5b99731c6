"""One prior for a whole table, whatever its column types."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from bnppl.data.table import Table
from bnppl.errors import InputError, listing
from bnppl.priors.dirichlet import Dirichlet, DirichletPrior
from bnppl.priors.normal_wishart import NormalWishart, NormalWishartPrior
from bnppl.result import plain


@dataclass(frozen=True)
class MixedPrior:
    """A prior for each kind of column. A part with no columns of its kind is not used."""

    dirichlet: DirichletPrior = field(default_factory=DirichletPrior)
    normal_wishart: NormalWishartPrior = field(default_factory=NormalWishartPrior)


Prior = DirichletPrior | NormalWishartPrior | MixedPrior


@dataclass(frozen=True, eq=False)
class ResolvedPrior:
    """A prior bound to a table. A part is None when the table has no columns of its kind."""

    spec: MixedPrior
    dirichlet: Dirichlet | None
    normal_wishart: NormalWishart | None

    @property
    def _parts(self) -> list[Dirichlet | NormalWishart]:
        return [part for part in (self.dirichlet, self.normal_wishart) if part is not None]

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(note for part in self._parts for note in part.notes)

    def describe(self) -> dict[str, Any]:
        """Every resolved value, and a one-line `summary`, as a result's `prior`."""
        values = {key: value for part in self._parts for key, value in part.describe().items()}
        return plain({"summary": str(self), **values})

    def __str__(self) -> str:
        return "; ".join(map(str, self._parts))


def as_mixed(prior: Prior | None, table: Table) -> MixedPrior:
    if prior is None or isinstance(prior, MixedPrior):
        return prior or MixedPrior()
    if isinstance(prior, DirichletPrior):
        if table.continuous:
            raise InputError(
                f"A DirichletPrior cannot cover the continuous {listing(table.continuous)}. "
                "Read them with read_table(..., categorical=...), or use a MixedPrior."
            )
        return MixedPrior(dirichlet=prior)
    if isinstance(prior, NormalWishartPrior):
        if table.states:
            raise InputError(
                f"A NormalWishartPrior cannot cover the categorical {listing(table.states)}. "
                "Read them with read_table(..., continuous=...), or use a MixedPrior."
            )
        return MixedPrior(normal_wishart=prior)
    raise InputError(
        f"The prior must be a DirichletPrior, NormalWishartPrior or MixedPrior; got {prior!r}."
    )


def bind(table: Table, prior: Prior | None) -> tuple[Table, ResolvedPrior]:
    """Resolve a prior against a table. The table comes back with the states the prior declares."""
    spec = as_mixed(prior, table)
    return table, ResolvedPrior(
        spec,
        spec.dirichlet.resolve(table.states) if table.states else None,
        spec.normal_wishart.resolve(table) if table.continuous else None,
    )
