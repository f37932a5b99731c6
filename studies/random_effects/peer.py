"""NumPyro's NUTS, then the Gaussian bridge of the R package bridgesampling (Gronau et al. 2020)."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
import numpyro
from jax.flatten_util import ravel_pytree
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS
from numpyro.infer.util import potential_energy
from scipy.linalg import solve_triangular
from scipy.optimize import brentq
from scipy.special import logsumexp

CHAINS, WARM_UP, DRAWS = 4, 500, 1000


def nuts_and_bridge(model: Callable[[], None], seed: int) -> dict[str, Any]:
    """Call it before JAX computes anything, since it gives each chain a device."""
    numpyro.set_host_device_count(CHAINS)
    numpyro.enable_x64()
    chains = MCMC(
        NUTS(model),
        num_warmup=WARM_UP,
        num_samples=DRAWS,
        num_chains=CHAINS,
        postprocess_fn=lambda point: point,  # the draws stay unconstrained
        progress_bar=False,
    )
    chains.run(jax.random.key(seed))
    sites = jax.device_get(chains.get_samples(group_by_chain=True))
    unravel = ravel_pytree({name: own[0, 0] for name, own in sites.items()})[1]
    draws = np.concatenate([sites[name].reshape(CHAINS, DRAWS, -1) for name in sorted(sites)], -1)

    def log_density(point: Any) -> Any:
        return -potential_energy(model, (), {}, unravel(point))

    at_points = jax.jit(partial(jax.lax.map, log_density, batch_size=100))
    return gaussian_bridge(at_points, draws, np.random.default_rng(seed))


def gaussian_bridge(
    log_density: Callable[[np.ndarray], Any], draws: np.ndarray, rng: np.random.Generator
) -> dict[str, Any]:
    """The first half of each chain fits the proposal, and the second half meets it."""
    first, second = np.split(draws, 2, axis=1)
    fitted, met = (half.reshape(-1, draws.shape[2]) for half in (first, second))
    mean, root = fitted.mean(0), np.linalg.cholesky(np.cov(fitted.T))
    constant = np.log(np.diag(root)).sum() + len(mean) * math.log(2 * math.pi) / 2

    def log_ratio(points: np.ndarray) -> np.ndarray:
        z = solve_triangular(root, (points - mean).T, lower=True)
        return np.asarray(log_density(points)) + (z**2).sum(0) / 2 + constant

    at_draws = log_ratio(met)
    at_proposals = log_ratio(mean + rng.standard_normal(met.shape) @ root.T)
    effective = float(np.median(effective_sample_size(second)))
    log_odds = math.log(len(met) / effective)

    def log_terms(log_evidence: float) -> tuple[np.ndarray, np.ndarray]:
        return (
            -np.logaddexp(0, log_odds + log_evidence - at_proposals),
            -np.logaddexp(at_draws - log_evidence, log_odds),
        )

    def log_update(log_evidence: float) -> float:
        from_proposals, from_draws = log_terms(log_evidence)
        return logsumexp(from_proposals) - logsumexp(from_draws)

    # The fixed point of Meng and Wong's iteration. Iterating oscillates if the overlap is poor.
    ratios = np.concatenate([at_draws, at_proposals])
    log_evidence = brentq(log_update, ratios.min() - 50, ratios.max() + 50)
    from_proposals, from_draws = (np.exp(own - own.max()) for own in log_terms(log_evidence))
    # Frühwirth-Schnatter's (2004) error.
    sizes = len(met), float(effective_sample_size(from_draws.reshape(second.shape[:2])))
    variance = sum(
        terms.var(ddof=1) / terms.mean() ** 2 / size
        for terms, size in zip((from_proposals, from_draws), sizes, strict=True)
    )
    return {"log_evidence": log_evidence, "se": math.sqrt(variance), "median_ess": effective}
