"""One prior for a whole table, whatever its column types and kinds of local model."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from bnppl.core.arrays import Flags, Ints
from bnppl.core.errors import InputError, require_positive
from bnppl.core.result import plain
from bnppl.core.text import some
from bnppl.data.retyping import settled
from bnppl.data.table import Table
from bnppl.graph import Family
from bnppl.io.tables.read import TableSource, read_table
from bnppl.likelihoods import by_node, choices
from bnppl.likelihoods.choices import Likelihood, Likelihoods
from bnppl.likelihoods.custom import prior as _registers_itself  # noqa: F401
from bnppl.likelihoods.dirichlet.prior import Dirichlet, DirichletPrior
from bnppl.likelihoods.hierarchical.prior import Hierarchical
from bnppl.likelihoods.hyperparameters import Hyperparameter, Setting
from bnppl.likelihoods.logged.prior import Logged, on_logs, with_logs
from bnppl.likelihoods.normal_wishart.prior import NormalWishart, NormalWishartPrior
from bnppl.likelihoods.prior_network import require_column_type
from bnppl.likelihoods.protocol import KINDS, LocalPrior, Prior, Route
from bnppl.likelihoods.regression.prior import Regression
from bnppl.likelihoods.relaxed.prior import Relaxed

_DIRICHLET, _NORMAL_WISHART = DirichletPrior(), NormalWishartPrior()
_NEEDS = {
    "exact": "a closed form. Give the family `log_family` or `log_marginal`, or sample the "
    "evidence of one structure with `bnppl.check`, or of several with `bnppl.compare`",
    "model": "a NumPyro model to sample. Give the family a function `local`",
    "posterior": "the conjugate posterior of a Dirichlet or normal-Wishart prior",
    "effects": "a built-in likelihood",
}
# The field of a `MixedPrior` that states each kind of part.
_FIELDS = {Regression: "effect_scale", Dirichlet: "dirichlet", NormalWishart: "normal_wishart"}


@dataclass(frozen=True)
class MixedPrior(Prior):
    """A prior for each type of column. A part that has no columns of its type is not used.

    Args:
        dirichlet: The prior for the categorical nodes, which have only categorical parents.
        normal_wishart: The prior for the continuous nodes, in each configuration of their
            categorical parents.
        likelihood: "regression" gives every node a linear or logistic regression in place of those
            two, and "conjugate" keeps them. "NODE=KIND" sets one node's kind, and "KIND" that of
            every node that it suits. Give one term, a list of them, or a dict.
        effect_scale: The prior standard deviation of a regression's standardised effects. It also
            takes "auto", "NODE=VALUE" or a dict, as `ess` does.
        effect_scale_by_node: The nodes' own values, once they are read out of `effect_scale`.
    """

    dirichlet: DirichletPrior = _DIRICHLET
    normal_wishart: NormalWishartPrior = _NORMAL_WISHART

    likelihood: Likelihoods = ()
    effect_scale: float = 1.0
    effect_scale_by_node: by_node.OwnValues = ()

    @property
    def from_statistics(self) -> bool:  # type: ignore[override]
        return not self.terms

    @property
    def terms(self) -> tuple[str, ...]:
        """Those of `likelihood`, or none if they leave every node the conjugate model."""
        terms = cast(tuple[str, ...], self.likelihood)
        return terms if any(t.rpartition("=")[2] != choices.CONJUGATE for t in terms) else ()

    def __post_init__(self) -> None:
        require = partial(require_positive, least=1e-4, most=1e4)
        scales = by_node.read_values(self, "effect_scale", 1.0, require)
        vars(self).update(scales, likelihood=choices.read_terms(self.likelihood))
        if not isinstance(self.dirichlet, DirichletPrior) or not isinstance(
            self.normal_wishart, NormalWishartPrior
        ):
            raise InputError(
                "A MixedPrior takes a DirichletPrior, then a NormalWishartPrior; got "
                f"{type(self.dirichlet).__name__} and {type(self.normal_wishart).__name__}."
            )

    def restricted(self, table: Table) -> Collection[str]:
        if not self.terms:
            return table.states
        chosen = choices.by_node(self.terms, table)
        return [node for node in table.states if not chosen[node].kind]

    def typed(self, table: Table) -> Table:
        discrete, gaussian = self.dirichlet, self.normal_wishart
        table = choices.typed(self.terms, table) if self.terms else table
        return settled(
            table,
            _named_by(discrete.stated_network, discrete.ess_by_node),
            _named_by(gaussian.network, gaussian.alpha_mu_by_node + gaussian.alpha_w_by_node),
        )


def _named_by(network: Any, own_values: by_node.OwnValues) -> set[str]:
    return {*(network.dag.nodes if network else ()), *dict(own_values)}


_DEFAULT = MixedPrior()


class ResolvedPrior(Prior):
    """A prior bound to a table. Its `parts` hold the hyperparameters, and `of` gives the models.

    `likelihoods` has every node's if any was chosen. With `holds_logs`, the table's columns are
    transformed already, and scores are densities of the logs.
    """

    def __init__(
        self,
        given: Prior,
        *parts: LocalPrior,
        likelihoods: Mapping[str, Likelihood] | None = None,
        holds_logs: bool = False,
    ) -> None:
        self.given, self.parts, self.table = given, parts, parts[0].table
        self.likelihoods, self.holds_logs = likelihoods or {}, holds_logs

    @cached_property
    def spec(self) -> Any:
        """The prior as stated, with one of the two conjugate priors made into a `MixedPrior`."""
        return _as_mixed(self.given)

    def likelihood(self, node: str) -> Likelihood:
        return self.likelihoods.get(node, Likelihood())

    def standard(self, node: str) -> LocalPrior:
        """The node's prior before any relaxation."""
        return next(part for part in self.parts if node in part.nodes)

    def of(self, node: str) -> LocalPrior:
        if not self.likelihoods:
            return self.standard(node)
        return next(model for model, nodes in self.models if node in nodes)

    @cached_property
    def models(self) -> list[tuple[LocalPrior, Collection[str]]]:
        """Each local model, with the nodes that have it."""
        if not self.likelihoods:
            return [(part, part.nodes) for part in self.parts]
        if self.logged and not self.holds_logs:
            inner = self.on_log_scale().models
            return [(Logged(model, self.table, self.logged), nodes) for model, nodes in inner]
        groups: dict[tuple[LocalPrior, type[Relaxed] | None], dict[str, Likelihood]] = {}
        for node, chosen in self.likelihoods.items():
            relaxed = set() if chosen.generalised else chosen.relaxations - {"log"}
            kind = Hierarchical if "hierarchical" in relaxed else Relaxed if relaxed else None
            groups.setdefault((self.standard(node), kind), {})[node] = chosen
        return [(kind(p, self.table, own) if kind else p, own) for (p, kind), own in groups.items()]

    @cached_property
    def logged(self) -> tuple[str, ...]:
        return tuple(node for node, own in self.likelihoods.items() if "log" in own.relaxations)

    def on_log_scale(self) -> "ResolvedPrior":
        if self.holds_logs or not self.logged:
            return self
        logs = with_logs(self.table, self.logged)
        parts = (
            on_logs(part, logs) if isinstance(part, NormalWishart) else replace(part, table=logs)
            for part in self.parts
        )
        return ResolvedPrior(self.given, *parts, likelihoods=self.likelihoods, holds_logs=True)

    def on(self, table: Table, changed: Mapping[str, Likelihood] | None = None) -> "ResolvedPrior":
        """The same values for other rows, or with other likelihoods on the same parts."""
        likelihoods, parts = self.likelihoods, [replace(p, table=table) for p in self.parts]
        if changed:
            likelihoods = {name: self.likelihood(name) for name in table.names} | dict(changed)
            parts = [
                p.with_likelihoods(likelihoods) if isinstance(p, Regression) else p for p in parts
            ]
        return ResolvedPrior(
            self.given, *parts, likelihoods=likelihoods, holds_logs=self.holds_logs
        )

    @property
    def built_in(self) -> bool:
        return isinstance(self.spec, MixedPrior)

    @property
    def sampled(self) -> bool:
        """Whether any scores are Monte Carlo estimates."""
        chosen = self.models if self.likelihoods else ()
        return any(model.sampled(node) for model, nodes in chosen for node in nodes)

    # For the analyses that exist only for these two kinds.
    @property
    def dirichlet(self) -> Dirichlet | None:
        return next((part for part in self.parts if isinstance(part, Dirichlet)), None)

    @property
    def normal_wishart(self) -> NormalWishart | None:
        return next((part for part in self.parts if isinstance(part, NormalWishart)), None)

    def restricted(self, table: Table) -> Collection[str]:
        if self.likelihoods:
            return [node for node in table.states if not self.likelihoods[node].kind]
        return self.given.restricted(table)

    def untestable(self, nodes: Ints, parents: Flags) -> Flags:
        flags = np.zeros(len(nodes), bool)
        for part in self.parts:
            covered = [n in part.nodes and self.standard(n) is part for n in self.table.names]
            flags |= part.untestable(nodes, parents) & np.array(covered)[nodes]
        return flags

    def has(self, route: Route) -> bool:
        return all(model.has(route) for model, _ in self.models)

    def require(self, route: Route, purpose: str, advice: str = "") -> None:
        if not self.has(route):
            need = f"it needs {_NEEDS[route]}.{advice}"
            raise InputError(f"{purpose} cannot use the {self}, because {need}")

    def why_not_marginalized(self) -> str | None:
        """What keeps missing cells from being summed out under this prior, with the remedy."""
        if not self.has("posterior"):
            if self.likelihoods:
                return "this table's likelihoods, but only under `likelihood='conjugate'`."
            return f"the {self}, because that needs {_NEEDS['posterior']}."
        if (part := self.dirichlet) and part.counts_configurations:
            return (
                f"the prior {part}, which depends on which parent configurations occur. Missing "
                "cells leave that unknown. Use another `local`."
            )
        if (gaussian := self.normal_wishart) and gaussian.spec.formula != "2014":
            return (
                f"`formula='{gaussian.spec.formula}'`, which is the integral of no model. Drop it."
            )
        return None

    @property
    def likelihood_equivalent(self) -> bool | None:
        labels = {model.likelihood_equivalent for model, _ in self.models}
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
        if len(specs) == 1 and not self.likelihoods:
            return specs[0]
        fields = (_FIELDS[type(part)] for part in self.parts)
        return replace(self.spec, **dict(zip(fields, specs, strict=True)))

    def varied_by_node(self, own: by_node.NodeSettings) -> Prior:
        """The stated prior, in which these nodes also have values of their own."""
        spec = self.spec
        for part, ranges in zip(self.parts, self._ranges, strict=True):
            more: Any = {
                f"{name}_by_node": (*part.by_node.get(name, {}).items(), *own[name].items())
                for name in own.keys() & {known.name for known in ranges}
            }
            if more and not isinstance(part, Regression):
                more = {_FIELDS[type(part)]: replace(part.spec, **more)}
            spec = replace(spec, **more)
        return spec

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
                    options = ", ".join(dict.fromkeys(k.replace("_by_node", "") for k in unused))
                    advice = f" Name any that should be in `{kind}`." * (
                        not self.likelihoods and not self.table.from_covariance
                    )
                    kind += " and has the conjugate model" * bool(self.likelihoods)
                    notes.append(
                        f"No column in use is {kind}, so there is no effect from {options}.{advice}"
                    )
            given = {
                kind for own in self.likelihoods.values() for kind in (own.kind, *own.relaxations)
            }
            notes += (
                f"No column in use suits the likelihood {kind}, so no node has it."
                for kind in spec.terms
                if kind in (*choices.REGRESSIONS, *choices.RELAXATIONS) and kind not in given
            )
            scaled = spec.effect_scale != 1 or spec.effect_scale_by_node
            if scaled and not isinstance(self.parts[0], Regression):
                notes.append("No `likelihood` is a regression, so `effect_scale` has no effect.")
        return tuple(notes)

    def describe(self) -> dict[str, Any]:
        """Every resolved value, and a one-line `summary`, as a result's `prior`."""
        values = {key: value for part in self.parts for key, value in part.describe().items()}
        labels = {part.depends_on_data for part in self.parts}
        values["depends_on_data"] = True if True in labels else None if None in labels else False
        values["likelihood_equivalent"] = self.likelihood_equivalent
        if self.likelihoods:
            values["likelihoods"] = {node: str(own) for node, own in self.likelihoods.items()}
            values["states"] = dict(self.table.states)
        return plain({"summary": str(self), **values})

    def warnings(self, families: Iterable[Family]) -> tuple[str, ...]:
        listed, models = tuple(families), [(model, set(nodes)) for model, nodes in self.models]
        found = (model.warnings([f for f in listed if f[0] in nodes]) for model, nodes in models)
        return tuple(text for own in found for text in own)

    def header(self, *notes: str, warnings: Iterable[str] = ()) -> dict[str, Any]:
        """The fields that every result about this table and prior has. Warnings are notes too."""
        first = tuple(dict.fromkeys(warnings))
        fields = {"prior": self.describe(), "rows": self.table.rows, "warnings": first}
        return fields | {"notes": (*first, *notes)}

    def __str__(self) -> str:
        relaxed = [f"{n} is {own}" for n, own in self.likelihoods.items() if own.relaxations]
        return "; ".join([*map(str, self.parts), *filter(None, [some(relaxed)])])


