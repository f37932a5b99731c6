"""A user's own family of local models, stated as functions."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from bnppl.core.errors import InputError, accepts, require_finite, suggestion
from bnppl.likelihoods.hyperparameters import GRID_COLUMNS, Hyperparameter
from bnppl.likelihoods.protocol import LocalPrior, Prior, Route, register

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

_ARGUMENTS = {"local": "node", "log_marginal": "frame", "log_family": "frame, node, parents"}
_REACH = 100  # the factor by which a default sweep goes each way

Bounds = Mapping[str, tuple[float | None, float | None]]


@dataclass(frozen=True)
class CustomFamily(Prior):
    """A family of local distributions with their priors, to pass in place of a prior.

    Args:
        local: `local(node)` samples one node's parameters with NumPyro, and returns the node's
            distribution in each row. It may be None for a score that is no integral, such as qNML.
        log_marginal: `log_marginal(frame)` returns log p(D^Y) for the columns Y of a DataFrame.
            Family scores follow by the subset formula, so they are likelihood equivalent.
        log_family: `log_family(frame, node, parents)` returns one family's score, in place of
            `log_marginal`. The frame holds every column in use, and `parents` is a list.
        hyperparameters: Named numbers that each of the functions gets by keyword, and that
            `sensitivity` can vary.
        bounds: The valid range of any hyperparameter, as in {"p": (0, 1), "df": (2, None)}. The
            ends are excluded, and None is no bound. `sensitivity` stays inside it.
    """

    local: Callable[..., Distribution] | None = None
    log_marginal: Callable[..., float] | None = None
    log_family: Callable[..., float] | None = None
    hyperparameters: Mapping[str, float] = field(default_factory=dict, hash=False)
    bounds: Bounds = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        given = {
            name: getattr(self, name) for name in _ARGUMENTS if getattr(self, name) is not None
        }
        if not given or given.keys() >= {"log_marginal", "log_family"}:
            raise InputError(
                "CustomFamily takes a function `local`, a closed form, or both. The closed form "
                "is either `log_marginal` or `log_family`."
            )
        for option in "hyperparameters", "bounds":
            if not isinstance(stated := getattr(self, option), Mapping):
                raise InputError(f"`{option}` must be a dict; got {stated!r}.")
            object.__setattr__(self, option, dict(stated))
        for name in (name for name in self.bounds if name not in self.hyperparameters):
            raise InputError(
                f"`bounds` names {name!r}, which has no value in `hyperparameters`. Give it one, "
                f"or drop its bounds.{suggestion(name, map(str, self.hyperparameters))}"
            )
        for name, value in self.hyperparameters.items():
            if not str(name).isidentifier() or name in GRID_COLUMNS:
                raise InputError(f"{name!r} cannot name a hyperparameter. Choose another keyword.")
            number = require_finite(f"The hyperparameter {name!r}", value)
            _require_inside(name, number, *_read_bounds(self.bounds, name))
        for name, function in given.items():
            arguments = _ARGUMENTS[name].split(", ")
            if not accepts(function, *arguments, **self.hyperparameters):
                call = ", ".join([*arguments, *(f"{key}=…" for key in self.hyperparameters)])
                raise InputError(f"CustomFamily takes a function {name}({call}); got {function!r}.")

    def __str__(self) -> str:
        function = self.local or self.log_family or self.log_marginal
        name = getattr(function, "__name__", type(function).__name__)
        values = (f", {key} = {value:g}" for key, value in self.hyperparameters.items())
        return f"custom family {name}{''.join(values)}"


@register(CustomFamily)
class Custom(LocalPrior):
    spec: CustomFamily

    def function(self, route: Route, name: str) -> Callable[..., Any] | None:
        found = getattr(self.spec, name)
        return None if found is None else partial(found, **self.spec.hyperparameters)

    def has(self, route: Route) -> bool:
        names = {"exact": ("log_marginal", "log_family"), "model": ("local",)}.get(route, ())
        return any(getattr(self.spec, name) is not None for name in names)

    @property
    def likelihood_equivalent(self) -> bool | None:
        return None if self.spec.log_marginal is None else True

    def describe(self) -> dict[str, Any]:
        return {"closed_form": self.has("exact"), "hyperparameters": self.spec.hyperparameters}

    def hyperparameters(self) -> list[Hyperparameter]:
        return [
            _default_range(name, float(value), *_read_bounds(self.spec.bounds, name))
            for name, value in self.spec.hyperparameters.items()
        ]

    def varied(self, setting: Mapping[str, float]) -> CustomFamily:
        return replace(self.spec, hyperparameters={**self.spec.hyperparameters, **setting})


def _read_bounds(bounds: Bounds, name: str) -> tuple[float, float]:
    """A hyperparameter's two bounds, which are infinite where it has none."""
    given = bounds.get(name, (None, None))
    try:
        low, high = given
        lower = -math.inf if low in (None, -math.inf) else require_finite(name, low)
        upper = math.inf if high in (None, math.inf) else require_finite(name, high)
    except (TypeError, ValueError):
        lower = upper = math.nan
    if not lower < upper:
        raise InputError(
            f"The `bounds` of {name!r} must be (lower, upper) with lower below upper, such as "
            f"(0, 1), or (2, None) for no upper bound; got {given!r}."
        )
    return lower, upper


def _require_inside(name: str, value: float, lower: float, upper: float) -> None:
    if not lower < value < upper:
        sides = [f"above {lower:g}"] * (lower > -math.inf) + [f"below {upper:g}"] * (
            upper < math.inf
        )
        raise InputError(
            f"The hyperparameter {name!r} must be {' and '.join(sides)}; got {value!r}. "
            "Use a value strictly inside its `bounds`, or widen them."
        )


def _default_range(name: str, value: float, lower: float, upper: float) -> Hyperparameter:
    """It scales the distance from a lower bound both ways, and stops short of an upper bound."""
    axis = partial(
        Hyperparameter,
        name,
        stated=value,
        varied_by_default=True,
        smooth=False,
        bounds=(lower, upper),
    )
    if value > 0 and (lower, upper) == (-math.inf, math.inf):
        # It is taken to be positive, unless its range is asked to reach 0.
        return axis(value / _REACH, value * _REACH, 0.0, lower_floors=(None,))
    highest = upper - (upper - value) / _REACH if upper < math.inf else math.inf
    if lower == -math.inf:
        width = max(1, abs(value))
        return axis(value - width, min(value + width, highest), None)
    low, high = lower + (value - lower) / _REACH, lower + (value - lower) * _REACH
    # A log scale would crowd the grid at one end of a range that nears both bounds.
    return axis(low, high, lower) if high < highest else axis(low, highest, None)
