"""What a kind's `effects` route gives: posterior draws of each parent's effect."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.core.errors import InputError
from bnppl.data.statistics import positions_among
from bnppl.data.table import Table
from bnppl.likelihoods.protocol import LocalPrior
from bnppl.likelihoods.regression.design import Design, Term
from bnppl.likelihoods.regression.prior import Regression
from bnppl.likelihoods.strata import CountTable, RegressionData, splitting

MEAN = "difference in mean"
_DRAWS, _MIN_DRAWS, _MAX_NUMBERS = 8000, 400, 4_000_000
_DRAWS_AT_ONCE = 50
_MAX_TABLE_CELLS = 100_000  # the fewest draws of so many take 320 MB


class Contrast(NamedTuple):
    """The draws of a ratio are those of its logarithm. They are None if it is not identified."""

    parent: str
    change: str  # in the parent
    outcome: str  # the state of the node that it is about, if any
    measure: str
    draws: Floats | None


def table_draw_count(node: str, counted: CountTable) -> int:
    """How often to draw a whole probability table. One that is too large for that is refused."""
    if counted.counts.size > _MAX_TABLE_CELLS:
        raise InputError(
            f"The effects on {node!r} need draws of its probability table, which has "
            f"{counted.counts.size:,} cells, and the limit is {_MAX_TABLE_CELLS:,}. Merge rare "
            "states, or use `effects=False`."
        )
    return draw_count(counted.counts.size)


def draw_count(parameters: int) -> int:
    return int(np.clip(_MAX_NUMBERS // max(parameters, 1), _MIN_DRAWS, _DRAWS))


def change_of(term: Term, table: Table) -> str:
    """`table` holds the rows that inform the node."""
    if (states := table.states.get(term.parent)) is None:
        return "+1"
    if term.state is None:
        return "+1 level"
    return f"{states[term.state]} vs {states[table.columns[term.parent].values.min()]}"


def slope_contrasts(
    design: Design, table: Table, parents: Sequence[str], slopes: Floats, measure: str, outcome: str
) -> Iterator[Contrast]:
    """From (draws, terms) coefficients of a regression in which the effects add."""
    for parent in parents:
        if parent in design.confounded or parent not in design.owners:
            yield Contrast(parent, "", outcome, measure, None)
        else:
            own = (
                (t, d) for t, d in zip(design.terms, slopes.T, strict=True) if t.parent == parent
            )
            yield from (Contrast(parent, change_of(t, table), outcome, measure, d) for t, d in own)


def _matched(
    table: Table, given: Sequence[str], codes: Ints, rows: Floats
) -> Iterator[tuple[str, str, Ints, Ints, Floats]]:
    """For each state of each parent, the configurations that differ only in that parent.

    Their weights are Mantel and Haenszel's, so a pair counts as far as both have rows.
    """
    for column, parent in enumerate(given):
        states, (first, *later) = table.states[parent], np.unique(codes[:, column]).tolist()
        baseline = np.where(np.arange(len(given)) == column, first, codes)
        partner = positions_among(codes, baseline)
        for state in later or [first]:
            own = np.flatnonzero((codes[:, column] == state) & (partner >= 0) & bool(later))
            weights = 1 / (1 / rows[own] + 1 / rows[partner[own]])
            change = f"{states[state]} vs {states[first]}"
            yield parent, change, own, partner[own], weights / (weights.sum() or 1)


def table_contrasts(
    table: Table,
    node: str,
    parents: Sequence[str],
    counted: CountTable,
    alpha: Floats,
    rng: np.random.Generator,
) -> Iterator[Contrast]:
    """`alpha` holds the prior's concentrations, as (draws, configurations, states)."""
    theta, states = alpha + counted.counts, table.states[node]
    for start in range(0, len(theta), _DRAWS_AT_ONCE):  # in parts, to hold one copy of the draws
        part = theta[start : start + _DRAWS_AT_ONCE]
        part[:] = rng.standard_gamma(part)
    theta /= theta.sum(2, keepdims=True)
    pairs = _matched(table, parents, counted.configurations, counted.counts.sum(1))
    for parent, change, own, other, weights in pairs:
        gaps = weights @ (theta[:, own] - theta[:, other])
        for state in range(len(states) == 2, len(states)):
            draws = gaps[:, state] if len(own) else None
            yield Contrast(parent, change, states[state], "difference in probability", draws)


def gaussian_contrasts(
    prior: LocalPrior,
    table: Table,
    node: str,
    parents: Sequence[str],
    parts: Sequence[RegressionData],
    draw: Callable[[int, int], Floats],
) -> Iterator[Contrast]:
    """`draw(index, count)` gives draws of β for one of the `parts`."""
    count = draw_count(len(parts) * (1 + len(parts[0].terms)))
    found = [part.natural(draw(index, count)) for index, part in enumerate(parts)]
    intercepts, slopes = (np.stack(values, 1) for values in zip(*found, strict=True))
    rows = np.array([len(part.rows) for part in parts], float)
    if isinstance(prior, Regression):
        used = table.take(parts[0].rows)
        design = Design.of(prior, used, parents)
        yield from slope_contrasts(design, used, parents, slopes[:, 0], MEAN, "")
        return
    for term, draws in zip(parts[0].terms, (rows @ slopes).T / rows.sum(), strict=True):
        yield Contrast(term.parent, "+1", "", MEAN, draws)
    given, means = splitting(prior, table, parents), np.array([p.parents.mean(0) for p in parts])
    codes = table.codes(given)[[part.rows[0] for part in parts]]
    for parent, change, own, other, weights in _matched(table, given, codes, rows):
        at = (means[own] + means[other]) / 2
        gaps = intercepts[:, own] - intercepts[:, other]
        gaps += ((slopes[:, own] - slopes[:, other]) * at).sum(2)
        yield Contrast(parent, change, "", MEAN, gaps @ weights if len(own) else None)
