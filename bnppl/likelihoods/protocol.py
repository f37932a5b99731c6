"""What every kind of local model provides."""

import importlib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from importlib.util import find_spec
from types import ModuleType
from typing import Any, ClassVar, Literal, Self, TypeVar

import numpy as np

from bnppl.core.arrays import Flags, Ints
from bnppl.core.errors import InputError, listing
from bnppl.data.table import Table
from bnppl.graph import Family
from bnppl.likelihoods.hyperparameters import Hyperparameter

Route = Literal["exact", "model", "maps", "posterior", "forward", "effects"]
Kind = TypeVar("Kind", bound="type[LocalPrior]")

KINDS: "dict[type, type[LocalPrior]]" = {}
_FALLBACK = "bnppl.likelihoods.custom"


class Prior:
    """A prior as the user states it, before it meets a table. Subclasses are frozen dataclasses."""

    # Whether scores need only counts and moments, so that a very large table can be streamed.
    from_statistics: ClassVar[bool] = False

    def restricted(self, table: Table) -> Collection[str]:
        """The categorical nodes that cannot have a continuous parent."""
        return ()

    def typed(self, table: Table) -> Table:
        """The table with each column as labels or as numbers, as this prior needs it."""
        return table


@dataclass(frozen=True, eq=False)
class LocalPrior:
    """The prior `spec` bound to `table`. A subclass overrides whatever differs from the defaults.

    The two properties that may be None are labels for the reader, and None means not known.
    """

    spec: Any
    table: Table

    # Whether the model suits the continuous columns in any units, and with any origin.
    rescalable: ClassVar[bool] = False

    @classmethod
    def bind(cls, spec: Any, table: Table) -> "LocalPrior":
        """Resolve any values that come from the table, or refuse a table that does not suit."""
        return cls(spec, table)

    @property
    def nodes(self) -> Collection[str]:
        """The columns whose families it models."""
        return self.table.columns

    @property
    def likelihood_equivalent(self) -> bool | None:
        """If true, searches rely on it, and `check` holds the scores to it."""
        return None

    @property
    def depends_on_data(self) -> bool | None:
        return None

    @property
    def by_node(self) -> Mapping[str, Mapping[str, float]]:
        """For each hyperparameter, the nodes that have values of their own, with those values."""
        return {}

    def for_node(self, node: str) -> Self:
        """The prior that gives every node this node's values."""
        return self

    def sampled(self, node: str) -> bool:
        """Whether the node's scores are Monte Carlo estimates, which have standard errors."""
        return False

    @property
    def notes(self) -> tuple[str, ...]:
        return ()

    def warnings(self, families: Sequence[Family]) -> Iterable[str]:
        """Reasons not to trust the scores of these families, which are said before all else."""
        return ()

    def describe(self) -> dict[str, Any]:
        """Every resolved value, for a result's `prior`."""
        return {}

    def __str__(self) -> str:
        return str(self.spec)

    def hyperparameters(self) -> list[Hyperparameter]:
        """What `sensitivity` can vary, each with its default range."""
        return []

    def varied(self, setting: Mapping[str, float]) -> Prior:
        """The stated prior with these values of its own hyperparameters."""
        return replace(self.spec, **setting)

    def scoring_seconds(self, families: int, subsets: int, max_parents: int) -> float:
        """A fixed estimate, by which searches choose their limits the same way on any machine."""
        return families * (1e-3 + 1e-7 * self.table.rows)

    def takes_parents(self, count: int) -> bool:
        """Whether each of its nodes can be scored with any `count` parents."""
        return True

    def untestable(self, nodes: Ints, parents: Flags) -> Flags:
        """The families that a search leaves out, given as in `Scorer.family_scores`."""
        return np.zeros(len(nodes), bool)

    def has(self, route: Route) -> bool:
        return _exists(_package(type(self)), route)

    def function(self, route: Route, name: str) -> Callable[..., Any] | None:
        """The kind's `local`, `log_family` or `log_marginal`, with this prior filled in."""
        found = getattr(_module(_package(type(self)), route), name, None)
        return found and partial(found, self)

    def routine(self, route: Route, name: str) -> Any:
        """A route's function of this name: the kind's own, or else the general one."""
        own = getattr(_module(_package(type(self)), route), name, None)
        return own or getattr(_module(_FALLBACK, route), name)


def register(spec: type[Prior]) -> Callable[[Kind], Kind]:
    """Decorate a `LocalPrior`, so that every function accepts an instance of `spec` as its prior.

    Args:
        spec: The class in which users state this prior.

    The routes of the decorated class are the modules `exact` and `model` beside its own.
    """
    if not (isinstance(spec, type) and issubclass(spec, Prior)):
        raise InputError(f"register needs a subclass of bnppl.likelihoods.Prior; got {spec!r}.")

    def decorate(kind: Kind) -> Kind:
        if not _package(kind):
            raise InputError(
                f"{kind.__name__} must be defined in a module of a package, beside its routes "
                "exact.py and model.py. For a model in a single script, use a CustomFamily."
            )
        KINDS[spec] = kind
        return kind

    return decorate


def _package(kind: type) -> str:
    return kind.__module__.rpartition(".")[0]


@cache
def _exists(package: str, route: Route) -> bool:
    return find_spec(f"{package}.{route}") is not None


@cache
def _module(package: str, route: Route) -> ModuleType | None:
    """Routes load on first use, so that neither imports the other, and scores never load JAX."""
    return importlib.import_module(f"{package}.{route}") if _exists(package, route) else None


def require_one_type(spec: Prior, others: Collection[str], found: str, wanted: str) -> None:
    if others:
        raise InputError(
            f"A {type(spec).__name__} cannot cover the {found} {listing(others)}. "
            f"Read them with read_table(..., {wanted}=...), or use a MixedPrior."
        )
