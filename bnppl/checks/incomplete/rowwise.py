"""The observed-data likelihood straight from the raw rows, row by row.

It shares nothing with the blocks: it uses no statistics, sums categorical missing cells by variable
elimination, and takes continuous ones out of the network's joint covariance.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bnppl.core.arrays import Floats, Ints, rows_by_label
from bnppl.data.statistics import distinct_rows
from bnppl.data.table import Table, split_by_kind
from bnppl.graph import DAG
from bnppl.models.incomplete.terms import ParameterGroup
from bnppl.networks.inference import Factor, eliminate


class LinearModel(NamedTuple):
    """x ~ Normal(intercept + slopes'x_P, sd²), for variables less their origins."""

    intercept: Floats
    slopes: Floats
    sd: Floats


class Point(NamedTuple):
    """Parameters, with a first axis of `size` points. A group that no row reaches may be absent."""

    size: int
    log_theta: dict[ParameterGroup, Floats]
    lines: dict[ParameterGroup, LinearModel]
    origins: Mapping[str, float]


def rowwise_log_likelihood(table: Table, dag: DAG, point: Point) -> Floats:
    """A (points, stored rows) array, which is zero for rows that do not occur."""
    flags = [table.columns[node].missing for node in dag.nodes]
    flags += [table.intervened[node] for node in table.intervened]
    terms = np.zeros((point.size, table.stored_rows))
    for pattern, rows in _groups(np.column_stack(flags).astype(int)):
        missing = set(itertools.compress(dag.nodes, pattern))
        fixed = set(itertools.compress(table.intervened, pattern[len(dag.nodes) :]))
        if len(rows := rows[table.weights[rows] > 0]):
            terms[:, rows] = _log_rows(table.take(rows), dag, point, missing, fixed)
    return terms


def _groups(codes: Ints) -> list[tuple[tuple[int, ...], Ints]]:
    distinct, index = distinct_rows(codes)
    return list(zip(map(tuple, distinct.tolist()), rows_by_label(index), strict=True))


def _log_rows(table: Table, dag: DAG, point: Point, missing: set[str], fixed: set[str]) -> Floats:
    cut = DAG({node: () if node in fixed else parents for node, parents in dag.families})
    relevant = cut.ancestral_set(set(dag.nodes) - missing - fixed)
    categorical, continuous = split_by_kind(table, [n for n in cut.order if n in relevant])
    factors = []
    for node in (name for name in categorical if name not in fixed):
        family = (*dag.parents(node), node)

        def cell(states: Sequence[int], rows: Ints, node: str = node) -> Any:
            row = point.log_theta.get(ParameterGroup(node, tuple(states[:-1])))
            return -math.inf if row is None else row[:, states[-1], None]

        factors.append(_tabulate(table, family, missing, point.size, cell))
    given = split_by_kind(table, [*dict.fromkeys(p for n in continuous for p in cut.parents(n))])[0]

    def density(states: Sequence[int], rows: Ints) -> Floats:
        context = dict(zip(given, states, strict=True))
        return _log_gaussian(table.take(rows), cut, point, continuous, context, missing, fixed)

    if continuous:
        factors.append(_tabulate(table, given, missing, point.size, density))
    summed = sorted({name for factor in factors for name in factor.names})
    factors.append(Factor((), np.zeros(point.size * table.stored_rows)))
    return eliminate(factors, summed).values.reshape(point.size, -1)


def _tabulate(
    table: Table,
    names: Sequence[str],
    missing: set[str],
    points: int,
    log_value: Callable[..., Any],
) -> Factor:
    """Evaluate `log_value(states of names, rows)` for every filling of their missing cells."""
    unknown = sorted(missing.intersection(names))
    logs = np.empty((points, table.stored_rows, *(len(table.states[name]) for name in unknown)))
    for states, rows in _groups(table.codes(names).clip(0)):
        for filling in np.ndindex(logs.shape[2:]):
            row = dict(zip(names, states, strict=True)) | dict(zip(unknown, filling, strict=True))
            where: Any = (slice(None), rows, *filling)
            logs[where] = log_value([row[name] for name in names], rows)
    return Factor(tuple(unknown), logs.reshape(-1, *logs.shape[2:]))


def _log_gaussian(
    table: Table,
    dag: DAG,
    point: Point,
    names: Sequence[str],
    context: Mapping[str, int],
    missing: set[str],
    fixed: set[str],
) -> Floats:
    """x = mean + loadings·noise, built parents first; the observed rows of it are Gaussian."""
    values = table.numbers(names) - [point.origins[name] for name in names]
    means = np.tile(values, (point.size, 1, 1))
    loadings = np.zeros((point.size, len(names), len(names)))
    for index, node in enumerate(names):
        if node in fixed:
            continue
        given, regressors = split_by_kind(table, dag.parents(node))
        line = point.lines.get(ParameterGroup(node, tuple(context[parent] for parent in given)))
        if line is None:
            return np.full(len(values), -np.inf)
        parents = [names.index(parent) for parent in regressors]
        means[..., index] = (
            line.intercept[:, None] + (means[..., parents] @ line.slopes[..., None])[..., 0]
        )
        loadings[:, index] = (line.slopes[:, None] @ loadings[:, parents])[:, 0]
        loadings[:, index, index] = line.sd
    seen = [index for index, name in enumerate(names) if name not in missing | fixed]
    root: Any = np.linalg.qr(loadings[:, seen].mT, mode="r")
    white = np.linalg.solve(root.mT, (values - means)[..., seen].mT)
    log_scale = np.log(np.abs(np.diagonal(root, axis1=1, axis2=2))).sum(1, keepdims=True)
    return -np.square(white).sum(1) / 2 - log_scale - len(seen) * math.log(2 * math.pi) / 2
