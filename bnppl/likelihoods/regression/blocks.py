"""The regressions that have no closed form, as NumPyro models.

`parameters` states the prior for both the blocks and the model of the raw rows. The blocks write
their likelihoods out for merged rows, and `distribution` gives the same from NumPyro's own.
"""

import math
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import gammaln
from scipy.linalg import helmert

from bnppl.core.arrays import Floats
from bnppl.likelihoods.regression.prior import INTERCEPT_SD, LOG_SIZE_MEAN, LOG_SIZE_SD
from bnppl.samplers.logspace import LogitBeta, log_simplex

ROWS = "log likelihood"


def _normals(name: str, *shape: int) -> Any:
    if not math.prod(shape):
        return jnp.zeros(shape)
    return numpyro.sample(name, dist.Normal().expand(shape).to_event(len(shape)))


@dataclass(frozen=True)
class Logistic:
    """Adding a constant to every state's predictor changes nothing, so only contrasts are kept."""

    states: int

    def parameters(self, width: int) -> dict[str, Any]:
        contrasts = helmert(self.states).T / math.sqrt(2)
        free = _normals("contrasts", self.states - 1, width + 1)
        every = (contrasts[1:] - contrasts[0]) @ free
        return {"intercept": INTERCEPT_SD * every[:, 0], "beta": every[:, 1:]}

    def _logits(self, found: Any, design: Any) -> Any:
        return found["intercept"][:, None] + found["beta"] @ design

    def log_likelihood(self, found: Any, design: Any, response: Any, **_: Any) -> Any:
        logits = self._logits(found, design)
        chosen = sum(jnp.where(response == k + 1, own, 0) for k, own in enumerate(logits))
        peak = jnp.max(logits, axis=0, initial=0)
        return chosen - peak - jnp.log(jnp.exp(-peak) + sum(jnp.exp(own - peak) for own in logits))

    def distribution(self, found: Any, design: Any, mean: Any) -> dist.Distribution:
        return dist.Categorical(logits=jnp.pad(self._logits(found, design), [(1, 0), (0, 0)]).T)


@dataclass(frozen=True)
class Ordinal:
    states: int

    def parameters(self, width: int) -> dict[str, Any]:
        later = np.arange(self.states - 1.0, 0, -1)  # the sticks of a flat Dirichlet
        sticks = numpyro.sample("sticks", LogitBeta(np.ones(len(later)), later).to_event(1))
        shares = jnp.exp(log_simplex(jnp.asarray(sticks)))
        below, above = shares.cumsum()[:-1], shares[::-1].cumsum()[-2::-1]
        return {"thresholds": jnp.log(below / above), "beta": _normals("beta", width)}

    def log_likelihood(self, found: Any, design: Any, response: Any, **_: Any) -> Any:
        cuts, rate = jnp.exp(found["thresholds"]), jnp.exp(-found["beta"] @ design)
        marks = [response == state for state in range(self.states)]

        def at_state(values: Any) -> Any:  # the gradient of a lookup is a slow scatter
            return sum(jnp.where(mark, value, 0) for mark, value in zip(marks, values, strict=True))

        # With odds u below and v above the state, its probability is (v − u)/((1 + u)(1 + v)).
        lower = at_state([0, *cuts]) * rate
        upper = at_state([*cuts, 0]) * rate
        width = jnp.where(marks[-1], 1, at_state([*jnp.diff(cuts, prepend=0), 1]) * rate)
        return jnp.log(width / (1 + lower) / (1 + upper))

    def distribution(self, found: Any, design: Any, mean: Any) -> dist.Distribution:
        return dist.OrderedLogistic(found["beta"] @ design, found["thresholds"])


@dataclass(frozen=True)
class Poisson:
    states: int = 0

    def parameters(self, width: int) -> dict[str, Any]:
        return {
            "intercept": INTERCEPT_SD * _normals("level", 1)[0],
            "beta": _normals("beta", width),
        }

    def _log_means(self, found: Any, design: Any, mean: Any) -> Any:
        return jnp.log(mean) + found["intercept"] + found["beta"] @ design

    def log_likelihood(
        self, found: Any, design: Any, response: Any, mean: Any, log_factorials: Any, **_: Any
    ) -> Any:
        logs = self._log_means(found, design, mean)
        return response * logs - jnp.exp(logs) - log_factorials

    def distribution(self, found: Any, design: Any, mean: Any) -> dist.Distribution:
        return dist.Poisson(jnp.exp(self._log_means(found, design, mean)))


class _NegativeBinomial(dist.NegativeBinomial2):
    """JAX's betaln is off by 1e-7 in each row, which the raw-row check would notice."""

    def log_prob(self, value: Any) -> Any:
        size, rate = self.concentration, self.rate
        ways = gammaln(value + size) - gammaln(size) - gammaln(value + 1.0)
        return ways - size * jnp.log1p(1 / rate) - value * jnp.log1p(rate)


@dataclass(frozen=True)
class NegativeBinomial(Poisson):
    def parameters(self, width: int) -> dict[str, Any]:
        # Beyond ten prior standard deviations, differences of log Γ are all rounding error.
        found, log_size = super().parameters(width), _normals("log_size", 1)[0].clip(max=10)
        return found | {"size": jnp.exp(LOG_SIZE_MEAN + LOG_SIZE_SD * log_size)}

    def log_likelihood(
        self, found: Any, design: Any, response: Any, mean: Any, log_factorials: Any, **more: Any
    ) -> Any:
        """Log Γ is dear, so it is taken of the distinct `values`, which `index` points into."""
        size = found["size"]
        logits = self._log_means(found, design, mean) - jnp.log(size)
        ways = (gammaln(more["values"] + size) - gammaln(size))[more["index"]] - log_factorials
        return ways + response * logits - (response + size) * jnp.log1p(jnp.exp(logits))

    def distribution(self, found: Any, design: Any, mean: Any) -> dist.Distribution:
        return _NegativeBinomial(jnp.exp(self._log_means(found, design, mean)), found["size"])


Family = Logistic | Ordinal | Poisson
FAMILIES: dict[str, type[Family]] = {
    "logistic": Logistic,
    "ordinal": Ordinal,
    "poisson": Poisson,
    "negative-binomial": NegativeBinomial,
}


@dataclass(frozen=True)
class WeightedRows:
    """A block's model. `design` is (columns, rows), scaled for standard normal coefficients."""

    family: Family

    def __call__(self, design: Floats, weights: Floats, **data: Any) -> None:
        found = self.family.parameters(len(design))
        for name, value in found.items():
            numpyro.deterministic(f"{name} value", value)
        numpyro.factor(ROWS, weights * self.family.log_likelihood(found, design, **data))
