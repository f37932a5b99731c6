"""Coordinates that take the funnel out of the hierarchical priors.

When the prior is strong the data fix the shared centre closely, and when it is weak they hardly do.
So the centre is sampled in units of its approximate spread at the current strength. This is only a
change of variables: a poor approximation slows the sampler, and cannot change the evidence.
"""

from typing import Any

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.models.relaxed_hierarchical import Arrays


def funnel_arrays(arrays: Arrays) -> Arrays:
    """Principal `axes` of the shared centre, its pooled estimate, and who informs each axis.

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
