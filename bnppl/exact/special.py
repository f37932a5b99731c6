"""Special functions that stay accurate at extreme hyperparameters."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from bnppl.arrays import Floats

_STIRLING_FROM = 1e3


def log_rising(log_start: ArrayLike, steps: ArrayLike) -> Floats:
    """log Γ(a + n)/Γ(a) for a = exp(log_start) and n = steps.

    Taking log a keeps tiny concentrations from underflowing. For large a the two log-gammas
    cancel, so the difference of their Stirling series is used.
    """
    log_a, n = np.asarray(log_start, float), np.asarray(steps, float)
    a = np.exp(log_a)
    with np.errstate(all="ignore"):
        value = log_a + gammaln(a + n) - gammaln(a + 1)
        if np.any(a > _STIRLING_FROM):
            series = n * log_a + (a + n - 0.5) * np.log1p(n / a) - n - n / a / (a + n) / 12
            value = np.where(a > _STIRLING_FROM, series, value)
    return np.where(n == 0, 0.0, value)
