"""The posterior of a network's parameters."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.core.errors import InputError
from bnppl.core.result import BULKY, TableResult
from bnppl.core.withholding import Withheld
from bnppl.data.hidden import Hidden
from bnppl.data.table import Categorical, Column, Continuous, Table, with_values
from bnppl.fitted import export
from bnppl.fitted.predictive import (
    FamilyPosterior,
    fit_family,
    read_new_rows,
    require_means,
    row_terms,
)
from bnppl.graph import DAG
from bnppl.io.graphs.read import GraphSource
from bnppl.io.tables.read import TableSource
from bnppl.likelihoods.binding import ResolvedPrior
from bnppl.likelihoods.choices import Likelihoods
from bnppl.likelihoods.dirichlet.posterior import CategoricalPosterior
from bnppl.likelihoods.dirichlet.prior import Dirichlet, DirichletPrior
from bnppl.likelihoods.protocol import Prior
from bnppl.networks.discrete import DiscreteNetwork, sample_generator
from bnppl.networks.gaussian import GaussianNetwork
from bnppl.problem import (
    Missing,
    Problem,
    bind_by_family,
    keeps_rows,
    prepare,
    table_and_dag,
    takes_table,
)
from bnppl.scoring.defaults.settle import settle

if TYPE_CHECKING:
    from bnppl.completion.classes import HiddenClasses


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Posterior(TableResult):
    """The posterior of every family's parameters, given one structure.

    With missing cells it is a mixture over drawn `completions`, which every method uses.
    `families` then holds the conjugate posteriors given the expected statistics.
    """

    kind = "posterior"

    dag: DAG
    states: dict[str, tuple[str, ...]]
    families: dict[str, FamilyPosterior]
    # The arguments of the Dirichlet prior, which predicts for parent configurations never seen.
    dirichlet_arguments: dict[str, Any] = field(metadata=BULKY)
    completions: dict[str, Floats] | Withheld = field(default_factory=dict, metadata=BULKY)
    hidden: "tuple[HiddenClasses, ...]" = ()
    has_means: bool = field(default=True, metadata=BULKY)  # a covariance matrix may have none
    # The rows of `to_frame`, if the completions from which they are computed were withheld.
    tabulated: tuple[tuple[Any, ...], ...] = field(default=(), metadata=BULKY)

    def withhold_rows(self) -> "Posterior":
        """Two completions that differ in one row differ by that row's continuous values."""
        if self.tabulated or not self.completions or self.families.keys() <= self.states.keys():
            return self
        withheld = Withheld("the completions of its missing cells")
        return replace(self, completions=withheld, tabulated=tuple(self._parameters))

    @property
    def _parameters(self) -> list[tuple[Any, ...]]:
        return list(self.tabulated) or export.parameters(self._members, self.states)

    @cached_property
    def _members(self) -> list[dict[str, FamilyPosterior]]:
        """The mixture's equally weighted conjugate posteriors."""
        if not self.completions:
            return [self.families]
        if isinstance(self.completions, Withheld):
            self.completions.refuse()
        from bnppl.fitted.completed import member

        return [
            {
                node: member(family, self.completions[node][draw])
                for node, family in self.families.items()
            }
            for draw in range(len(next(iter(self.completions.values()))))
        ]

    @cached_property
    def _dirichlet(self) -> Dirichlet:
        arguments = dict(self.dirichlet_arguments)
        if arguments["network"] is not None:
            arguments["network"] = DiscreteNetwork(*arguments["network"])
        return DirichletPrior(**arguments).resolve(self.states)

    def _new_rows(self, data: TableSource) -> Table:
        require_means(self.has_means)
        hidden = {own.node for own in self.hidden}
        states = {name: own for name, own in self.states.items() if name not in hidden}
        return read_new_rows(data, [name for name in self.dag.nodes if name not in hidden], states)

    @takes_table
    def log_predictive(self, data: TableSource) -> Floats:
        """log p(row | D, structure) for each new row on its own, summed over any hidden nodes."""
        new, terms = self._new_rows(data), []
        hidden = {own.node: self.states[own.node] for own in self.hidden}
        for codes in np.ndindex(*map(len, hidden.values())):
            pairs = zip(hidden.items(), codes, strict=True)
            filled = {n: Categorical(np.full(new.stored_rows, k), own) for (n, own), k in pairs}
            rows = replace(new, columns={**new.columns, **filled})
            each = [
                sum(row_terms(f, self._dirichlet, rows) for f in own.values())
                for own in self._members
            ]
            terms.append(np.logaddexp.reduce(np.array(each)))
        return np.logaddexp.reduce(terms) - math.log(len(self._members))

    @takes_table
    def log_joint_predictive(self, data: TableSource) -> float:
        """log p(all the new rows | D, structure): what they add to the log marginal likelihood."""
        if self.completions:
            raise InputError(
                "With missing cells or hidden nodes, take the difference between `bnppl.score` "
                "with the new rows and without them, which has a standard error."
            )
        new = self._new_rows(data)
        return math.fsum(
            family.log_joint_predictive(self._dirichlet, new.observed_for(node))
            if isinstance(family, CategoricalPosterior)
            else family.log_joint_predictive(new.observed_for(node))
            for node, family in self.families.items()
        )

    def sample(self, rows: int, seed: int = 0) -> Table:
        """Independent rows from the posterior predictive distribution."""
        rng = sample_generator(rows, len(self.families), seed)
        if not self.completions:
            return self._sample(self.families, rows, rng)
        counts = rng.multinomial(rows, np.full(len(self._members), 1 / len(self._members)))
        parts = [
            self._sample(own, count, rng)
            for own, count in zip(self._members, counts, strict=True)
            if count
        ]
        columns = {
            name: with_values(column, np.concatenate([part.columns[name].values for part in parts]))
            for name, column in parts[0].columns.items()
        }
        return replace(parts[0], columns=columns).take(rng.permutation(rows))

    def _sample(
        self, families: dict[str, FamilyPosterior], rows: int, rng: np.random.Generator
    ) -> Table:
        # The nameless column gives the table its length before any node is drawn.
        drawn: dict[str, Column] = {"": Continuous(np.broadcast_to(0.0, rows))}
        for node in self.dag.order:
            family, so_far = families[node], Table(dict(drawn))
            if isinstance(family, CategoricalPosterior):
                codes = family.draw(self._dirichlet, so_far.codes(family.parents), rng)
                drawn[node] = Categorical(codes, self.states[node])
            else:
                given, parents = so_far.codes(family.given), so_far.numbers(family.regressors)
                drawn[node] = Continuous(family.draw(given, parents, rng))
        return Table({node: drawn[node] for node in self.dag.nodes}, source="the sample")

    def network(self) -> DiscreteNetwork | GaussianNetwork:
        """The network whose parameters are the posterior means. Its `save` writes BIF or JSON."""
        is_tabulated = self.tabulated and not self.states
        if is_tabulated and (network := export.tabulated_network(self.dag, self.tabulated)):
            return network
        return export.mean_network(self.dag, self._members, self._dirichlet)


