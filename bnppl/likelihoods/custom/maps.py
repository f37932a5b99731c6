"""Covered reversals of a custom family, whose parameter map nobody has written down.

The map is found numerically: the reversed parameters are those that reproduce the pair's log
likelihood at many test rows. Differentiating that identity gives the map's Jacobian.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from scipy.optimize import least_squares, minimize

from bnppl.core.arrays import Floats
from bnppl.data.table import Table
from bnppl.graph import Family
from bnppl.likelihoods.custom.model import FamilyLayout, family_rows
from bnppl.likelihoods.protocol import LocalPrior
from bnppl.samplers import density
from bnppl.samplers.density import float64, tracing
from bnppl.theory.reversals import Gap, Reversal, worst_gap

TEST_ROWS, MAX_PARAMETERS = 512, 128
_POINTS, _STARTS = 2, 4  # in each direction; for each point
_TOLERANCE = 1e-6  # relative, above 1 nat; JAX's own betaln is off by 1e-7
_SINGULAR = 1e-7


def reversal_gaps(
    prior: LocalPrior, reversal: Reversal, rng: np.random.Generator
) -> tuple[Gap, Gap]:
    """The gaps in likelihood and in prior density, mapping each way."""
    names = (*reversal.given, reversal.tail, reversal.head)
    test_rows = _test_rows(prior.table, names, rng)
    sides = [_Pair(prior, families, test_rows) for families in (reversal.before, reversal.after)]
    if max(side.size for side in sides) > MAX_PARAMETERS:
        return (Gap(obstacle=f"its two families have over {MAX_PARAMETERS} parameters"),) * 2
    with np.errstate(all="ignore"):
        if not all(np.isfinite(side(side.fitted)[0]).all() for side in sides):
            return (Gap(obstacle="the density is zero or undefined at some test rows"),) * 2
        gaps = [
            _gaps_at(source.nearby(rng), source, target, rng)
            for source, target in (sides, sides[::-1])
            for _ in range(_POINTS)
        ]
        if any(side.prior_reads_rows() for side in sides):
            gaps = [(gap, Gap(obstacle="the prior depends on the rows")) for gap, _ in gaps]
    return worst_gap(gap[0] for gap in gaps), worst_gap(gap[1] for gap in gaps)


def _test_rows(table: Table, names: Sequence[str], rng: np.random.Generator) -> dict[str, Floats]:
    """Every joint state if there are few, and each continuous column resampled on its own."""
    states = {name: len(table.states[name]) for name in names if name in table.states}
    if math.prod(states.values()) <= TEST_ROWS:
        grid = np.indices(tuple(states.values()))
        test_rows = {
            name: np.resize(axis, TEST_ROWS) for name, axis in zip(states, grid, strict=True)
        }
    else:
        test_rows = {name: rng.integers(count, size=TEST_ROWS) for name, count in states.items()}
    test_rows |= {
        n: rng.choice(table.columns[n].values, TEST_ROWS) for n in names if n not in states
    }
    return {name: values.astype(float) for name, values in test_rows.items()}


@functools.lru_cache(maxsize=64)
def _compiled(layout: FamilyLayout) -> tuple[int, Callable[..., Any]]:
    """A family's number of parameters, and its test rows' log likelihoods then its log prior."""

    def model(rows: Any) -> None:
        numpyro.deterministic("log likelihood", layout.log_likelihood(rows))

    def values(point: Any, rows: Any) -> Any:
        evaluation = density.at_point(model, point, {"rows": rows})
        # No row is observed here, so any factor belongs to the prior.
        both = jnp.append(
            evaluation.sites["log likelihood"], evaluation.log_prior + evaluation.log_likelihood
        )
        return both, both

    with tracing():
        rows = jax.ShapeDtypeStruct((TEST_ROWS, len(layout.sizes)), np.float64)
        size = density.measure(model, {"rows": rows})[0]
        point = jax.ShapeDtypeStruct((size,), np.float64)
        lowered = jax.jit(jax.jacfwd(values, has_aux=True)).lower(point, rows)
    return size, functools.cache(lowered.compile)


class _Pair:
    """The two families on one side of a reversal, as a function of unconstrained parameters."""

    def __init__(
        self, prior: LocalPrior, families: Sequence[Family], test_rows: dict[str, Floats]
    ) -> None:
        layouts, columns, observed = zip(
            *(family_rows(prior, prior.table, *f) for f in families), strict=True
        )
        self.programs = list(map(_compiled, layouts))
        self.rows = [np.column_stack([test_rows[name] for name in names]) for names in columns]
        self._observed = observed
        self.size = sum(size for size, _ in self.programs)

    def __call__(self, point: Floats, rows: Sequence[Floats] = ()) -> tuple[Floats, Floats]:
        """The test rows' log likelihoods, then the log prior; and the derivatives of those."""
        pieces = np.split(point, [self.programs[0][0]])
        with float64():
            calls = zip(self.programs, pieces, rows or self.rows, strict=True)
            slopes, values = zip(*(get()(at, own) for (_, get), at, own in calls), strict=True)
        return np.add(*map(np.asarray, values)), np.hstack(slopes)

    @functools.cached_property
    def fitted(self) -> Floats:
        """The posterior mode given the test rows: a point on the scale of the data."""

        def objective(point: Floats) -> tuple[float, Floats]:
            # arcsinh keeps the minimum, and tames a start that is far from the data.
            total, slope = (-part.sum(axis=0) / TEST_ROWS for part in self(point))
            if not np.isfinite(total) or not np.isfinite(slope).all():
                return np.inf, np.zeros(self.size)
            return np.arcsinh(total), slope / np.hypot(1, total)

        start = np.zeros(self.size)
        return minimize(objective, start, jac=True, method="BFGS").x if self.size else start

    def prior_reads_rows(self) -> bool:
        """Whether the prior density changes when rows of the table replace the test rows."""
        point = np.linspace(0.1, 0.9, self.size)
        pairs, densities = list(zip(self._observed, self.rows, strict=True)), []
        for count in (1, TEST_ROWS):
            rows = [np.resize(seen[:count], own.shape) if len(seen) else own for seen, own in pairs]
            densities.append(self(point, rows)[0][-1])
        return not np.allclose(densities, self(point)[0][-1], _TOLERANCE, equal_nan=True)

    def nearby(self, rng: np.random.Generator) -> Floats:
        """A random point at which a test row's log likelihood differs by about half a nat."""
        step = np.linalg.lstsq(self(self.fitted)[1][:-1], rng.normal(size=TEST_ROWS), _SINGULAR)[0]
        return self.fitted + 0.5 * step * math.sqrt(TEST_ROWS / max(self.size, 1))

    def log_volume(self, point: Floats) -> float | None:
        """½ log |A'A| for A = ∂(log likelihoods)/∂θ. None if the parameters are not identified."""
        slopes = self(point)[1][:-1]
        lengths = np.linalg.norm(slopes, axis=0)
        if not (np.isfinite(lengths) & (lengths > 0)).all():
            return None
        singular = np.linalg.svd(slopes / lengths, compute_uv=False)
        identified = singular.min(initial=1) > _SINGULAR
        return float(np.log(singular).sum() + np.log(lengths).sum()) if identified else None


