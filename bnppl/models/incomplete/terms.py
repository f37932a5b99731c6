"""The likelihood of a table with missing cells, as a product of small sums and integrals.

In one row, a missing cell with no observed descendant sums to 1 and drops out. The others fall into
clusters that share no family. Each cluster gives one term, and the wholly observed families give
ordinary sufficient statistics.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import networkx as nx
import numpy as np

from bnppl.core.arrays import Flags, Floats, Ints, rows_by_label
from bnppl.core.errors import InputError, listing
from bnppl.data import statistics
from bnppl.data.table import Table, split_by_kind
from bnppl.graph import DAG
from bnppl.problem import Problem

MAX_FACTORS = 500_000  # family probabilities, over all completions of all terms
MAX_PATTERNS = 100_000
ADVICE = "Leave the emptiest columns out of the DAG, or use `missing='drop'`."


class ParameterGroup(NamedTuple):
    """One Dirichlet row or one regression: a node, and the states of its categorical parents."""

    node: str
    configuration: tuple[int, ...]


class Completion(NamedTuple):
    """One way to fill a term's categorical missing cells: the factors that it multiplies."""

    cells: tuple[tuple[ParameterGroup, int], ...]
    regressions: tuple[ParameterGroup, ...]


@dataclass(frozen=True, eq=False)
class Term:
    """(Σ over completions of ∫ over continuous missing cells) ** repeats.

    With one completion, `moments` pools many rows. With several, it is a single row's.
    """

    repeats: float
    completions: tuple[Completion, ...]
    integrated: tuple[str, ...]
    observed: tuple[str, ...]  # the continuous variables that `moments` covers
    moments: statistics.Moments | None

    @cached_property
    def groups(self) -> list[ParameterGroup]:
        used = ((*(group for group, _ in c.cells), *c.regressions) for c in self.completions)
        return list(dict.fromkeys(itertools.chain.from_iterable(used)))


@dataclass(frozen=True, eq=False)
class Factorisation:
    terms: tuple[Term, ...]
    # From the rows in which the whole family is observed. Moments cover (parents..., node).
    statistics: Mapping[ParameterGroup, Floats | statistics.Moments]
    concentrations: Mapping[ParameterGroup, Floats]  # α_ijk of each categorical group in use


def factorise(problem: Problem) -> Factorisation:
    table, dag = problem.table, problem.dag
    terms: list[Term] = []
    clusters = _rows_by_pattern(table, dag)
    states = table.states
    ways = {key: math.prod(len(states[n]) for n in key[0] if n in states) for key in clusters}
    # Every cluster has a term, and counting those first refuses most large requests at once.
    factors = sum(count * len(families) for (_, families), count in ways.items())
    for key in sorted(clusters, key=lambda key: -ways[key]):
        unobserved, families = key
        distinct = _distinct_terms(table, dag, unobserved, families, clusters[key])
        for index, term_data in enumerate(distinct):
            if (factors := factors + (index > 0) * ways[key] * len(families)) > MAX_FACTORS:
                raise InputError(
                    f"The sum over missing cells needs over {MAX_FACTORS:,} probabilities; those "
                    f"in {listing(unobserved)} alone can be filled in {ways[key]:,} ways. {ADVICE}"
                )
            context, repeats, observed, moments = term_data
            completions = tuple(_completions(table, dag, unobserved, families, context))
            integrated = split_by_kind(table, unobserved)[1]
            terms.append(Term(repeats, completions, integrated, observed, moments))
    complete = dict(_complete_statistics(table, dag))
    used = dict.fromkeys((*complete, *(group for term in terms for group in term.groups)))
    concentrations = _concentrations(problem, list(used))
    return Factorisation(
        tuple(_possible_only(term, concentrations) for term in terms), complete, concentrations
    )


def expected_rows(terms: Sequence[Term]) -> dict[ParameterGroup, float]:
    """The incomplete rows that would reach each group, were all completions equally likely."""
    rows: dict[ParameterGroup, float] = defaultdict(float)
    for term in terms:
        share = term.repeats * (term.moments.rows if term.moments else 1) / len(term.completions)
        for way in term.completions:
            for group in (*(group for group, _ in way.cells), *way.regressions):
                rows[group] += share
    return rows


def whole_family_rows(table: Table, node: str, parents: Sequence[str]) -> Flags:
    """The stored rows that observe a node and its parents, and in which no experiment set it."""
    unusable = np.any([table.columns[name].missing for name in (node, *parents)], axis=0)
    return ~(unusable | table.intervened.get(node, False))


def _rows_by_pattern(table: Table, dag: DAG) -> dict[tuple[tuple[str, ...], tuple[str, ...]], Ints]:
    """The stored rows that share a cluster of missing cells, and the families that it enters."""
    nodes = np.array(dag.nodes, dtype=object)
    missing = np.column_stack([table.columns[node].missing for node in dag.nodes])
    never = np.zeros(table.stored_rows, bool)
    was_set = np.column_stack([table.intervened.get(node, never) for node in dag.nodes])
    incomplete = np.flatnonzero(missing.any(axis=1) & (table.weights > 0))
    patterns, index = statistics.distinct_rows(missing[incomplete] + 2 * was_set[incomplete])
    if len(patterns) > MAX_PATTERNS:
        raise InputError(
            f"The rows have {len(patterns):,} patterns of missing cells, and the limit is "
            f"{MAX_PATTERNS:,}. {ADVICE}"
        )
    found = defaultdict(list)
    for pattern, rows in zip(patterns, rows_by_label(index), strict=True):
        unobserved, fixed = set(nodes[pattern % 2 == 1]), set(nodes[pattern >= 2])
        for cluster in _clusters(dag, unobserved, fixed):
            found[cluster].append(incomplete[rows])
    return {cluster: np.sort(np.concatenate(rows)) for cluster, rows in found.items()}


