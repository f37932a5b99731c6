"""A table and a DAG as independent components, each with its complete and incomplete cases.

Nothing here depends on the prior. A missing cell with no observed descendant sums to 1, and is
left out.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bnppl.completion.cases import Cases, Regressed, Stack
from bnppl.core.arrays import Flags, Floats, Ints, rows_by_label
from bnppl.core.errors import InputError, listing
from bnppl.data.statistics import (
    Moments,
    distinct_rows,
    grouped_moments,
    positions_among,
    require_dense_fits,
)
from bnppl.data.table import Table, split_by_kind
from bnppl.graph import DAG

MAX_FACTORS = 5_000_000  # family probabilities, over all the ways of all the cases
MAX_CLUSTERS = 20_000
_ADVICE = "Leave the emptiest columns out of the DAG, or use `missing='drop'`."


@dataclass(frozen=True, eq=False)
class FamilyLayout:
    """A family's parent configurations, and what the rows that observe all of it give each."""

    node: str
    given: tuple[str, ...]
    configurations: Ints
    cases: float  # the number of incomplete ones


@dataclass(frozen=True, eq=False)
class CountLayout(FamilyLayout):
    counts: Floats  # (configurations, states)


@dataclass(frozen=True, eq=False)
class RegressionLayout(FamilyLayout):
    """`Statistics` hold the `variables` less their `centre`, over their `scale`."""

    variables: tuple[str, ...]  # the continuous parents, then the node
    moments: list[Moments]
    centre: Floats
    scale: Floats
    observed: float  # the incomplete cases that observe the node


class Cluster(NamedTuple):
    """Missing cells that share families, in the stored `rows` that have just that cluster."""

    summed: tuple[str, ...]
    integrated: tuple[str, ...]
    families: tuple[str, ...]
    rows: Ints
    case_of_row: Ints
    examples: Ints  # a stored row for each case
    repeats: Floats
    fillings: Ints  # (ways, summed)


@dataclass(frozen=True, eq=False)
class Component:
    """Families that missing cells join. The `clusters` are in the order of the `cases`."""

    nodes: tuple[str, ...]
    tables: tuple[CountLayout, ...]
    regressions: tuple[RegressionLayout, ...]
    clusters: tuple[Cluster, ...]
    cases: Cases
    hidden: tuple[str, ...]  # those of its nodes that are, and have an observed descendant

    @property
    def complete_counts(self) -> Floats:
        """Of the rows that observe a whole family, as one column of `Statistics.counts`."""
        return np.concatenate([[], *(own.counts.ravel() for own in self.tables)])[:, None]


def components(table: Table, dag: DAG) -> list[Component]:
    names = np.array(dag.nodes, object)
    missing = np.column_stack([table.columns[node].missing for node in dag.nodes])
    member = np.array([[n == x or n in given for n in dag.nodes] for x, given in dag.families])
    counted = _counted_families(table, dag, missing)
    touched = counted & (missing.astype(np.float32) @ member.T > 0)
    clusters, factors = [], 0
    for cells, families, rows in _clusters(missing, touched, member):
        cluster = _pooled(table, dag, tuple(names[cells]), tuple(names[families]), rows, factors)
        factors += len(cluster.repeats) * len(cluster.fillings) * len(cluster.families)
        clusters.append(cluster)
    index, joined = {node: k for k, node in enumerate(dag.nodes)}, np.eye(len(names), dtype=bool)
    for cluster in clusters:
        joined[index[cluster.families[0]], [index[node] for node in cluster.families]] = True
    labels = connected_components(joined, directed=False)[1]
    whole = dict(zip(dag.nodes, (counted & ~touched).T, strict=True))
    return [
        _component(
            table,
            dag,
            tuple(names[own]),
            [c for c in clusters if labels[index[c.families[0]]] == label],
            whole,
        )
        for label, own in enumerate(rows_by_label(labels))
    ]


def informative_hidden(table: Table, dag: DAG) -> list[str]:
    """The hidden nodes that have an observed descendant."""
    hidden = table.hidden
    return [node for node in hidden if set(dag.descendants(node)) - {*hidden}]


