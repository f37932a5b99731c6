"""Call an outside score function so that whatever it does becomes an outcome."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

ScoreFunction = Callable[["pd.DataFrame", str, list[str]], Any]
Failure = Literal["not_finite", "error", "crash", "timeout"]


class Outcome(NamedTuple):
    value: float | None
    failure: Failure | None = None
    detail: str = ""


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:160]}".removesuffix(": ")


def call(
    function: ScoreFunction, frame: pd.DataFrame, node: str, parents: Sequence[str]
) -> Outcome:
    try:
        returned = function(frame.copy(), node, list(parents))
    except (Exception, SystemExit) as error:
        return Outcome(None, "error", f"raised {describe(error)}")
    try:
        array = np.asarray(returned)
        if array.dtype.kind in "bSUc":
            raise TypeError
        value = float(array.item())
    except (TypeError, ValueError, OverflowError):
        return Outcome(None, "error", f"returned a {type(returned).__name__}, not one number")
    if not math.isfinite(value):
        return Outcome(None, "not_finite", f"returned {value}")
    return Outcome(value)
