"""Refuse a user's model that has no evidence, by the name of the site that is at fault."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bnppl.core.arrays import Floats
from bnppl.core.errors import InputError
from bnppl.samplers.density import at_point, is_factor
from bnppl.samplers.derived import Derived
from bnppl.samplers.prior_test import require_consistent_priors
from bnppl.samplers.target import Block, Target, run_once
from bnppl.samplers.unconstrained import unmasked_entries, unwrapped

_PRIOR_DRAWS, _FIRST_TRIED, _MAX_VALUES = 4096, 64, 2**22
_REPEATS = 4  # equal draws, which a continuous distribution never gives


def require_continuous(block: Block) -> None:
    for name in block.outline.states:
        raise InputError(
            f"The latent site {name!r} is discrete, and a family needs continuous parameters. Sum "
            "it out of the model, as dist.MixtureSameFamily does."
        )


@functools.lru_cache(maxsize=1)
def require_integrable(block: Block) -> None:
    """Only a model as its user wrote it is inspected."""
    if not block.is_users or isinstance(block.model, Derived):
        return
    target, points = Target([block]), np.zeros((1, 0))
    if block.dimension:
        count = int(np.clip(_MAX_VALUES // block.dimension, _FIRST_TRIED, _PRIOR_DRAWS))
        points = target.draw_prior(np.random.default_rng(0), count)[0]
        _require_no_atoms(block, points)
        require_consistent_priors(block, points[0])
    tried = (points[:_FIRST_TRIED], points)
    if not any(np.isfinite(target.log_density(some[None])).any() for some in tried):
        _require_possible(block, points[:_FIRST_TRIED])


def _require_no_atoms(block: Block, points: Floats) -> None:
    for name, columns in block.outline.coordinates.items():
        ordered = np.sort(np.nan_to_num(points[:, columns], nan=np.inf), axis=0)
        repeated = (ordered[_REPEATS - 1 :] == ordered[: 1 - _REPEATS]).any()
        if repeated and name not in block.outline.states:
            raise InputError(
                f"The prior of the latent site {name!r} has a point mass, or overflows: some of "
                "its draws are equal. Give a point mass a Bernoulli site that selects it. Narrow a "
                "prior that overflows."
            )


def _require_possible(block: Block, points: Floats) -> None:
    """A support that moves may hold too little of the prior to be drawn, so it is not refused."""

    def flaws(point: jax.Array) -> dict[str, jax.Array]:
        found = at_point(block.model, point, block.data)
        return {name: _flaws(found.trace[name], terms) for name, terms in found.pointwise.items()}

    found = run_once(jax.vmap(flaws), block.model, points)
    messages = (
        "holds NaN or an infinite value. Remove those observations, or mask them",
        "holds a value that its distribution cannot take. Correct the data or the distribution",
        "has a density of NaN whatever the parameters. Look for NaN in the data that it depends on",
    )
    for kind, message in enumerate(messages):
        for name in (name for name, flags in found.items() if flags[:, kind].all()):
            raise InputError(f"The observed site {name!r} {message}.")


def _flaws(site: Mapping[str, Any], terms: Any) -> jax.Array:
    """Whether a site's values are not finite, lie outside a fixed support, and have no density."""
    if is_factor(site):
        return jnp.array([False, False, jnp.isnan(terms).any()])
    value, support = jnp.asarray(site["value"]), unwrapped(site["fn"]).support
    undefined = ~jnp.isfinite(value) & unmasked_entries(site["fn"], value.shape)
    moves = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(support))
    outside = ~jnp.all(support(value)) & jnp.isneginf(terms).any() & (not moves)
    return jnp.stack([undefined.any(), outside, jnp.isnan(terms).any()])
