"""Unconstrained coordinates for a latent site, and the prior in those coordinates."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions.transforms import ComposeTransform, biject_to

from bnppl.core.errors import InputError
from bnppl.samplers.logspace import LogGamma, LogitBeta, dirichlet_sticks, log_simplex

_WRAPPERS = (dist.Independent, dist.ExpandedDistribution, dist.MaskedDistribution)
# Priors so common that their samplers and densities need no test against each other.
_USUAL = (
    *(dist.Normal, dist.HalfNormal, dist.LogNormal, dist.Cauchy, dist.HalfCauchy, dist.StudentT),
    *(dist.Uniform, dist.Exponential, dist.Laplace, dist.Gamma, dist.InverseGamma, dist.Beta),
    *(dist.Dirichlet, dist.MultivariateNormal, dist.GaussianRandomWalk),
)


class UnconstrainedSite(NamedTuple):
    """A site whose prior cannot be sampled starts from a wide reference distribution in its place.

    Then `log_excess` is its own density over the reference's, and joins the likelihood.
    """

    name: str
    shape: tuple[int, ...]
    constrain: Callable[[Any], Any]
    unconstrain: Callable[[Any], Any]
    log_prior: Callable[[Any], Any]  # as separate terms, which include the Jacobian
    draw: Callable[[Any], Any]  # from a random key
    log_excess: Callable[[Any], Any] | None = None
    states: int = 0  # of a discrete site, whose coordinates count them from zero


def unconstrained_site(site: dict[str, Any], sampleable: bool = True) -> UnconstrainedSite:
    name, prior = site["name"], site["fn"]
    subject = f"The latent site {name!r}"
    if wraps(prior, dist.Delta):
        raise InputError(f"{subject} is a point mass. Use numpyro.deterministic for it.")
    if site["scale"] is not None:
        raise InputError(
            f"{subject} is scaled or subsampled, so its prior is not normalised. Remove the scale."
        )
    shape = prior.shape(site["kwargs"].get("sample_shape", ()))
    if 0 in shape and not prior.support.is_discrete:
        # With no entries it integrates to one under any prior, and NumPyro fails on many of them.
        prior = site["fn"] = dist.Normal().expand(prior.shape())
    if prior.support.is_discrete:
        return _discrete(name, prior, shape)
    if is_flat(prior) or not sampleable:
        return _from_reference(_through_support(name, prior, shape))
    return _proper(name, unwrapped(prior), shape)


def _proper(name: str, prior: Any, shape: tuple[int, ...]) -> UnconstrainedSite:
    """A transformed distribution takes the coordinates of its base, and so means what its sampler
    draws. Its own density would rest on the transform's Jacobian, which NumPyro 0.22 gets wrong
    for SimplexToOrderedTransform with an anchor."""
    if type(prior) is not dist.TransformedDistribution:
        return _in_log_space(name, prior, shape) or _through_support(name, prior, shape)
    transform = ComposeTransform(prior.transforms)
    base = _proper(name, unwrapped(prior.base_dist), transform.inverse_shape(shape))
    return base._replace(
        constrain=lambda free: transform(base.constrain(free)),
        unconstrain=lambda value: base.unconstrain(transform.inv(value)),
    )


def _through_support(name: str, prior: Any, shape: tuple[int, ...]) -> UnconstrainedSite:
    """The coordinates that NumPyro's own samplers use."""
    try:
        transform = biject_to(prior.support)
    except NotImplementedError:
        raise InputError(
            f"The latent site {name!r} has the support {prior.support}, for which NumPyro has no "
            "unconstrained coordinates. Reparameterise it, as with numpyro.handlers.reparam."
        ) from None

    def log_prior(free: Any) -> Any:
        value = transform(free)
        terms, jacobian = prior.log_prob(value), transform.log_abs_det_jacobian(free, value)
        if jnp.shape(terms) == jnp.shape(jacobian):
            return terms + jacobian
        return jnp.concatenate([jnp.ravel(terms), jnp.ravel(jacobian)])

    def draw(key: Any) -> Any:
        return transform.inv(_sample(prior, key, shape))

    free_shape = transform.inverse_shape(shape)
    return UnconstrainedSite(name, free_shape, transform, transform.inv, log_prior, draw)


def _sample(prior: Any, key: Any, shape: tuple[int, ...]) -> Any:
    return prior.expand(shape[: len(shape) - prior.event_dim]).sample(key)


def _discrete(name: str, prior: Any, shape: tuple[int, ...]) -> UnconstrainedSite:
    base = unwrapped(prior)
    first: Any
    first, last = (
        (0, 1)
        if base.support is dist.constraints.boolean
        else (getattr(base.support, bound, None) for bound in ("lower_bound", "upper_bound"))
    )
    if is_flat(prior) or any(b is None or isinstance(b, jax.core.Tracer) for b in (first, last)):
        raise InputError(
            f"The latent site {name!r} is discrete, and is masked or has no fixed, finite set of "
            "values to sum over. Give it a Categorical, Bernoulli, Binomial or DiscreteUniform "
            "prior whose bounds are plain numbers, or sum it out in a numpyro.factor."
        )

    def constrain(free: Any) -> Any:
        return jnp.round(free).astype(int) + first

    return UnconstrainedSite(
        name,
        shape,
        constrain,
        lambda value: jnp.asarray(value - first, float),
        lambda free: base.log_prob(constrain(free)),
        lambda key: jnp.asarray(_sample(base, key, shape) - first, float),
        states=int(np.max(np.asarray(last) - np.asarray(first))) + 1,
    )


def _from_reference(site: UnconstrainedSite) -> UnconstrainedSite:
    reference = dist.StudentT(3.0, 0.0, 5.0)

    def log_excess(free: Any) -> Any:
        return jnp.append(site.log_prior(free), -reference.log_prob(free))

    return site._replace(
        log_prior=reference.log_prob,
        draw=lambda key: reference.sample(key, site.shape),
        log_excess=log_excess,
    )


def wraps(prior: Any, kind: Any) -> bool:
    """Whether a distribution, or one that it is built on, is of this kind."""
    return prior is not None and (
        isinstance(prior, kind) or wraps(getattr(prior, "base_dist", None), kind)
    )


def is_flat(prior: Any) -> bool:
    """Whether some entries may have no density of their own."""
    return wraps(prior, dist.MaskedDistribution | dist.ImproperUniform)


def is_unusual(prior: Any) -> bool:
    base = unwrapped(prior)
    if type(base) is dist.TransformedDistribution:
        return is_unusual(base.base_dist)
    return type(base) not in _USUAL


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
            free_prior.log_prob,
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
