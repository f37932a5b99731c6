"""A whole structure as an ordinary NumPyro model of the observed cells."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro

from bnppl.core.errors import InputError, listing
from bnppl.models.incomplete.likelihood import log_likelihood
from bnppl.models.incomplete.packing import Packed, PackedRegression, pack
from bnppl.models.incomplete.terms import ADVICE, ParameterGroup, factorise, whole_family_rows
from bnppl.models.network import (
    MAX_TABLE_ROWS,
    NetworkModel,
    build_node,
    site_separator,
    sparse_nodes,
)
from bnppl.problem import Problem


@dataclass(frozen=True, eq=False, repr=False)
class IncompleteModel:
    """The sites of `NetworkModel`, and a factor for the families with missing cells."""

    network: NetworkModel  # each node observes the rows in which its family is whole
    missing: Packed
    factor_name: str

    def __call__(self, simulate: int | None = None) -> None:
        if simulate is not None:
            return self.network(simulate)
        drawn = {}
        for node in self._nodes:
            drawn[node.name] = node.parameters(node.name + self.network.separator)
            node.observe(drawn[node.name])
        log_theta, (coefficients, log_sd) = self._log_theta(drawn), self._regressions(drawn)
        missing = log_likelihood(log_theta, coefficients, log_sd, self.missing.arrays)
        numpyro.factor(self.factor_name, missing)

    @property
    def _nodes(self) -> Sequence[Any]:
        return self.network.nodes

    def _row(self, group: ParameterGroup) -> int:
        sizes = next(node.sizes for node in self._nodes if node.name == group.node)
        return int(np.ravel_multi_index(group.configuration, sizes)) if sizes else 0

    def _log_theta(self, drawn: Mapping[str, Any]) -> Any:
        # Groups are sorted, so each node's cells lie together.
        indices: dict[str, list[tuple[int, int]]] = {}
        for group, state in self.missing.cells:
            indices.setdefault(group.node, []).append((self._row(group), state))
        pieces = [drawn[node][tuple(np.transpose(cells))] for node, cells in indices.items()]
        return jnp.concatenate([jnp.zeros(0), *pieces])

    def _regressions(self, drawn: Mapping[str, Any]) -> tuple[Any, Any]:
        if not self.missing.regressions:
            return None, jnp.zeros(0)
        width = max(regression.size for regression in self.missing.regressions)
        coefficients, variances = [], []
        for regression in self.missing.regressions:
            row = self._row(regression.group)
            variance, intercept, slopes = (part[row] for part in drawn[regression.group.node])
            standard = _in_prior_coordinates(regression, intercept, slopes)
            coefficients.append(jnp.pad(standard, (0, width - regression.size)))
            variances.append(variance)
        return jnp.stack(coefficients), jnp.log(jnp.stack(variances)) / 2

    def __repr__(self) -> str:
        return f"IncompleteModel({listing(node.name for node in self.network.nodes)})"


def _in_prior_coordinates(regression: PackedRegression, intercept: Any, slopes: Any) -> Any:
    prior = regression.prior
    level = (intercept + slopes @ prior.parent_mean - prior.mean) * prior.alpha_mu**0.5
    return jnp.append(level, prior.parent_root @ (slopes - prior.coefficients))


def incomplete_model(problem: Problem) -> IncompleteModel:
    whole, names = factorise(problem), problem.dag.order
    groups = sorted({group for term in whole.terms for group in term.groups})
    sparse = sparse_nodes(problem)
    if too_wide := sorted({group.node for group in groups}.intersection(sparse)):
        raise InputError(
            f"The family of {listing(too_wide)} has missing cells and over {MAX_TABLE_ROWS:,} "
            f"parent configurations. {ADVICE}"
        )
    nodes = []
    for name in names:
        rows = whole_family_rows(problem.table, name, problem.dag.parents(name))
        own = replace(problem, table=problem.table.take(rows))
        nodes.append(build_node(own, name, every_row=name not in sparse))
    factor_name = "holes"
    while factor_name in names:
        factor_name += "_"
    return IncompleteModel(
        NetworkModel(tuple(nodes), site_separator(problem), sparse),
        pack(problem, replace(whole, statistics={}), groups, whole.terms),
        factor_name,
    )
