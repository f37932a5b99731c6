"""Bayes factors and posterior model probabilities from estimated evidences."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bnppl.core.errors import InputError, listing, require_positive
from bnppl.core.result import Result
from bnppl.samplers.evidence import Evidence


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class _Comparison(Result):
    problems: tuple[str, ...]
    resolution: float | None  # the coarsest among the models
    notes: tuple[str, ...]

    @property
    def sound(self) -> bool:
        """Whether every model's evidence is."""
        return not self.problems

    def to_dict(self) -> dict[str, Any]:
        return {**super().to_dict(), "sound": self.sound}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class BayesFactor(_Comparison):
    """The first model's log evidence less the second's, in nats."""

    kind = "bayes_factor"

    log_bayes_factor: float
    se: float


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ModelProbabilities(_Comparison):
    """Each field maps the models' names to numbers. `se` is that of the `probabilities`."""

    kind = "model_probabilities"

    probabilities: dict[str, float]
    se: dict[str, float]
    prior: dict[str, float]
    log_evidence: dict[str, float]


def bayes_factor(first: Evidence, second: Evidence) -> BayesFactor:
    """Compare two models of the same data.

    Args:
        first, second: Results of `bnppl.evidence`.

    Returns:
        The `log_bayes_factor` in favour of the first, with its `se`.
    """
    shared = _shared({"the first model": first, "the second model": second})
    gap, se = first.log_evidence - second.log_evidence, math.hypot(first.se, second.se)
    return BayesFactor(log_bayes_factor=gap, se=se, **shared)


def model_probabilities(
    models: Mapping[str, Evidence] | Sequence[Evidence],
    prior: Mapping[str, float] | Sequence[float] | None = None,
) -> ModelProbabilities:
    """The posterior probabilities of models of the same data, given that one of them is true.

    Args:
        models: Results of `bnppl.evidence`, by name. In a list they are "model 1" and so on.
        prior: The models' prior weights, by name or in their order. The default is equal weights.

    Returns:
        The `probabilities`, each with its `se` by the delta method.
    """
    if not isinstance(models, Mapping | Sequence) or len(models) < 2:
        raise InputError("`models` must be a dict or a list of at least two results of evidence.")
    if not isinstance(models, Mapping):
        models = {f"model {number}": found for number, found in enumerate(models, 1)}
    weights, shared = _prior_weights(list(models), prior), _shared(models)
    log_evidence, se = np.array([(found.log_evidence, found.se) for found in models.values()]).T
    odds = weights * np.exp(log_evidence - log_evidence.max())
    probability = odds / odds.sum()
    slopes = np.diag(probability) - np.outer(probability, probability)

    def named(values: Any) -> dict[str, float]:
        return dict(zip(map(str, models), values.tolist(), strict=True))

    return ModelProbabilities(
        probabilities=named(probability),
        se=named(np.sqrt(slopes**2 @ se**2)),
        prior=named(weights),
        log_evidence=named(log_evidence),
        **shared,
    )


def _prior_weights(names: Sequence[str], prior: Any) -> Any:
    given = [1] * len(names) if prior is None else prior
    if isinstance(given, Mapping):
        given = [given[name] for name in names] if given.keys() == set(names) else []
    if not hasattr(given, "__len__") or len(given) != len(names):
        raise InputError(f"`prior` needs one weight for each of {listing(names)}; got {prior!r}.")
    weights = np.array([require_positive("Each weight in `prior`", weight) for weight in given])
    return weights / weights.sum()


def _shared(models: Mapping[str, Evidence]) -> dict[str, Any]:
    for name, found in models.items():
        if not isinstance(found, Evidence):
            raise InputError(
                f"Give a result of bnppl.evidence for {name}; got {type(found).__name__}."
            )
    problems = tuple(
        f"in {name}, {', '.join(f.problems)}" for name, f in models.items() if f.problems
    )
    if len({found.shared_improper for found in models.values()}) > 1:
        raise InputError(
            "The models do not name the same sites in `shared_improper`, so the arbitrary "
            "constants of their priors do not cancel. Give the sites that differ a proper prior."
        )
    if problems:
        message = f"An evidence in this comparison failed its diagnostics: {'; '.join(problems)}."
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    sizes = dict.fromkeys(f.observations for f in models.values() if f.observations is not None)
    note = (
        f"The models observe different numbers of values ({listing(sizes)}). They can be compared "
        "only if they describe the same data."
    )
    resolution = max((f.resolution for f in models.values() if f.resolution), default=None)
    notes = [note] * (len(sizes) > 1)
    if improper := next(iter(models.values())).shared_improper:
        notes.append(
            f"This takes the improper prior of {listing(improper)} to be the same in each model."
        )
    return {"problems": problems, "resolution": resolution, "notes": tuple(notes)}
