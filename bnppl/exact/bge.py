"""log p(D^Y) for continuous variables."""

import math
from collections.abc import Sequence

import numpy as np

from bnppl.arrays import Floats
from bnppl.data.statistics import Moments
from bnppl.exact.special import log_rising
from bnppl.priors.normal_wishart import NormalWishart


def log_marginal(prior: NormalWishart, names: Sequence[str], data: Moments) -> float:
    """p(D^Y) = π^{−lm/2} (α_μ/(α_μ+m))^{l/2} c(l, α_WY+m)/c(l, α_WY)
    · |T_0^YY|^{α_WY/2} |T_m^YY|^{−(α_WY+m)/2}, from the moments of all the prior's variables.
    """
    m, size, subset = data.rows, len(names), prior.positions(names)
    formula = prior.spec.formula
    alpha = prior.alpha_w if formula == "1995" else prior.alpha_w - len(prior.names) + size
    prior_root = np.linalg.cholesky(prior.scale).T
    shift = math.sqrt(prior.alpha_mu * m / (prior.alpha_mu + m)) * (prior.mean - data.mean)
    others = [place for place in range(len(prior.names)) if place not in subset]
    log_t0, log_tm = (
        _log_det(root) - _log_det(root[:, others])
        if formula == "2002"
        else _log_det(root[:, subset])
        for root in (prior_root, np.vstack([shift, data.root, prior_root]))
    )
    log_c_ratio = log_rising(np.log((alpha - np.arange(size)) / 2), m / 2).sum()
    return float(
        -size * m / 2 * math.log(math.pi)
        - size / 2 * math.log1p(m / prior.alpha_mu)
        + log_c_ratio
        + alpha / 2 * log_t0
        - (alpha + m) / 2 * log_tm
    )


def _log_det(root: Floats) -> float:
    """log |root' root|. Householder QR keeps small rows accurate when large rows come first."""
    by_size = root[np.argsort(-np.abs(root).max(axis=1, initial=0))]
    return float(2 * np.log(np.abs(np.diag(np.linalg.qr(by_size, mode="r")))).sum())
