"""The error for bad input, and helpers that word it."""

import difflib
import importlib.util
import inspect
import math
import numbers
import threading
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any


class InputError(ValueError):
    """The data, DAG, prior or an option cannot be used. The message says what to change."""


class ResultWarning(UserWarning):
    """A result comes with a warning, or rests on less than the whole table."""


_filtering = threading.RLock()


@contextmanager
def temporary_warning_filters() -> Iterator[None]:
    """`warnings.catch_warnings`, for one thread at a time.

    Where two such blocks overlap, the later restores the other's filters, which then stay for good.
    """
    with _filtering, warnings.catch_warnings():
        yield


def require_extra(module: str, extra: str, purpose: str) -> None:
    """Refuse to go on without a module that one of the package's optional extras installs."""
    if importlib.util.find_spec(module) is None:
        raise InputError(
            f"{purpose} needs the extra '{extra}'. Install it with: pip install {module}, or in "
            f"bnppl's checkout: pip install '.[{extra}]'"
        )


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


def _number(value: Any) -> Any:
    """As Python's own type, or NaN if it is no real number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return math.nan
    return value.item() if hasattr(value, "item") else value


def require_positive(option: str, value: Any, least: float = 0, most: float = math.inf) -> float:
    if not 0 < (number := value if type(value) is float else _number(value)) < math.inf:
        raise InputError(f"{option} must be a finite number above 0; got {value!r}.")
    if not least <= number <= most:
        raise InputError(f"{option} must lie between {least:g} and {most:g}; got {value!r}.")
    return float(value)


def require_whole(option: str, value: object, least: int = 0, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{option} must be a whole number of at least {least}; got {value!r}.")
    if int(value) > most:
        raise InputError(f"{option} must be at most {most:,}; got {value!r}.")
    return int(value)


def require_choice(option: str, value: object, choices: Sequence[object]) -> None:
    if value not in choices:
        raise InputError(f"{option} must be one of {listing(choices, 20)}; got {value!r}.")


# Squares and products of hyperparameters must stay finite.
LARGEST = 1e150


def require_finite(option: str, value: Any) -> float:
    if not -LARGEST <= _number(value) <= LARGEST:
        raise InputError(f"{option} must be a finite number within ±{LARGEST:g}; got {value!r}.")
    return float(value)


require_size = partial(require_positive, least=1e-300, most=LARGEST)  # for a hyperparameter


def accepts(function: Any, /, *arguments: Any, **keywords: Any) -> bool:
    """Whether this is a function that can be called so, as far as its signature tells."""
    try:
        inspect.signature(function).bind(*arguments, **keywords)
    except TypeError:
        return False
    except ValueError:  # compiled functions may not tell their signature
        pass
    return True
