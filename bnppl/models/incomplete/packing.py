"""Terms and statistics laid out as arrays. Padding any of them with zeros changes nothing.

A regression is held in its prior's own coordinates, y ~ Normal(β'u, v) with β | v ~ Normal(0, v·I):
y is the node less its prior regression, and u = (1/√α_μ, the whitened parents).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from bnppl.core.arrays import Floats
from bnppl.data.statistics import Moments
from bnppl.data.table import split_by_kind
from bnppl.models.incomplete.terms import Factorisation, Term, Unit
from bnppl.networks.regression_prior import RegressionPrior
from bnppl.problem import Problem


@dataclass(frozen=True, eq=False)
class Regression:
    unit: Unit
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
    Families in a term, basis (Q), Holes, and data columns (K).

    counts (C), rows (R), roots (R, Q, Q)   statistics of the wholly observed families
    repeats (T), term (W)                   term 0 is padding
    cells (W, F)                            1 + a place in C; 0 is padding
    regressions (W, F), slot_rows (W, F)    a place in R, and the rows that it explains
    hole_columns (W, F, Q, H), hole_rows (W, H), data_columns (W, F, Q, K)
    """

    dirichlet_rows: dict[Unit, Floats]  # α_ijk, with zeros for impossible states
    cells: list[tuple[Unit, int]]  # the possible states of each row, in order
    regressions: list[Regression]
    arrays: dict[str, Any]

    @property
    def units(self) -> list[Unit]:
        return [*self.dirichlet_rows, *(regression.unit for regression in self.regressions)]


def stack_padded(arrays: Sequence[Any], axes: int, dtype: type = float) -> Any:
    """Stack arrays with this many axes, padding each with zeros to the largest shape."""
    shape = np.max([np.shape(array) for array in arrays], axis=0) if arrays else (0,) * axes
    stacked: Any = np.zeros((len(arrays), *np.asarray(shape, int)), dtype)
    for place, array in enumerate(arrays):
        stacked[(place, *map(slice, np.shape(array)))] = array
    return stacked


def pack(
    problem: Problem, whole: Factorisation, units: Sequence[Unit], terms: Sequence[Term]
) -> Packed:
    """Lay out these terms, and the statistics of `units`, which include all that the terms use."""
    dirichlet_rows = {u: whole.concentrations[u] for u in units if u in whole.concentrations}
    cells = [(u, k) for u, alpha in dirichlet_rows.items() for k in np.flatnonzero(alpha).tolist()]
    regressions = [unit_regression(problem, unit) for unit in units if unit not in dirichlet_rows]
    ways = [(place, term, way) for place, term in enumerate(terms, 1) for way in term.completions]
    cell_place = {cell: place for place, cell in enumerate(cells, 1)}
    counts: Mapping[Unit, Any] = whole.statistics
    arrays = {
        "counts": np.array([counts[u][k] if u in counts else 0.0 for u, k in cells]),
        "repeats": np.array([0.0, *(term.repeats for term in terms)]),
        "term": np.array([place for place, _, _ in ways], np.int32),
        "cells": stack_padded(
            [[cell_place[c] for c in way.cells] for *_, way in ways], 1, np.int32
        ),
    }
    return Packed(
        dirichlet_rows,
        cells,
        regressions,
        arrays | _gaussian_arrays(problem, whole, regressions, terms),
    )


def unit_regression(problem: Problem, unit: Unit) -> Regression:
    assert problem.prior.normal_wishart is not None
    parents = split_by_kind(problem.table, problem.dag.parents(unit.node))[1]
    prior, p = problem.prior.normal_wishart.local(unit.node, parents), len(parents)
    basis = np.zeros((p + 2, p + 2))
    basis[0, :-1] = *-prior.coefficients, 1
    basis[1, -1] = prior.alpha_mu**-0.5
    if parents:
        basis[2:, :p] = solve_triangular(prior.parent_root, np.eye(p)).T
    return Regression(unit, (*parents, unit.node), prior, basis)


def _columns(problem: Problem, names: Sequence[str], moments: Moments) -> Floats:
    """Columns whose outer products sum to those of the rows' (x − μ_0, 1)."""
    prior = problem.prior.normal_wishart
    assert prior is not None
    centre = np.append(moments.mean - prior.mean[prior.positions(names)], 1) * moments.rows**0.5
    return np.vstack([centre, np.pad(moments.root, ((0, 0), (0, 1)))]).T


def _gaussian_arrays(
    problem: Problem, whole: Factorisation, regressions: Sequence[Regression], terms: Sequence[Term]
) -> dict[str, Any]:
    rows, roots = np.zeros(len(regressions)), [np.zeros((r.size + 1, 1)) for r in regressions]
    for place, regression in enumerate(regressions):
        if isinstance(moments := whole.statistics.get(regression.unit), Moments):
            rows[place] = moments.rows
            roots[place] = regression.basis @ _columns(problem, regression.variables, moments)
    place_of = {regression.unit: place for place, regression in enumerate(regressions)}
    places, slot_rows, hole_rows, hole_columns, data_columns = [], [], [], [], []
    for term in terms:
        pooled, holes = term.moments.rows if term.moments else 0, len(term.integrated)
        # Every completion has the same families, so one's columns serve for all.
        members = [regressions[place_of[unit]] for unit in term.completions[0].regressions]
        columns = _term_columns(problem, term, members)
        for way in term.completions:
            places.append([place_of[unit] for unit in way.regressions])
            slot_rows.append([pooled] * len(members))
            hole_rows.append([pooled] * holes)
            hole_columns.append(columns[..., :holes])
            data_columns.append(columns[..., holes:])
    width = max((regression.size + 1 for regression in regressions), default=0)

    def full_width(stacked: Floats) -> Floats:
        return np.pad(stacked, ((0, 0), (0, 0), (0, width - stacked.shape[2]), (0, 0)))

    return {
        "rows": rows,
        "roots": stack_padded(roots, 2),
        "regressions": stack_padded(places, 1, np.int32),
        "slot_rows": stack_padded(slot_rows, 1),
        "hole_rows": stack_padded(hole_rows, 1),
        "hole_columns": full_width(stack_padded(hole_columns, 3)),
        "data_columns": full_width(stack_padded(data_columns, 3)),
    }


def _term_columns(problem: Problem, term: Term, members: Sequence[Regression]) -> Floats:
    """(F, Q, H + K): each family's (y, u) for a unit step in each hole, then for the data."""
    if term.moments is None:
        return np.zeros((0, 0, 0))
    data, holes = _columns(problem, term.observed, term.moments), len(term.integrated)
    design = np.zeros((holes + len(data), holes + data.shape[1]))
    design[:holes, :holes], design[holes:, holes:] = np.eye(holes), data
    names = [*term.integrated, *term.observed]
    return stack_padded(
        [r.basis @ design[[*map(names.index, r.variables), -1]] for r in members], 2
    )
