"""The likelihood of a table with holes, as a product of small sums and integrals.

In one row, a hole with no observed descendant sums to 1 and drops out. The other holes fall into
groups that share no family. Each group gives one term; families without a hole give ordinary
sufficient statistics.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import networkx as nx
import numpy as np

from bnppl.core.arrays import Flags, Floats, Ints
from bnppl.core.errors import InputError, listing
from bnppl.data.statistics import (
    Moments,
    cell_counts,
    distinct_rows,
    family_counts,
    grouped_moments,
)
from bnppl.data.table import Table, split_by_kind
from bnppl.graph.dag import DAG
from bnppl.problem import Problem

MOST_FACTORS = 500_000  # family probabilities, over all completions of all terms
MOST_PATTERNS = 10_000
ADVICE = "Leave the emptiest columns out of the DAG, or use `missing` drop."


class Unit(NamedTuple):
    """One Dirichlet row or one regression: a node, and the states of its categorical parents."""

    node: str
    configuration: tuple[int, ...]


class Completion(NamedTuple):
    """One way to fill a term's categorical holes: the factors that it multiplies."""

    cells: tuple[tuple[Unit, int], ...]
    regressions: tuple[Unit, ...]


@dataclass(frozen=True, eq=False)
class Term:
    """(Σ over completions of ∫ over continuous holes) ** repeats.

    With one completion, `moments` pools many rows. With several, it is a single row's.
    """

    repeats: float
    completions: tuple[Completion, ...]
    integrated: tuple[str, ...]
    observed: tuple[str, ...]  # the continuous variables that `moments` covers
    moments: Moments | None

    @property
    def units(self) -> list[Unit]:
        used = ((*(unit for unit, _ in c.cells), *c.regressions) for c in self.completions)
        return list(dict.fromkeys(itertools.chain.from_iterable(used)))


@dataclass(frozen=True, eq=False)
class Factorisation:
    terms: tuple[Term, ...]
    # From the rows in which the whole family is observed. Moments cover (parents..., node).
    statistics: Mapping[Unit, Floats | Moments]
    concentrations: Mapping[Unit, Floats]  # α_ijk of each categorical unit in use


def factorise(problem: Problem) -> Factorisation:
    table, dag = problem.table, problem.dag
    terms: list[Term] = []
    factors = 0
    for (holes, families), rows in _rows_by_holes(table, dag).items():
        ways = math.prod(len(table.states[name]) for name in split_by_kind(table, holes)[0])
        for term_data in _distinct_terms(table, dag, holes, families, rows):
            if (factors := factors + ways * len(families)) > MOST_FACTORS:
                raise InputError(
                    f"Summing out the holes needs over {MOST_FACTORS:,} probabilities; those "
                    f"in {listing(holes)} alone can be filled in {ways:,} ways. {ADVICE}"
                )
            context, repeats, observed, moments = term_data
            completions = tuple(_completions(table, dag, holes, families, context))
            integrated = split_by_kind(table, holes)[1]
            terms.append(Term(repeats, completions, integrated, observed, moments))
    statistics = dict(_complete_statistics(table, dag))
    used = dict.fromkeys((*statistics, *(unit for term in terms for unit in term.units)))
    concentrations = _concentrations(problem, list(used))
    return Factorisation(
        tuple(_possible_only(term, concentrations) for term in terms), statistics, concentrations
    )


def whole_family_rows(table: Table, node: str, parents: Sequence[str]) -> Flags:
    """The stored rows that observe a node and its parents, and in which no experiment set it."""
    unusable = np.any([table.columns[name].missing for name in (node, *parents)], axis=0)
    return ~(unusable | table.intervened.get(node, False))


def _rows_by_holes(table: Table, dag: DAG) -> dict[tuple[tuple[str, ...], tuple[str, ...]], Ints]:
    """The stored rows that share a group of holes and the families that those holes enter."""
    nodes = np.array(dag.nodes, dtype=object)
    missing = np.column_stack([table.columns[node].missing for node in dag.nodes])
    never = np.zeros(table.stored_rows, bool)
    was_set = np.column_stack([table.intervened.get(node, never) for node in dag.nodes])
    holed = np.flatnonzero(missing.any(axis=1) & (table.weights > 0))
    patterns, place = distinct_rows(missing[holed] + 2 * was_set[holed])
    if len(patterns) > MOST_PATTERNS:
        raise InputError(
            f"The rows have {len(patterns):,} different patterns of holes, and the limit is "
            f"{MOST_PATTERNS:,}. {ADVICE}"
        )
    members = np.split(holed[np.argsort(place, kind="stable")], np.cumsum(np.bincount(place))[:-1])
    found = defaultdict(list)
    for pattern, rows in zip(patterns, members, strict=False):
        holes, fixed = set(nodes[pattern % 2 == 1]), set(nodes[pattern >= 2])
        for group in _hole_groups(dag, holes, fixed):
            found[group].append(rows)
    return {group: np.sort(np.concatenate(rows)) for group, rows in found.items()}


