"""The modes of many independent groups at once, by Newton's method in JAX.

The groups share no term, so one Hessian-vector product gives a column of every group's Hessian.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_solve, solve_triangular

_ITERATIONS = 50
_SETTLED = 1e-3  # nats that the last step expects to gain, in every group
_SHORTEST = 1e-12  # the share of a step below which a group gives up

# From (groups, size) values to the log density of all groups, and of each.
LogDensity = Callable[[Any], tuple[Any, Any]]


class Laplace(NamedTuple):
    mode: Any  # (groups, size)
    precision: Any  # (groups, size, size): its lower Cholesky factor

    @property
    def log_volume(self) -> Any:
        return -jnp.log(jnp.diagonal(self.precision, axis1=-2, axis2=-1)).sum(-1)

    def values(self, scores: Any) -> Any:
        """(points, groups, size) values, from scores that broadcast to that shape."""
        size = self.mode.shape[-1]
        if size == 1:
            return self.mode + scores / self.precision[..., 0]
        identity = jnp.broadcast_to(jnp.eye(size), self.precision.shape)
        return self.mode + _times(scores, solve_triangular(self.precision, identity, lower=True))

    def scores(self, values: Any) -> Any:
        return _times(values - self.mode, self.precision)


def _times(vectors: Any, matrices: Any) -> Any:
    """Each group's vectors times its matrix. A library call would cost more than small ones do."""
    if vectors.shape[-1] <= 4:
        return (vectors[..., None] * matrices).sum(-2)
    vectors = jnp.broadcast_to(vectors, (len(vectors), *matrices.shape[:-1]))
    return jnp.einsum("pgi,gij->pgj", vectors, matrices)


class _Point(NamedTuple):
    values: Any
    height: Any
    step: Any
    gain: Any  # that the whole step expects
    precision: Any


def _examined(log_density: LogDensity, values: Any) -> _Point:
    """Where the curvature is not that of a peak, each coordinate goes uphill on its own."""
    size = values.shape[-1]
    slope, product, height = jax.linearize(
        jax.grad(log_density, has_aux=True), values, has_aux=True
    )
    if size == 1:
        curvature = jnp.abs(product(jnp.ones_like(values))).clip(1e-100)
        step, precision = slope / curvature, jnp.sqrt(curvature)[..., None]
    else:
        columns = jax.vmap(lambda axis: product(jnp.broadcast_to(axis, values.shape)), out_axes=1)
        curvature = -columns(jnp.eye(size))
        precision = jnp.linalg.cholesky(curvature)
        apart = jnp.sqrt(jnp.abs(curvature).clip(1e-100)) * jnp.eye(size)
        precision = jnp.where(jnp.isnan(precision).any((1, 2), keepdims=True), apart, precision)
        step = cho_solve((precision, True), slope[..., None])[..., 0]
    return _Point(values, height, step, (slope * step).sum(-1) / 2, precision)


def of_a_quadratic(log_density: LogDensity, start: Any) -> Laplace:
    found = _examined(log_density, start)
    return Laplace(start + found.step, found.precision)


def newton(log_density: LogDensity, start: Any) -> Laplace:
    """Each group shortens a step that failed, and lengthens one that gained more than expected."""

    def unsettled(state: Any) -> Any:
        best, length, iteration = state
        return (iteration < _ITERATIONS) & ((best.gain > _SETTLED) & (length > _SHORTEST)).any()

    def advance(state: Any) -> Any:
        best, length, iteration = state
        tried = _examined(log_density, best.values + length[:, None] * best.step)
        gained = tried.height - best.height
        better = (gained > -1e-9 * (1 + jnp.abs(tried.height))) & jnp.isfinite(tried.gain)
        longer = jnp.where(gained > 1.2 * best.gain + _SETTLED, 2 * length, 1.0)
        chosen = (
            jnp.where(better.reshape(-1, *[1] * (new.ndim - 1)), new, old)
            for new, old in zip(tried, best, strict=True)
        )
        length = jnp.where(iteration > 0, jnp.where(better, longer, length / 4), 1.0 * better)
        return _Point(*chosen), length, iteration + 1

    # The first pass examines the start itself, so that the model is compiled into the loop alone.
    groups, size = start.shape
    identity = jnp.broadcast_to(jnp.eye(size), (groups, size, size))
    ones = jnp.ones(groups)
    first = _Point(start, -jnp.inf * ones, jnp.zeros_like(start), ones, identity)
    best = jax.lax.while_loop(unsettled, advance, (first, ones, 0))[0]
    last_step = jnp.where(best.gain[:, None] <= _SETTLED, best.step, 0)
    return Laplace(best.values + last_step, best.precision)