def _counted_families(table: Table, dag: DAG, missing: Flags) -> Flags:
    """For each stored row and node, whether the node's family is a factor of the likelihood."""
    index, needed = {node: k for k, node in enumerate(dag.nodes)}, ~missing
    needed[:, [index[node] for node in informative_hidden(table, dag)]] = True
    counted, occurs = np.zeros_like(missing), table.weights > 0
    for node in reversed(dag.order):
        own, was_set = needed[:, index[node]] & occurs, table.intervened.get(node, np.False_)
        if (own & was_set & missing[:, index[node]]).any():
            raise InputError(
                f"An experiment set {node!r} in some rows that do not give its value, and other "
                "cells depend on it. Fill those cells in, or remove those rows."
            )
        counted[:, index[node]] = own & ~was_set
        for parent in dag.parents(node):
            needed[:, index[parent]] |= counted[:, index[node]]
    return counted


def _clusters(missing: Flags, touched: Flags, member: Flags) -> Iterator[tuple[Flags, Flags, Ints]]:
    """The missing cells and the families of each distinct cluster, and the rows that have it."""
    size, (row, family) = len(member), np.nonzero(touched)
    if not len(row):
        return
    # A graph on the touched families of all rows, in which a missing cell links its families.
    vertex = np.cumsum(touched).reshape(touched.shape) - 1
    links = []
    for child, parent in np.argwhere(member):
        rows = np.flatnonzero(touched[:, child] & missing[:, parent])
        links.append([vertex[rows, child], vertex[rows, parent]])
    ends = np.hstack(links)
    graph = sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), (len(row), len(row)))
    count, label = connected_components(graph, directed=False)
    codes, row_of = np.zeros((count, size), np.int8), np.empty(count, int)
    codes[label, family], row_of[label] = 1 + missing[row, family], row
    distinct, which = distinct_rows(codes)
    if len(distinct) > MAX_CLUSTERS:
        raise InputError(
            f"The missing cells form {len(distinct):,} different clusters, and the limit is "
            f"{MAX_CLUSTERS:,}. {_ADVICE}"
        )
    for code, own in zip(distinct, rows_by_label(which), strict=True):
        yield code == 2, code > 0, row_of[own]


def _pooled(
    table: Table,
    dag: DAG,
    cells: Sequence[str],
    families: tuple[str, ...],
    rows: Ints,
    factors: int,
) -> Cluster:
    """Rows that agree in every observed cell of the cluster's families are one case."""
    summed, integrated = split_by_kind(table, cells)
    seen = dict.fromkeys(n for x in families for n in (*dag.parents(x), x) if n not in cells)
    ranks = [np.unique(table.columns[n].values[rows], return_inverse=True)[1] for n in seen]
    case = distinct_rows(np.reshape(ranks, (len(seen), len(rows))).T.astype(np.int64))[1]
    examples = rows[np.unique(case, return_index=True)[1]]
    repeats = np.bincount(case, None if table.counts is None else table.counts[rows]).astype(float)
    sizes = [len(table.states[name]) for name in summed]
    cases = repeats.sum() if integrated else len(repeats)
    if factors + math.prod(sizes) * int(cases) * len(families) > MAX_FACTORS:
        raise InputError(
            f"The sum over missing cells needs over {MAX_FACTORS:,} probabilities; those in "
            f"{listing(cells)} alone can be filled in {math.prod(sizes):,} ways. {_ADVICE}"
        )
    if integrated:  # each copy of a row draws its own values
        case = (np.cumsum(repeats) - repeats).astype(int)[case]
        examples, repeats = np.repeat(examples, repeats.astype(int)), np.ones(int(cases))
    fillings = np.indices(sizes).reshape(len(sizes), math.prod(sizes)).T
    return Cluster(summed, integrated, families, rows, case, examples, repeats, fillings)


def _completed(table: Table, cluster: Cluster, names: Sequence[str]) -> Ints:
    """The states of categorical columns in every way of every case, a row for each."""
    codes = np.empty((len(cluster.repeats), len(cluster.fillings), len(names)), np.int64)
    for position, name in enumerate(names):
        codes[..., position] = (
            cluster.fillings[:, cluster.summed.index(name)]
            if name in cluster.summed
            else table.columns[name].values[cluster.examples, None]
        )
    return codes.reshape(codes.shape[0] * codes.shape[1], len(names))


