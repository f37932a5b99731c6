"""Columns that describe rows and are no variables: counts, and what an experiment set."""

from collections.abc import Collection

import numpy as np

from bnppl.core.arrays import Flags, Ints
from bnppl.core.errors import InputError, listing, suggestion
from bnppl.data.names import loose_match
from bnppl.data.table import Categorical, Column

# Counts are added as floats, which hold every whole number up to here.
MAX_OBSERVATIONS = 2**53
_NOTHING_SET = {"none", "null", "na", "n/a", "nan", "-", "obs", "observational", "observed"}


def read_counts(name: str, column: Column) -> Ints:
    values = column.values
    wrong = ~((values >= 0) & (values == np.floor(values)))
    if wrong.any():
        row = int(wrong.argmax())
        found = "is missing" if np.isnan(values[row]) else f"is {values[row]:g}"
        raise InputError(
            f"`counts` needs a whole number of at least 0 in every row, but {name!r} {found} in "
            f"data row {row + 1:,}. Sampling weights and proportions are not counts."
        )
    if not 0 < values.sum() < MAX_OBSERVATIONS:
        raise InputError(
            f"The counts in {name!r} add up to {values.sum():g}. "
            f"The total must be at least 1 and below {MAX_OBSERVATIONS:.3g}."
        )
    return values.astype(np.int64)


def read_targets(name: str, column: Categorical, variables: Collection[str]) -> dict[str, Flags]:
    """For each variable that some cell of `column` names, the rows in which it was set."""
    setters: dict[str, list[int]] = {}
    for code, label in enumerate(column.states):
        for target in _targets(label, variables):
            if (variable := _variable(target, variables)) is None:
                raise InputError(
                    f"`intervened`: column {name!r} names {target!r}, which is no variable."
                    f"{suggestion(target, variables)} Each cell lists the variables that were set "
                    "in its row, separated by semicolons, or is empty. The variables are "
                    f"{listing(variables, 12)}."
                )
            setters.setdefault(variable, []).append(code)
    return {v: np.isin(column.values, setters[v]) for v in variables if v in setters}


def _variable(target: str, variables: Collection[str]) -> str | None:
    return target if target in variables else loose_match(target, variables)


def _targets(label: str, variables: Collection[str], separators: str = ";|,+ ") -> list[str]:
    """Split a cell at the first separator that it has, unless it is itself a variable's name."""
    bare = label.strip("[](){}'\" ")  # Python and JSON lists are saved with these
    for text in (label, bare):
        if _variable(text, variables):
            return [text]
    if not bare or bare.lower() in _NOTHING_SET:
        return []
    for index, separator in enumerate(separators):
        if separator in label:
            parts = (part.strip() for part in label.split(separator))
            return [t for part in parts for t in _targets(part, variables, separators[index + 1 :])]
    return [bare]
