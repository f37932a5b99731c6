"""Notes for numbers that look like summaries of observations, and were read as observations."""

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.data.table import Table

_MIN_ROWS = 6
_ROUNDING = 0.004  # of a sum, or of the standard deviation about a mean


def summary_hints(table: Table) -> tuple[str, ...]:
    if not table.continuous or table.on_disk:
        return ()
    columns = [np.asarray(table.columns[name].values, float) for name in table.continuous]
    if table.stored_rows == len(columns) > 2 and np.allclose(columns, np.transpose(columns)):
        return (
            "The table is square and symmetric, like a covariance matrix, but each row WAS COUNTED "
            "as an observation. Give the observations themselves.",
        )
    filled = [values for values in columns if not np.isnan(values[-1])]
    if table.stored_rows < _MIN_ROWS:
        return ()
    # One column's last cell is near its mean too often to mean anything.
    for summary, matches, fewest in (("sum", _ends_in_sum, 1), ("mean", _ends_in_mean, 2)):
        with np.errstate(all="ignore"):
            if len(filled) >= fewest and all(map(matches, filled)):
                return (
                    f"The last row holds the {summary} of the numbers above it, but WAS COUNTED as "
                    "an observation. Delete it if it is none.",
                )
    return ()


def _above(values: Floats) -> Floats:
    return values[:-1][~np.isnan(values[:-1])]


def _ends_in_sum(values: Floats) -> bool:
    return bool(abs(_above(values).sum() - values[-1]) < _ROUNDING * abs(values[-1]))


def _ends_in_mean(values: Floats) -> bool:
    above = _above(values)
    return len(above) > 1 and bool(abs(above.mean() - values[-1]) < _ROUNDING * above.std())
