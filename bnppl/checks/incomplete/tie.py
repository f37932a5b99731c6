"""Require the blocks to add up to the likelihood of the raw rows, at a few parameter points."""

from typing import NamedTuple

import numpy as np

from bnppl.arrays import Floats
from bnppl.checks.incomplete.rowwise import Line, Point, rowwise_log_likelihood
from bnppl.models.incomplete.blocks import Split
from bnppl.models.incomplete.packing import Packed, unit_regression
from bnppl.models.incomplete.terms import Unit
from bnppl.models.row_block import RowBlock
from bnppl.problem import Problem
from bnppl.samplers.target import Block, Target, site_draws

_POINTS = 3


class Mismatch(NamedTuple):
    gap: float
    tolerance: float


def likelihood_mismatch(problem: Problem, split: Split, seed: int) -> Mismatch:
    """The gap at the point where it is largest for its tolerance, which allows for rounding."""
    rng, gaussian = np.random.default_rng(seed), problem.prior.normal_wishart
    origins = dict(zip(gaussian.names, gaussian.mean, strict=True)) if gaussian else {}
    points = [Point({}, {}, origins) for _ in range(_POINTS)]
    visits: list[tuple[Block, Floats]] = []
    for packed, block in split.coupled:
        visits.append((block, free := rng.standard_normal((_POINTS, block.dimension))))
        sites = site_draws(block, free[None])
        for place, point in enumerate(points):
            _read_coupled(point, packed, {name: values[0, place] for name, values in sites.items()})
    for unit, own in split.ordinary.items():
        visits.append((own, free := own.probe(rng, _POINTS)))
        for at, point in zip(free, points, strict=True):
            if isinstance(own, RowBlock):
                point.probabilities[unit] = np.zeros(len(problem.table.states[unit.node]))
                point.probabilities[unit][own.states] = np.exp(own.log_theta(at))
            else:
                point.lines[unit] = _centred_line(problem, unit, *own.parameters(at))
    parts = np.array([Target([b]).parts(at[None])[1][0] for b, at in visits]).reshape(-1, _POINTS)
    raw = [rowwise_log_likelihood(problem.table, problem.dag, point) for point in points]
    gaps = np.nan_to_num(np.abs(parts.sum(0) - raw), nan=np.inf, posinf=np.inf)
    rounding = 100 * sum(block.rounding for block, _ in visits)
    tolerances = 1e-6 + rounding + 1e-9 * np.nan_to_num(np.abs(parts), posinf=0).sum(0)
    worst = np.argmax(gaps / tolerances)
    return Mismatch(float(gaps[worst]), float(tolerances[worst]))


def _read_coupled(point: Point, packed: Packed, sites: dict[str, Floats]) -> None:
    for unit, alpha in packed.dirichlet_rows.items():
        point.probabilities[unit] = np.zeros(len(alpha))
    for place, (unit, state) in enumerate(packed.cells):
        point.probabilities[unit][state] = np.exp(sites["log_theta"][place])
    for place, regression in enumerate(packed.regressions):
        prior, standard = regression.prior, sites["coefficients"][place, : regression.size]
        slopes = prior.coefficients + np.linalg.solve(prior.parent_root, standard[1:])
        intercept, sd = standard[0] / prior.alpha_mu**0.5, np.exp(sites["log_sd"][place])
        point.lines[regression.unit] = Line(intercept, slopes, sd)


def _centred_line(problem: Problem, unit: Unit, variance: Floats, weights: Floats) -> Line:
    prior = unit_regression(problem, unit).prior
    intercept = weights[0] + weights[1:] @ prior.parent_mean - prior.mean
    return Line(intercept, weights[1:], float(np.sqrt(variance)))
