"""The model of the logs, with the Jacobian as one more block, which has no parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro

from bnppl.core.arrays import Floats, Ints
from bnppl.data.table import Table
from bnppl.likelihoods import sampled
from bnppl.likelihoods.logged.prior import Logged
from bnppl.likelihoods.sampled import STATIC, BlockBatch, LocalBlock, NodeModel


def _jacobian(value: Any) -> None:
    numpyro.factor("jacobian", value)


def blocks(prior: Logged, table: Table, node: str, parents: Sequence[str]) -> list[Any]:
    found = prior.spec.routine("model", "blocks")(prior.spec, prior.logs(table), node, parents)
    if node not in prior.names or not found:
        return found
    rows = table.observed_for(node)
    value = -rows.weights @ np.log(rows.columns[node].values)
    return [*found, LocalBlock(_jacobian, {"value": value}, _no_draws, unimodal=True)]


def _no_draws(rng: np.random.Generator, count: int, value: Any) -> Floats:
    return np.zeros((count, 0))


def _inner(blocks: Sequence[Any], points: Sequence[Floats]) -> tuple[Any, Any]:
    count = sum(block.model is not _jacobian for block in blocks)
    return blocks[:count], points[:count]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class LoggedNode(NodeModel):
    """The site of a transformed node holds its logs, and so do the values that its children get."""

    inner: NodeModel
    transformed: bool = field(metadata=STATIC)
    log_jacobian: float

    def run(self, separator: str, drawn: Mapping[str, Any], simulate: int | None) -> Any:
        values = self.inner.run(separator, drawn, simulate)
        if self.transformed and simulate:
            numpyro.deterministic(f"{self.name}{separator}value", jnp.exp(values))
        elif self.transformed:
            numpyro.factor(f"{self.name}{separator}jacobian", self.log_jacobian)
        return values

    def log_density(self, at: Any) -> Any:
        return self.inner.log_density(at) + self.log_jacobian

    def unnamed(self) -> "LoggedNode":
        return replace(self, name="", inner=self.inner.unnamed())

    def locate(self, blocks: Sequence[Any], points: Sequence[Floats]) -> Any:
        return self.inner.locate(*_inner(blocks, points))

    def run_jointly(self, batches: Sequence[BlockBatch]) -> None:
        self.inner.run_jointly([own for own in batches if own.blocks[0].model is not _jacobian])
        _jacobian(self.log_jacobian)


def node_model(
    prior: Logged, table: Table, node: str, parents: Sequence[str], every_row: bool
) -> LoggedNode:
    logs, transformed = prior.logs(table), node in prior.names
    inner = prior.spec.routine("model", "node_model")(prior.spec, logs, node, parents, every_row)
    rows = sampled.informing_rows(logs, node)
    total = float(rows.weights @ rows.columns[node].values) if transformed else 0.0
    return LoggedNode(node, inner, transformed, -total)


def draws(
    prior: Logged,
    table: Table,
    node: str,
    parents: Sequence[str],
    blocks: Sequence[Any],
    points: Sequence[Floats],
) -> sampled.Sites:
    sites = prior.spec.routine("model", "draws")
    return sites(prior.spec, prior.logs(table), node, parents, *_inner(blocks, points))


def row_terms(
    prior: Logged,
    table: Table,
    rows: Ints,
    node: str,
    parents: Sequence[str],
    blocks: Sequence[Any],
    points: Sequence[Floats],
) -> Floats:
    logs, inner = prior.logs(table), prior.spec.routine("model", "row_terms")
    terms = inner(prior.spec, logs, rows, node, parents, *_inner(blocks, points))
    return terms - logs.columns[node].values[rows] if node in prior.names else terms
