"""Dirichlet rows and regressions that missing cells join, as one block."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from scipy.special import gammaln

from bnppl.core.arrays import Floats, stack_padded
from bnppl.models.incomplete.labels import relabellings
from bnppl.models.incomplete.likelihood import log_likelihood, sum_at
from bnppl.models.incomplete.packing import Packed
from bnppl.models.incomplete.sticks import free_coordinates, stick_arrays, stretched_logits
from bnppl.models.incomplete.terms import expected_rows
from bnppl.problem import Problem
from bnppl.samplers.latents import DrawnByBlock
from bnppl.samplers.logspace import LogGamma, LogitBeta, draw_log_gamma
from bnppl.samplers.target import Block


class _Sticks(DrawnByBlock):
    """Dirichlet rows in the coordinates of `stretched_logits`."""

    def __init__(self, data: dict[str, Any]) -> None:
        self.data = data
        super().__init__(data["first"].shape)

    def log_prob(self, value: Any, intermediates: Any = None) -> Any:
        logits, log_jacobian = stretched_logits(value, **self.data)
        return LogitBeta(self.data["first"], self.data["second"]).log_prob(logits) + log_jacobian


def coupled_model(**data: Any) -> None:
    log_theta, coefficients, log_sd = jnp.zeros(data["counts"].shape), None, jnp.zeros(0)
    if data["first"].size:
        logits = stretched_logits(numpyro.sample("sticks", _Sticks(data)), **data)[0]
        log_theta = sum_at(jax.nn.log_sigmoid(jnp.concatenate([logits, -logits])), data["paths"])
    if data["shape"].size:
        # v = rate / precision is InverseGamma(shape, rate).
        log_precision = numpyro.sample("log_precision", LogGamma(data["shape"]))
        log_sd = (data["log_rate"] - log_precision) / 2
        # β/√v, whose prior has no funnel for nested sampling to crawl through.
        scaled = numpyro.sample("scaled_coefficients", dist.Normal().expand(data["owner"].shape))
        scaled = jnp.concatenate([jnp.zeros(1), scaled])[data["coefficient"]]
        coefficients = scaled * jnp.exp(log_sd)[:, None]
    numpyro.factor("cases", log_likelihood(log_theta, coefficients, log_sd, data))


def _draw_prior(rng: np.random.Generator, count: int, **data: Any) -> Floats:
    first, second, log_precision = (
        draw_log_gamma(rng, data[name], count) for name in ("first", "second", "shape")
    )
    sticks = free_coordinates(first - second, **data)
    return np.hstack([sticks, log_precision, rng.normal(size=(count, data["owner"].size))])


def coupled_blocks(problem: Problem, packs: Sequence[Packed]) -> list[Block]:
    """One block each. Those with the same parameters are padded alike, to compile once."""
    data = [packed.arrays | stick_arrays(packed) | _regression_arrays(packed) for packed in packs]
    alike = defaultdict(list)
    for arrays in data:
        shapes = (arrays[name].shape for name in ("first", "paths", "coefficient", "owner"))
        alike[(len(arrays), *shapes)].append(arrays)
    for group in alike.values():
        for name, example in group[0].items():
            padded = stack_padded([arrays[name] for arrays in group], example.ndim, example.dtype)
            for arrays, array in zip(group, padded, strict=True):
                arrays[name] = array
    return [
        Block(
            coupled_model,
            arrays,
            _draw_prior,
            _rounding(**arrays),
            symmetry=relabellings(problem, packed, arrays),
            depth=_depth(packed),
        )
        for packed, arrays in zip(packs, data, strict=True)
    ]


def _depth(packed: Packed) -> float:
    """Half the log of the number of rows that inform each parameter, as in BIC."""
    rows = expected_rows(packed.terms)
    for (group, _), count in zip(packed.cells, packed.arrays["counts"], strict=True):
        rows[group] += count
    depth = sum(
        (np.count_nonzero(alpha) - 1) * np.log1p(rows[group] / max(alpha.sum(), 1))
        for group, alpha in packed.dirichlet_rows.items()
    )
    for regression, count in zip(packed.regressions, packed.arrays["rows"], strict=True):
        depth += (regression.size + 1) * np.log1p(rows[regression.group] + count)
    return float(depth) / 2


def _rounding(first: Floats, second: Floats, shape: Floats, **_: Any) -> float:
    """The priors' constants are differences of log Γ, which a strong prior makes large."""
    terms = np.abs(gammaln(np.concatenate([first + second, shape])))
    return 4 * float(np.finfo(float).eps * terms.sum())


def _regression_arrays(packed: Packed) -> dict[str, Any]:
    sizes = np.array([regression.size for regression in packed.regressions], int)
    owner = np.repeat(np.arange(len(sizes)), sizes)
    indices = [1 + np.flatnonzero(owner == index) for index in range(len(sizes))]
    return {
        "shape": np.array([regression.prior.shape for regression in packed.regressions], float),
        "log_rate": np.log([regression.prior.rate for regression in packed.regressions]),
        "owner": owner,
        "coefficient": stack_padded(indices, 1, np.int32),
    }
