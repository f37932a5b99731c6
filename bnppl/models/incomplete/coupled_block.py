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
from bnppl.models.incomplete.likelihood import log_likelihood
from bnppl.models.incomplete.packing import Packed
from bnppl.samplers.density import DrawnByBlock
from bnppl.samplers.logspace import LogGamma, LogitBeta, draw_log_gamma, namespace
from bnppl.samplers.target import Block


def stretched_logits(free: Any, low: Any, high: Any, offset: Any, **_: Any) -> tuple[Any, Any]:
    """Stick-breaking logits from the sampler's coordinates u, and the log Jacobians.

    Where no complete row bounds a logit from one side, its tail there has the length 1/α. On
    that side the logit is offset + u·√(1 + u²), whose tail is Gaussian; elsewhere, offset + u.
    """
    xp = namespace(free)
    square = xp.where(xp.where(free < 0, low, high), free * free, 0)
    return offset + free * xp.sqrt(1 + square), xp.log1p(2 * square) - xp.log1p(square) / 2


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
        log_theta = data["paths"] @ jax.nn.log_sigmoid(jnp.concatenate([logits, -logits]))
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
    logits = first - second - data["offset"]
    stretched = np.where(logits < 0, data["low"], data["high"])
    sticks = logits / np.where(stretched, np.sqrt(0.5 + np.hypot(0.5, logits)), 1)
    return np.hstack([sticks, log_precision, rng.normal(size=(count, data["owner"].size))])


def coupled_blocks(packs: Sequence[Packed]) -> list[Block]:
    """One block each. Those with the same parameters are padded alike, to compile once."""
    data = [packed.arrays | _stick_arrays(packed) | _regression_arrays(packed) for packed in packs]
    alike = defaultdict(list)
    for arrays in data:
        alike[tuple(arrays[n].shape for n in ("paths", "coefficient", "owner"))].append(arrays)
    for group in alike.values():
        for name, example in group[0].items():
            padded = stack_padded([arrays[name] for arrays in group], example.ndim, example.dtype)
            for arrays, array in zip(group, padded, strict=True):
                arrays[name] = array
    return [Block(coupled_model, arrays, _draw_prior, _rounding(**arrays)) for arrays in data]


def _rounding(first: Floats, second: Floats, shape: Floats, **_: Any) -> float:
    """The priors' constants are differences of log Γ, which a strong prior makes large."""
    terms = np.abs(gammaln(np.concatenate([first + second, shape])))
    return 4 * float(np.finfo(float).eps * terms.sum())


def _stick_arrays(packed: Packed) -> dict[str, Any]:
    """Stick breaking: a cell's log θ sums its own share and what each earlier stick left."""
    rows = [alpha[alpha > 0] for alpha in packed.dirichlet_rows.values()]
    # Cell by stick: whether the stick's share goes to the cell, and whether its rest does.
    taken, left = np.zeros((2, len(packed.cells), len(packed.cells) - len(rows)))
    cell = stick = 0
    for states in map(len, rows):
        own = np.s_[cell : cell + states, stick : stick + states - 1]
        taken[own], left[own] = np.eye(states, states - 1), np.tri(states, states - 1, -1)
        cell, stick = cell + states, stick + states - 1
    alpha, counts = np.concatenate([[], *rows]), packed.arrays["counts"]
    low, high = counts @ taken == 0, counts @ left == 0
    return {
        "first": alpha @ taken,
        "second": alpha @ left,
        "paths": np.hstack([taken, left]),
        "low": low,
        "high": high,
        # Puts the start of a long tail near zero.
        "offset": high * np.log1p(counts @ taken) - low * np.log1p(counts @ left),
    }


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
