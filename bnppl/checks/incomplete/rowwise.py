"""The observed-data likelihood straight from the raw rows, row by row.

It shares nothing with the blocks: it uses no statistics, sums categorical missing cells by variable
elimination, and takes continuous ones out of the network's joint covariance.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bnppl.core.arrays import Flags, Floats, Ints, rows_by_label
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


class _Piece(NamedTuple):
    """Factors of a row's likelihood that share missing categorical cells with no others."""

    families: tuple[str, ...]  # of categorical nodes
    continuous: tuple[str, ...]  # which form one factor, parents first
    missing: frozenset[str]
    fixed: frozenset[str]  # the continuous variables that an experiment set


def rowwise_log_likelihood(table: Table, dag: DAG, point: Point) -> Floats:
    """A (points, stored rows) array, which is zero for rows that do not occur."""
    terms = np.zeros((point.size, table.stored_rows))
    for piece, rows in _pieces(table, dag):
        names = {
            n for node in piece.families + piece.continuous for n in (*dag.parents(node), node)
        }
        terms[:, rows] += _log_piece(table.select(sorted(names)).take(rows), dag, point, piece)
    return terms


def _groups(codes: Ints) -> list[tuple[tuple[int, ...], Ints]]:
    distinct, index = distinct_rows(codes)
    return list(zip(map(tuple, distinct.tolist()), rows_by_label(index), strict=True))


def _pieces(table: Table, dag: DAG) -> Iterator[tuple[_Piece, Ints]]:
    """Each piece with the rows that have it, so that Python's work does not grow with the rows."""
    never = np.zeros(table.stored_rows, bool)
    missing = {node: table.columns[node].missing for node in dag.order}
    fixed = {node: table.intervened.get(node, never) for node in dag.order}
    # Only what was observed, and its ancestors, has a factor.
    relevant = {n: ~missing[n] & ~fixed[n] & (table.weights > 0) for n in dag.order}
    for node in reversed(dag.order):
        for parent in dag.parents(node):
            relevant[parent] |= relevant[node] & ~fixed[node]
    categorical, continuous = split_by_kind(table, dag.order)
    open_families = []
    for node in categorical:
        counts = relevant[node] & ~fixed[node]
        holes = np.any([missing[name] for name in (*dag.parents(node), node)], axis=0)
        open_families.append(counts & holes)
        if len(whole := np.flatnonzero(counts & ~holes)):
            yield _Piece((node,), (), frozenset(), frozenset()), whole
    columns: list[tuple[Sequence[str], list[Flags]]] = [
        (categorical, open_families),
        (continuous, [relevant[node] for node in continuous]),
        (dag.order, [missing[node] for node in dag.order]),
        (continuous, [fixed[node] for node in continuous]),
    ]
    found = defaultdict(list)
    for pattern, rows in _groups(np.column_stack([f for _, own in columns for f in own]) * 1):
        flags = iter(pattern)
        named = [tuple(name for name in names if next(flags)) for names, _ in columns]
        for piece in _separate(dag, named[0], named[1], frozenset(named[2]), frozenset(named[3])):
            found[piece].append(rows)
    yield from ((piece, np.concatenate(rows)) for piece, rows in found.items())


def _separate(
    dag: DAG,
    families: Sequence[str],
    continuous: tuple[str, ...],
    missing: frozenset[str],
    fixed: frozenset[str],
) -> list[_Piece]:
    pieces = []
    if continuous:
        given = (parent for n in continuous if n not in fixed for parent in dag.parents(n))
        pieces.append(_Piece((), continuous, missing.intersection((*continuous, *given)), fixed))
    for node in families:
        new = _Piece((node,), (), missing.intersection((*dag.parents(node), node)), frozenset())
        for old in [piece for piece in pieces if piece.missing & new.missing]:
            pieces.remove(old)
            new = _Piece(
                old.families + new.families,
                old.continuous + new.continuous,
                old.missing | new.missing,
                old.fixed | new.fixed,
            )
        pieces.append(new)
    return pieces


def _log_piece(table: Table, dag: DAG, point: Point, piece: _Piece) -> Floats:
    families, continuous, missing, fixed = piece
    factors = []
    for node in families:

        def cell(states: Sequence[int], rows: Ints, node: str = node) -> Any:
            row = point.log_theta.get(ParameterGroup(node, tuple(states[:-1])))
            return -math.inf if row is None else row[:, states[-1], None]

        factors.append(_tabulate(table, (*dag.parents(node), node), missing, point.size, cell))
    parents = dict.fromkeys(p for n in continuous if n not in fixed for p in dag.parents(n))
    given = split_by_kind(table, list(parents))[0]

    def density(states: Sequence[int], rows: Ints) -> Floats:
        context = dict(zip(given, states, strict=True))
        return _log_gaussian(table.take(rows), dag, point, continuous, context, missing, fixed)

    if continuous:
        factors.append(_tabulate(table, given, missing, point.size, density))
    summed = sorted({name for factor in factors for name in factor.names})
    return eliminate(factors, summed).values.reshape(point.size, -1)


def _tabulate(
    table: Table,
    names: Sequence[str],
    missing: frozenset[str],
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
    missing: frozenset[str],
    fixed: frozenset[str],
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
