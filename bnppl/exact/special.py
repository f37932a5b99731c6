"""Special functions that stay accurate at extreme hyperparameters."""

import math
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from bnppl.core.arrays import Floats, Ints

_STIRLING_FROM = 1e3
_FEW_ARGUMENTS = 1024


def log_rising(log_start: ArrayLike, steps: ArrayLike, which: Ints | None = None) -> Floats:
    """log Γ(a + n)/Γ(a) for a = exp(log_start) and n = steps.

    Taking log a keeps tiny concentrations from underflowing. For large a the two log-gammas
    cancel, so the difference of their Stirling series is used. Where many n share a few a,
    `which` gives each n's index along the last axis of `log_start`.
    """
    log_a, n = np.asarray(log_start, float), np.asarray(steps, float)
    with np.errstate(all="ignore"):
        a = np.exp(log_a)
        log_gamma_a, any_large = log_gamma(a + 1) - log_a, (a > _STIRLING_FROM).any()
        if which is not None:
            a, log_gamma_a = a.take(which, -1), log_gamma_a.take(which, -1)
        value = log_gamma(a + n) - log_gamma_a
        if any_large:
            series = n * np.log(a) + (a + n - 0.5) * np.log1p(n / a) - n - n / a / (a + n) / 12
            value = np.where(a > _STIRLING_FROM, series, value)
    return np.asarray(value) if n.all() else np.where(n == 0, 0.0, value)


def log_gamma(x: Floats) -> Floats:
    """SciPy's, except on short arrays: importing it would double the time of `bnppl score`."""
    if np.size(x) <= _FEW_ARGUMENTS:
        with suppress(ValueError, OverflowError):  # which it raises for an infinite value
            return np.fromiter(map(math.lgamma, np.ravel(x).tolist()), float).reshape(np.shape(x))
    from scipy.special import gammaln

    return gammaln(x)
