"""Simulated random-intercept models, and their log evidence by quadrature in NumPy and SciPy."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro import plate, sample
from scipy import stats
from scipy.special import expit, gammaln, logsumexp

ROWS = 5  # in each group
# The values that the data are simulated from.
INTERCEPT, SLOPE, NOISE = 0.3, 0.5, 1.0
SCALES = {"gaussian": 0.7, "logistic": 0.8, "poisson": 0.5}
FAMILIES = tuple(SCALES)
TRUTH_ERROR = 1e-4  # nats
NEGLIGIBLE = 18  # nats below the peak

LogDensity = Callable[[np.ndarray], float]


def gaussian(group: np.ndarray, x: np.ndarray, y: np.ndarray, groups: int) -> None:
    intercept, slope = sample("intercept", dist.Normal(0, 2)), sample("slope", dist.Normal(0, 2))
    scale, noise = sample("scale", dist.HalfCauchy(1)), sample("noise", dist.HalfNormal(1))
    with plate("groups", groups):
        u = sample("u", dist.Normal(0, scale))
    with plate("rows", len(y)):
        sample("y", dist.Normal(intercept + slope * x + u[group], noise), obs=y)


def logistic(group: np.ndarray, x: np.ndarray, y: np.ndarray, groups: int) -> None:
    intercept, slope = sample("intercept", dist.Normal(0, 2)), sample("slope", dist.Normal(0, 2))
    scale = sample("scale", dist.HalfNormal(1))
    with plate("groups", groups):
        u = scale * sample("z", dist.Normal())
    with plate("rows", len(y)):
        sample("y", dist.Bernoulli(logits=intercept + slope * x + u[group]), obs=y)


def poisson(group: np.ndarray, x: np.ndarray, y: np.ndarray, groups: int) -> None:
    intercept, slope = sample("intercept", dist.Normal(0, 2)), sample("slope", dist.Normal(0, 2))
    scale = sample("scale", dist.HalfNormal(1))
    with plate("groups", groups):
        u = scale * sample("z", dist.Normal())
    with plate("rows", len(y)):
        sample("y", dist.Poisson(jnp.exp(intercept + slope * x + u[group])), obs=y)


class Problem(NamedTuple):
    """`model` takes no arguments. `x` and `y` hold its data, as (group, row) arrays."""

    family: str
    model: Callable[[], None]
    x: np.ndarray
    y: np.ndarray


def simulate(family: str, groups: int, seed: int = 0) -> Problem:
    rng = np.random.default_rng([seed, groups, FAMILIES.index(family)])
    x = rng.standard_normal((groups, ROWS))
    line = INTERCEPT + SLOPE * x + SCALES[family] * rng.standard_normal((groups, 1))
    if family == "gaussian":
        model, y = gaussian, rng.normal(line, NOISE)
    elif family == "logistic":
        model, y = logistic, rng.binomial(1, expit(line))
    else:
        model, y = poisson, rng.poisson(np.exp(line))
    group = np.repeat(np.arange(groups), ROWS)
    return Problem(family, partial(model, group, x.ravel(), y.ravel(), groups), x, y)


def true_log_evidence(problem: Problem, fineness: int = 1) -> float:
    """An even grid over the log scale, which is followed into both tails, and at each of its points
    a Gauss-Hermite product over the other global parameters. `fineness` refines every rule."""
    groups = len(problem.y)
    step = (2 * groups) ** -0.5 / fineness  # the posterior sd, if the effects were observed
    nodes = fineness * (6 if groups <= 1000 else 3)
    start = np.array([INTERCEPT, SLOPE, *[math.log(NOISE)] * (problem.family == "gaussian")])
    slices: list[float] = []
    for places in (itertools.count(0), itertools.count(-1, -1)):
        centre = start
        for place in places:
            scale = SCALES[problem.family] * math.exp(place * step)
            log_density = _given_scale(problem, scale, fineness)
            centre, precision = _mode(log_density, centre)
            slices.append(_gauss_hermite(log_density, centre, precision, nodes))
            if not slices[-1] > max(slices) - fineness * NEGLIGIBLE:
                break
    return float(logsumexp(slices) + math.log(step))


def _given_scale(problem: Problem, scale: float, fineness: int) -> LogDensity:
    """The joint density of the data, the log scale and (intercept, slope, any log noise)."""
    scale_prior = stats.halfcauchy if problem.family == "gaussian" else stats.halfnorm
    constant = scale_prior.logpdf(scale) + math.log(scale)
    if problem.family == "poisson":
        constant -= gammaln(problem.y + 1).sum()

    def log_density(point: np.ndarray) -> float:
        line = point[0] + point[1] * problem.x
        total = constant + _log_normal(point[:2], 2).sum()
        if problem.family != "gaussian":
            return total + _counts(problem, line, scale, fineness)
        noise = math.exp(point[2])
        total += math.log(2) + _log_normal(noise, 1) + math.log(noise)
        return total + _residuals(problem.y - line, scale, noise)

    return log_density


def _log_normal(x: np.ndarray | float, sd: float) -> np.ndarray:
    return -np.square(x / sd) / 2 - math.log(sd * math.sqrt(2 * math.pi))


def _residuals(residuals: np.ndarray, scale: float, noise: float) -> float:
    """A group's mean residual is independent of the deviations from it."""
    means = residuals.mean(1, keepdims=True)
    between = _log_normal(means, math.hypot(scale, noise / ROWS**0.5))
    within = _log_normal(residuals - means, noise).sum(1, keepdims=True)
    return (between + within - _log_normal(0.0, noise / ROWS**0.5)).sum()


