"""One prior for a whole table, whatever its column types."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from bnppl.core.errors import InputError, listing
from bnppl.core.result import plain
from bnppl.data.declared_states import with_states
from bnppl.data.table import Table
from bnppl.priors.dirichlet import Dirichlet, DirichletPrior
from bnppl.priors.normal_wishart import NormalWishart, NormalWishartPrior
from bnppl.priors.prior_network import require_covered, title

_DIRICHLET, _NORMAL_WISHART = DirichletPrior(), NormalWishartPrior()


@dataclass(frozen=True)
class MixedPrior:
    """A prior for each kind of column. A part with no columns of its kind is not used."""

    dirichlet: DirichletPrior = _DIRICHLET
    normal_wishart: NormalWishartPrior = _NORMAL_WISHART

    def __post_init__(self) -> None:
        if not isinstance(self.dirichlet, DirichletPrior) or not isinstance(
            self.normal_wishart, NormalWishartPrior
        ):
            raise InputError(
                "A MixedPrior takes a DirichletPrior, then a NormalWishartPrior; got "
                f"{type(self.dirichlet).__name__} and {type(self.normal_wishart).__name__}."
            )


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
        notes = [note for part in self._parts for note in part.notes]
        if self.dirichlet is None and (unused := _options_set(self.spec.dirichlet)):
            notes.append(f"No column in use is categorical, so there is no effect from {unused}.")
        if self.normal_wishart is None and (unused := _options_set(self.spec.normal_wishart)):
            notes.append(f"No column in use is continuous, so there is no effect from {unused}.")
        return tuple(notes)

    def describe(self) -> dict[str, Any]:
        """Every resolved value, and a one-line `summary`, as a result's `prior`."""
        values = {key: value for part in self._parts for key, value in part.describe().items()}
        return plain({"summary": str(self), **values})

    def __str__(self) -> str:
        return "; ".join(map(str, self._parts))


def _options_set(part: DirichletPrior | NormalWishartPrior) -> str:
    defaults = {**vars(_DIRICHLET), **vars(_NORMAL_WISHART)}
    changed = [key for key, value in vars(part).items() if value != defaults[key]]
    return ", ".join(f"`{key}`" for key in changed)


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
    if (gaussian := spec.normal_wishart.network) is not None:
        _require_kind(table, gaussian, table.continuous, "continuous")
    if (discrete := spec.dirichlet.network) is not None:
        _require_kind(table, discrete, table.states, "categorical")
        table = with_states(table, discrete.states, "the prior network")
    states = table.states
    return table, ResolvedPrior(
        spec,
        spec.dirichlet.resolve(states, table) if states else None,
        spec.normal_wishart.resolve(table) if len(states) < len(table.columns) else None,
    )


def _require_kind(table: Table, network: Any, columns: Collection[str], kind: str) -> None:
    """A network covers every column of its kind, and names no column of the other."""
    if others := [n for n in network.dag.nodes if n in table.columns and n not in columns]:
        raise InputError(
            f"{listing(others)} is {kind} in {title(network)}, but was not read that way. "
            f"Name it in `{kind}`, or use a network of the other kind."
        )
    require_covered(network, columns or table.names)
