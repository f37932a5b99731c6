"""nautilus on a NumPyro model, with its own defaults and a compiled, vectorised likelihood."""

import math
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro import handlers
from numpyro.infer.util import compute_log_probs
from scipy.special import betaincinv, gammaincinv

from bnppl.samplers.density import measure, tracing
from bnppl.samplers.unconstrained import unwrapped

MAX_EXPLORING, MAX_SAMPLING = 100, 10  # seconds


def _in_scipy(function: Callable[..., Any], *arguments: Any) -> Any:
    arrays = jnp.broadcast_arrays(*(jnp.asarray(argument, float) for argument in arguments))
    return jax.pure_callback(function, arrays[0], *arrays, vmap_method="broadcast_all")


def from_unit_cube(prior: Any, uniform: Any) -> tuple[Any, Any]:
    """A draw from the prior, and the log weight that makes it one where there is no inverse CDF."""
    if isinstance(prior, dist.InverseGamma):
        return prior.rate / _in_scipy(gammaincinv, prior.concentration, uniform), 0.0
    if isinstance(prior, dist.Gamma):
        return _in_scipy(gammaincinv, prior.concentration, uniform) / prior.rate, 0.0
    if isinstance(prior, dist.Dirichlet):
        later = jnp.cumsum(prior.concentration[:0:-1])[::-1]
        shares = jnp.append(_in_scipy(betaincinv, prior.concentration[:-1], later, uniform), 1)
        return shares * jnp.cumprod(jnp.append(1, 1 - shares[:-1])), 0.0
    if isinstance(prior, dist.MixtureSameFamily):  # of two components with equal weights
        return prior.component_distribution.icdf(2 * uniform % 1)[(2 * uniform).astype(int)], 0.0
    if isinstance(prior, dist.VonMises):
        angle = (2 * uniform - 1) * np.pi
        return angle, prior.log_prob(angle) + math.log(2 * np.pi)
    return prior.icdf(uniform), 0.0


def run_nautilus(model: Callable[[], Any], seed: int, tiny: bool) -> dict[str, float]:
    """Its exploration is timed apart, since only the sampling after it grows with the precision."""
    from nautilus import Sampler

    jax.config.update("jax_enable_x64", True)  # SciPy is called back in threads of JAX's own
    with tracing():
        outline = measure(model, {})

    def log_likelihood(cube: Any) -> Any:
        weights = []

        def value(site: dict[str, Any]) -> Any:
            if site["name"] not in outline.coordinates:
                return None
            prior, uniform = unwrapped(site["fn"]), cube[outline.coordinates[site["name"]]]
            shape = uniform.shape if prior.event_dim else site["fn"].shape()
            drawn, weight = from_unit_cube(prior, uniform.reshape(shape))
            weights.append(weight)
            return drawn

        terms = compute_log_probs(handlers.substitute(model, substitute_fn=value), (), {}, {})[0]
        total = sum(terms[name] for name in outline.terms)
        return jnp.nan_to_num(total + sum(weights), nan=-jnp.inf, neginf=-jnp.inf)

    compiled, dimension = jax.jit(jax.vmap(log_likelihood)), outline.dimension

    def batch(cubes: Any) -> Any:
        with tracing():
            return np.asarray(compiled(cubes))

    small = {"n_live": 500, "n_networks": 1} if tiny else {}
    # It refuses one dimension, so such a model gets a second that nothing depends on.
    sampler = Sampler(
        lambda cube: cube, batch, max(dimension, 2), vectorized=True, seed=seed, **small
    )
    batch(np.full((sampler.n_batch, max(dimension, 2)), 0.4))  # compiled off its clock
    start = time.process_time()
    sampler.run(n_eff=0, discard_exploration=True, timeout=MAX_EXPLORING)
    explored = time.process_time()
    if not sampler.explored:
        return {"exploring_seconds": explored - start}
    sampler.run(n_eff=500 if tiny else 10_000, discard_exploration=True, timeout=MAX_SAMPLING)
    return {
        "log_evidence": float(sampler.log_z),
        "se": float(sampler.n_eff) ** -0.5,
        "exploring_seconds": explored - start,
        "sampling_seconds": time.process_time() - explored,
    }
