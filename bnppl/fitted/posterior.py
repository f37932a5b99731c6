"""The conjugate posterior of a network's parameters."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.core.result import BULKY, TableResult
from bnppl.data.table import Categorical, Column, Continuous, Table
from bnppl.fitted import export
from bnppl.fitted.predictive import FamilyPosterior, fit_family, read_new_rows, row_terms
from bnppl.graph import DAG
from bnppl.io.graphs.read import GraphSource
from bnppl.io.tables.read import TableSource
from bnppl.likelihoods.dirichlet.posterior import CategoricalPosterior
from bnppl.likelihoods.dirichlet.prior import Dirichlet, DirichletPrior
from bnppl.likelihoods.protocol import Prior
from bnppl.networks.discrete import DiscreteNetwork, sample_generator
from bnppl.networks.gaussian import GaussianNetwork
from bnppl.problem import bind_by_family, table_and_dag


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Posterior(TableResult):
    """The posterior of every family's parameters, given one structure."""

    kind = "posterior"

    dag: DAG
    states: dict[str, tuple[str, ...]]
    families: dict[str, FamilyPosterior]
    # The arguments of the Dirichlet prior, which predicts for parent configurations never seen.
    dirichlet_arguments: dict[str, Any] = field(metadata=BULKY)

    @cached_property
    def _dirichlet(self) -> Dirichlet:
        arguments = dict(self.dirichlet_arguments)
        if arguments["network"] is not None:
            arguments["network"] = DiscreteNetwork(*arguments["network"])
        return DirichletPrior(**arguments).resolve(self.states)

    def log_predictive(self, data: TableSource) -> Floats:
        """log p(row | D, structure) for each new row on its own."""
        new = read_new_rows(data, self.dag.nodes, self.states)
        return np.sum([row_terms(f, self._dirichlet, new) for f in self.families.values()], axis=0)

    def log_joint_predictive(self, data: TableSource) -> float:
        """log p(all the new rows | D, structure): what they add to the log marginal likelihood."""
        new = read_new_rows(data, self.dag.nodes, self.states)
        return math.fsum(
            family.log_joint_predictive(self._dirichlet, new.observed_for(node))
            if isinstance(family, CategoricalPosterior)
            else family.log_joint_predictive(new.observed_for(node))
            for node, family in self.families.items()
        )

    def sample(self, rows: int, seed: int = 0) -> Table:
        """Independent rows from the posterior predictive distribution."""
        rng = sample_generator(rows, len(self.families), seed)
        # The nameless column gives the table its length before any node is drawn.
        drawn: dict[str, Column] = {"": Continuous(np.broadcast_to(0.0, rows))}
        for node in self.dag.order:
            family, so_far = self.families[node], Table(dict(drawn))
            if isinstance(family, CategoricalPosterior):
                codes = family.draw(self._dirichlet, so_far.codes(family.parents), rng)
                drawn[node] = Categorical(codes, self.states[node])
            else:
                given, parents = so_far.codes(family.given), so_far.numbers(family.regressors)
                drawn[node] = Continuous(family.draw(given, parents, rng))
        return Table({node: drawn[node] for node in self.dag.nodes}, source="the sample")

    def network(self) -> DiscreteNetwork | GaussianNetwork:
        """The network whose parameters are the posterior means. Its `save` writes BIF or JSON."""
        return export.mean_network(self.dag, self.families, self._dirichlet)


def posterior(
    data: TableSource, dag: GraphSource | None = None, prior: Prior | None = None
) -> Posterior:
    """The posterior distribution of a structure's parameters, in closed form.

    Args:
        data: The table, in any form that `read_table` takes.
        dag: The structure, in any form that `read_dag` takes.
        prior: A Dirichlet, normal-Wishart or mixed prior. The default is BDeu and BGe.

    Returns:
        The posterior of each family, which can predict, draw new rows and give a fitted network.
    """
    table, graph, notes = table_and_dag(data, dag)
    bound = bind_by_family(table, graph, prior)
    resolved, table = bound[0], bound[0].table
    draws = " For draws, use `bnppl.check(...).to_arviz()`, or run NUTS on `bnppl.model(...)`."
    resolved.require("posterior", "`bnppl.posterior`", draws * resolved.has("model"))
    spec = resolved.dirichlet.spec if resolved.dirichlet else DirichletPrior()
    network = spec.network and (spec.network.dag, spec.network.states, spec.network.tables)
    return Posterior(
        **resolved.header(*table.all_notes, *notes, *resolved.notes),
        dag=graph,
        states=dict(table.states),
        families={
            node: fit_family(own, node, parents)
            for own, (node, parents) in zip(bound, graph.families, strict=True)
        },
        dirichlet_arguments={**vars(spec), "network": network},
    )