def _gaps_at(
    point: Floats, source: _Pair, target: _Pair, rng: np.random.Generator
) -> tuple[Gap, Gap]:
    wanted = source(point)[0]
    if not np.isfinite(wanted).all():
        return (Gap(obstacle="the density is zero or undefined at some test rows"),) * 2
    mapped, likelihood = _best_match(wanted[:-1], target, rng)
    if likelihood.obstacle or likelihood.size > likelihood.allowed:
        return likelihood, Gap(obstacle="no map between the parameters was found")
    own, other = source.log_volume(point), target.log_volume(mapped)
    if own is None or other is None or source.size != target.size:
        return likelihood, Gap(obstacle="the likelihood does not identify the parameters")
    # A = A_reversed · ∂θ_reversed/∂θ, so the Jacobian is the ratio of the two volumes.
    size = abs(wanted[-1] - (target(mapped)[0][-1] + own - other))
    return likelihood, Gap(float(size), _TOLERANCE * max(1.0, abs(wanted[-1])))


def _best_match(wanted: Floats, target: _Pair, rng: np.random.Generator) -> tuple[Floats, Gap]:
    """Least squares from several starts. A miss counts only if the best is a true minimum."""
    allowed, tried = _TOLERANCE * max(1.0, float(np.abs(wanted).max())), []

    def residuals(point: Floats) -> Floats:
        return target(point)[0][:-1] - wanted

    def slopes(point: Floats) -> Floats:
        return target(point)[1][:-1]

    for attempt in range(_STARTS):
        point = target.nearby(rng) if attempt else target.fitted
        if not np.isfinite(residuals(point)).all():
            continue
        if target.size:
            limits = {"ftol": 1e-13, "xtol": 1e-14, "gtol": None, "max_nfev": 200}
            point = least_squares(residuals, point, slopes, x_scale="jac", **limits).x
        tried.append(point)
        if np.abs(residuals(point)).max() <= allowed:
            break
    best = min(tried, key=lambda point: float(np.linalg.norm(residuals(point))))
    left, gradient = residuals(best), slopes(best)
    size = float(np.abs(left).max())
    reducible = np.linalg.norm(np.linalg.qr(gradient)[0].T @ left)
    if size > allowed and not reducible < 0.1 * np.linalg.norm(left):
        return best, Gap(obstacle="the search for the reversed parameters did not converge")
    return best, Gap(size, allowed)
