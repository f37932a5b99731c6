"""Terms and statistics laid out as arrays. Padding any of them with zeros changes nothing.

A regression is held in its prior's own coordinates, y ~ Normal(β'u, v) with β | v ~ Normal(0, v·I):
y is the node less its prior regression, and u = (1/√α_μ, the whitened parents).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from bnppl.core.arrays import Floats, stack_padded
from bnppl.data.statistics import Moments
from bnppl.data.table import split_by_kind
from bnppl.models.incomplete.buckets import Bucket, bucketed
from bnppl.models.incomplete.terms import Factorisation, ParameterGroup, Term
from bnppl.networks.regression_prior import RegressionPrior
from bnppl.problem import Problem


@dataclass(frozen=True, eq=False)
class PackedRegression:
    group: ParameterGroup
    variables: tuple[str, ...]  # continuous parents, then the node
    prior: RegressionPrior
    basis: Floats  # maps (variables − μ_0, 1) to (y, u)

    @property
    def size(self) -> int:
        """The number of coefficients, with the intercept."""
        return len(self.variables)


@dataclass(frozen=True, eq=False)
class Packed:
    """`arrays` is what the likelihood reads. Axes: Cells, Regressions, Terms, completions (W),
    Families in a term, basis (Q), missing cells (H), and data columns (K).

    counts (C), rows (R), roots (R, Q, Q)   statistics of the wholly observed families
    repeats (T)                             term 0 is padding

    The completions lie in buckets, each with these arrays, whose names end in its number:

    cells (W, F)                            1 + an index in C; 0 is padding
    regressions (W, F), slot_rows (W, F)    an index in R, and the rows that it explains
    missing_columns (W, F, Q, H), missing_rows (W, H), data_columns (W, F, Q, K)
    term (W)                                an index in T
    """

    dirichlet_rows: dict[ParameterGroup, Floats]  # α_ijk, with zeros for impossible states
    cells: list[tuple[ParameterGroup, int]]  # the possible states of each row, in order
    regressions: list[PackedRegression]
    terms: list[Term]
    arrays: dict[str, Any]

    @property
    def groups(self) -> list[ParameterGroup]:
        return [*self.dirichlet_rows, *(regression.group for regression in self.regressions)]


def pack(
    problem: Problem, whole: Factorisation, groups: Sequence[ParameterGroup], terms: Sequence[Term]
) -> Packed:
    """Lay out these terms, and the statistics of `groups`, which include all that the terms use."""
    dirichlet_rows = {u: whole.concentrations[u] for u in groups if u in whole.concentrations}
    cells = [(u, k) for u, alpha in dirichlet_rows.items() for k in np.flatnonzero(alpha).tolist()]
    regressions = [
        group_regression(problem, group) for group in groups if group not in dirichlet_rows
    ]
    cell_index = {cell: index for index, cell in enumerate(cells, 1)}
    counts: Mapping[ParameterGroup, Any] = whole.statistics
    arrays = _complete_rows(problem, whole, regressions)
    arrays["counts"] = np.array([counts[u][k] if u in counts else 0.0 for u, k in cells])
    ordered: list[Term] = []
    for number, (own, _) in enumerate(term_buckets(problem, terms)):
        ways = [(i, way) for i, t in enumerate(own, len(ordered) + 1) for way in t.completions]
        bucket = _gaussian_arrays(problem, regressions, own) | {
            "term": np.array([index for index, _ in ways], np.int32),
            "cells": stack_padded([[cell_index[c] for c in w.cells] for _, w in ways], 1, np.int32),
        }
        arrays |= {f"{name} {number}": array for name, array in bucket.items()}
        ordered += own
    arrays["repeats"] = np.array([0.0, *(term.repeats for term in ordered)])
    return Packed(dirichlet_rows, cells, regressions, ordered, arrays)


def term_buckets(problem: Problem, terms: Sequence[Term]) -> list[Bucket]:
    table, dag = problem.table, problem.dag
    nodes = {group.node for term in terms for group in term.completions[0].regressions}
    return bucketed(terms, {n: len(split_by_kind(table, dag.parents(n))[1]) + 1 for n in nodes})


def group_regression(problem: Problem, group: ParameterGroup) -> PackedRegression:
    assert problem.prior.normal_wishart is not None
    parents = split_by_kind(problem.table, problem.dag.parents(group.node))[1]
    prior, p = problem.prior.normal_wishart.local(group.node, parents), len(parents)
    basis = np.zeros((p + 2, p + 2))
    basis[0, :-1] = *-prior.coefficients, 1
    basis[1, -1] = prior.alpha_mu**-0.5
    if parents:
        basis[2:, :p] = solve_triangular(prior.parent_root, np.eye(p)).T
    return PackedRegression(group, (*parents, group.node), prior, basis)


def _columns(problem: Problem, names: Sequence[str], moments: Moments) -> Floats:
    """Columns whose outer products sum to those of the rows' (x − μ_0, 1)."""
    prior = problem.prior.normal_wishart
    assert prior is not None
    centre = np.append(moments.mean - prior.mean[prior.positions(names)], 1) * moments.rows**0.5
    return np.vstack([centre, np.pad(moments.root, ((0, 0), (0, 1)))]).T


def _complete_rows(
    problem: Problem, whole: Factorisation, regressions: Sequence[PackedRegression]
) -> dict[str, Any]:
    rows, roots = np.zeros(len(regressions)), [np.zeros((r.size + 1, 1)) for r in regressions]
    for index, regression in enumerate(regressions):
        if isinstance(moments := whole.statistics.get(regression.group), Moments):
            rows[index] = moments.rows
            roots[index] = regression.basis @ _columns(problem, regression.variables, moments)
    return {"rows": rows, "roots": stack_padded(roots, 2)}


def _gaussian_arrays(
    problem: Problem, regressions: Sequence[PackedRegression], terms: Sequence[Term]
) -> dict[str, Any]:
    index_of = {regression.group: index for index, regression in enumerate(regressions)}
    indices, slot_rows, missing_rows, missing_columns, data_columns = [], [], [], [], []
    for term in terms:
        pooled, missing = term.moments.rows if term.moments else 0, len(term.integrated)
        # Every completion has the same families, so one's columns serve for all.
        members = [regressions[index_of[group]] for group in term.completions[0].regressions]
        columns = _term_columns(problem, term, members)
        for way in term.completions:
            indices.append([index_of[group] for group in way.regressions])
            slot_rows.append([pooled] * len(members))
            missing_rows.append([pooled] * missing)
            missing_columns.append(columns[..., :missing])
            data_columns.append(columns[..., missing:])
    return {
        "regressions": stack_padded(indices, 1, np.int32),
        "slot_rows": stack_padded(slot_rows, 1),
        "missing_rows": stack_padded(missing_rows, 1),
        "missing_columns": stack_padded(missing_columns, 3),
        "data_columns": stack_padded(data_columns, 3),
    }


def _term_columns(problem: Problem, term: Term, members: Sequence[PackedRegression]) -> Floats:
    """(F, Q, H + K): each family's (y, u) for a step in each missing cell, then for the data."""
    if term.moments is None:
        return np.zeros((0, 0, 0))
    data, missing = _columns(problem, term.observed, term.moments), len(term.integrated)
    design = np.zeros((missing + len(data), missing + data.shape[1]))
    design[:missing, :missing], design[missing:, missing:] = np.eye(missing), data
    names = [*term.integrated, *term.observed]
    return stack_padded(
        [r.basis @ design[[*map(names.index, r.variables), -1]] for r in members], 2
    )
