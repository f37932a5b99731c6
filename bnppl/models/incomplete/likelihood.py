"""log p(observed cells | parameters), from the arrays of `packing.Packed`."""

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp

_LOG_ROOT_2PI = math.log(2 * math.pi) / 2


def log_likelihood(
    log_theta: Any, coefficients: Any, log_sd: Any, data: Mapping[str, Any]
) -> jax.Array:
    """`log_theta` is (C), `coefficients` holds β as (R, Q − 1), and `log_sd` is (R)."""
    total, completions = jnp.zeros(()), jnp.zeros(data["term"].shape)
    if log_theta.size:
        total += data["counts"] @ log_theta
        completions += jnp.concatenate([jnp.zeros(1), log_theta])[data["cells"]].sum(1)
    if log_sd.size:
        # A row's standardised residual is weights · (y, u).
        weights = jnp.column_stack([jnp.ones_like(log_sd), -coefficients])
        weights *= jnp.exp(-log_sd)[:, None]
        log_scale = log_sd + _LOG_ROOT_2PI
        total -= data["rows"] @ log_scale + jnp.square(_apply(weights, data["roots"])).sum() / 2
        if data["regressions"].size:
            completions += _integrate_missing(weights, log_scale, data)
    return total + _sum_completions(completions, data["term"], data["repeats"])


def _apply(weights: Any, columns: Any) -> Any:
    # Written out, because XLA fuses this and is slow on batches of tiny matrix products.
    return sum(weights[..., q, None] * columns[..., q, :] for q in range(weights.shape[-1]))


def _integrate_missing(weights: Any, log_scale: Any, data: Mapping[str, Any]) -> jax.Array:
    """With residuals e + A·x for missing cells x:  ∫ exp(−|e + Ax|²/2) dx = (2π)^{h/2} |A'A|^{−1/2}
    · exp(−|e − projection of e on A|²/2). Gram-Schmidt gives both, and never forms A'A.
    """
    used = weights[data["regressions"]]
    missing, residuals = _apply(used, data["missing_columns"]), _apply(used, data["data_columns"])
    total = -(data["slot_rows"] * log_scale[data["regressions"]]).sum(1)
    for cell in range(missing.shape[-1]):
        direction, missing, rows = missing[..., :1], missing[..., 1:], data["missing_rows"][:, cell]
        length = jnp.where(rows > 0, jnp.square(direction).sum((1, 2)), 1)
        total += rows * (_LOG_ROOT_2PI - jnp.log(length) / 2)
        scaled = direction / length[:, None, None]
        missing -= direction * (scaled * missing).sum(1, keepdims=True)
        residuals -= direction * (scaled * residuals).sum(1, keepdims=True)
    return total - jnp.square(residuals).sum((1, 2)) / 2


def _sum_completions(completions: Any, term: Any, repeats: Any) -> jax.Array:
    peak = jax.ops.segment_max(jax.lax.stop_gradient(completions), term, repeats.size)
    peak = jnp.where(jnp.isfinite(peak), peak, 0)
    mass = jax.ops.segment_sum(jnp.exp(completions - peak[term]), term, repeats.size)
    return repeats @ (peak + jnp.log(jnp.where(repeats > 0, mass, 1)))
