"""Both routes start from one table and one prior, so a fault in preparing those would fool both."""

import numpy as np

from bnppl.checks.results import InputCheck
from bnppl.core.errors import listing
from bnppl.data.table import Categorical, Column, Table
from bnppl.problem import Problem


def check_inputs(problem: Problem, seed: int) -> InputCheck | None:
    if problem.source is None:
        return None
    covers = ["the rows and labels in use"]
    failures = _row_failures(problem.source, problem.table, problem.drops_rows)
    for part, nodes in (model for model in problem.prior.models if model[0].has("forward")):
        families = [family for family in problem.dag.families if family[0] in nodes]
        compared, wrong = part.routine("forward", "mismatches")(part, families, seed)
        covers.append(compared)
        failures += [f"the prior of {listing(wrong)} is not the one that was stated"] * bool(wrong)
    return InputCheck("disagree" if failures else "agree", tuple(covers), tuple(failures))


def _row_failures(source: Table, used: Table, drops_rows: bool) -> list[str]:
    """The rows to keep are chosen again here, without the table's own methods."""
    kept = np.ones(source.stored_rows, bool)
    for name in used.names if drops_rows else ():
        values = source.columns[name].values
        kept &= values >= 0 if name in source.states else values == values
    if not np.array_equal(source.weights[kept], used.weights):
        wanted = source.weights[kept].sum()
        return [f"the {used.rows:,} rows in use are not the {wanted:,.0f} that the table gives"]
    counted, unset = used.weights > 0, np.zeros(len(kept), bool)
    changed = [
        name
        for name, column in used.columns.items()
        if not _same_cells(source.columns[name], np.flatnonzero(kept)[counted], column, counted)
        or (source.intervened.get(name, unset)[kept] != used.intervened.get(name, False)).any()
    ]
    return [f"the cells in use of {listing(changed)} are not those of the table"] * bool(changed)


def _same_cells(read: Column, rows: np.ndarray, used: Column, counted: np.ndarray) -> bool:
    before, after = read.values[rows], used.values[counted]
    if not (isinstance(read, Categorical) and isinstance(used, Categorical)):
        return np.array_equal(before, after, equal_nan=True)
    # A prior network may spell a label otherwise, and then it is not known here.
    known = {label: code for code, label in enumerate(used.states)}
    expected = np.array([*(known.get(label, -2) for label in read.states), -1])[before]
    return bool(((expected == after) | (expected == -2)).all())
