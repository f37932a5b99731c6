"""One prior for a whole table, whatever its column types and kinds of local model."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

from bnppl.core.diagonal import Diagonal
from bnppl.core.errors import InputError
from bnppl.core.result import plain
from bnppl.data.table import Table
from bnppl.likelihoods.custom import prior as _registers_itself  # noqa: F401
from bnppl.likelihoods.dirichlet.prior import Dirichlet, DirichletPrior
from bnppl.likelihoods.hyperparameters import Hyperparameter, Setting
from bnppl.likelihoods.normal_wishart.prior import NormalWishart, NormalWishartPrior
from bnppl.likelihoods.prior_network import require_column_type
from bnppl.likelihoods.protocol import KINDS, LocalPrior, Prior, Route

_DIRICHLET, _NORMAL_WISHART = DirichletPrior(), NormalWishartPrior()
_NEEDS = {
    "exact": "a closed form. Give the family `log_family` or `log_marginal`, or estimate one "
    "structure's evidence with `bnppl.check`",
    "model": "a NumPyro model to sample. Give the family a function `local`",
    "posterior": "the conjugate posterior of a Dirichlet or normal-Wishart prior",
}


@dataclass(frozen=True)
class MixedPrior(Prior):
    """A prior for each type of column. A part that has no columns of its type is not used.

    Args:
        dirichlet: The prior for the categorical nodes, which have only categorical parents.
        normal_wishart: The prior for the continuous nodes, in each configuration of their
            categorical parents.
    """

    dirichlet: DirichletPrior = _DIRICHLET
    normal_wishart: NormalWishartPrior = _NORMAL_WISHART

    from_statistics = True

    def __post_init__(self) -> None:
        if not isinstance(self.dirichlet, DirichletPrior) or not isinstance(
            self.normal_wishart, NormalWishartPrior
        ):
            raise InputError(
                "A MixedPrior takes a DirichletPrior, then a NormalWishartPrior; got "
                f"{type(self.dirichlet).__name__} and {type(self.normal_wishart).__name__}."
            )

    def restricted(self, table: Table) -> Collection[str]:
        return self.dirichlet.restricted(table)


_DEFAULT = MixedPrior()


class ResolvedPrior(Prior):
    """A prior bound to a table. Each of its `parts` models some of the nodes."""

    def __init__(self, given: Prior, *parts: LocalPrior) -> None:
        self.given, self.parts, self.table = given, parts, parts[0].table

    @cached_property
    def spec(self) -> Any:
        """The prior as stated, with one of the two conjugate priors made into a `MixedPrior`."""
        fields = {DirichletPrior: "dirichlet", NormalWishartPrior: "normal_wishart"}
        name = fields.get(type(self.given))
        return replace(_DEFAULT, **cast(Any, {name: self.given})) if name else self.given

    def of(self, node: str) -> LocalPrior:
        return next(part for part in self.parts if node in part.nodes)

    # For the analyses that exist only for these two kinds.
    @property
    def dirichlet(self) -> Dirichlet | None:
        return next((part for part in self.parts if isinstance(part, Dirichlet)), None)

    @property
    def normal_wishart(self) -> NormalWishart | None:
        return next((part for part in self.parts if isinstance(part, NormalWishart)), None)

    def restricted(self, table: Table) -> Collection[str]:
        return self.given.restricted(table)

    def has(self, route: Route) -> bool:
        return all(part.has(route) for part in self.parts)

    def require(self, route: Route, purpose: str, advice: str = "") -> None:
        if not self.has(route):
            need = f"it needs {_NEEDS[route]}.{advice}"
            raise InputError(f"{purpose} cannot use the {self}, because {need}")

    @property
    def likelihood_equivalent(self) -> bool | None:
        labels = {part.likelihood_equivalent for part in self.parts}
        return False if False in labels else None if None in labels else True

    def hyperparameters(self) -> dict[str, Hyperparameter]:
        return {own.name: own for part in self._ranges for own in part}

    @cached_property
    def _ranges(self) -> list[list[Hyperparameter]]:
        return [part.hyperparameters() for part in self.parts]

    def varied(self, setting: Setting) -> Prior:
        """The stated prior with these values of its hyperparameters."""
        specs: list[Any] = [
            part.varied({h.name: float(setting[h.name]) for h in ranges if h.name in setting})
            for part, ranges in zip(self.parts, self._ranges, strict=True)
        ]
        return MixedPrior(*specs) if len(specs) > 1 else specs[0]

    @property
    def notes(self) -> tuple[str, ...]:
        notes = [note for part in self.parts for note in part.notes]
        if not self.has("model"):
            notes.append(
                f"The {self} has no NumPyro model, so its score cannot be checked. It is treated "
                "as a log marginal likelihood, and so are any probabilities made from it."
            )
        if isinstance(spec := self.given, MixedPrior):
            for used, stated, default, kind in (
                (self.dirichlet, spec.dirichlet, _DIRICHLET, "categorical"),
                (self.normal_wishart, spec.normal_wishart, _NORMAL_WISHART, "continuous"),
            ):
                unused = [f"`{k}`" for k, own in vars(stated).items() if own != vars(default)[k]]
                if unused and not used:
                    options = ", ".join(unused)
                    notes += [f"No column in use is {kind}, so there is no effect from {options}."]
        return tuple(notes)

    def describe(self) -> dict[str, Any]:
        """Every resolved value, and a one-line `summary`, as a result's `prior`."""
        values = {key: value for part in self.parts for key, value in part.describe().items()}
        labels = {part.depends_on_data for part in self.parts}
        values["depends_on_data"] = True if True in labels else None if None in labels else False
        values["likelihood_equivalent"] = self.likelihood_equivalent
        values = {"summary": str(self), **values}
        return {str(k): v if isinstance(v, Diagonal) else plain(v) for k, v in values.items()}

    def header(self, *notes: str) -> dict[str, Any]:
        """The fields that every result about this table and prior has."""
        return {"prior": self.describe(), "rows": self.table.rows, "notes": notes}

    def __str__(self) -> str:
        return "; ".join(map(str, self.parts))