@takes_table
def posterior(
    data: TableSource,
    dag: GraphSource | None = None,
    prior: Prior | None = None,
    *,
    likelihood: Likelihoods = None,
    missing: Missing = None,
    hidden: Hidden = None,
    group: str | None = None,
    effort: float = 1.0,
    seed: int = 0,
) -> Posterior:
    """The posterior distribution of a structure's parameters, in closed form for complete rows.

    Args:
        data: The table, in any form that `read_table` takes.
        dag: The structure, in any form that `read_dag` takes.
        prior: A Dirichlet, normal-Wishart or mixed prior. The default is BGe, and for
            categorical columns their own frequencies with α chosen by the evidence.
        likelihood: "conjugate" gives BDeu and BGe. No other has a posterior in closed form.
        missing, hidden, group, effort, seed: As in `score`. Hidden classes are numbered from the
            largest.

    Returns:
        The posterior of each family, which can predict, draw new rows and give a fitted network.
    """
    settled = settle(
        data,
        prior,
        likelihood,
        dags=[dag],
        missing=missing,
        hidden=hidden,
        group=group,
        estimates=True,
        regresses=False,
    )
    data, dag, prior = settled.table, settled.dag, settled.prior
    if keeps_rows(settled.missing, hidden):
        problem = prepare(data, dag, prior, missing=settled.missing, hidden=hidden)
        if problem.table.incomplete:
            return settled.finish(_mixture(problem, effort, seed))
    table, graph, notes = table_and_dag(data, dag)
    bound = bind_by_family(table, graph, prior)
    resolved, table = bound[0], bound[0].table
    draws = " For draws, use `bnppl.check(...).to_arviz()`, or run NUTS on `bnppl.model(...)`."
    resolved.require("posterior", "`bnppl.posterior`", draws * resolved.has("model"))
    result = Posterior(
        **resolved.header(*table.all_notes, *notes, *resolved.notes),
        dag=graph,
        states=dict(table.states),
        families={
            node: fit_family(own, node, parents)
            for own, (node, parents) in zip(bound, graph.families, strict=True)
        },
        dirichlet_arguments=_dirichlet_arguments(resolved),
        has_means=table.has_means,
    )
    return settled.finish(result)


def _mixture(problem: Problem, effort: float, seed: int) -> Posterior:
    from bnppl.completion.classes import hidden_classes
    from bnppl.completion.evidence import idle_hidden, missing_notes, scorer_for
    from bnppl.fitted.completed import completed_families, require_few_cells

    table, dag = problem.table, problem.dag
    for text in idle_hidden(table, dag):
        raise InputError(f"{text} Leave it out of the DAG.")
    require_few_cells(problem)
    found = scorer_for(problem.prior, seed, effort)(dag)
    families, completions = completed_families(problem, found, seed)
    return Posterior(
        **problem.header(*missing_notes(table), warnings=found.warnings("this posterior")),
        dag=dag,
        states=dict(table.states),
        families=families,
        dirichlet_arguments=_dirichlet_arguments(problem.prior),
        completions=completions,
        hidden=hidden_classes(found, table, dag, seed),
    )


def _dirichlet_arguments(prior: ResolvedPrior) -> dict[str, Any]:
    spec = prior.dirichlet.spec if prior.dirichlet else DirichletPrior()
    network = spec.network and (spec.network.dag, spec.network.states, spec.network.tables)
    return {**vars(spec), "network": network}
