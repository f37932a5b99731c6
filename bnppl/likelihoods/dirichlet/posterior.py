"""The posterior of one categorical node: a Dirichlet for each parent configuration."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from bnppl.core.arrays import Floats, Ints
from bnppl.data.statistics import (
    DENSE_CELLS_FOR_A_ROW,
    Cells,
    cell_counts,
    distinct_rows,
    positions_among,
)
from bnppl.data.table import Table
from bnppl.exact.special import log_rising
from bnppl.likelihoods.dirichlet.prior import Dirichlet
from bnppl.networks.discrete import draw_states

# A larger table is held by the cells that occur, unless most of them do.
_ALWAYS_DENSE = 200_000
_CELLS_AT_ONCE = 2**22


@dataclass(frozen=True, eq=False)
class CategoricalPosterior:
    """θ_ij ~ Dirichlet(α_ijk + N_ijk). Only the parent configurations that occur are listed.

    `counts` and `concentration` have a row for each of them, and a column for each state. In a
    large table that is mostly empty, they have just an entry for each of the `cells` that occur.
    """

    node: str
    parents: tuple[str, ...]
    configurations: Ints  # (rows, parents) state numbers
    counts: Floats  # (rows, states), or (cells,)
    concentration: Floats  # the same shape
    cells: Ints | None = None  # (cells, 2): a row of `configurations`, and a state of the node
    totals: Floats | None = None  # with `cells`: each row's concentration over all the states

    def _seen(self) -> Cells:
        """The cells that occur, each as the parents' states and then the node's."""
        if self.cells is None:
            row, state = np.nonzero(self.counts)
            counts = self.counts[row, state]
        else:
            (row, state), counts = self.cells.T, self.counts
        return Cells(np.column_stack([self.configurations[row], state]), counts)

    def _log_of_cells(self, prior: Dirichlet, cells: Ints) -> tuple[Floats, Floats]:
        """log(α_ijk + N_ijk) and log(α_ij + N_ij) for any cells, seen or not."""
        family, occupied = (self.node, self.parents), len(self.configurations)
        seen = self._seen()
        in_cell = prior.log_cells(*family, cells, occupied)
        in_row = prior.log_totals(*family, cells[:, :-1], occupied)
        return (
            _with_counts(in_cell, cells, seen),
            _with_counts(in_row, cells[:, :-1], seen.without_last()),
        )

    def log_concentration(self, prior: Dirichlet, configurations: Ints) -> Floats:
        """log(α_ijk + N_ijk) of every state, in distinct parent configurations, seen or not."""
        values = prior.log_local(self.node, self.parents, configurations, len(self.configurations))
        seen = self._seen()
        row = positions_among(configurations, seen.configurations[:, :-1])
        asked = row >= 0
        cells = row[asked], seen.configurations[asked, -1]
        values[cells] = np.logaddexp(values[cells], np.log(seen.counts[asked]))
        return values

    def log_mean(self, prior: Dirichlet, configurations: Ints) -> Floats:
        """log E θ_ijk. It is uniform given parents that a prior network rules out."""
        values = self.log_concentration(prior, configurations)
        values[np.isneginf(values).all(axis=1)] = 0
        return values - logsumexp(values, axis=1, keepdims=True)

    def log_predictive(self, prior: Dirichlet, new: Table) -> Floats:
        cells, index = distinct_rows(new.codes([*self.parents, self.node]))
        in_cell, in_row = self._log_of_cells(prior, cells)
        uniform = np.full(len(cells), -math.log(len(prior.states[self.node])))
        return np.subtract(in_cell, in_row, out=uniform, where=in_row > -np.inf)[index]

    def log_joint_predictive(self, prior: Dirichlet, new: Table) -> float:
        """The evidence of the new counts, with this posterior as their prior."""
        cells = cell_counts(new, [*self.parents, self.node])
        in_cell, in_row = self._log_of_cells(prior, cells.configurations)
        possible = in_row > -np.inf
        if np.isneginf(in_cell[possible]).any():
            return -math.inf
        uniform = -cells.counts[~possible].sum() * math.log(len(prior.states[self.node]))
        cells = Cells(cells.configurations[possible], cells.counts[possible])
        return _cell_evidence(cells, in_cell[possible], in_row[possible]) + float(uniform)

    def draw(self, prior: Dirichlet, parent_codes: Ints, rng: np.random.Generator) -> Ints:
        configurations, row = distinct_rows(parent_codes)
        states = len(prior.states[self.node])
        drawn = np.zeros(len(row), np.min_scalar_type(-states - 1))
        step = max(1, _CELLS_AT_ONCE // states)
        for start in range(0, len(configurations), step):
            chances = np.exp(self.log_mean(prior, configurations[start : start + step]))
            here = (row >= start) & (row < start + step)
            drawn[here] = draw_states(chances, row[here] - start, rng)
        return drawn


def _with_counts(log_alpha: Floats, cells: Ints, seen: Cells) -> Floats:
    """log(α + N) for each of the cells, where N is its count among those seen."""
    position = positions_among(seen.configurations, cells)
    log_counts = np.append(np.log(seen.counts), -np.inf)  # position -1 is a cell never seen
    return np.logaddexp(log_alpha, log_counts[position])


def fit(prior: Dirichlet, table: Table, node: str, parents: Sequence[str]) -> CategoricalPosterior:
    table, parents = table.observed_for(node), tuple(parents)
    seen = cell_counts(table, [*parents, node])
    configurations, row = distinct_rows(seen.configurations[:, :-1])
    state, states = seen.configurations[:, -1], len(table.states[node])
    if len(configurations) * states <= max(_ALWAYS_DENSE, DENSE_CELLS_FOR_A_ROW * len(row)):
        counts = np.zeros((len(configurations), states))
        counts[row, state] = seen.counts
        concentration = prior.local(node, parents, configurations) + counts
        return CategoricalPosterior(node, parents, configurations, counts, concentration)
    concentration = np.exp(prior.log_cells(node, parents, seen.configurations)) + seen.counts
    totals = np.exp(prior.log_totals(node, parents, configurations)) + seen.without_last().counts
    cells = np.column_stack([row, state])
    return CategoricalPosterior(
        node, parents, configurations, seen.counts, concentration, cells, totals
    )


def log_evidence(log_alpha: Floats, counts: Floats) -> float:
    """log Π_j Γ(α_ij)/Γ(α_ij + N_ij) Π_k Γ(α_ijk + N_ijk)/Γ(α_ijk). Counts need not be whole."""
    if not counts.size:
        return 0.0
    cells = log_rising(log_alpha[counts > 0], counts[counts > 0])
    return float(cells.sum() - log_rising(logsumexp(log_alpha, axis=1), counts.sum(axis=1)).sum())


def table_evidence(concentration: Floats, counts: Floats) -> float:
    with np.errstate(divide="ignore"):
        return log_evidence(np.log(concentration), counts)


def family_evidence(prior: Dirichlet, table: Table, node: str, parents: Sequence[str]) -> float:
    seen = cell_counts(table.observed_for(node), [*parents, node])
    in_cell = prior.log_cells(node, parents, seen.configurations)
    in_row = prior.log_totals(node, parents, seen.configurations[:, :-1])
    return _cell_evidence(seen, in_cell, in_row)


def _cell_evidence(cells: Cells, in_cell: Floats, in_row: Floats) -> float:
    """`log_evidence` from the cells that occur, given the log α_ijk and log α_ij of each."""
    if not len(cells.counts):
        return 0.0
    row = distinct_rows(cells.configurations[:, :-1])[1]
    first_of_row = np.unique(row, return_index=True)[1]
    rows = log_rising(in_row[first_of_row], np.bincount(row, cells.counts))
    return float(log_rising(in_cell, cells.counts).sum() - rows.sum())
