"""NumPyro's own NUTS transition, as the local move of the bridge's chains."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc import hmc

from bnppl.samplers.density import running
from bnppl.samplers.moves import Kernel, LocalStep, Particles, step_sizes, within_region
from bnppl.samplers.target import Target, compiled, program

_MAX_TREE_DEPTH = 6


def nuts(target: Target, kernel: Kernel, start: Particles, rng: np.random.Generator) -> LocalStep:
    """The metric is the mixture's average covariance within a component."""
    mixture, block = kernel.mixture, target.blocks[0]
    factor = np.linalg.cholesky(
        np.tensordot(mixture.weights, mixture.factors @ mixture.factors.mT, 1)
    )
    seeds = rng.integers(2**52, size=len(start.points))
    arguments = (start.points, seeds, factor, step_sizes(kernel, rng, len(seeds)), dict(block.data))
    transition = _compiled(block.signature, len(seeds))
    with running():
        points, parts, acceptance, diverging, steps = jax.device_get(transition(*arguments))
    target.spent += 3 * target.seconds * len(seeds) * int(steps.max())
    log_count = block.symmetry.log_count if block.symmetry else 0
    end = Particles(points, parts[:, 0] + log_count, parts[:, 1])
    always = within_region(target, points, np.full(len(seeds), np.inf))
    return LocalStep(end, mixture.log_density(points), always, float(acceptance.mean()), diverging)


@functools.lru_cache(maxsize=8)
def _compiled(signature: Any, chains: int) -> Any:
    own = program(signature)

    def transition(point: Any, seed: Any, factor: Any, step_size: Any, data: Any) -> Any:
        def parts(white: Any) -> Any:
            return own.parts(point + factor @ white, data)

        begin, advance = hmc(lambda white: -parts(white).sum(), algo="NUTS")
        fixed = {"adapt_step_size": False, "adapt_mass_matrix": False}
        key, origin = jax.random.key(seed), jnp.zeros_like(point)
        state = begin(origin, 0, step_size, max_tree_depth=_MAX_TREE_DEPTH, rng_key=key, **fixed)
        state = advance(state)
        moved = point + factor @ state.z
        return moved, parts(state.z), state.accept_prob, state.diverging, state.num_steps

    def shaped(*shape: int, dtype: Any = np.float64) -> Any:
        return jax.ShapeDtypeStruct(shape, dtype)

    size = own.dimension
    shapes = (
        shaped(chains, size),
        shaped(chains, dtype=np.int64),
        shaped(size, size),
        shaped(chains),
    )
    every_chain = jax.vmap(transition, (0, 0, None, 0, None))
    return compiled(every_chain, (*shapes, own.abstract_data()), own.model)
