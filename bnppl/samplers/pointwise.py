"""Each observation's log likelihood at the posterior draws, for ArviZ's model comparison."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.core.withholding import Withheld

MAX_VALUES = 20_000_000  # draws times observations, over which the draws are thinned
_MIN_DRAWS = 100
_MAX_IN_FLOAT64 = 2_000_000


@dataclass(frozen=True, eq=False)
class PointwiseLikelihood:
    step: int  # it is given at one draw in so many
    values: dict[str, Any]  # (chain, draw, ...) by site
    index: Any = None  # where equal rows share their values, each row's place on the last axis

    def expanded(self) -> dict[str, Floats]:
        where = slice(None) if self.index is None else np.asarray(self.index)
        return {name: np.asarray(terms, float)[..., where] for name, terms in self.values.items()}

    def withhold_rows(self) -> Withheld:
        """With the parameters' draws, a row's log likelihoods can be solved for its values."""
        return Withheld("each row's log likelihood")


def thinning(shape: Sequence[int], observations: int) -> int | None:
    """The step for draws of this (chain, draw, ...) shape. None if too few would be left."""
    room = MAX_VALUES // max(int(observations), 1)
    return math.ceil(shape[1] / max(room // shape[0], 1)) if room >= _MIN_DRAWS else None


def compact(values: Floats) -> Any:
    return values.astype(np.float32) if values.size > _MAX_IN_FLOAT64 else values


class Deferred:
    """An array that is computed when it is first read, saved or pickled. Most runs never are."""

    def __init__(self, compute: Callable[[], Any]) -> None:
        self._array = functools.cache(compute)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.array(self._array(), dtype, copy=copy)

    def __array_namespace__(self, api_version: str | None = None) -> Any:
        return np

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (self._array(),)
