"""A NumPyro model as functions of one flat, unconstrained point."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from numpyro import handlers
from numpyro.infer.util import compute_log_probs

from bnppl.core.errors import InputError
from bnppl.samplers.unconstrained import UnconstrainedSite, unconstrained_site

Model = Callable[..., Any]


class ModelEvaluation(NamedTuple):
    point: Any
    log_prior: Any
    log_likelihood: Any  # every observed site and factor
    sites: dict[str, Any]  # latent and deterministic values
    observations: int


def _is_latent(site: Mapping[str, Any]) -> bool:
    return site["type"] == "sample" and not site["is_observed"] and site["value"] is None


def _refuse_latent(site: Mapping[str, Any]) -> None:
    if _is_latent(site):
        raise InputError(
            f"The latent site {site['name']!r} is inside scan or cond. Sample it, or its noise for "
            "all steps, before the scan or cond; observed sites may stay inside."
        )


class _Substitute(handlers.substitute):
    """The body of a scan is traced once, so every step would get the same coordinates."""

    def process_message(self, msg: Any) -> None:
        if msg["type"] == "control_flow":
            msg["kwargs"]["substitute_stack"].append(("substitute", _refuse_latent))
        else:
            super().process_message(msg)


def _evaluate(
    model: Model, data: Mapping[str, Any], choose: Callable[[UnconstrainedSite], Any]
) -> ModelEvaluation:
    pieces, log_priors = [jnp.zeros(0)], {}

    def latent_value(site: dict[str, Any]) -> Any:
        if site["type"] == "plate" and site["args"][1] not in (None, site["args"][0]):
            raise InputError(f"The plate {site['name']!r} subsamples. The evidence needs all rows.")
        if not _is_latent(site):
            return None
        free_site = unconstrained_site(site)
        free = choose(free_site)
        pieces.append(jnp.ravel(free))
        log_priors[site["name"]] = free_site.log_prior(free)
        return free_site.constrain(free)

    substituted = _Substitute(model, substitute_fn=latent_value)
    log_probs, trace = compute_log_probs(substituted, (), dict(data), {})
    observed = [name for name in log_probs if name not in log_priors]
    kept = [n for n, site in trace.items() if n in log_priors or site["type"] == "deterministic"]
    return ModelEvaluation(
        jnp.concatenate(pieces),
        sum(log_priors.values(), jnp.zeros(())),
        sum((log_probs[name] for name in observed), jnp.zeros(())),
        {name: trace[name]["value"] for name in kept},
        sum(jnp.size(trace[name]["value"]) for name in observed),
    )


def at_point(model: Model, point: Any, data: Mapping[str, Any]) -> ModelEvaluation:
    """Run the model with its latent sites read, in order, from `point`."""
    used = 0

    def next_piece(free_site: UnconstrainedSite) -> Any:
        nonlocal used
        start, used = used, used + math.prod(free_site.shape)
        return point[start:used].reshape(free_site.shape)

    return _evaluate(model, data, next_piece)


def prior_point(model: Model, key: Any, data: Mapping[str, Any]) -> Any:
    def draw(free_site: UnconstrainedSite) -> Any:
        nonlocal key
        key, used = jax.random.split(key)
        return free_site.draw(used)

    return _evaluate(model, data, draw).point


def measure(model: Model, data: Mapping[str, Any]) -> tuple[int, int]:
    """The number of coordinates and of observed values, found without computing anything."""
    sizes = []

    def record(abstract: Mapping[str, Any]) -> None:
        evaluation = _evaluate(model, abstract, lambda site: jnp.zeros(site.shape))
        sizes.append((evaluation.point.size, evaluation.observations))

    jax.eval_shape(record, data)
    return sizes[0]