def as_prior(prior: Prior | None) -> Prior:
    if prior is not None and not isinstance(prior, Prior):
        raise InputError(
            "The prior must be a DirichletPrior, NormalWishartPrior, MixedPrior or CustomFamily; "
            f"got {prior!r}."
        )
    return _DEFAULT if prior is None else prior


def bind(table: Table, prior: Prior | None) -> ResolvedPrior:
    """Resolve a prior against a table. Its own `table` has the states that the prior declares.

    A prior that is resolved already keeps its values, even those taken from other rows.
    """
    spec = as_prior(prior)
    for base in type(spec).__mro__:
        if base in KINDS:
            return ResolvedPrior(spec, KINDS[base].bind(spec, table))
    if isinstance(spec, ResolvedPrior):
        return ResolvedPrior(spec.given, *(replace(part, table=table) for part in spec.parts))
    if isinstance(spec, MixedPrior):
        if (network := spec.normal_wishart.network) is not None:
            require_column_type(table, network, table.continuous, "continuous")
        categorical = Dirichlet.of_categorical(spec.dirichlet, table)
        parts: list[LocalPrior] = [categorical] if table.states else []
        if table.continuous:
            parts.append(spec.normal_wishart.resolve(categorical.table))
        return ResolvedPrior(spec, *(parts or [categorical]))
    raise InputError(f"{type(spec).__name__} is not registered. See bnppl.likelihoods.register.")


def with_right_formula(prior: Prior | None) -> Prior:
    """The integral does not depend on which closed form someone believes in."""
    if isinstance(prior := as_prior(prior), MixedPrior):
        return replace(prior, normal_wishart=replace(prior.normal_wishart, formula="2014"))
    return replace(prior, formula="2014") if isinstance(prior, NormalWishartPrior) else prior
