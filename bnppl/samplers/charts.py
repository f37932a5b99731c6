"""Unconstrained coordinates for a latent site, and the prior in those coordinates."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from numpyro.distributions.transforms import biject_to

from bnppl.errors import InputError
from bnppl.samplers.logspace import LogGamma, LogitBeta, dirichlet_sticks, log_simplex


class Chart(NamedTuple):
    shape: tuple[int, ...]
    constrain: Callable[[Any], Any]
    log_prior: Callable[[Any], Any]  # includes the Jacobian
    draw: Callable[[Any], Any]  # from a random key


def chart_of(site: dict[str, Any]) -> Chart:
    prior = site["fn"]
    if prior.support.is_discrete:
        raise InputError(
            f"The latent site {site['name']!r} is discrete. Sum it out of the model: the "
            "evidence needs continuous parameters."
        )
    if site["scale"] is not None:
        raise InputError(
            f"The latent site {site['name']!r} is scaled or subsampled, so its prior is not "
            "normalised. Remove the scale."
        )
    sample_shape = site["kwargs"].get("sample_shape", ())
    shape = prior.shape(sample_shape)
    if exact := _log_space_chart(prior, shape):
        return exact
    transform = biject_to(prior.support)

    def log_prior(free: Any) -> Any:
        value = transform(free)
        return jnp.sum(prior.log_prob(value)) + jnp.sum(transform.log_abs_det_jacobian(free, value))

    return Chart(
        transform.inverse_shape(shape),
        transform,
        log_prior,
        lambda key: transform.inv(prior.sample(key, sample_shape)),
    )


def _log_space_chart(prior: Any, shape: tuple[int, ...]) -> Chart | None:
    """Charts that never clip, for the stock distributions whose small shapes need that."""
    while isinstance(prior, dist.Independent | dist.ExpandedDistribution):
        prior = prior.base_dist
    limits = jnp.finfo(jnp.result_type(float))

    def full(parameter: Any) -> Any:
        return jnp.broadcast_to(jnp.asarray(parameter, float), shape)

    def chart(free_prior: Any, constrain: Callable[[Any], Any], most: Any = None) -> Chart:
        return Chart(
            free_prior.shape(),
            lambda free: jnp.clip(constrain(free), limits.tiny, most),
            lambda free: jnp.sum(free_prior.log_prob(free)),
            free_prior.sample,
        )

    if type(prior) is dist.Dirichlet:
        sticks = dirichlet_sticks(full(prior.concentration))
        return chart(sticks, lambda free: jnp.exp(log_simplex(free)))
    if type(prior) is dist.Beta:
        logit = LogitBeta(full(prior.concentration1), full(prior.concentration0))
        return chart(logit, jax.nn.sigmoid, 1 - limits.epsneg)
    if type(prior) is dist.Gamma:
        return chart(LogGamma(full(prior.concentration)), lambda free: jnp.exp(free) / prior.rate)
    return None
