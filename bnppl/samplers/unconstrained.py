"""Unconstrained coordinates for a latent site, and the prior in those coordinates."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from numpyro.distributions.transforms import biject_to

from bnppl.core.errors import InputError
from bnppl.samplers.logspace import LogGamma, LogitBeta, dirichlet_sticks, log_simplex

_WRAPPERS = (dist.Independent, dist.ExpandedDistribution, dist.MaskedDistribution)


class UnconstrainedSite(NamedTuple):
    """A site whose prior cannot be sampled starts from a wide reference distribution in its place.

    Then `log_excess` is its own density over the reference's, and joins the likelihood.
    """

    name: str
    shape: tuple[int, ...]
    constrain: Callable[[Any], Any]
    unconstrain: Callable[[Any], Any]
    log_prior: Callable[[Any], Any]  # includes the Jacobian
    draw: Callable[[Any], Any]  # from a random key
    log_excess: Callable[[Any], Any] | None = None


def unconstrained_site(site: dict[str, Any], sampleable: bool = True) -> UnconstrainedSite:
    name, prior = site["name"], site["fn"]
    subject = f"The latent site {name!r}"
    if wraps(prior, dist.Delta):
        raise InputError(f"{subject} is a point mass. Use numpyro.deterministic for it.")
    if prior.support.is_discrete:
        raise InputError(
            f"{subject} is discrete, and the evidence needs continuous parameters, even where a "
            "site is marked for enumeration. Sum it out of the model, as dist.MixtureSameFamily "
            "does, or with logsumexp in a numpyro.factor."
        )
    if site["scale"] is not None:
        raise InputError(
            f"{subject} is scaled or subsampled, so its prior is not normalised. Remove the scale."
        )
    sample_shape = site["kwargs"].get("sample_shape", ())
    shape = prior.shape(sample_shape)
    if not is_flat(prior) and (exact := _in_log_space(name, unwrapped(prior), shape)):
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
        return transform.inv(prior.sample(key, sample_shape))

    free_shape = transform.inverse_shape(shape)
    own = UnconstrainedSite(name, free_shape, transform, transform.inv, log_prior, draw)
    return own if sampleable and not is_flat(prior) else _from_reference(own)


def _from_reference(site: UnconstrainedSite) -> UnconstrainedSite:
    reference = dist.StudentT(3.0, 0.0, 5.0)
    return site._replace(
        log_prior=lambda free: jnp.sum(reference.log_prob(free)),
        draw=lambda key: reference.sample(key, site.shape),
        log_excess=lambda free: site.log_prior(free) - jnp.sum(reference.log_prob(free)),
    )


def wraps(prior: Any, kind: Any) -> bool:
    """Whether a distribution, or one that it is built on, is of this kind."""
    return prior is not None and (
        isinstance(prior, kind) or wraps(getattr(prior, "base_dist", None), kind)
    )


def is_flat(prior: Any) -> bool:
    """Whether some entries may have no density of their own."""
    return wraps(prior, dist.MaskedDistribution | dist.ImproperUniform)


def unwrapped(distribution: Any) -> Any:
    while isinstance(distribution, _WRAPPERS):
        distribution = distribution.base_dist
    return distribution


def unmasked_entries(distribution: Any, shape: tuple[int, ...]) -> Any:
    """For a value of this shape, the entries that no mask hides."""
    shown = jnp.ones(jnp.broadcast_shapes(shape, distribution.shape()), bool)
    while isinstance(distribution, _WRAPPERS):
        if isinstance(distribution, dist.MaskedDistribution):
            mask = jnp.asarray(distribution._mask)
            shown &= mask.reshape(mask.shape + (1,) * distribution.event_dim)
        distribution = distribution.base_dist
    return shown


def _in_log_space(name: str, prior: Any, shape: tuple[int, ...]) -> UnconstrainedSite | None:
    """Coordinates that never clip, for the stock distributions whose small shapes need that."""
    limits = jnp.finfo(jnp.result_type(float))

    def full(parameter: Any) -> Any:
        return jnp.broadcast_to(jnp.asarray(parameter, float), shape)

    def site(free_prior: Any, constrain: Any, inverse: Any, most: Any = None) -> UnconstrainedSite:
        return UnconstrainedSite(
            name,
            free_prior.shape(),
            lambda free: jnp.clip(constrain(free), limits.tiny, most),
            inverse,
            lambda free: jnp.sum(free_prior.log_prob(free)),
            free_prior.sample,
        )

    if type(prior) is dist.Dirichlet:
        return site(
            dirichlet_sticks(full(prior.concentration)),
            lambda free: jnp.exp(log_simplex(free)),
            lambda value: jnp.log(value[..., :-1] / value[..., :0:-1].cumsum(-1)[..., ::-1]),
        )
    if type(prior) is dist.Beta:
        logit = LogitBeta(full(prior.concentration1), full(prior.concentration0))
        return site(logit, jax.nn.sigmoid, jax.scipy.special.logit, 1 - limits.epsneg)
    if type(prior) is dist.Gamma:
        return site(
            LogGamma(full(prior.concentration)),
            lambda free: jnp.exp(free) / prior.rate,
            lambda value: jnp.log(value * prior.rate),
        )
    if type(prior) is dist.InverseGamma:
        return site(
            LogGamma(full(prior.concentration)),
            lambda free: prior.rate * jnp.exp(-free.clip(-690)),
            lambda value: jnp.log(prior.rate / value),
        )
    return None
