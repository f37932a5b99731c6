"""R-hat and effective sample sizes (Vehtari et al. 2021), for many quantities at once.

These are ArviZ's estimators, and a test holds them to its values. ArviZ itself takes one quantity
at a time, and importing it takes longer than checking a small network.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from bnppl.core.arrays import Floats

_VALUES_AT_ONCE = 2**17
_MIN_DRAWS = 4
_TAILS = (0.05, 0.95)


class Mixing(NamedTuple):
    """Each field has the shape of one draw."""

    rhat: Floats
    ess_bulk: Floats
    ess_tail: Floats


@np.errstate(all="ignore")
def mixing(draws: Floats) -> Mixing:
    """Rank-normalised split R-hat, and bulk and tail ESS, of (chain, draw, ...) values.

    A quantity that never moves gets an infinite R-hat.
    """
    series = np.moveaxis(draws.reshape(*draws.shape[:2], -1), -1, 0)
    found = np.full((3, len(series)), np.nan)
    step = max(_VALUES_AT_ONCE // math.prod(draws.shape[:2]), 1)
    for start in range(0, len(series) if draws.shape[1] >= _MIN_DRAWS else 0, step):
        some = np.ascontiguousarray(series[start : start + step], float)
        found[:, start : start + step] = np.where(np.ptp(some, (1, 2)) > 0, _mixing(some), np.nan)
    found[0, len(draws) < 2] = np.nan
    found = np.where(np.isnan(found), np.array([[np.inf], [0], [0]]), found)
    return Mixing(*(row.reshape(draws.shape[2:]) for row in found))


@np.errstate(all="ignore")
def ess_of_mean(chains: Floats) -> Floats:
    """The effective size of (..., chain, draw) values, for the error of their mean."""
    if chains.shape[-1] < _MIN_DRAWS:
        return np.ones(chains.shape[:-2])
    return np.fmax(_ess(_split(chains)), 1)


def _mixing(series: Floats) -> tuple[Floats, Floats, Floats]:
    halves = _split(series)
    scores, ordered = _normal_scores(halves)
    median = ordered[:, ordered.shape[1] // 2 - 1 :][:, :2].mean(1)
    folded = _normal_scores(np.abs(halves - median[:, None, None]))[0]
    every = np.sort(series.reshape(len(series), -1)) if series.shape[2] % 2 else ordered
    tails = [every[:, int(share * (every.shape[1] - 1)), None, None] for share in _TAILS]
    low, high = (_ess((halves <= quantile).astype(float)) for quantile in tails)
    return np.fmax(_rhat(scores), _rhat(folded)), _ess(scores), np.minimum(low, high)


def _split(chains: Floats) -> Floats:
    half = chains.shape[-1] // 2
    return np.concatenate([chains[..., :half], chains[..., -half:]], axis=-2)


def _normal_scores(series: Floats) -> tuple[Floats, Floats]:
    """The normal quantiles of each series' ranks, in which ties share the mean; and its values in
    order."""
    flat = series.reshape(len(series), -1)
    count = flat.shape[1]
    order = (flat.argsort() + count * np.arange(len(flat))[:, None]).ravel()
    ordered, opens = flat.take(order), np.ones(flat.size + 1, bool)
    opens[1:-1], opens[::count] = ordered[1:] != ordered[:-1], True
    starts = np.flatnonzero(opens)
    lengths, scores = np.diff(starts), np.empty(flat.size)
    scores[order] = _score_table(count)[2 * (starts[:-1] % count) + lengths - 1].repeat(lengths)
    return scores.reshape(series.shape), ordered.reshape(flat.shape)


@functools.lru_cache(maxsize=4)
def _score_table(count: int) -> Floats:
    """Blom's scores at the ranks 1, 1.5, 2, and so on."""
    return ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))


def _rhat(chains: Floats) -> Floats:
    between, within = chains.mean(-1).var(-1, ddof=1), chains.var(-1, ddof=1).mean(-1)
    return np.sqrt(between / within + 1 - 1 / chains.shape[-1])


def _ess(chains: Floats) -> Floats:
    """Geyer's initial monotone sequence: autocorrelations count in pairs, while those are > 0."""
    count, length = chains.shape[-2:]
    means = chains.mean(-1, keepdims=True)
    spectrum = np.fft.rfft(chains - means, 2 * length)
    power = (spectrum.real**2 + spectrum.imag**2).mean(-2)
    covariance = np.fft.irfft(power)[..., : 2 * max((length - 1) // 2, 1)] / length
    within = covariance[..., :1] * length / (length - 1)
    correlation = 1 - (within - covariance) / (covariance[..., :1] + means.var(-2, ddof=1))
    correlation[..., 0] = 1
    even, pairs = correlation[..., ::2], correlation[..., ::2] + correlation[..., 1::2]
    counts = np.logical_and.accumulate(pairs > 0, -1)
    counts[..., -1] = False
    last = counts.sum(-1, keepdims=True)
    following = np.where(pairs >= 0, even, even.clip(0))
    time = 2 * (np.minimum.accumulate(pairs, -1) * counts).sum(-1) - 1
    time += np.take_along_axis(following, last, -1)[..., 0]
    size = count * length
    constant = np.ptp(chains, (-2, -1)) < np.finfo(float).resolution
    return np.where(constant, size, size / np.maximum(time, 1 / math.log10(size)))