def _hole_groups(
    dag: DAG, holes: set[str], fixed: set[str]
) -> Iterator[tuple[tuple[str, ...], tuple[str, ...]]]:
    needed: set[str] = set()
    touched: dict[str, set[str]] = {}  # each family that counts, with its holes
    for node in reversed(dag.order):
        if node in fixed and node in needed:
            raise InputError(
                f"In some rows {node!r} was set by an experiment, but its value is missing. No "
                "model says what was set: fill those cells in, or remove those rows."
            )
        if node not in fixed and (node not in holes or node in needed):
            needed |= (inside := holes.intersection((node, *dag.parents(node))))
            if inside:
                touched[node] = inside
    joined = nx.utils.UnionFind()
    for inside in touched.values():
        joined.union(*inside)
    groups = (tuple(n for n in dag.nodes if n in group) for group in joined.to_sets())
    for group in sorted(groups):
        yield group, tuple(n for n in dag.nodes if touched.get(n, set()).intersection(group))


def _distinct_terms(
    table: Table, dag: DAG, holes: Sequence[str], families: Sequence[str], rows: Ints
) -> Iterator[tuple[dict[str, int], float, tuple[str, ...], Moments | None]]:
    """Each term's observed states, repeats, observed continuous variables and their moments."""
    members = dict.fromkeys(name for node in families for name in (*dag.parents(node), node))
    given, observed = split_by_kind(table, [name for name in members if name not in holes])
    part = table.select(members).take(rows)
    if not split_by_kind(table, families)[1]:
        cells = cell_counts(part, given)
        for states, count in zip(cells.configurations.tolist(), cells.counts, strict=True):
            yield dict(zip(given, states, strict=True)), count, (), None
    elif not split_by_kind(table, holes)[0]:
        for configuration, moments in grouped_moments(part, observed, given):
            yield dict(zip(given, configuration.tolist(), strict=True)), 1.0, observed, moments
    else:  # a mixture of Gaussians has no sufficient statistics
        stored = zip(part.codes(given).tolist(), part.numbers(observed), part.weights, strict=True)
        for states, values, count in stored:
            one_row = Moments(1, values, np.zeros((0, len(observed))))
            yield dict(zip(given, states, strict=True)), count, observed, one_row


def _completions(
    table: Table, dag: DAG, holes: Sequence[str], families: Sequence[str], context: dict[str, int]
) -> Iterator[Completion]:
    states = table.states
    summed = [name for name in holes if name in states]
    for filling in itertools.product(*(range(len(states[name])) for name in summed)):
        row = context | dict(zip(summed, filling, strict=True))
        units = [Unit(n, tuple(row[p] for p in dag.parents(n) if p in states)) for n in families]
        yield Completion(
            tuple((unit, row[unit.node]) for unit in units if unit.node in states),
            tuple(unit for unit in units if unit.node not in states),
        )


def _complete_statistics(table: Table, dag: DAG) -> Iterator[tuple[Unit, Floats | Moments]]:
    for node, parents in dag.families:
        rows = table.select((*parents, node)).take(whole_family_rows(table, node, parents))
        if not rows.rows:
            continue
        given, regressors = split_by_kind(table, parents)
        found = (
            zip(*family_counts(rows, node, parents), strict=True)
            if node in table.states
            else grouped_moments(rows, (*regressors, node), given)
        )
        for configuration, statistic in found:
            yield Unit(node, tuple(configuration.tolist())), statistic


def _concentrations(problem: Problem, units: Sequence[Unit]) -> dict[Unit, Floats]:
    by_node, categorical = defaultdict(list), problem.table.states
    for unit in units:
        if unit.node in categorical:
            by_node[unit.node].append(unit)
    found: dict[Unit, Floats] = {}
    for node, own in by_node.items():
        assert problem.prior.dirichlet is not None
        configurations = np.array([unit.configuration for unit in own], np.int64)
        rows = problem.prior.dirichlet.local(node, problem.dag.parents(node), configurations)
        found.update(zip(own, rows, strict=True))
    return found


def _possible_only(term: Term, concentrations: Mapping[Unit, Floats]) -> Term:
    """Leave out the completions that a prior network rules out."""
    possible = tuple(
        completion
        for completion in term.completions
        if all(concentrations[unit][state] > 0 for unit, state in completion.cells)
    )
    if not possible:
        nodes = dict.fromkeys(unit.node for unit, _ in term.completions[0].cells)
        raise InputError(
            f"The prior network gives probability 0 to some rows of {listing(nodes)}, however "
            "their holes are filled. Correct the network, or mix it with the uniform prior."
        )
    return Term(term.repeats, possible, term.integrated, term.observed, term.moments)
