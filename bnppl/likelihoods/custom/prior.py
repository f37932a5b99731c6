"""A user's own family of local models, stated as functions."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from bnppl.core.errors import InputError, accepts, require_finite
from bnppl.likelihoods.hyperparameters import GRID_COLUMNS, Hyperparameter
from bnppl.likelihoods.protocol import LocalPrior, Prior, Route, register

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

_ARGUMENTS = {"local": "node", "log_marginal": "frame", "log_family": "frame, node, parents"}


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
    """

    local: Callable[..., Distribution] | None = None
    log_marginal: Callable[..., float] | None = None
    log_family: Callable[..., float] | None = None
    hyperparameters: Mapping[str, float] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        given = {
            name: getattr(self, name) for name in _ARGUMENTS if getattr(self, name) is not None
        }
        if not given or given.keys() >= {"log_marginal", "log_family"}:
            raise InputError(
                "CustomFamily takes a function `local`, a closed form, or both. The closed form "
                "is either `log_marginal` or `log_family`."
            )
        if not isinstance(self.hyperparameters, Mapping):
            raise InputError(f"`hyperparameters` must be a dict; got {self.hyperparameters!r}.")
        object.__setattr__(self, "hyperparameters", dict(self.hyperparameters))
        for name, value in self.hyperparameters.items():
            if not str(name).isidentifier() or name in GRID_COLUMNS:
                raise InputError(f"{name!r} cannot name a hyperparameter. Choose another keyword.")
            require_finite(f"The hyperparameter {name!r}", value)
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
        """A positive one gets a log scale, unless its range is asked to reach 0."""
        values = self.spec.hyperparameters
        shared: dict[str, Any] = {"varied_by_default": True, "smooth": False}
        return [
            Hyperparameter(name, x / 100, x * 100, 0.0, x, lower_floors=(None,), **shared)
            if x > 0
            else Hyperparameter(name, x - max(1, -x), x + max(1, -x), None, x, **shared)
            for name, x in zip(values, map(float, values.values()), strict=True)
        ]

    def varied(self, setting: Mapping[str, float]) -> CustomFamily:
        return replace(self.spec, hyperparameters={**self.spec.hyperparameters, **setting})
