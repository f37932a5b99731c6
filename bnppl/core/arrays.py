"""Names for the array types used throughout, and operations on arrays that several layers share."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]


def rows_by_label(labels: Ints) -> Sequence[Ints]:
    """The rows with the label 0, then those with 1, and so on."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels)))[:-1]


def zero_padded(array: Any, shape: Iterable[int]) -> Any:
    padded = np.zeros(tuple(map(int, shape)), np.asarray(array).dtype)
    padded[tuple(map(slice, np.shape(array)))] = array
    return padded


def stack_padded(arrays: Sequence[Any], axes: int, dtype: type = float) -> Any:
    """Stack arrays with this many axes, padding each with zeros to the largest shape."""
    shape = np.max([np.shape(array) for array in arrays], axis=0) if arrays else (0,) * axes
    stacked: Any = np.zeros((len(arrays), *map(int, shape)), dtype)
    for index, array in enumerate(arrays):
        stacked[(index, *map(slice, np.shape(array)))] = array
    return stacked


def stick_logits(log_theta: Floats) -> Floats:
    """log θ_k/Σ_{l>k} θ_l for all but the last state: coordinates for a row of any total."""
    later = np.logaddexp.accumulate(log_theta[..., :0:-1], axis=-1)[..., ::-1]
    return log_theta[..., :-1] - later
