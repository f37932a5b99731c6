"""Special functions that stay accurate at extreme hyperparameters."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from bnppl.arrays import Floats, Ints

_STIRLING_FROM = 1e3


def log_rising(log_start: ArrayLike, steps: ArrayLike, which: Ints | None = None) -> Floats:
    """log Γ(a + n)/Γ(a) for a = exp(log_start) and n = steps.

    Taking log a keeps tiny concentrations from underflowing. For large a the two log-gammas
    cancel, so the difference of their Stirling series is used. Where many n share a few a,
    `which` gives each n's place along the last axis of `log_start`.
    """
    log_a, n = np.asarray(log_start, float), np.asarray(steps, float)
    with np.errstate(all="ignore"):
        a = np.exp(log_a)
        log_gamma_a, any_large = gammaln(a + 1) - log_a, (a > _STIRLING_FROM).any()
        if which is not None:
            a, log_gamma_a = a.take(which, -1), log_gamma_a.take(which, -1)
        value = gammaln(a + n) - log_gamma_a
        if any_large:
            series = n * np.log(a) + (a + n - 0.5) * np.log1p(n / a) - n - n / a / (a + n) / 12
            value = np.where(a > _STIRLING_FROM, series, value)
    return np.where(n == 0, 0.0, value)
