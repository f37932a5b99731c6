"""The relaxed families as NumPyro models, and their data.

Padding any array with zeros leaves the evidence unchanged, so families of many sizes can share
one compilation.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from bnppl.core.arrays import zero_padded
from bnppl.likelihoods.hierarchical import arrays as hierarchical
from bnppl.likelihoods.hierarchical.arrays import Arrays
from bnppl.likelihoods.strata import RegressionData
from bnppl.likelihoods.terms import CURVE_SD, SPREAD_SD, TAIL_MEDIAN, TAIL_SD
from bnppl.samplers.target import Block


def _standard_normals(name: str, count: int) -> Any:
    return numpyro.sample(name, dist.Normal().expand([count]).to_event(1))


def relaxed_regression(
    response: Any,
    offset: Any,
    unit: Any,
    design: Any,
    shape: Any,
    weights: Any,
    curves: Any = None,
    spreads: Any = None,
    tail_median: Any = None,
) -> Any:
    """A `RegressionData` under its standard prior, with any of three extensions.

    `curves` add to the mean and `spreads` to log σ, each with standard normal coefficients.
    With `tail_median` the noise is Student-t, and v is still its variance. Returns β and v.
    """
    shrink = 1.0  # the squared scale of the noise over its variance
    if tail_median is not None:
        excess = numpyro.sample("df_above_2", dist.LogNormal(jnp.log(tail_median), TAIL_SD))
        df, shrink = numpyro.deterministic("df", excess + 2), excess / (excess + 2)
    # The data fix the scale even when they leave the variance open, so the scale is sampled.
    scale_squared = numpyro.sample("scale_squared", dist.InverseGamma(shape, shape * shrink))
    variance = scale_squared / shrink
    beta = numpyro.sample(
        "beta", dist.Normal(0, jnp.sqrt(variance)).expand([design.shape[1]]).to_event(1)
    )
    mean, scale = design @ beta, unit * jnp.sqrt(scale_squared)
    if curves is not None:
        mean = mean + curves @ _standard_normals("curve", curves.shape[1])
    if spreads is not None:
        scale = scale * jnp.exp(spreads @ _standard_normals("spread", spreads.shape[1]))
    centre = offset + unit * mean
    noise = dist.Normal(centre, scale) if tail_median is None else dist.StudentT(df, centre, scale)
    with numpyro.handlers.scale(scale=jnp.where(weights > 0, weights, 1.0)):
        numpyro.sample("observed", noise.mask(weights > 0), obs=response)
    return beta, variance


def hierarchical_model(widths: Any, **data: Any) -> Any:
    """The hierarchical priors of `hierarchical`. Returns the hyperparameters."""
    # The log strength, and for regressions the log scale, in prior standard deviations.
    strength = _standard_normals("strength", widths.shape[0] - data["pooled"].shape[0])
    centre, spread = hierarchical.centre_and_spread(jnp, widths[0] * strength[0], data)
    shared = numpyro.sample("shared", dist.Normal(-centre / spread, 1 / spread).to_event(1))
    standard_normal = jnp.concatenate([strength, data["axes"] @ (centre + spread * shared)])
    hyper = numpyro.deterministic("hyper", widths * standard_normal)
    numpyro.factor("observed", hierarchical.hierarchical_log_likelihood(jnp, hyper, data))
    return hyper


def regression_arrays(regression: RegressionData, relaxations: Collection[str]) -> Arrays:
    """The arguments of `relaxed_regression`, with one row for each row of data."""
    arrays = {
        "response": regression.response,
        "offset": regression.offset,
        "unit": np.array(regression.unit),
        "design": regression.design,
        "shape": np.array(regression.prior.shape),
        "weights": np.ones(len(regression.rows)),
    }
    if "student-t" in relaxations:
        arrays["tail_median"] = np.array(TAIL_MEDIAN)
    if "varying-variance" in relaxations and regression.parents.size:
        arrays["spreads"] = SPREAD_SD * regression.spreads()
    if (curves := regression.added(relaxations)).size:
        arrays["curves"] = CURVE_SD * curves
    return arrays


def regression_block(regression: RegressionData, relaxations: Collection[str]) -> Block:
    arrays = regression_arrays(regression, relaxations)
    # The offset is taken out first, so that a column that sits far from zero keeps its digits.
    arrays |= {"response": regression.response - regression.offset, "offset": np.array(0.0)}
    if "curves" in arrays and not arrays.keys() & {"spreads", "tail_median"}:
        arrays |= _rotated(arrays)
    return Block(relaxed_regression, arrays, unimodal=True)


def _rotated(arrays: Arrays) -> Arrays:
    """Rotate the rows so that all but a few are zero, which even Gaussian noise does not notice."""
    terms = arrays["design"].shape[1]
    columns = np.column_stack([arrays[name] for name in ("design", "curves", "response")])
    root = np.asarray(np.linalg.qr(columns, "r"))
    weights = np.append(np.ones(len(root)), len(arrays["response"]) - len(root))
    root = np.pad(root, ((0, 1), (0, 0)))
    return {
        "design": root[:, :terms],
        "curves": root[:, terms:-1],
        "response": root[:, -1],
        "weights": weights,
    }


def hierarchical_block(arrays: Arrays) -> Block:
    """The rows are padded to a power of two, so that runs on other data reuse the compilation."""
    rows = max(len(array) for name, array in arrays.items() if name != "widths")
    room = 2 ** max(4, math.ceil(math.log2(rows))) if rows <= 256 else rows
    padded = {
        name: zero_padded(a, (room, *a.shape[1:])) for name, a in arrays.items() if name != "widths"
    }
    padded["widths"] = arrays["widths"]
    return Block(hierarchical_model, padded | hierarchical.funnel_arrays(padded), unimodal=True)


def padded_alike(blocks: Sequence[Block]) -> list[Block]:
    """The same integrals in few shapes. No block grows to over twice its rows or cells, or 100."""
    rows = [
        next(b.data[n].size for n in ("response", "counts", "singular") if n in b.data)
        for b in blocks
    ]
    kinds: dict[Any, list[list[int]]] = defaultdict(list)
    for index in sorted(range(len(blocks)), key=lambda at: -rows[at]):
        classes = kinds[blocks[index].model, frozenset(blocks[index].data)]
        if not classes or rows[classes[-1][0]] > max(2 * rows[index], 100):
            classes.append([])
        classes[-1].append(index)
    padded = list(blocks)
    for indices in (indices for classes in kinds.values() for indices in classes):
        names = blocks[indices[0]].data
        shapes = {n: np.max([blocks[p].data[n].shape for p in indices], axis=0) for n in names}
        for index in indices:
            data = {n: zero_padded(a, shapes[n]) for n, a in blocks[index].data.items()}
            padded[index] = Block(blocks[index].model, data, unimodal=True)
    return padded
