"""Special functions that stay accurate at extreme hyperparameters."""

import math

import numpy as np
from numpy.typing import ArrayLike

from bnppl.core.arrays import Floats, Ints

_STIRLING_FROM = 1e3
_FEW_ARGUMENTS = 256
_SERIES_FROM = 12
# B_2k / (2k (2k − 1)) for k = 5 down to 1. From 12 on, the next term is below 3e-15.
_SERIES = (1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)


def log_rising(log_start: ArrayLike, steps: ArrayLike, which: Ints | None = None) -> Floats:
    """log Γ(a + n)/Γ(a) for a = exp(log_start) and n = steps.

    Taking log a keeps tiny concentrations from underflowing. For large a the two log-gammas
    cancel, so the difference of their Stirling series is used. Where many n share a few a,
    `which` gives each n's place along the last axis of `log_start`.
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


def log_gamma(arguments: ArrayLike) -> Floats:
    """log Γ(x) for x ≥ 0.

    Importing SciPy's would double the time of `bnppl score`, and it is slower on long arrays.
    """
    x = np.ravel(np.asarray(arguments, float))
    if len(x) <= _FEW_ARGUMENTS:
        values = np.array([math.inf if z == 0 or z > 1e305 else math.lgamma(z) for z in x.tolist()])
        return values.reshape(np.shape(arguments))
    values = _stirling(x)
    small = np.flatnonzero(x < _SERIES_FROM)
    # Γ(x) = Γ(x + 12) / (x (x + 1) … (x + 11)), with the factors paired from both ends.
    low, last = x[small], _SERIES_FROM - 1
    product = ends = low * (low + last)
    for k in range(1, _SERIES_FROM // 2):
        product = product * (ends + k * (last - k))
    values[small] = _stirling(low + _SERIES_FROM) - np.log(product)
    return values.reshape(np.shape(arguments))


def _stirling(x: Floats) -> Floats:
    """(x − ½)(log x − 1) + (log 2π − 1)/2 + Σ_k B_2k / (2k (2k − 1) x^(2k − 1))."""
    work = 1 / x
    work *= work
    series = _SERIES[0] * work
    for coefficient in _SERIES[1:-1]:
        series += coefficient
        series *= work
    series += _SERIES[-1]
    series /= x
    series += (math.log(2 * math.pi) - 1) / 2
    np.log(x, out=work)
    work -= 1
    work *= x - 0.5
    work += series
    return work
