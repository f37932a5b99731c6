"""A hierarchical node as one block of hyperparameters, with the rest integrated out."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np

from bnppl.core.arrays import Floats
from bnppl.data.statistics import require_dense_fits
from bnppl.data.table import Table
from bnppl.likelihoods import sampled
from bnppl.likelihoods.dirichlet.prior import Dirichlet
from bnppl.likelihoods.hierarchical.arrays import (
    Arrays,
    hierarchical_concentration,
    regression_arrays,
    table_arrays,
)
from bnppl.likelihoods.hierarchical.prior import Hierarchical
from bnppl.likelihoods.relaxed.blocks import hierarchical_block, hierarchical_model
from bnppl.likelihoods.relaxed.model import raw_regressions
from bnppl.likelihoods.strata import CountTable, count_table, expanded, regressions, splitting
from bnppl.samplers.target import site_draws


def _standard(prior: Hierarchical, table: Table, parents: Sequence[str], name: str) -> Any:
    """The conjugate kind's routine, for a family with nothing to share."""
    return None if splitting(prior.spec, table, parents) else prior.spec.routine("model", name)


def blocks(prior: Hierarchical, table: Table, node: str, parents: Sequence[str]) -> list[Any]:
    if standard := _standard(prior, table, parents, "blocks"):
        return standard(prior.spec, table, node, parents)
    if not table.observed_for(node).rows:
        return []
    if node in table.states:
        arrays = table_arrays([count_table(prior.spec, table, node, parents)], [table.states[node]])
    else:
        arrays = regression_arrays(regressions(prior.spec, expanded(table), node, parents), False)
    block = hierarchical_block(arrays)
    return [sampled.LocalBlock(block.model, block.data, unimodal=True)]


def _raw_arrays(prior: Hierarchical, table: Table, node: str, parents: Sequence[str]) -> Arrays:
    if not isinstance(prior.spec, Dirichlet):
        return regression_arrays(raw_regressions(prior, table, node, parents), False)
    rows, (*_, codes, index, values, _) = sampled.tabular_fields(table, node, parents, False)
    require_dense_fits(table, node, len(codes))
    counts = np.zeros((len(codes), len(table.states[node])))
    np.add.at(counts, (index, values), rows.weights)
    counted = CountTable(codes, counts, prior.spec.local(node, parents, codes))
    return table_arrays([counted], [table.states[node]])


def node_model(
    prior: Hierarchical, table: Table, node: str, parents: Sequence[str], every_row: bool
) -> sampled.NodeModel:
    if standard := _standard(prior, table, parents, "node_model"):
        return standard(prior.spec, table, node, parents, every_row)
    if not sampled.informing_rows(table, node).rows:
        return sampled.PiecewiseNode(node, hierarchical_model, (), ())
    # The coordinates depend on the padding, so the raw rows are padded as a block is.
    arrays = _raw_arrays(prior, table, node, parents)
    return hierarchical_node(node, arrays, dict(hierarchical_block(arrays).data))


def hierarchical_node(name: str, arrays: Arrays, data: Arrays) -> sampled.PiecewiseNode:
    """`data` are the model's arguments: the `arrays` with their coordinates, perhaps padded."""
    derived = (partial(_mean_probabilities, arrays),) if "counts" in arrays else ()
    return sampled.PiecewiseNode(name, hierarchical_model, ("",), (data,), derived)


def _mean_probabilities(arrays: Arrays, hyper: Any) -> dict[str, Any]:
    alpha = hierarchical_concentration(jnp, hyper, arrays["concentration"], arrays["labels"])
    cells = alpha + arrays["counts"]
    return {"theta_mean": cells / cells.sum(axis=1, keepdims=True)}


def draws(
    prior: Hierarchical,
    table: Table,
    node: str,
    parents: Sequence[str],
    blocks: Sequence[Any],
    points: Sequence[Floats],
) -> sampled.Sites:
    if standard := _standard(prior, table, parents, "draws"):
        return standard(prior.spec, table, node, parents, blocks, points)
    return {"hyper": (site_draws(blocks[0], points[0])["hyper"], {})}
