"""Call an outside score function, here or in a child process, and record whatever it does."""

import contextlib
import math
import os
import pickle
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

MEMORY_BYTES = 4 * 2**30


ScoreFunction = Callable[[pd.DataFrame, str, list[str]], Any]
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


def _limit_resources() -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):  # not on every system
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_BYTES, MEMORY_BYTES))


def main() -> None:
    """The child process answers pickled requests until its input ends."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # The function may print or read, and must not touch the channel.
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def answer(value: object) -> None:
        pickle.dump(value, answers)
        answers.flush()

    pickled = pickle.load(requests)
    try:
        function = pickle.loads(pickled)
    except Exception as error:
        answer(describe(error))
        return
    _limit_resources()
    answer("")
    frame = None
    with contextlib.suppress(EOFError, KeyboardInterrupt):
        while True:
            new_frame, node, parents = pickle.load(requests)
            frame = frame if new_frame is None else new_frame
            answer(call(function, frame, node, parents))
