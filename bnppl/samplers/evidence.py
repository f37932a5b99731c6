"""The evidence of any NumPyro model."""

import functools
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bnppl.core.arrays import Flags
from bnppl.core.errors import InputError
from bnppl.core.result import BULKY, Result
from bnppl.samplers.blocks import Method, estimate_blocks
from bnppl.samplers.target import Block, site_draws


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Evidence(Result):
    """A log evidence in nats. Rely on it only when it is `sound`."""

    kind = "evidence"

    method: Method
    log_evidence: float
    se: float
    problems: tuple[str, ...]
    diagnostics: dict[str, float | None]
    draws: dict[str, Any] = field(metadata=BULKY)  # (chain, draw, ...) by site; bridge only
    diverging: Flags | None = field(metadata=BULKY)
    notes: tuple[str, ...] = ()

    @property
    def sound(self) -> bool:
        return not self.problems

    def to_dict(self) -> dict[str, Any]:
        return {**super().to_dict(), "sound": self.sound}


def evidence(
    model: Callable[..., Any],
    *,
    model_args: Sequence[Any] = (),
    model_kwargs: Mapping[str, Any] | None = None,
    method: Method = "bridge",
    target_se: float = 0.1,
    effort: float = 1.0,
    seed: int = 0,
) -> Evidence:
    """Estimate a NumPyro model's marginal likelihood. Its latent sites must be continuous.

    Args:
        model: Its observed sites and factors make up the likelihood. A `numpyro.param` keeps its
            initial value.
        model_args, model_kwargs: The arguments with which to call the model.
        method: The estimator, "bridge" or "nested".
        target_se: The largest standard error to accept, in nats.
        effort: Scales the number of draws and every budget.
        seed: The same seed gives the same result.

    Returns:
        The `log_evidence` and its `se`. A run that fails its diagnostics or misses `target_se`
        gives a warning, and says why in `problems`.
    """
    if not callable(model):
        raise InputError(f"evidence needs a NumPyro model, which is a function; got {model!r}.")
    block = Block(functools.partial(model, *model_args, **(model_kwargs or {})), {})
    [found] = estimate_blocks([block], method, seed, target_se, effort)
    problems = found.problems
    if not problems and found.se > target_se:
        problems = (f"the standard error {found.se:.3g} is above the target of {target_se:g}",)
    if problems:
        advice = "Raise the effort, or reparameterise the model."
        if math.isnan(found.log_evidence):
            advice = "Look for NaN or impossible values in the data, or try the other method."
        warnings.warn(
            f"This evidence failed its diagnostics: {'; '.join(problems)}. {advice}",
            RuntimeWarning,
            stacklevel=2,
        )
    diagnostics = ("max_rhat", "min_ess", "divergences", "insertion_p")
    return Evidence(
        method=method,
        log_evidence=found.log_evidence,
        se=found.se,
        problems=problems,
        diagnostics={name: getattr(found, name) for name in diagnostics},
        draws={} if found.draws is None else site_draws(block, found.draws),
        diverging=found.diverging,
    )
