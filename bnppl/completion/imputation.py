"""The distribution of the missing cells given the observed ones, and draws from it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bnppl.completion.cases import Cases, Filled, Statistics
from bnppl.completion.conjugate import Parameters
from bnppl.completion.continuous import Conditional, draw, integrate
from bnppl.core.arrays import Floats

_NUMBERS_AT_ONCE = 2**21


class Distribution(NamedTuple):
    chances: Floats  # (ways of all cases, particles)
    log_chances: Floats
    by_case: Floats  # (cases, particles): the log likelihood of the observed cells
    continuous: list[Conditional | None]  # for each stack


def distribution(cases: Cases, parameters: Parameters) -> Distribution:
    logs = cases.cells @ parameters.log_theta
    chances, by_case, continuous = np.empty_like(logs), [np.zeros((0, logs.shape[1]))], []
    for (stack, own), (_, shares) in zip(
        cases.by_stack(logs), cases.by_stack(chances), strict=True
    ):
        conditional = None
        if stack.regressed:
            density, conditional = integrate(stack, parameters)
            own += density.transpose(1, 2, 0)
        peak = own.max(1, keepdims=True)
        own -= peak
        mass = np.exp(own, out=shares).sum(1, keepdims=True)
        shares /= mass
        own -= np.log(mass, out=mass)
        if conditional and conditional.doubt is not None and stack.ways > 1:
            even = conditional.doubt.max(2).T[:, None] / 2  # the ways' weights are in doubt too
            shares += even * (1 / stack.ways - shares)
            np.log(shares, out=own)
        by_case.append((peak + mass)[:, 0])
        continuous.append(conditional)
    return Distribution(chances, logs, np.concatenate(by_case), continuous)


def impute(
    cases: Cases, parameters: Parameters, rng: np.random.Generator
) -> tuple[Statistics, Floats]:
    """A completion for each particle, and the log density with which it was drawn."""
    drawn = [
        _draw_cases(cases, distribution(cases, own), rng) for own in in_chunks(cases, parameters)
    ]
    if len(drawn) == 1:
        return drawn[0]
    return Statistics.joined([own for own, _ in drawn]), np.concatenate([own for _, own in drawn])


def expect(cases: Cases, parameters: Parameters) -> tuple[Statistics, Floats]:
    """The expected statistics, and the log likelihood of the cases' observed cells."""
    found = distribution(cases, parameters)
    filled = [own and Filled(own.mean, own.spread @ own.spread.mT) for own in found.continuous]
    taken = found.chances * cases.repeats.repeat(cases.ways)[:, None]
    return cases.statistics(taken, filled), cases.repeats @ found.by_case


def in_chunks(cases: Cases, parameters: Parameters) -> Iterator[Parameters]:
    """So few particles at a time that their ways fit in memory."""
    particles, step = parameters.log_theta.shape[1], max(1, _NUMBERS_AT_ONCE // max(cases.work, 1))
    for start in range(0, particles, step):
        own = slice(start, start + step)
        rest = (tuple(array[own] for array in field) for field in parameters[1:])
        yield Parameters(np.ascontiguousarray(parameters.log_theta[:, own]), *rest)


def _draw_cases(
    cases: Cases, found: Distribution, rng: np.random.Generator
) -> tuple[Statistics, Floats]:
    taken, filled = np.empty_like(found.chances), list[Filled | None]()
    log_density = np.zeros(taken.shape[1])
    stacks = zip(
        cases.by_stack(found.chances), cases.by_stack(taken), found.continuous, strict=True
    )
    for (stack, chances), (_, own), conditional in stacks:
        _draw_ways(stack.repeats, chances, own, rng)
        if conditional is None:
            filled.append(None)
            continue
        values, density = draw(conditional, rng)
        filled.append(Filled(values))
        log_density += np.einsum("cwp,pcw->p", own, density)
    log_density += np.einsum("wp,wp->p", taken, found.log_chances)
    return cases.statistics(taken, filled), log_density


def _draw_ways(repeats: Floats, chances: Floats, taken: Floats, rng: np.random.Generator) -> None:
    if chances.shape[1] == 1:
        taken[:] = repeats[:, None, None]
    elif repeats.max() == 1:
        uniform = rng.random(chances[:, 0].shape)
        left = np.ones(uniform.shape, bool)
        for way in range(chances.shape[1] - 1):
            uniform -= chances[:, way]
            taken[:, way] = left & (uniform < 0)
            left &= uniform >= 0
        taken[:, -1] = left
    else:
        rest = np.cumsum(chances[:, ::-1], axis=1)[:, ::-1]
        remaining = np.repeat(repeats.astype(np.int64)[:, None], chances.shape[2], 1)
        for way in range(chances.shape[1] - 1):
            taken[:, way] = drawn = rng.binomial(
                remaining, chances[:, way] / rest[:, way].clip(1e-300)
            )
            remaining -= drawn
        taken[:, -1] = remaining
