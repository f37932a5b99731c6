"""Hierarchical priors, with the parameters that they join integrated out.

Each prior is the standard one when its hyperparameters are 0. The likelihoods take the array
library as `xp`, so that NumPyro and plain NumPy evaluate the same lines. Zeros are neutral padding.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import gammaln

from bnppl.core.arrays import Floats, zero_padded
from bnppl.likelihoods.strata import CountTable, RegressionData

Arrays = dict[str, np.ndarray]

# Prior standard deviations of the hyperparameters.
LOG_STRENGTH_SD, LOG_SCALE_SD, TILT_SD, SHIFT_SD, SLOPE_SD = 3.0, 1.5, 1.5, 1.0, 0.5
# Six prior standard deviations. Far beyond it, differences of log Γ are all rounding error.
MAX_LOG_STRENGTH = 18.0


def _stacked(pieces: Sequence[np.ndarray]) -> np.ndarray:
    widest = np.max([piece.shape[1:] for piece in pieces], axis=0)
    return np.concatenate([zero_padded(piece, (len(piece), *widest)) for piece in pieces])


def regression_arrays(parts: Sequence[RegressionData], across_nodes: bool) -> Arrays:
    """`widths` are the prior standard deviations of the hyperparameters, in their order."""
    units = [_one_regression(part, across_nodes) for part in parts]
    arrays = {name: _stacked([np.array([unit[name]]) for unit in units]) for name in units[0]}
    shifts = [SLOPE_SD if across_nodes else SHIFT_SD] * arrays["loading"].shape[2]
    return {**arrays, "widths": np.array([LOG_STRENGTH_SD, LOG_SCALE_SD, *shifts])}


def table_arrays(tables: Sequence[CountTable], states: Sequence[Sequence[str]]) -> Arrays:
    """States with the same label share a tilt, in whichever node they occur."""
    names = list(dict.fromkeys(label for own in states for label in own))
    labels = [
        np.tile([names.index(label) for label in own], (len(table.counts), 1))
        for own, table in zip(states, tables, strict=True)
    ]
    return {
        "counts": _stacked([table.counts for table in tables]),
        "concentration": _stacked([table.concentration for table in tables]),
        "labels": _stacked(labels),
        "widths": np.array([LOG_STRENGTH_SD] + [TILT_SD] * len(names)),
    }


def _slopes(part: RegressionData) -> Floats:
    """The move of β when each coefficient grows by one prior sd of the node per sd of a parent."""
    root = part.prior.parent_root
    parent_sd = np.linalg.norm(root, axis=0)
    node_sd = math.sqrt(2 * part.prior.rate + np.sum((root @ part.prior.coefficients) ** 2))
    return np.append(0.0, root @ (node_sd / parent_sd) / part.unit)[:, None]


def _one_regression(part: RegressionData, across_nodes: bool) -> dict[str, Any]:
    design, scaled, rows, shape = part.design, part.scaled, len(part.rows), part.prior.shape
    constant = gammaln(shape + rows / 2) - gammaln(shape)
    moves = np.eye(design.shape[1])
    if across_nodes:
        # Nodes have unrelated intercepts, so each is integrated out under its standard prior.
        inflation = 1 + rows / part.prior.alpha_mu
        removed, moves = 1 - inflation**-0.5, _slopes(part)
        design, scaled = design - removed * design.mean(axis=0), scaled - removed * scaled.mean()
        design[:, 0] = 0
        constant -= math.log(inflation) / 2
    left, singular, right = np.linalg.svd(design, full_matrices=False)
    projection = left.T @ scaled
    return {
        "singular": singular,
        "projection": projection,
        "loading": singular[:, None] * (right @ moves),
        "squares": np.sum((scaled - left @ projection) ** 2),
        "rows": float(rows),
        "shape": shape,
        "constant": constant - rows * math.log(math.sqrt(2 * math.pi) * part.unit),
    }


def hierarchical_concentration(xp: Any, hyper: Any, concentration: Any, labels: Any) -> Any:
    """α_ijk · exp(tilt_k), rescaled so that each row's total is α_ij · exp(log strength)."""
    # A product with indicators, because the gradient of a lookup is a slow scatter.
    indicators = 1.0 * (labels[..., None] == xp.arange(len(hyper) - 1))
    tilted = concentration * (indicators @ xp.exp(hyper[1:]))
    before, after = concentration.sum(axis=1, keepdims=True), tilted.sum(axis=1, keepdims=True)
    strength = xp.exp(xp.minimum(hyper[0], MAX_LOG_STRENGTH))
    return tilted * strength * before / xp.where(before > 0, after, 1.0)


def log_gamma(xp: Any, x: Any) -> Any:
    """log Γ(x) for x > 0, from Stirling's series at x + 8, to about 1e-11.

    Its gradient takes a fraction of the time of JAX's own, which also covers negative x.
    """
    shifted = x + 8
    square = shifted**-2
    series = (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680))) / shifted
    rising = math.prod(x + step for step in range(8))
    stirling = (shifted - 0.5) * xp.log(shifted) - shifted + math.log(2 * math.pi) / 2
    return stirling + series - xp.log(rising)


