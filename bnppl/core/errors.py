"""The error for bad input, and helpers that word it."""

import difflib
import inspect
import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any, cast


class InputError(ValueError):
    """The data, DAG, prior or an option cannot be used. The message says what to change."""


def listing(names: Iterable[object], most: int = 8) -> str:
    """Quote names for a message, cutting a long list short."""
    quoted = [repr(name) for name in names]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def suggestion(name: str, known: Iterable[str]) -> str:
    """A 'did you mean' sentence with a leading space, or nothing."""
    folded = {candidate.casefold(): candidate for candidate in known}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


def require_positive(option: str, value: object) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not 0 < float(value) < math.inf
    ):
        raise InputError(f"{option} must be a finite number above 0; got {value!r}.")
    return float(value)


def require_whole(option: str, value: object, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{option} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


def require_choice(option: str, value: object, choices: Sequence[object]) -> None:
    if value not in choices:
        raise InputError(f"{option} must be one of {listing(choices, 20)}; got {value!r}.")


# Squares and products of hyperparameters must stay finite.
LARGEST = 1e150


def require_finite(option: str, value: Any) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not -LARGEST <= cast(float, value) <= LARGEST
    ):
        raise InputError(f"{option} must be a finite number within ±{LARGEST:g}; got {value!r}.")
    return float(value)


def require_size(option: str, value: Any) -> float:
    """A hyperparameter that must be above 0."""
    if type(value) is float and 1e-300 <= value <= LARGEST:
        return value
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or value <= 0
        or not value < math.inf
    ):
        raise InputError(f"{option} must be a finite number above 0; got {value!r}.")
    if value < 1e-300 or not value <= LARGEST:
        raise InputError(f"{option} must lie between 1e-300 and {LARGEST:g}; got {value!r}.")
    return float(value)


def accepts(function: Any, /, *arguments: Any, **keywords: Any) -> bool:
    """Whether this is a function that can be called so, as far as its signature tells."""
    try:
        inspect.signature(function).bind(*arguments, **keywords)
    except TypeError:
        return False
    except ValueError:  # compiled functions may not tell their signature
        pass
    return True
