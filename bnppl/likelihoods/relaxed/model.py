"""A relaxed Gaussian node as blocks, one for each regression, and as a model of the raw rows."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from bnppl.core.arrays import Floats, Ints, zero_padded
from bnppl.core.errors import InputError
from bnppl.core.text import family_label
from bnppl.data.table import Table
from bnppl.likelihoods import sampled
from bnppl.likelihoods.relaxed.blocks import regression_arrays, regression_block, relaxed_regression
from bnppl.likelihoods.relaxed.prior import Relaxed
from bnppl.likelihoods.strata import (
    RegressionData,
    expanded,
    grouped_regressions,
    regressions,
    splitting,
)
from bnppl.samplers.target import Block, site_draws

MAX_REGRESSIONS = 64  # the model of the raw rows is compiled with all of them


def _parts(prior: Relaxed, table: Table, node: str, parents: Sequence[str]) -> list[RegressionData]:
    parts = regressions(prior.spec, expanded(table), node, parents)
    if len(parts) > MAX_REGRESSIONS:
        raise InputError(
            f"{family_label(node, parents)!r} has {len(parts):,} relaxed regressions, and at most "
            f"{MAX_REGRESSIONS} can be sampled. Use `likelihood='regression'`, or fewer parents."
        )
    return parts


def blocks(prior: Relaxed, table: Table, node: str, parents: Sequence[str]) -> list[Any]:
    found = []
    for part in _parts(prior, table, node, parents):
        block = regression_block(part, prior.likelihoods[node].relaxations)
        rows = sampled.padded_size(len(block.data["response"]))
        data = {
            n: zero_padded(a, (rows, *a.shape[1:])) if a.ndim else a for n, a in block.data.items()
        }
        given = zip(splitting(prior.spec, table, parents), part.configuration, strict=True)
        codes = tuple(table.states[name].index(label) for name, label in given)
        found.append(sampled.LocalBlock(block.model, data, unimodal=True, configuration=codes))
    return found


def raw_regressions(
    prior: Relaxed, table: Table, node: str, parents: Sequence[str]
) -> list[RegressionData]:
    """The rows are matched to their regressions without the code that the blocks use."""
    given = splitting(prior.spec, table, parents)
    rows, (*_, codes, index, _, _) = sampled.tabular_fields(expanded(table), node, given, False)
    every = np.arange(rows.stored_rows)
    return grouped_regressions(prior.spec, rows, node, parents, every, codes, index)


def node_model(
    prior: Relaxed, table: Table, node: str, parents: Sequence[str], every_row: bool
) -> sampled.PiecewiseNode:
    parts = raw_regressions(prior, table, node, parents)
    labels = (str(list(part.configuration)) if part.configuration else "" for part in parts)
    arrays = (regression_arrays(part, prior.likelihoods[node].relaxations) for part in parts)
    derived = tuple(partial(_in_data_units, part) for part in parts)
    return sampled.PiecewiseNode(node, relaxed_regression, tuple(labels), tuple(arrays), derived)


def _in_data_units(part: RegressionData, parameters: tuple[Any, Any]) -> dict[str, Any]:
    beta, variance = parameters
    intercept, slopes = part.natural(beta)
    sites = {"variance": part.unit**2 * variance, "intercept": intercept}
    return sites | {"coefficients": slopes} if part.terms else sites


def draws(
    prior: Relaxed,
    table: Table,
    node: str,
    parents: Sequence[str],
    blocks: Sequence[Any],
    points: Sequence[Floats],
) -> sampled.Sites:
    parts, found = _parts(prior, table, node, parents), []
    for part, block, at in zip(parts, blocks, points, strict=True):
        sites = site_draws(block, at)
        intercept, slopes = part.natural(sites["beta"])
        own = {"intercept": intercept, "scale": part.unit * np.sqrt(sites["scale_squared"])}
        own |= {"coefficients": slopes} if part.terms else {}
        found.append(own | {name: sites[name] for name in sites.keys() & {"df"}})
    axes = {"coefficients": {"term": tuple(term.label(table) for term in parts[0].terms)}}
    stacked = {n: (np.stack([own[n] for own in found], 2), axes.get(n, {})) for n in found[0]}
    return sampled.by_configuration(table, splitting(prior.spec, table, parents), blocks, stacked)


def row_terms(
    prior: Relaxed,
    table: Table,
    rows: Ints,
    node: str,
    parents: Sequence[str],
    blocks: Sequence[Any],
    points: Sequence[Floats],
) -> Floats:
    wanted = rows if table.counts is None else (table.counts.cumsum() - table.counts)[rows]
    terms = np.empty((*points[0].shape[:-1], len(rows)))
    for part, at in zip(_parts(prior, table, node, parents), points, strict=True):
        if (own := np.isin(wanted, part.rows)).any():
            arrays = regression_arrays(part, prior.likelihoods[node].relaxations)
            chosen = np.searchsorted(part.rows, wanted[own])
            data = {name: own[chosen] if own.ndim else own for name, own in arrays.items()}
            block = Block(relaxed_regression, data)
            terms[..., own] = site_draws(block, at, "pointwise")["observed"]
    return terms
