"""The values of μ_0 and T_0 as a user gives them: checked, and in a form that can be hashed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.core.errors import LARGEST, InputError, listing, suggestion


@dataclass(frozen=True)
class ByVariable:
    """A vector or a square matrix over `names`, or over the table's continuous columns."""

    values: tuple[Any, ...]
    names: tuple[str, ...] | None = None

    def over(self, columns: Sequence[str], option: str) -> Floats:
        array = np.array(self.values)
        if self.names is None:
            if len(array) != len(columns):
                raise InputError(
                    f"{option} covers {len(array)} variables, and {len(columns)} continuous "
                    f"columns are in use: {listing(columns)}. Give it with the variables' names."
                )
            return array
        for name in columns:
            if name not in self.names:
                raise InputError(
                    f"{option} has no value for the column {name!r}.{suggestion(name, self.names)}"
                )
        indices = [self.names.index(name) for name in columns]
        return array[np.ix_(*[indices] * array.ndim)]


def mean_vector(given: Any) -> ByVariable:
    """From a sequence, a mapping or a pandas Series."""
    names = list(given.keys()) if hasattr(given, "keys") else None
    values = _array("`mean`", given if names is None else [v for _, v in given.items()], 1)
    return ByVariable(tuple(values.tolist()), _distinct("`mean`", names))


def scale_matrix(given: Any) -> ByVariable:
    """From a square array, a pandas DataFrame, a mapping of mappings, or a result's diagonal."""
    if (
        isinstance(given, Mapping)
        and given.keys() == {"diagonal"}
        and isinstance(given["diagonal"], list)
    ):
        given = np.diag(_array("`scale`", given["diagonal"], 1))
    names = list(given.keys()) if hasattr(given, "keys") else None
    if names is not None:
        try:
            given = [[given[row][column] for column in names] for row in names]
        except (KeyError, IndexError, TypeError):
            raise InputError(
                "`scale` must have the same names on its rows as on its columns."
            ) from None
    matrix = _array("`scale`", given, 2)
    spread = np.sqrt(np.abs(np.diag(matrix)))
    if (np.abs(matrix - matrix.T) > 1e-8 * np.outer(spread, spread)).any():
        raise InputError("`scale` must be a symmetric matrix.")
    matrix = require_positive_definite((matrix + matrix.T) / 2, "`scale`")
    return ByVariable(tuple(map(tuple, matrix.tolist())), _distinct("`scale`", names))


def require_positive_definite(matrix: Floats, what: str) -> Floats:
    diagonal = np.diag(matrix)
    if (diagonal > 0).all():
        spread = np.sqrt(diagonal)
        correlation = matrix / spread / spread[:, None]
        if np.abs(correlation).max() < 2 and np.linalg.eigvalsh(correlation)[0] > 1e-13:
            return matrix
    raise InputError(
        f"{what} must be positive definite, but it gives some combination of the variables a "
        "variance of 0 or less, to within rounding. Increase the variances."
    )


def _array(option: str, given: Any, dimensions: int) -> Floats:
    try:
        array = np.array(given, float)
    except (TypeError, ValueError, OverflowError):
        array = np.empty(0)
    if array.ndim != dimensions or not array.size or len(set(array.shape)) > 1:
        kind = "a vector" if dimensions == 1 else "a square matrix"
        raise InputError(f"{option} must be 'sample', a number or {kind}; got {given!r:.80}.")
    if not (np.abs(array) <= LARGEST).all():
        raise InputError(f"{option} must hold finite numbers within ±{LARGEST:g}.")
    return array


def _distinct(option: str, names: Sequence[object] | None) -> tuple[str, ...] | None:
    if names is not None and len(set(map(str, names))) < len(names):
        raise InputError(f"{option} names a variable twice.")
    return None if names is None else tuple(map(str, names))


def labelled(content: Any, key: str) -> Any:
    """The `mean` or `scale` in a JSON object that lists its `variables`, or in a saved result."""
    if isinstance(content, Mapping) and isinstance(content.get("prior"), Mapping):
        content = content["prior"]
    names = content.get("variables") if isinstance(content, Mapping) else None
    if not isinstance(names, list) or key not in content:
        raise InputError(f'The JSON needs a list of "variables" and their "{key}".')
    values = (mean_vector if key == "mean" else scale_matrix)(content[key])
    if values.names is not None:
        return values
    if len(values.values) != len(names):
        raise InputError(f'"{key}" covers {len(values.values)} variables, not {len(names)}.')
    return ByVariable(values.values, _distinct('"variables"', names))