def _as_mixed(prior: Prior) -> Any:
    fields = {DirichletPrior: "dirichlet", NormalWishartPrior: "normal_wishart"}
    name = fields.get(type(prior))
    return replace(_DEFAULT, **cast(Any, {name: prior})) if name else prior


def with_both_types(prior: Prior | None) -> Prior:
    """One of the two conjugate priors, with the default for columns of the other type."""
    return _as_mixed(as_prior(prior))


def has_discrete_network(prior: Prior | None) -> bool:
    spec = prior.spec if isinstance(prior, ResolvedPrior) else _as_mixed(as_prior(prior))
    return isinstance(spec, MixedPrior) and spec.dirichlet.stated_network is not None


def with_likelihood(
    data: TableSource, prior: Prior | None, likelihood: Likelihoods, effect_scale: float | None
) -> tuple[Table, Prior | None]:
    """The prior with a function's two keywords in it, and the table in the types that it needs."""
    terms, table = choices.read_terms(likelihood), read_table(data)
    if terms or effect_scale is not None:
        if not isinstance(mixed := _as_mixed(as_prior(prior)), MixedPrior):
            raise InputError(
                "`likelihood` and `effect_scale` go with the built-in priors only. Drop them, or "
                "drop the custom prior."
            )
        scale: Any = (mixed.effect_scale, () if effect_scale is None else effect_scale)
        prior = replace(
            mixed, likelihood=(*choices.read_terms(mixed.likelihood), *terms), effect_scale=scale
        )
    return as_prior(prior).typed(table), prior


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
            if not spec.from_statistics:
                table.require_rows("A custom prior")
            return ResolvedPrior(spec, KINDS[base].bind(spec, table))
    if isinstance(spec, ResolvedPrior):
        return spec.on(table)
    if isinstance(spec, MixedPrior) and spec.terms:
        return _bind_likelihoods(spec.typed(table), spec)
    if isinstance(spec, MixedPrior):
        if (network := spec.normal_wishart.network) is not None:
            require_column_type(table, network, table.continuous, "continuous")
        categorical = Dirichlet.of_categorical(spec.dirichlet, table)
        parts: list[LocalPrior] = [categorical] if table.states else []
        if table.continuous:
            parts.append(spec.normal_wishart.resolve(categorical.table))
        return ResolvedPrior(spec, *(parts or [categorical]))
    raise InputError(f"{type(spec).__name__} is not registered. See bnppl.likelihoods.register.")


