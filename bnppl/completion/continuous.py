"""The density of a stack's observed continuous cells, and the distribution of its missing ones.

Arrays have the axes (particle, case, way) first. Given the parameters, everything is exact. The
predictive distribution of missing cells is only approximated, for which the weights correct.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from bnppl.completion.cases import Stack
from bnppl.completion.conjugate import Parameters
from bnppl.core.arrays import Floats

_LOG_ROOT_2PI = math.log(2 * math.pi) / 2
# A case's strain is its squared residuals over their degrees of freedom. Times the residuals'
# length, it is about how far the usual approximation can be off, in standard deviations.
_STRAINED = 0.6
_MAX_DOUBT, _HEAVY_TAILS = 0.9, 3.0


class Conditional(NamedTuple):
    """A normal distribution, or with `freedom` a Student t.

    The `others`, if any, together replace it with the probability `doubt`.
    """

    mean: Floats
    spread: Floats  # upper triangular; times its transpose, the covariance or scale matrix
    freedom: Floats | None = None
    others: Sequence["Conditional"] = ()
    doubt: Floats | None = None


def integrate(stack: Stack, parameters: Parameters) -> tuple[Floats, Conditional | None]:
    def of(field: tuple[Floats, ...]) -> list[Floats]:
        return [field[family.node][:, family.configurations] for family in stack.regressed]

    weights = of(parameters.weights)
    solved = first = _solve(stack, weights)
    squares = [own**2 for own in _applied(stack, weights, solved)]
    if not parameters.freedom:
        pairs = zip(weights, squares, strict=True)
        terms = [np.log(own[..., -1]) - _LOG_ROOT_2PI - square / 2 for own, square in pairs]
    else:
        freedom, leverages = (
            of(parameters.freedom),
            _applied(stack, of(parameters.leverage), solved),
        )
        pairs = zip(weights, leverages, strict=True)
        widened = [own / np.sqrt(1 + np.square(v).sum(-1, keepdims=True)) for own, v in pairs]
        solved = _solve(stack, widened)
        each = zip(widened, _applied(stack, widened, solved), freedom, strict=True)
        terms = [np.log(own[..., -1]) + _log_student(residual**2, nu) for own, residual, nu in each]
        if solved and first:
            least = np.min(np.broadcast_arrays(*freedom), 0).clip(0.5)
            solved, strain = solved._replace(freedom=least), np.asarray(sum(squares)) / least
            if (strain * np.sqrt(1 + strain * least)).max() > _STRAINED:
                others = _other_explanations(stack, weights, first._replace(freedom=least), strain)
                solved = solved._replace(others=others, doubt=(strain / 2).clip(1e-3, _MAX_DOUBT))
    density = np.asarray(sum(terms))
    if solved:
        density += _log_volume(solved.spread) + stack.unknowns * _LOG_ROOT_2PI
    return density, solved


def _other_explanations(
    stack: Stack, weights: list[Floats], plain: Conditional, strain: Floats
) -> list[Conditional]:
    """An outlier can inflate every family's variance, or any one family's alone.

    The first is what a joint Student t does, and gets half of the draws.
    """
    assert plain.freedom is not None
    inflation = np.sqrt(1 + strain)[..., None, None]
    heavy, distance = np.minimum(plain.freedom, _HEAVY_TAILS), np.sqrt(1 + strain * plain.freedom)
    joint = plain._replace(spread=plain.spread * inflation)
    found = [joint, Conditional(plain.mean, plain.spread * distance[..., None, None], heavy)]
    for index, own in enumerate(weights):
        loosened = own / distance.clip(None, 1e5)[..., None]
        alone = _solve(stack, [*weights[:index], loosened, *weights[index + 1 :]])
        assert alone is not None
        found.append(alone._replace(freedom=heavy))
    return found


def draw(conditional: Conditional, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Values of the missing cells, and the log density with which they were drawn."""
    if (doubt := conditional.doubt) is None:
        return _draw_one(conditional, rng)
    parts, rest = [conditional, *conditional.others], len(conditional.others) - 1
    shares = np.array([1 - doubt, doubt / 2, *[doubt / 2 / rest] * rest])
    chosen = (shares[:-1].cumsum(0) < rng.random(doubt.shape)).sum(0)
    values = np.take_along_axis(
        np.array([_draw_one(own, rng)[0] for own in parts]), chosen[None, ..., None], 0
    )[0]
    densities = [
        _log_density(own, np.linalg.solve(own.spread, (values - own.mean)[..., None])[..., 0])
        for own in parts
    ]
    return values, np.logaddexp.reduce(np.log(shares) + densities)


def _draw_one(own: Conditional, rng: np.random.Generator) -> tuple[Floats, Floats]:
    noise = rng.standard_normal(own.mean.shape)
    if own.freedom is not None:
        noise *= np.sqrt(own.freedom / rng.chisquare(own.freedom, noise.shape[:-1]))[..., None]
    return own.mean + np.einsum("...ij,...j->...i", own.spread, noise), _log_density(own, noise)


def _log_density(own: Conditional, standardised: Floats) -> Floats:
    square, size = np.square(standardised).sum(-1), standardised.shape[-1]
    if own.freedom is None:
        return -square / 2 - size * _LOG_ROOT_2PI - _log_volume(own.spread)
    return _log_student(square, own.freedom, size) - _log_volume(own.spread)


def _applied(stack: Stack, rows: Sequence[Floats], solved: Conditional | None) -> list[Floats]:
    """Each family's `rows` times its (1, parents, node), with missing cells at their means."""
    found = []
    for family, own in zip(stack.regressed, rows, strict=True):
        found.append(np.einsum("pcw...q,cq->pcw...", own, family.values))
        if solved and family.unknown.any():
            found[-1] += np.einsum("pcw...h,pcwh->pcw...", own @ family.unknown, solved.mean)
    return found


def _log_volume(spread: Floats) -> Floats:
    return np.log(np.diagonal(spread, axis1=-2, axis2=-1)).sum(-1)


def _log_student(square: Floats, freedom: Floats, size: int = 1) -> Floats:
    power = (freedom + size) / 2
    constant = gammaln(power) - gammaln(freedom / 2) - size / 2 * np.log(math.pi * freedom)
    return constant - power * np.log1p(square / freedom)


def _solve(stack: Stack, weights: list[Floats]) -> Conditional | None:
    """The residuals are linear in the missing cells, so their distribution is least squares'."""
    if not stack.unknowns:
        return None
    precision, pull = np.zeros(()), np.zeros(())
    for family, own in zip(stack.regressed, weights, strict=True):
        slopes = own @ family.unknown
        precision = precision + slopes[..., None] * slopes[..., None, :]
        pull = pull - slopes * np.einsum("pcwq,cq->pcw", own, family.values)[..., None]
    if stack.unknowns == 1:
        spread = precision**-0.5
    else:
        spread = np.linalg.inv(np.linalg.cholesky(precision)).mT
    mean = np.einsum("...ij,...j->...i", spread, np.einsum("...ji,...j->...i", spread, pull))
    return Conditional(mean, np.broadcast_to(spread, (*mean.shape, stack.unknowns)))
