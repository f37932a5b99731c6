"""The evidence of a relaxed regression, by importance sampling in NumPy."""

import math
from collections.abc import Collection, Sequence
from functools import partial

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.data.table import Table
from bnppl.exact.families import Families
from bnppl.exact.laplace import Differenced
from bnppl.exact.special import log_rising
from bnppl.exact.sufficient import Statistics
from bnppl.likelihoods.per_family import estimate_each
from bnppl.likelihoods.relaxed.conjugate import update
from bnppl.likelihoods.relaxed.prior import Relaxed
from bnppl.likelihoods.strata import RegressionData, regressions
from bnppl.likelihoods.terms import CURVE_SD, SPREAD_SD, TAIL_MEDIAN, TAIL_SD


def estimates(prior: Relaxed, data: Statistics, families: Families) -> Floats:
    return estimate_each(partial(_integrals, prior), data, families)


def _integrals(
    prior: Relaxed, table: Table, node: str, parents: Sequence[str]
) -> list[Differenced | float]:
    parts = regressions(prior.spec, table, node, parents)
    relaxations = prior.likelihoods[node].relaxations
    return [integral(part, relaxations) or update(part).log_evidence for part in parts]


def integral(part: RegressionData, relaxations: Collection[str]) -> Differenced | None:
    """None if the relaxations add nothing to this regression.

    The coordinates are β and the log of the noise's squared scale, and then the standardised
    coefficients of the added terms, of the spread, and log(ν − 2).
    """
    design, scaled, shape = part.design.T, part.scaled, part.prior.shape
    curves = CURVE_SD * part.added(relaxations).T
    varies = "varying-variance" in relaxations and part.parents.size
    spreads = SPREAD_SD * part.spreads().T if varies else design[:0]
    tails = "student-t" in relaxations
    extra, (width, rows) = len(curves) + len(spreads) + tails, design.shape
    if not extra:
        return None
    ends = np.cumsum([width, 1, len(curves), len(spreads)])
    constant = shape * math.log(shape) - math.lgamma(shape) - rows * math.log(part.unit)
    constant -= (width + extra) * math.log(math.tau) / 2

    def log_density(points: Floats) -> Floats:
        beta, log_square, curve, spread, tail = np.split(points, ends, axis=1)
        squares = np.square(scaled - beta @ design - curve @ curves)
        squares *= np.exp(-log_square - 2 * spread @ spreads if len(spreads) else -log_square)
        log_variance = log_square = log_square[:, 0]
        if tails:
            excess = TAIL_MEDIAN * np.exp(TAIL_SD * tail[:, 0])
            df, log_variance = 2 + excess, log_square + np.log1p(2 / excess)
            noise = rows * (log_rising(np.log(df / 2), 0.5) - np.log(math.pi * df) / 2)
            noise -= (df + 1) / 2 * np.log1p(squares / df[:, None]).sum(1)
        else:
            noise = -(squares.sum(1) + rows * math.log(math.tau)) / 2
        noise -= rows * log_square / 2 + spread @ spreads.sum(1)
        prior = -(shape + width / 2) * log_variance - np.square(points[:, width + 1 :]).sum(1) / 2
        prior -= (shape + np.square(beta).sum(1) / 2) * np.exp(-log_variance)
        return constant + prior + noise

    standard = update(part)
    variance, root = standard.rate / standard.shape, np.eye(width + 1 + extra) / math.sqrt(rows)
    root[:width, :width] = math.sqrt(variance) * np.linalg.inv(standard.root)
    start = np.concatenate([standard.mean, [math.log(variance)], np.zeros(extra)])
    return Differenced(log_density, start, root)