def _bind_likelihoods(table: Table, spec: MixedPrior) -> ResolvedPrior:
    """A conjugate prior is resolved for all columns of its type, since any may be a parent."""
    chosen = choices.by_node(spec.terms, table)
    conjugate = {node for node, own in chosen.items() if not own.kind}
    parts: list[LocalPrior] = []
    if conjugate:
        standard = bind(table, replace(spec, likelihood=()))
        table, parts = standard.table, [p for p in standard.parts if conjugate & {*p.nodes}]
    if regressions := {node: own for node, own in chosen.items() if own.kind}:
        by_node.require_chosen("effect_scale", spec.effect_scale)
        scales = by_node.in_use(
            "effect_scale", spec.effect_scale_by_node, table, regressions, "a regression"
        )
        parts.insert(0, Regression.of_nodes(spec.effect_scale, scales, table, regressions))
    for part in parts:
        for name, own in part.by_node.items() if not isinstance(part, Regression) else ():
            by_node.in_use(name, tuple(own.items()), table, conjugate, "given the conjugate model")
    resolved = ResolvedPrior(spec, *parts, likelihoods=chosen)
    resolved.on_log_scale()  # refuses a column that has no logarithm
    return resolved


def with_right_formula(prior: Prior | None) -> Prior:
    """The integral does not depend on which closed form someone believes in."""
    if isinstance(prior := as_prior(prior), MixedPrior):
        return replace(prior, normal_wishart=replace(prior.normal_wishart, formula="2014"))
    return replace(prior, formula="2014") if isinstance(prior, NormalWishartPrior) else prior
