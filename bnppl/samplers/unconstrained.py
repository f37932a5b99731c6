"""Unconstrained coordinates for a latent site, and the prior in those coordinates."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from numpyro.distributions.transforms import biject_to

from bnppl.core.errors import InputError
from bnppl.samplers.logspace import LogGamma, LogitBeta, dirichlet_sticks, log_simplex


class UnconstrainedSite(NamedTuple):
    shape: tuple[int, ...]
    constrain: Callable[[Any], Any]
    log_prior: Callable[[Any], Any]  # includes the Jacobian
    draw: Callable[[Any], Any]  # from a random key


def unconstrained_site(site: dict[str, Any]) -> UnconstrainedSite:
    prior, subject = site["fn"], f"The latent site {site['name']!r}"
    # obs_mask masks the entries that the data replace. Unmasked, they integrate to one.
    if site["name"].endswith("_unobserved") and _count(prior, dist.MaskedDistribution) == 1:
        prior = _unmasked(prior)
    if _count(prior, dist.Delta):
        raise InputError(f"{subject} is a point mass. Use numpyro.deterministic for it.")
    if prior.support.is_discrete:
        raise InputError(
            f"{subject} is discrete. Sum it out of the model: the evidence needs continuous "
            "parameters."
        )
    if site["scale"] is not None:
        raise InputError(
            f"{subject} is scaled or subsampled, so its prior is not normalised. Remove the scale."
        )
    sample_shape = site["kwargs"].get("sample_shape", ())
    shape = prior.shape(sample_shape)
    if exact := _in_log_space(prior, shape):
        return exact
    try:
        transform = biject_to(prior.support)
    except NotImplementedError:
        raise InputError(
            f"{subject} has the support {prior.support}, for which NumPyro has no unconstrained "
            "coordinates. Reparameterise it, as with numpyro.handlers.reparam."
        ) from None

    def log_prior(free: Any) -> Any:
        value = transform(free)
        return jnp.sum(prior.log_prob(value)) + jnp.sum(transform.log_abs_det_jacobian(free, value))

    def draw(key: Any) -> Any:
        # A masked distribution has a flat density, but draws as if it had no mask.
        if not _count(prior, dist.MaskedDistribution):
            with suppress(NotImplementedError):
                return transform.inv(prior.sample(key, sample_shape))
        raise InputError(
            f"Nested sampling starts from the prior, and that of {site['name']!r} cannot be "
            "sampled: it is masked, improper or has no sampler. Use the bridge method."
        )

    return UnconstrainedSite(transform.inverse_shape(shape), transform, log_prior, draw)


def _count(prior: Any, kind: type) -> int:
    """How many of a distribution and those that it wraps are of this kind."""
    inner = getattr(prior, "base_dist", None)
    return isinstance(prior, kind) + (0 if inner is None else _count(inner, kind))


def _unmasked(prior: Any) -> Any:
    if isinstance(prior, dist.MaskedDistribution):
        return prior.base_dist.expand(prior.batch_shape)
    if isinstance(prior, dist.ExpandedDistribution):
        return _unmasked(prior.base_dist).expand(prior.batch_shape)
    return prior


def _in_log_space(prior: Any, shape: tuple[int, ...]) -> UnconstrainedSite | None:
    """Coordinates that never clip, for the stock distributions whose small shapes need that."""
    while isinstance(prior, dist.Independent | dist.ExpandedDistribution):
        prior = prior.base_dist
    limits = jnp.finfo(jnp.result_type(float))

    def full(parameter: Any) -> Any:
        return jnp.broadcast_to(jnp.asarray(parameter, float), shape)

    def site(
        free_prior: Any, constrain: Callable[[Any], Any], most: Any = None
    ) -> UnconstrainedSite:
        return UnconstrainedSite(
            free_prior.shape(),
            lambda free: jnp.clip(constrain(free), limits.tiny, most),
            lambda free: jnp.sum(free_prior.log_prob(free)),
            free_prior.sample,
        )

    if type(prior) is dist.Dirichlet:
        sticks = dirichlet_sticks(full(prior.concentration))
        return site(sticks, lambda free: jnp.exp(log_simplex(free)))
    if type(prior) is dist.Beta:
        logit = LogitBeta(full(prior.concentration1), full(prior.concentration0))
        return site(logit, jax.nn.sigmoid, 1 - limits.epsneg)
    if type(prior) is dist.Gamma:
        return site(LogGamma(full(prior.concentration)), lambda free: jnp.exp(free) / prior.rate)
    return None
