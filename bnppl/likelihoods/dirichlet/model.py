"""A categorical node as a NumPyro model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro import handlers

from bnppl.core.arrays import Floats, Ints, stick_logits
from bnppl.data.statistics import family_counts
from bnppl.data.table import Table
from bnppl.likelihoods import sampled
from bnppl.likelihoods.dirichlet.blocks import (
    RowBlock,
    log_theta_table,
    row_block,
    row_log_theta,
    row_prior,
)
from bnppl.likelihoods.dirichlet.prior import Dirichlet
from bnppl.samplers.logspace import LogitBeta, log_simplex, stick_concentrations

CERTAIN = 1e4  # a logit whose share rounds to exactly one


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class CategoricalNode(sampled.TabularNode):
    first: Floats  # the Beta parameters of the sticks that are free
    second: Floats
    free: Ints  # their flat indices among all sticks
    sticks: Floats  # (rows, states − 1), holding those that structural zeros fix

    def parameters(self, prefix: str) -> Any:
        sticks = jnp.ravel(self.sticks)
        if len(self.free):
            prior = LogitBeta(self.first, self.second).to_event(1)
            sticks = sticks.at[self.free].set(numpyro.sample(f"{prefix}sticks", prior))
        log_theta = log_simplex(sticks.reshape(self.sticks.shape))
        theta = jnp.exp(log_theta)
        numpyro.deterministic(f"{prefix}theta", theta if self.sizes else theta.reshape(-1))
        return log_theta

    def observe(self, log_theta: Any) -> None:
        if len(self.value):
            self._observe(_Lookup(log_theta, self.row))

    def simulate(self, log_theta: Any, drawn: Mapping[str, Any], count: int) -> Any:
        return numpyro.sample(self.name, _Lookup(log_theta, self._rows_of(drawn, count)))

    def sites(self, blocks: Sequence[RowBlock], points: Sequence[Floats]) -> dict[str, Floats]:
        log_theta = log_theta_table(blocks, points, self.sticks.shape[1] + 1)
        sticks = stick_logits(np.maximum(log_theta, -CERTAIN))
        return {"sticks": sticks.reshape(len(sticks), -1)[:, self.free]}

    def run_jointly(self, batches: Sequence[sampled.BlockBatch]) -> None:
        size = self.sticks.shape[1] + 1
        table = jnp.zeros((len(self.configurations), size))
        for number, batch in enumerate(batches):
            data, states = batch.stacked(), np.stack([b.states for b in batch.blocks])
            with handlers.scope(prefix=f"rows{number}"):
                log_theta = row_log_theta(row_prior(**data), **data)
            table = table.at[np.array(batch.indices)[:, None], states].set(log_theta)
        # The same likelihood, with equal cases merged into one weighted case.
        tally = np.bincount(self.row.astype(int) * size + self.value, self.weights).astype(float)
        cells = np.flatnonzero(tally)
        replace(self, row=cells // size, value=cells % size, weights=tally[cells]).observe(table)


class _Lookup(dist.Distribution):
    """Categorical cases that share rows of a table, without a copy of the row for each case."""

    pytree_data_fields = ("log_theta", "row")

    def __init__(self, log_theta: Any, row: Any) -> None:
        self.log_theta, self.row = log_theta, row
        super().__init__(jnp.shape(row))

    @dist.constraints.dependent_property(is_discrete=True, event_dim=0)
    def support(self) -> Any:  # type: ignore[override]
        return dist.constraints.integer_interval(0, self.log_theta.shape[-1] - 1)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        return dist.Categorical(logits=self.log_theta[self.row]).sample(key, sample_shape)

    def log_prob(self, value: Any, intermediates: Any = None) -> Any:
        return self.log_theta[jnp.asarray(self.row, int), jnp.asarray(value, int)]


def blocks(prior: Dirichlet, table: Table, node: str, parents: Sequence[str]) -> list[RowBlock]:
    """A row of the table that no case touches integrates to one, and gets no block."""
    configurations, counts = family_counts(table.observed_for(node), node, parents)
    return list(map(row_block, configurations, prior.local(node, parents, configurations), counts))


def node_model(
    prior: Dirichlet, table: Table, node: str, parents: Sequence[str], every_row: bool
) -> CategoricalNode:
    common = sampled.tabular_fields(table, node, parents, every_row)[1]
    first, second = stick_concentrations(prior.local(node, parents, common[3]))
    free, fixed = (first > 0) & (second > 0), np.where(first > 0, CERTAIN, -CERTAIN)
    arrays: tuple[Any, ...] = (first[free], second[free], np.flatnonzero(free), fixed)
    return CategoricalNode(*common, *arrays)


def draws(
    prior: Dirichlet,
    table: Table,
    node: str,
    parents: Sequence[str],
    blocks: Sequence[RowBlock],
    points: Sequence[Floats],
) -> sampled.Sites:
    theta = np.exp(log_theta_table(blocks, points, len(table.states[node])))
    sites: sampled.Sites = {"theta": (theta, {"state": table.states[node]})}
    return sampled.by_configuration(table, parents, blocks, sites)


def row_terms(
    prior: Dirichlet,
    table: Table,
    rows: Ints,
    node: str,
    parents: Sequence[str],
    blocks: Sequence[RowBlock],
    points: Sequence[Floats],
) -> Floats:
    log_theta, table = log_theta_table(blocks, points, len(table.states[node])), table.take(rows)
    block = sampled.block_of_each_row(table, parents, blocks)
    return log_theta[..., block, table.codes([node])[:, 0]]