def _clusters(
    dag: DAG, unobserved: set[str], fixed: set[str]
) -> Iterator[tuple[tuple[str, ...], tuple[str, ...]]]:
    needed: set[str] = set()
    touched: dict[str, set[str]] = {}  # each family that counts, with its missing cells
    for node in reversed(dag.order):
        if node in fixed and node in needed:
            raise InputError(
                f"In some rows {node!r} was set by an experiment, but its value is missing. No "
                "model says what was set: fill those cells in, or remove those rows."
            )
        if node not in fixed and (node not in unobserved or node in needed):
            needed |= (inside := unobserved.intersection((node, *dag.parents(node))))
            if inside:
                touched[node] = inside
    joined = nx.utils.UnionFind()
    for inside in touched.values():
        joined.union(*inside)
    groups = (tuple(n for n in dag.nodes if n in cluster) for cluster in joined.to_sets())
    for cluster in sorted(groups):
        yield cluster, tuple(n for n in dag.nodes if touched.get(n, set()).intersection(cluster))


def _distinct_terms(
    table: Table, dag: DAG, unobserved: Sequence[str], families: Sequence[str], rows: Ints
) -> Iterator[tuple[dict[str, int], float, tuple[str, ...], statistics.Moments | None]]:
    """Each term's observed states, repeats, observed continuous variables and their moments."""
    members = dict.fromkeys(name for node in families for name in (*dag.parents(node), node))
    given, observed = split_by_kind(table, [name for name in members if name not in unobserved])
    part = table.select(members).take(rows)
    if not split_by_kind(table, families)[1]:
        cells = statistics.cell_counts(part, given)
        for states, count in zip(cells.configurations.tolist(), cells.counts, strict=True):
            yield dict(zip(given, states, strict=True)), count, (), None
    elif not split_by_kind(table, unobserved)[0]:
        for configuration, moments in statistics.grouped_moments(part, observed, given):
            yield dict(zip(given, configuration.tolist(), strict=True)), 1.0, observed, moments
    else:  # a mixture of Gaussians has no sufficient statistics
        stored = zip(part.codes(given).tolist(), part.numbers(observed), part.weights, strict=True)
        for states, values, count in stored:
            one_row = statistics.Moments(1, values, np.zeros((0, len(observed))))
            yield dict(zip(given, states, strict=True)), count, observed, one_row


def _completions(
    table: Table,
    dag: DAG,
    unobserved: Sequence[str],
    families: Sequence[str],
    context: dict[str, int],
) -> Iterator[Completion]:
    states = table.states
    given = {node: split_by_kind(table, dag.parents(node))[0] for node in families}
    summed = [name for name in unobserved if name in states]
    for filling in itertools.product(*(range(len(states[name])) for name in summed)):
        row = context | dict(zip(summed, filling, strict=True))
        groups = [ParameterGroup(n, tuple(row[p] for p in given[n])) for n in families]
        yield Completion(
            tuple((group, row[group.node]) for group in groups if group.node in states),
            tuple(group for group in groups if group.node not in states),
        )


def _complete_statistics(
    table: Table, dag: DAG
) -> Iterator[tuple[ParameterGroup, Floats | statistics.Moments]]:
    for node, parents in dag.families:
        rows = table.select((*parents, node)).take(whole_family_rows(table, node, parents))
        if not rows.rows:
            continue
        given, regressors = split_by_kind(table, parents)
        found = (
            zip(*statistics.family_counts(rows, node, parents), strict=True)
            if node in table.states
            else statistics.grouped_moments(rows, (*regressors, node), given)
        )
        for configuration, statistic in found:
            yield ParameterGroup(node, tuple(configuration.tolist())), statistic


def _concentrations(
    problem: Problem, groups: Sequence[ParameterGroup]
) -> dict[ParameterGroup, Floats]:
    by_node, categorical = defaultdict(list), problem.table.states
    for group in groups:
        if group.node in categorical:
            by_node[group.node].append(group)
    found: dict[ParameterGroup, Floats] = {}
    for node, own in by_node.items():
        assert problem.prior.dirichlet is not None
        configurations = np.array([group.configuration for group in own], np.int64)
        rows = problem.prior.dirichlet.local(node, problem.dag.parents(node), configurations)
        found.update(zip(own, rows, strict=True))
    return found


def _possible_only(term: Term, concentrations: Mapping[ParameterGroup, Floats]) -> Term:
    """Leave out the completions that a prior network rules out."""
    possible = tuple(
        completion
        for completion in term.completions
        if all(concentrations[group][state] > 0 for group, state in completion.cells)
    )
    if not possible:
        nodes = dict.fromkeys(group.node for group, _ in term.completions[0].cells)
        raise InputError(
            f"The prior network gives probability 0 to some rows of {listing(nodes)}, however "
            "their missing cells are filled. Correct the network, or mix it with the uniform prior."
        )
    return Term(term.repeats, possible, term.integrated, term.observed, term.moments)