def _component(
    table: Table, dag: DAG, nodes: tuple[str, ...], clusters: list[Cluster], whole: dict[str, Flags]
) -> Component:
    def kind(number: int) -> tuple[int, int]:
        """Clusters of one kind share a stack."""
        continuous = split_by_kind(table, clusters[number].families)[1]
        return len(clusters[number].fillings), number if continuous else -1

    kinds = sorted(range(len(clusters)), key=kind)
    kind_of, clusters = list(map(kind, kinds)), [clusters[number] for number in kinds]
    starts = np.cumsum([0, *(len(c.repeats) * len(c.fillings) for c in clusters)])
    tables: list[CountLayout] = []
    regressions: list[RegressionLayout] = []
    regressed: dict[int, list[Regressed]] = defaultdict(list)
    entries, cells = [np.zeros((2, 0), int)], 0
    for node in nodes:
        given, parents = split_by_kind(table, dag.parents(node))
        own = {k: cluster for k, cluster in enumerate(clusters) if node in cluster.families}
        complete = table.select([node, *dag.parents(node)]).take(whole[node])
        pieces = [complete.codes(given), *(_completed(table, c, given) for c in own.values())]
        configurations, index = distinct_rows(np.concatenate(pieces))
        seen, *indices = np.split(index, np.cumsum(list(map(len, pieces)))[:-1])
        shared = node, given, configurations, float(sum(c.repeats.sum() for c in own.values()))
        if node not in table.states:
            family = _regression(table, complete, shared, (*parents, node), own.values())
            for (number, cluster), found in zip(own.items(), indices, strict=True):
                regressed[number].append(
                    _regressed(table, cluster, family, len(regressions), found)
                )
            regressions.append(family)
            continue
        require_dense_fits(table, node, len(configurations))
        states = len(table.states[node])
        for (number, cluster), found in zip(own.items(), indices, strict=True):
            cell = cells + found * states + _completed(table, cluster, [node])[:, 0]
            entries.append(np.stack([np.arange(*starts[number : number + 2]), cell]))
        flat = seen * states + complete.columns[node].values
        counts = np.bincount(flat, complete.weights, len(configurations) * states)
        tables.append(CountLayout(*shared, counts.reshape(-1, states).astype(float)))
        cells += counts.size
    alike = defaultdict(list)
    for number, own_kind in enumerate(kind_of):
        alike[own_kind].append(number)
    stacks = (
        Stack(np.concatenate([clusters[k].repeats for k in same]), ways, tuple(regressed[same[0]]))
        for (ways, _), same in alike.items()
    )
    way, cell = np.hstack(entries)
    incidence = sparse.csr_array((np.ones(len(way)), (way, cell)), (starts[-1], cells))
    shapes = tuple((len(own.configurations), len(own.variables) + 1) for own in regressions)
    cases = Cases(tuple(stacks), incidence, shapes)
    hidden = tuple(
        n for n in nodes if any(n in c.summed for c in clusters) and table.columns[n].missing.all()
    )
    return Component(nodes, tuple(tables), tuple(regressions), tuple(clusters), cases, hidden)


def _regression(
    table: Table,
    complete: Table,
    shared: tuple[str, tuple[str, ...], Ints, float],
    variables: tuple[str, ...],
    clusters: Collection[Cluster],
) -> RegressionLayout:
    node, given, configurations, _ = shared
    size = len(variables)
    moments = [Moments(0, np.zeros(size), np.zeros((0, size)))] * len(configurations)
    if complete.rows:
        codes, found = zip(*grouped_moments(complete, variables, given), strict=True)
        for position, own in zip(
            positions_among(configurations, np.array(codes)), found, strict=True
        ):
            moments[position] = own
    centre, scale = np.transpose([_location(table, name) for name in variables])
    observed = sum(c.repeats.sum() for c in clusters if node not in c.integrated)
    return RegressionLayout(*shared, variables, moments, centre, scale, float(observed))


def _location(table: Table, name: str) -> tuple[float, float]:
    values = table.columns[name].values[~table.columns[name].missing & (table.weights > 0)]
    if not len(values):
        return 0.0, 1.0
    return float(np.median(values)), float(np.std(values - values[0])) or 1.0


def _regressed(
    table: Table, cluster: Cluster, family: RegressionLayout, index: int, configurations: Ints
) -> Regressed:
    values = np.column_stack([table.columns[n].values[cluster.examples] for n in family.variables])
    standard = np.nan_to_num((values - family.centre) / family.scale)
    unknown = np.array(
        [[name == n for n in cluster.integrated] for name in (None, *family.variables)], float
    )
    by_way = configurations.reshape(len(values), -1)
    return Regressed(
        index,
        by_way[:1] if (by_way == by_way[0]).all() else by_way,
        np.column_stack([np.ones(len(values)), standard]),
        unknown,
    )
