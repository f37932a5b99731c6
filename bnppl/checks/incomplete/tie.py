"""Require the blocks to add up to the likelihood of the raw rows, at a few parameter points."""

import numpy as np

from bnppl.checks.incomplete.rowwise import Line, Point, rowwise_log_likelihood
from bnppl.checks.results import Tie
from bnppl.core.arrays import Floats
from bnppl.core.result import Verdict
from bnppl.models.draws import log_theta_table
from bnppl.models.incomplete.blocks import Split
from bnppl.models.incomplete.draws import UnitPoints, unit_points
from bnppl.models.incomplete.packing import unit_regression
from bnppl.models.incomplete.terms import Unit
from bnppl.models.row_block import RowBlock
from bnppl.problem import Problem
from bnppl.samplers.target import Target

_PROBES = 3
_LOOSEST = 0.2  # a gap this large could hide a miscounted row, even if rounding explains it


def tie_split(problem: Problem, split: Split, seed: int) -> Tie:
    rng = np.random.default_rng([seed, 2])
    probes = [rng.standard_normal((_PROBES, block.dimension)) for _, block in split.coupled]
    probes += [block.probe(rng, _PROBES) for block in split.ordinary.values()]
    visits = zip(split.blocks, probes, strict=True)
    parts = np.reshape([Target([b]).parts(at[None])[1] for b, at in visits], (-1, _PROBES))
    units = unit_points(split, probes)

    def on_rows(nudge: float) -> Floats:
        points = (_point(problem, units, probe, nudge) for probe in range(_PROBES))
        return np.array([rowwise_log_likelihood(problem.table, problem.dag, at) for at in points])

    raw = on_rows(0)
    gaps = np.nan_to_num(np.abs(parts.sum(0) - raw), nan=np.inf, posinf=np.inf)
    rounding = 50 * sum(block.rounding for block in split.blocks)
    allowed = 1e-5 + rounding + 1e-10 * np.nan_to_num(np.abs(parts), posinf=0).sum(0)
    if (gaps > allowed).any():
        # Columns far from zero cost the intercepts their last digits. Measure what that does.
        allowed += 50 * np.nan_to_num(np.abs(on_rows(float(np.finfo(float).eps)) - raw), posinf=0)
    verdict: Verdict = "agree" if gaps.max() <= _LOOSEST else "inconclusive"
    if (gaps > allowed).any():
        verdict = "disagree"
    # Holes join the families, so a gap cannot be laid on one of them.
    blamed = problem.dag.nodes if verdict != "agree" else ()
    return Tie(verdict, float(gaps.max()), dict.fromkeys(blamed, float(gaps.max())))


def _point(problem: Problem, units: dict[Unit, UnitPoints], probe: int, nudge: float) -> Point:
    """Each intercept is moved by `nudge` times the size of the terms that it is made from."""
    gaussian, states = problem.prior.normal_wishart, problem.table.states
    point = Point({}, {}, dict(zip(gaussian.names, gaussian.mean, strict=True)) if gaussian else {})
    for unit, (block, at) in units.items():
        if isinstance(block, RowBlock):
            point.log_theta[unit] = log_theta_table([block], [at[probe]], len(states[unit.node]))[0]
        else:
            prior = unit_regression(problem, unit).prior
            variance, weights = block.parameters(at[probe])
            intercept = weights[0] + weights[1:] @ prior.parent_mean - prior.mean
            intercept += nudge * (np.abs(weights[1:]) @ np.abs(prior.parent_mean) + abs(prior.mean))
            point.lines[unit] = Line(intercept, weights[1:], float(np.sqrt(variance)))
    return point
