"""A test that a prior's density is the density of its sampler's draws.

The bridge trusts the density, and the other estimators the sampler. If a distribution has lost a
constant or a Jacobian, each can pass its diagnostics on a different value.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import expit

from bnppl.core.arrays import Floats
from bnppl.core.errors import InputError
from bnppl.samplers.density import at_point, redrawn
from bnppl.samplers.mixture import Mixture
from bnppl.samplers.target import Block, run_once

MAX_Z = 6.0
_DRAWS, _MAX_SIZE = 8192, 100


@np.errstate(all="ignore")
def require_consistent_priors(block: Block, point: Floats) -> None:
    """Each unusual site is tested given the values that its parents have at `point`."""
    outline = block.outline
    for name in outline.unusual:
        size = outline.coordinates[name].stop - outline.coordinates[name].start
        testable = name not in (*outline.states, *outline.flat) and 0 < size <= _MAX_SIZE
        if testable and (z := _tested(block, point, name)) > MAX_Z:
            raise InputError(
                f"The density of the latent site {name!r} is not that of its own draws "
                f"(z = {z:.0f}), so its prior is ambiguous. Look for a missing constant or "
                "Jacobian in its distribution's log_prob."
            )


def _tested(block: Block, point: Floats, name: str) -> float:
    columns = block.outline.coordinates[name]

    def drawn(seed: Any) -> Any:
        return redrawn(block.model, jax.random.key(seed), point, [columns], block.data).point[
            columns
        ]

    def log_prior(values: Any) -> Any:
        found = at_point(block.model, jnp.asarray(point).at[columns].set(values), block.data)
        return found.latents[name].log_prior.sum()

    every = run_once(jax.vmap(drawn), block.model, np.arange(2 * _DRAWS))
    if not np.isfinite(every).all():  # it underflows, which the estimators' diagnostics will show
        return 0.0
    fitted, draws = Mixture.around(every[:_DRAWS]), every[_DRAWS:]
    offers = fitted.draw(np.random.default_rng(0), _DRAWS)
    densities = run_once(jax.vmap(log_prior), block.model, np.vstack([draws, offers]))
    return _misfit(fitted, draws, densities[:_DRAWS], offers, densities[_DRAWS:])


def _misfit(
    fitted: Mixture, draws: Floats, at_draws: Floats, offers: Floats, at_offers: Floats
) -> float:
    """If p is the density of the draws and q that of the offers, then g·q/(p + q) at the draws
    has the mean of g·p/(p + q) at the offers, for any g. This is the largest z over bounded g."""
    centre, spread = np.median(draws, 0), np.median(np.abs(draws - np.median(draws, 0)), 0)
    means, variances = [], []
    for points, log_prior, sign in ((draws, at_draws, -1), (offers, at_offers, 1)):
        log_ratio = np.nan_to_num(log_prior - fitted.log_density(points), nan=-np.inf)
        bounded = np.tanh((points - centre) / spread)
        terms = np.column_stack([np.ones(len(points)), np.tanh(log_ratio), bounded, bounded**2])
        terms *= expit(sign * log_ratio)[:, None]
        means.append(terms.mean(0))
        variances.append(terms.var(0) / len(points))
    # The floor keeps two samples that hardly overlap from seeming precise.
    return float(np.max(np.abs(means[0] - means[1]) / np.sqrt(sum(variances) + len(draws) ** -2)))
