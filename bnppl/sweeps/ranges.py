"""Reading ``vary``."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from bnppl.core.errors import InputError, listing, suggestion
from bnppl.likelihoods.binding import ResolvedPrior, bind
from bnppl.likelihoods.hyperparameters import SYMBOLS, Hyperparameter

# "ess", "ess=0.1:1000", "ess=0.1:1000:50", several of these, or {"ess": (0.1, 1000)}.
Vary = str | Iterable[str] | Mapping[str, Sequence[float] | None] | None

MIN_POINTS, MAX_POINTS = 2, 1000
_POINTS_FOR_TWO = 13
_NEEDS = {"ess": "categorical columns, with BDe or BDs", "network_weight": "a discrete `network`"}
_NEEDS["effect_scale"] = "a regression `likelihood`"
_FORM = "NAME, NAME=LOW:HIGH or NAME=LOW:HIGH:POINTS, such as ess=0.1:1000"


def read_axes(vary: Vary, prior: ResolvedPrior) -> tuple[Hyperparameter, ...]:
    known = prior.hyperparameters()
    if not known:
        advice = "Use BDeu or BDs" if prior.built_in else "Give it `hyperparameters`"
        raise InputError(f"The prior ({prior}) has no hyperparameter to vary. {advice}.")
    usual = [name for name in known if known[name].varied_by_default] or [*known]
    usual = usual[:1] if prior.likelihoods and "effect_scale" in usual else usual
    if not (asked := _requests(vary, known)) and len(usual) > 2:
        raise InputError(f"Name one or two of the hyperparameters {listing(usual)} in `vary`.")
    asked = asked or [(name, ()) for name in usual]
    names = [name for name, _ in asked]
    if len(names) > 2 or len(set(names)) < len(names):
        raise InputError(f"`vary` takes one hyperparameter, or two; got {listing(names)}.")
    for name in (name for name in names if name not in known):
        needs = _NEEDS.get(name, "continuous columns") if name in SYMBOLS else None
        if "mean" in name and needs and not prior.table.has_means:
            needs = "a row named mean in the covariance matrix"
        raise InputError(
            f"`vary` has no hyperparameter {name!r} under this prior ({prior})."
            + (f" It needs {needs}." if needs and prior.built_in else "")
            + f"{suggestion(name, known)} Choose from {listing(known)}."
        )
    if len(asked) == 2:
        known = {name: replace(axis, points=_POINTS_FOR_TWO) for name, axis in known.items()}
    axes = tuple(_with_range(known[name], numbers) for name, numbers in asked)
    for end in "low", "high":
        setting = {axis.name: getattr(axis, end) for axis in axes}
        try:
            bind(prior.table, prior.varied(setting))
        except InputError as error:
            raise InputError(f"The {end} end of `vary` gives no valid prior. {error}") from None
    for axis in axes:
        # An even grid from 0 would pass over everything near a small stated value.
        coarse = axis.floor is None and 0 < 1000 * (axis.stated or 0) < axis.high - axis.low
        floor = known[axis.name].floor if coarse else axis.floor
        if floor is not None and axis.low <= floor:
            raise InputError(f"`vary='{axis.name}'` needs LOW above {floor:g}, for a log scale.")
    return axes


def varies_conjugate_prior(vary: Vary) -> bool:
    """Whether it names a hyperparameter that no regression has."""
    return any(name in SYMBOLS and name != "effect_scale" for name, _ in _requests(vary, ()))


def _requests(vary: Vary, known: Collection[str]) -> list[tuple[str, Any]]:
    requests: list[tuple[Any, Any]] = []
    if isinstance(vary, Mapping):
        requests = [(name, () if ends is None else ends) for name, ends in vary.items()]
    elif vary is not None:
        for text in [vary] if isinstance(vary, str) or not isinstance(vary, Iterable) else vary:
            for term in str(text).split(","):
                name, equals, ends = term.partition("=")
                requests.append((name, ends.split(":") if equals else ()))
    spelled = [(str(name).strip().replace("-", "_"), ends) for name, ends in requests]
    return [(name if name in known else name.lower(), ends) for name, ends in spelled]


def _with_range(axis: Hyperparameter, given: Any) -> Hyperparameter:
    try:
        numbers = [float(number) for number in given]
        if not numbers:  # the default range, which must hold the stated value
            ends = [end for end in (axis.low, axis.high, axis.stated) if end is not None]
            return replace(axis, low=min(ends), high=max(ends))
        low, high, points = numbers if len(numbers) == 3 else (*numbers, axis.points)
    except (TypeError, ValueError):
        shown = ":".join(map(str, given)) if isinstance(given, list) else given
        raise InputError(f"`vary` takes {_FORM}; got {shown!r} for {axis.name}.") from None
    if not -math.inf < low < high < math.inf or high - low < 1e-6 * max(abs(low), abs(high)):
        raise InputError(
            f"`vary='{axis.name}'` needs finite ends, with LOW clearly below HIGH; "
            f"got {low:g}:{high:g}."
        )
    if not (MIN_POINTS <= points <= MAX_POINTS and points == int(points)):
        raise InputError(
            f"`vary='{axis.name}'` takes a whole number of points from {MIN_POINTS} to "
            f"{MAX_POINTS}; got {points:g}."
        )
    return axis.over(low, high, int(points))
