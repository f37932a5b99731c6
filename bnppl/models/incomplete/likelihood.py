"""log p(observed cells | parameters), from the arrays of `packing.Packed`."""

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp

_LOG_ROOT_2PI = math.log(2 * math.pi) / 2
_MAX_UNROLLED, _MAX_WRITTEN_OUT = 32, 4  # longer sums take too long to compile term by term


def log_likelihood(
    log_theta: Any, coefficients: Any, log_sd: Any, data: Mapping[str, Any]
) -> jax.Array:
    """`log_theta` is (C), `coefficients` holds β as (R, Q − 1), and `log_sd` is (R)."""
    total = jnp.zeros(())
    if log_theta.size:
        total += data["counts"] @ log_theta
    if log_sd.size:
        # A row's standardised residual is weights · (y, u).
        weights = jnp.column_stack([jnp.ones_like(log_sd), -coefficients])
        weights *= jnp.exp(-log_sd)[:, None]
        log_scale = log_sd + _LOG_ROOT_2PI
        total -= data["rows"] @ log_scale + jnp.square(_apply(weights, data["roots"])).sum() / 2
    completions, terms = [], []
    for bucket in _buckets(data):
        own = sum_at(log_theta, bucket["cells"])
        if bucket["regressions"].size:
            own += _integrate_missing(weights, log_scale, bucket)
        completions.append(own)
        terms.append(bucket["term"])
    if not terms:
        return total
    term = jnp.concatenate(terms)
    return total + _sum_completions(jnp.concatenate(completions), term, data["repeats"])


def _buckets(data: Mapping[str, Any]) -> list[dict[str, Any]]:
    found: dict[str, dict[str, Any]] = {}
    for key in sorted(data):
        name, _, number = key.partition(" ")
        if number:
            found.setdefault(number, {})[name] = data[key]
    return list(found.values())


def sum_at(values: Any, indices: Any) -> jax.Array:
    """For each row of `indices`, the sum of those entries of (0, *values)."""
    padded = jnp.concatenate([jnp.zeros(1), values])
    if indices.shape[1] > _MAX_UNROLLED:
        return _take(padded, indices).sum(1)
    # Column by column, which XLA fuses and runs twice as fast.
    columns = (_take(padded, indices[:, column]) for column in range(indices.shape[1]))
    return sum(columns, jnp.zeros(len(indices)))


def _take(values: Any, indices: Any) -> Any:
    return values.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _apply(weights: Any, columns: Any) -> Any:
    basis = columns.shape[-2]
    if basis > _MAX_WRITTEN_OUT:
        return jnp.einsum("...q,...qk->...k", weights[..., :basis], columns)
    # XLA fuses this, and is slow on batches of tiny matrix products.
    return sum(weights[..., q, None] * columns[..., q, :] for q in range(basis))


def _integrate_missing(weights: Any, log_scale: Any, data: Mapping[str, Any]) -> jax.Array:
    """With residuals e + A·x for missing cells x:  ∫ exp(−|e + Ax|²/2) dx = (2π)^{h/2} |A'A|^{−1/2}
    · exp(−|e − projection of e on A|²/2). Gram-Schmidt gives both, and never forms A'A.
    """
    used = _take(weights[:, : data["data_columns"].shape[2]], data["regressions"])
    missing, residuals = _apply(used, data["missing_columns"]), _apply(used, data["data_columns"])
    total = -(data["slot_rows"] * _take(log_scale, data["regressions"])).sum(1)

    def project(left: tuple[Any, Any], rows: Any) -> tuple[tuple[Any, Any], Any]:
        direction, (missing, residuals) = left[0][..., :1], left
        length = jnp.where(rows > 0, jnp.square(direction).sum((1, 2)), 1)
        scaled = direction / length[:, None, None]
        missing, residuals = (
            columns - direction * (scaled * columns).sum(1, keepdims=True)
            for columns in (jnp.roll(missing, -1, -1), residuals)
        )
        return (missing, residuals), rows * (_LOG_ROOT_2PI - jnp.log(length) / 2)

    if cells := missing.shape[-1]:
        start, rows = (missing, residuals), data["missing_rows"].T
        (_, residuals), volumes = jax.lax.scan(project, start, rows, unroll=cells == 1)
        total += volumes.sum(0)
    return total - jnp.square(residuals).sum((1, 2)) / 2


def _sum_completions(completions: Any, term: Any, repeats: Any) -> jax.Array:
    peak = jax.ops.segment_max(jax.lax.stop_gradient(completions), term, repeats.size)
    peak = jnp.where(jnp.isfinite(peak), peak, 0)
    mass = jax.ops.segment_sum(jnp.exp(completions - _take(peak, term)), term, repeats.size)
    return repeats @ (peak + jnp.log(jnp.where(repeats > 0, mass, 1)))
