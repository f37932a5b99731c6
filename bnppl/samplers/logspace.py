"""Distributions on the real line for parameters that underflow on their own scale.

NumPyro's stock transforms clip near 0 and 1. A Dirichlet with concentrations of 0.01 keeps
much of its mass beyond that clip, which biases the evidence by over a nat for each row.
"""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.util import promote_shapes

from bnppl.core.arrays import Floats


class LogGamma(Distribution):
    """The logarithm of a Gamma(concentration, 1) variable."""

    arg_constraints: ClassVar[dict[str, Any]] = {"concentration": constraints.positive}  # type: ignore[misc]
    support = constraints.real

    def __init__(self, concentration: Any, *, validate_args: bool | None = None) -> None:
        self.concentration = concentration
        super().__init__(jnp.shape(concentration), validate_args=validate_args)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        return _log_gamma(
            key, jnp.broadcast_to(self.concentration, sample_shape + self.batch_shape)
        )

    def log_prob(self, value: Any, intermediates: Any = None) -> jax.Array:
        return self.concentration * value - jnp.exp(value) - gammaln(self.concentration)


class LogitBeta(Distribution):
    """The logit of a Beta(first, second) variable."""

    arg_constraints: ClassVar[dict[str, Any]] = {  # type: ignore[misc]
        "first": constraints.positive,
        "second": constraints.positive,
    }
    support = constraints.real

    def __init__(self, first: Any, second: Any, *, validate_args: bool | None = None) -> None:
        self.first, self.second = promote_shapes(first, second)
        shape = jnp.broadcast_shapes(jnp.shape(first), jnp.shape(second))
        super().__init__(shape, validate_args=validate_args)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        shape = sample_shape + self.batch_shape
        both = jnp.stack([jnp.broadcast_to(part, shape) for part in (self.first, self.second)])
        logs = _log_gamma(key, both)
        return logs[0] - logs[1]

    def log_prob(self, value: Any, intermediates: Any = None) -> jax.Array:
        log_taken, log_left = _log_shares(value)
        # JAX's betaln switches to an approximation that is off by 1e-6; gammaln is exact.
        log_beta = gammaln(self.first) + gammaln(self.second) - gammaln(self.first + self.second)
        return self.first * log_taken + self.second * log_left - log_beta


def _log_gamma(key: Any, concentration: Any) -> jax.Array:
    """Marsaglia and Tsang's method, on Gamma(a) = Gamma(a + 1) · Uniform^(1/a).

    JAX's own loops until it accepts, and takes seconds to compile. Of so many candidates at once,
    all fail less than once in 1e12 draws.
    """
    uniform = jax.random.uniform(key, (3, 10, *concentration.shape), minval=jnp.finfo(float).tiny)
    normal = jnp.sqrt(-2 * jnp.log(uniform[0])) * jnp.cos(2 * jnp.pi * uniform[1])
    centre = concentration + 2 / 3
    log_cube = 3 * jnp.log1p(normal / jnp.sqrt(9 * centre))
    accepted = jnp.log(uniform[2]) < normal**2 / 2 + centre * (log_cube - jnp.expm1(log_cube))
    first = jnp.take_along_axis(log_cube[1:], accepted[1:].argmax(0)[None], 0)[0]
    return jnp.log(centre) + jnp.nan_to_num(first) + jnp.log(uniform[0, 0]) / concentration


def namespace(array: Any) -> Any:
    """NumPy for a NumPy array, which spares a compilation for each shape; otherwise JAX."""
    return np if isinstance(array, np.ndarray) else jnp


def _log_shares(logits: Any) -> tuple[Any, Any]:
    log_taken = -namespace(logits).logaddexp(0, -logits)
    return log_taken, log_taken - logits


def dirichlet_sticks(concentration: Any) -> LogitBeta:
    """A Dirichlet over the last axis, as the independent logits of its stick-breaking shares."""
    return LogitBeta(*stick_concentrations(concentration))


def stick_concentrations(concentration: Any) -> tuple[Any, Any]:
    """Each stick's Beta parameters: its own concentration, and the sum of the later ones."""
    return concentration[..., :-1], concentration[..., :0:-1].cumsum(-1)[..., ::-1]


def log_simplex(sticks: Any) -> Any:
    """Log probabilities from stick-breaking logits. The last axis grows by one."""
    log_taken, log_left = _log_shares(sticks)
    xp = namespace(sticks)
    zero = xp.zeros((*sticks.shape[:-1], 1))
    left_before = xp.concatenate([zero, xp.cumsum(log_left, -1)], -1)
    return left_before + xp.concatenate([log_taken, zero], -1)


def draw_log_gamma(rng: np.random.Generator, concentration: Floats, count: int) -> Floats:
    """`count` draws of LogGamma in NumPy, by Gamma(a) = Gamma(a + 1) · Uniform^(1/a)."""
    logs = np.empty((np.size(concentration), count))
    for own, shape in zip(logs, np.ravel(concentration), strict=True):  # faster than broadcasting
        np.log(rng.standard_gamma(shape + (shape < 1), count), out=own)
        own -= rng.standard_exponential(count) / shape if shape < 1 else 0
    return logs.T.reshape(count, *np.shape(concentration))
