"""The sample means and variances on which the default normal-Wishart prior is centred."""

import weakref
from typing import NamedTuple

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.core.errors import InputError, listing
from bnppl.data.table import Table


class _Summary(NamedTuple):
    cells: Floats
    mean: Floats
    squares: Floats
    varies: Floats


# A sweep binds many priors to one table, and a table never changes.
_summaries: weakref.WeakKeyDictionary[Table, _Summary] = weakref.WeakKeyDictionary()


def sample_mean(table: Table) -> Floats:
    """Of each continuous column's observed cells."""
    summary = _summary(table)
    if not summary.cells.all():
        raise InputError(
            f"`mean='sample'` needs a value in each column, and there is none in "
            f"{_named(table, summary.cells == 0)}. Give `mean` a number."
        )
    return summary.mean


def sample_variance(table: Table) -> Floats:
    """Of each continuous column's observed cells, with ddof 1."""
    summary = _summary(table)
    if summary.cells.min() < 2:
        raise InputError(
            f"`scale='sample'` needs two values in each column, and there are fewer in "
            f"{_named(table, summary.cells < 2)}. Give `scale` a number."
        )
    if not summary.varies.all():
        raise InputError(
            f"`scale='sample'` needs columns that vary, and "
            f"there is only one value in {_named(table, summary.varies == 0)}. "
            "Leave constant columns out, or give `scale` a number."
        )
    return summary.squares / (summary.cells - 1)


def _named(table: Table, chosen: np.ndarray) -> str:
    return listing(name for name, flag in zip(table.continuous, chosen, strict=True) if flag)


def _summary(table: Table) -> _Summary:
    if (known := _summaries.get(table)) is None:
        weights = None if table.counts is None else table.weights
        with np.errstate(over="ignore", invalid="ignore"):
            columns = table.each_column(table.continuous)
            found = np.array([_column(column.values, weights) for _, column in columns])
        if not (usable := (np.abs(found) < 1e300).all(axis=1)).all():
            raise InputError(
                f"The values of {_named(table, ~usable)} are too large to square. Rescale them."
            )
        found.flags.writeable = False
        known = _summaries[table] = _Summary(*found.T)
    return known


def _column(values: np.ndarray, weights: Floats | None) -> tuple[float, float, float, bool]:
    if weights is not None or np.isnan(values.min(initial=0)):
        kept = ~np.isnan(values) & (True if weights is None else weights > 0)
        values, weights = values[kept], None if weights is None else weights[kept]
    if not len(values):
        return 0, 0, 0, False
    # Subtracting one of the values first is exact for a column that sits on a large offset.
    centred = values - values[0]
    cells = len(values) if weights is None else weights.sum()
    shift = (centred.sum() if weights is None else weights @ centred) / cells
    centred -= shift
    squares = centred @ (centred if weights is None else weights * centred)
    return cells, values[0] + shift, squares, bool(squares or centred.any())


def deviations(table: Table) -> Floats:
    """Each continuous column's standard deviation, or 1 where it has none."""
    summary = _summary(table)
    return np.where(summary.varies > 0, np.sqrt(summary.squares / (summary.cells - 1).clip(1)), 1.0)