def _counts(problem: Problem, line: np.ndarray, scale: float, fineness: int) -> float:
    """The log likelihood without factorials. Each group's effect is summed over an even grid that
    is finer than the narrowest group's posterior, where that rule converges exponentially."""
    totals = problem.y.sum(1, keepdims=True)
    information = ROWS / 4 if problem.family == "logistic" else totals.max()
    step = 0.8 * (information + scale**-2) ** -0.5 / fineness
    u = np.arange(-8 * scale, 8 * scale + step, step)
    terms = totals * u + _log_normal(u, scale)
    if problem.family == "logistic":
        terms -= np.log(math.prod(1 + np.outer(odds, np.exp(u)) for odds in np.exp(line.T)))
    else:
        terms -= np.outer(np.exp(line).sum(1), np.exp(u))
    peaks = terms.max(1, keepdims=True)
    sums = np.exp(np.maximum(terms - peaks, -100)).sum(1)  # underflow is slow
    return (problem.y * line).sum() + peaks.sum() + np.log(step * sums).sum()


def _mode(log_density: LogDensity, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A point close to the mode, and the precision there, by Newton's method."""
    h = 1e-3
    shifts = h * np.eye(len(point))
    for _ in range(50):
        here = log_density(point)
        up, down = (np.array([log_density(point + s) for s in side]) for side in (shifts, -shifts))
        precision = np.diag(2 * here - up - down) / h**2
        for i, j in itertools.combinations(range(len(point)), 2):
            both = log_density(point + shifts[i] + shifts[j])
            precision[i, j] = precision[j, i] = (up[i] + up[j] - here - both) / h**2
        move = np.linalg.solve(precision, (up - down) / (2 * h))
        point = point + move
        if move @ precision @ move < 0.5:
            return point, precision
    raise ArithmeticError("Newton's method did not converge.")


def _gauss_hermite(
    log_density: LogDensity, centre: np.ndarray, precision: np.ndarray, nodes: int
) -> float:
    z, weights = np.polynomial.hermite_e.hermegauss(nodes)
    log_weights = np.log(weights) + z**2 / 2
    root = np.linalg.cholesky(np.linalg.inv(precision))
    terms = [
        log_density(centre + root @ z[index]) + log_weights[index].sum()
        for index in map(list, np.ndindex(*[nodes] * len(centre)))
    ]
    return logsumexp(terms) + np.log(np.diag(root)).sum()