def hierarchical_log_likelihood(xp: Any, hyper: Any, data: dict[str, Any]) -> Any:
    """log p(data | hyperparameters), for the arrays of `hierarchical_arrays`."""
    if "counts" in data:
        counts, totals = data["counts"], data["counts"].sum(axis=1)
        alpha = hierarchical_concentration(xp, hyper, data["concentration"], data["labels"])
        cell, row = xp.where(counts > 0, alpha, 1.0), xp.where(totals > 0, alpha.sum(axis=1), 1.0)
        cells = log_gamma(xp, cell + counts) - log_gamma(xp, cell)
        return cells.sum() - (log_gamma(xp, row + totals) - log_gamma(xp, row)).sum()
    # β | v ~ Normal(shift, v / strength) and v ~ InverseGamma(shape, shape · scale).
    inflation = 1 + data["singular"] ** 2 * xp.exp(-hyper[0])
    gaps = data["projection"] - data["loading"] @ hyper[2:]
    squares = data["squares"] + (gaps**2 / inflation).sum(axis=1)
    shape = data["shape"]
    rate = xp.where(shape > 0, shape, 1.0) * xp.exp(hyper[1])
    variance_part = shape * xp.log(rate) - (shape + data["rows"] / 2) * xp.log(rate + squares / 2)
    return (data["constant"] + variance_part).sum() - xp.log(inflation).sum() / 2


def funnel_arrays(arrays: Arrays) -> Arrays:
    """Coordinates without a funnel: the shared centre's principal `axes`, and who informs each.

    A strong prior lets the data fix the centre closely and a weak one does not, so the centre is
    sampled in units of its approximate spread. A poor approximation only slows the sampler.
    A source with `full` information passes on 1/(1/full + 1/(least + per_strength · strength)).
    """
    sources = _table_sources if "counts" in arrays else _regression_sources
    roots, full, least, per_strength, estimate = sources(arrays)
    weighted = roots * np.sqrt(full)[:, None, None]
    axes = np.linalg.eigh(np.einsum("uka,ukb->ab", weighted, weighted))[1]
    return {
        "axes": axes,
        "pooled": axes.T @ estimate,
        "informs": ((roots @ axes) ** 2).sum(axis=1),
        "full": full,
        "least": least,
        "per_strength": per_strength,
    }


def _table_sources(arrays: Arrays) -> tuple[Floats, ...]:
    """Each row is a source, with the multinomial's information at the pooled tilt."""
    counts, alpha, labels, widths = (
        arrays[n] for n in ("counts", "concentration", "labels", "widths")
    )
    totals, weight, size = counts.sum(axis=1), alpha.sum(axis=1), len(widths) - 1
    mean = alpha / np.where(weight > 0, weight, 1)[:, None]
    seen, expected = (
        np.bincount(labels.ravel(), v.ravel(), size) for v in (counts, mean * totals[:, None])
    )
    tilt = np.log((seen + 0.5) / (expected + 0.5))
    tilted = mean * np.exp(tilt)[labels]
    tilted /= np.where(weight > 0, tilted.sum(axis=1), 1)[:, None]
    indicators = np.eye(size)[labels]
    centred = indicators - (tilted[..., None] * indicators).sum(axis=1, keepdims=True)
    roots = np.sqrt(tilted)[..., None] * centred * widths[1:]
    return roots, totals, np.ones(len(totals)), weight, tilt / widths[1:]


def _regression_sources(arrays: Arrays) -> tuple[Floats, ...]:
    """Each principal direction of each regression is a source."""
    singular, shape = arrays["singular"], arrays["shape"]
    variance = (2 * shape + arrays["squares"] + 1e-9) / (2 * shape + arrays["rows"] + 1e-9)
    loading = arrays["loading"] * arrays["widths"][2:] / np.sqrt(variance)[:, None, None]
    loading = loading.reshape(singular.size, -1)
    target = (arrays["projection"] / np.sqrt(variance)[:, None]).ravel()
    estimate = np.linalg.lstsq(loading, target)[0]
    roots = loading / np.where(singular > 0, singular, 1).reshape(-1, 1)
    ones = np.ones(singular.size)
    return roots[:, None], singular.ravel() ** 2, 0 * ones, ones, estimate


def centre_and_spread(xp: Any, log_strength: Any, data: dict[str, Any]) -> tuple[Any, Any]:
    """Where the shared centre lies along each axis at this strength, and how widely."""
    passed = data["least"] + data["per_strength"] * xp.exp(log_strength)
    total = xp.where(data["full"] > 0, passed + data["full"], 1.0)
    information = (passed * data["full"] / total) @ data["informs"]
    return data["pooled"] * information / (1 + information), (1 + information) ** -0.5
