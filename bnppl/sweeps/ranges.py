"""Reading ``vary``."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from bnppl.core.errors import InputError, listing, suggestion
from bnppl.data.table import Table
from bnppl.priors.joint import ResolvedPrior, bind
from bnppl.sweeps.parameters import SYMBOLS, Axis, default_axes, prior_at

# "ess", "ess=0.1:1000", "ess=0.1:1000:50", several of these, or {"ess": (0.1, 1000)}.
Vary = str | Iterable[str] | Mapping[str, Sequence[float] | None] | None

LEAST_POINTS, MOST_POINTS = 2, 1000
_POINTS_FOR_TWO = 13
_FORM = "NAME, NAME=LOW:HIGH or NAME=LOW:HIGH:POINTS, such as ess=0.1:1000"
_NEEDS = {"ess": "categorical columns", "network_weight": "a discrete `network`"}


def read_axes(vary: Vary, table: Table, prior: ResolvedPrior) -> tuple[Axis, ...]:
    known = default_axes(table, prior)
    if not known:
        raise InputError("K2 has no hyperparameter to vary. Use the BDe prior.")
    asked = _requests(vary) or [(name, ()) for name in ("ess", "alpha_mu") if name in known]
    names = [name for name, _ in asked]
    if len(names) > 2 or len(set(names)) < len(names):
        raise InputError(f"`vary` takes one hyperparameter, or two; got {listing(names)}.")
    for name in names:
        if name not in SYMBOLS:
            raise InputError(
                f"`vary` has no hyperparameter {name!r}.{suggestion(name, SYMBOLS)} "
                f"For this table and prior, choose from {listing(known)}."
            )
        if name not in known:
            raise InputError(
                f"`vary='{name}'` needs {_NEEDS.get(name, 'continuous columns')}. "
                f"For this table and prior, choose from {listing(known)}."
            )
    if len(asked) == 2:
        known = {name: replace(axis, points=_POINTS_FOR_TWO) for name, axis in known.items()}
    axes = tuple(_with_range(known[name], numbers) for name, numbers in asked)
    for end in "low", "high":
        setting = {axis.name: getattr(axis, end) for axis in axes}
        try:
            bind(table, prior_at(prior.spec, setting, table))
        except InputError as error:
            raise InputError(f"The {end} end of `vary` gives no valid prior. {error}") from None
    return axes


def _requests(vary: Vary) -> list[tuple[str, Any]]:
    requests: list[tuple[Any, Any]] = []
    if isinstance(vary, Mapping):
        requests = [(name, () if ends is None else ends) for name, ends in vary.items()]
    elif vary is not None:
        for text in [vary] if isinstance(vary, str) or not isinstance(vary, Iterable) else vary:
            for term in str(text).split(","):
                name, equals, ends = term.partition("=")
                requests.append((name, ends.split(":") if equals else ()))
    return [(str(name).strip().lower().replace("-", "_"), ends) for name, ends in requests]


def _with_range(axis: Axis, given: Any) -> Axis:
    try:
        numbers = [float(number) for number in given]
        if not numbers:
            return axis
        low, high, points = numbers if len(numbers) == 3 else (*numbers, axis.points)
    except (TypeError, ValueError):
        shown = ":".join(map(str, given)) if isinstance(given, list) else given
        raise InputError(f"`vary` takes {_FORM}; got {shown!r} for {axis.name}.") from None
    if not -math.inf < low < high < math.inf or high - low < 1e-6 * max(abs(low), abs(high)):
        raise InputError(
            f"`vary='{axis.name}'` needs finite ends, with LOW clearly below HIGH; "
            f"got {low:g}:{high:g}."
        )
    if not (LEAST_POINTS <= points <= MOST_POINTS and points == int(points)):
        raise InputError(
            f"`vary='{axis.name}'` takes a whole number of points from {LEAST_POINTS} to "
            f"{MOST_POINTS}; got {points:g}."
        )
    floor = axis.floor
    if axis.name == "alpha_w" and floor is not None and low <= floor:
        floor -= 2  # from n + 1 to n − 1, which a stated T_0 allows
    return replace(axis, low=low, high=high, points=int(points), floor=floor)
