"""Blocks' points as the network's own parameters, labelled with the user's names."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.models.blocks import FamilyBlock
from bnppl.models.network import site_separator
from bnppl.models.regression_block import RegressionBlock
from bnppl.models.row_block import RowBlock
from bnppl.problem import Problem, split_by_kind


class LabelledDraws(NamedTuple):
    """(chain, draw, ...) arrays by site, with the names and labels of their later axes."""

    values: dict[str, Floats]
    dims: dict[str, tuple[str, ...]]
    coords: dict[str, tuple[str, ...]]


def log_theta_table(blocks: Sequence[Any], points: Sequence[Floats], states: int) -> Floats:
    """(..., rows, states) log probabilities, with -inf at structural zeros."""
    table = np.full((*points[0].shape[:-1], len(blocks), states), -np.inf)
    for row, (block, at) in enumerate(zip(blocks, points, strict=True)):
        table[..., row, block.states] = block.log_theta(at)
    return table


def regression_sites(blocks: Sequence[Any], points: Sequence[Floats]) -> dict[str, Floats]:
    """Each site as (..., rows) values, and the coefficients as (..., rows, parents)."""
    variances, weights = zip(*map(RegressionBlock.parameters, blocks, points), strict=True)
    stacked = np.stack(weights, -2)
    sites = {"variance": np.stack(variances, -1), "intercept": stacked[..., 0]}
    return sites | ({"coefficients": stacked[..., 1:]} if stacked.shape[-1] > 1 else {})


def configuration_label(problem: Problem, parents: Sequence[str], block: FamilyBlock) -> str:
    states = problem.table.states
    pairs = zip(split_by_kind(problem.table, parents)[0], block.configuration, strict=True)
    return ", ".join(f"{parent}={states[parent][state]}" for parent, state in pairs)


def coordinate_names(problem: Problem, node: str, block: FamilyBlock) -> tuple[str, ...]:
    """What the sampler's own coordinates stand for, which is what the diagnostics judge."""
    if isinstance(block, RowBlock):
        return tuple(f"stick of {problem.table.states[node][s]}" for s in block.states[:-1])
    return ("log precision", *(f"direction {k + 1}" for k in range(len(block.origin))))


def labelled_draws(
    problem: Problem,
    blocks: Mapping[str, Sequence[FamilyBlock]],
    points: Mapping[str, Sequence[Floats]],
) -> LabelledDraws:
    draws, separator = LabelledDraws({}, {}, {}), site_separator(problem.dag.nodes)
    for node, parents in problem.dag.families:
        if not blocks[node]:
            continue
        own = points[node]
        categorical, continuous = split_by_kind(problem.table, parents)
        rows = tuple(configuration_label(problem, parents, block) for block in blocks[node])
        if states := problem.table.states.get(node):
            sites = {"theta": np.exp(log_theta_table(blocks[node], own, len(states)))}
        else:
            sites = regression_sites(blocks[node], own)
        last_axis = {"theta": {"state": states or ()}, "coefficients": {"parent": continuous}}
        for site, values in sites.items():
            axes = ({"given": rows} if categorical else {}) | last_axis.get(site, {})
            named = {node + separator + axis: labels for axis, labels in axes.items()}
            draws.values[node + separator + site] = values if categorical else values[:, :, 0]
            draws.dims[node + separator + site] = tuple(named)
            draws.coords.update(named)
    return draws
