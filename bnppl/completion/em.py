"""EM from several starts at once, and the Cheeseman-Stutz bound that it gives."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from bnppl.completion.cases import Statistics
from bnppl.completion.conjugate import Conjugate, Parameters
from bnppl.completion.imputation import expect
from bnppl.completion.layout import Component
from bnppl.core.arrays import Floats

MAX_STEPS, _SETTLED = 5000, 1e-9
_MAX_NUMBERS = 3e8  # in all steps from all starts
_EXACT_FIT = 1e-12  # of a node's sum of squares


@np.errstate(all="ignore")
def cheeseman_stutz(
    conjugate: Conjugate, starts: Statistics, steps: int = MAX_STEPS
) -> tuple[Floats, Floats, Statistics]:
    """From each start: its value, the log likelihood, and the expected statistics D' at the mode θ.

    The value is log p(D') − log p(D' | θ) + log p(D | θ). At any θ, that is a lower bound on the
    log evidence, by Jensen's inequality.
    """
    known = _known(conjugate.component, starts.particles)
    mode, added, observed = _run_em(conjugate.component, known, starts, conjugate.mode, steps)
    values = (
        conjugate.base + conjugate.log_evidence(added) - _log_likelihood(added, mode) + observed
    )
    return values, observed + _log_likelihood(known, mode), added


@np.errstate(all="ignore")
def max_log_likelihood(conjugate: Conjugate, starts: Statistics) -> float:
    """NaN where a regression can fit its rows exactly, so that there is no maximum."""
    component = conjugate.component
    known, cases = _known(component, starts.particles), component.cases
    whole = np.array([own[0, :, 0, 0].sum() for own in known.products])
    in_full = whole.copy()  # the rows that observe all of a family's continuous cells
    for stack in cases.stacks:
        for family in stack.regressed:
            in_full[family.node] += 0 if family.unknown.any() else stack.repeats.sum()
    if any(0 < rows < width for rows, (_, width) in zip(in_full, cases.shapes, strict=True)):
        return math.nan
    maximise = partial(_maximum_likelihood, conjugate, known)
    fitted, _, observed = _run_em(component, known, starts, maximise, MAX_STEPS)
    pairs = zip(component.regressions, whole, strict=True)
    units = sum((own.observed + rows) * math.log(own.scale[-1]) for own, rows in pairs)
    return float(np.fmax.reduce(observed + _log_likelihood(known, fitted)) - units)


def _run_em(
    component: Component,
    known: Statistics,
    added: Statistics,
    maximise: Callable[[Statistics], Parameters],
    steps: int,
) -> tuple[Parameters, Statistics, Floats]:
    """The parameters, the cases' expected statistics, and their log likelihood. That is NaN for a
    start from which the likelihood is unbounded."""
    last, lost = np.full(added.particles, -np.inf), np.zeros(added.particles, bool)
    work = (component.cases.work + 1) * added.particles
    for _ in range(min(max(int(_MAX_NUMBERS / work), 200), steps)):
        parameters = maximise(added)
        for weights in parameters.weights:
            lost |= np.isnan(weights).any((1, 2))
            weights[lost] = 1
        added, observed = expect(component.cases, parameters)
        height = observed + _log_likelihood(known, parameters)
        if (lost | (np.abs(height - last) < _SETTLED + 1e-14 * np.abs(height))).all():
            break
        last = height
    return parameters, added, np.where(lost, np.nan, observed)


def _known(component: Component, particles: int) -> Statistics:
    """Of the rows that observe a whole family."""
    known = component.cases.nothing(particles)
    known.counts[:] = component.complete_counts
    for family, products in zip(component.regressions, known.products, strict=True):
        for index, moments in enumerate(family.moments):
            centre = np.append(1, (moments.mean - family.centre) / family.scale)
            spread = np.pad(moments.root / family.scale, ((0, 0), (1, 0)))
            products[:, index] = moments.rows * np.outer(centre, centre) + spread.T @ spread
    return known


def _log_likelihood(data: Statistics, parameters: Parameters) -> Floats:
    total = (data.counts * parameters.log_theta).sum(0)
    for products, weights in zip(data.products, parameters.weights, strict=True):
        total += (products[..., 0, 0] * np.log(weights[..., -1] / math.sqrt(2 * math.pi))).sum(1)
        total -= np.einsum("pci,pcij,pcj->p", weights, products, weights) / 2
    return total


def _maximum_likelihood(conjugate: Conjugate, known: Statistics, added: Statistics) -> Parameters:
    data, weights = known.plus(added), []
    for products in data.products:
        inverse = np.linalg.pinv(products[..., :-1, :-1], _EXACT_FIT, hermitian=True)
        slopes = (inverse @ products[..., :-1, -1:])[..., 0]
        line = np.concatenate([-slopes, np.ones_like(slopes[..., :1])], axis=-1)
        rows, residual = products[..., 0, 0], (line * products[..., -1]).sum(-1)
        bounded = (rows > slopes.shape[-1]) & (residual > _EXACT_FIT * products[..., -1, -1])
        weights.append(line * np.sqrt(np.where(bounded, rows / residual, np.nan))[..., None])
    return Parameters(conjugate.log_shares(data.counts + 1e-300), tuple(weights))
