"""Require the blocks to add up to the likelihood of the raw rows, at a few parameter points."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bnppl.checks.incomplete.rowwise import LinearModel, Point, rowwise_log_likelihood
from bnppl.checks.raw_rows import POINTS, judge_densities, raw_row_check
from bnppl.checks.results import RawRowCheck
from bnppl.core.arrays import Floats, Ints
from bnppl.likelihoods.dirichlet.blocks import RowBlock, log_theta_table
from bnppl.models.incomplete.blocks import Split
from bnppl.models.incomplete.draws import GroupPoints, group_points
from bnppl.models.incomplete.packing import group_regression
from bnppl.models.incomplete.terms import ParameterGroup
from bnppl.problem import Problem
from bnppl.samplers.target import Target

_CELLS_AT_ONCE = 2**22


def check_split(problem: Problem, split: Split, seed: int) -> RawRowCheck:
    rng = np.random.default_rng([seed, 2])
    points = [rng.standard_normal((POINTS, block.dimension)) for _, block in split.coupled]
    points += [block.test_points(rng, POINTS) for block in split.ordinary.values()]
    pairs = [(block, at[None]) for block, at in zip(split.blocks, points, strict=True)]
    unfolded = [Target([replace(b, symmetry=None)]).parts(at)[1] for b, at in pairs]
    parts = np.reshape(unfolded, (-1, POINTS))
    # The rows see the relabelled points, which tests that relabelling keeps the likelihood.
    groups = group_points(split, [Target([b]).folded(at)[0] for b, at in pairs])

    def on_rows(nudge: float) -> Floats:
        point = _point(problem, groups, POINTS, nudge)
        return rowwise_log_likelihood(problem.table, problem.dag, point) @ problem.table.weights

    raw, rounding = on_rows(0), sum(block.rounding for block in split.blocks)
    judged = judge_densities(parts.sum(0), raw, rounding)
    if judged[1] == "disagree":
        # Columns far from zero cost the intercepts their last digits. Measure what that does.
        moved = np.nan_to_num(np.abs(on_rows(float(np.finfo(float).eps)) - raw), posinf=0)
        judged = judge_densities(parts.sum(0), raw, rounding + moved.max())
    # Missing cells join the families, so a gap cannot be laid on one of them.
    return raw_row_check(dict.fromkeys(problem.dag.nodes, judged))


def row_terms(problem: Problem, split: Split, points: Sequence[Floats], rows: Ints) -> Floats:
    """(chain, draw, row) log likelihoods at the blocks' draws, with missing cells summed out."""
    table, shape = problem.table.take(rows), points[0].shape[:2]
    flat, terms = [at.reshape(shape[0] * shape[1], -1) for at in points], []
    width = 4 + len(table.names) - len(table.states)
    step = max(1, _CELLS_AT_ONCE // (len(rows) * width))
    for start in range(0, len(flat[0]), step):
        some = [at[start : start + step] for at in flat]
        point = _point(problem, group_points(split, some), len(some[0]), 0)
        terms.append(rowwise_log_likelihood(table, problem.dag, point))
    return np.concatenate(terms).reshape(*shape, -1)


def _point(
    problem: Problem, groups: dict[ParameterGroup, GroupPoints], size: int, nudge: float
) -> Point:
    """Each intercept is moved by `nudge` times the size of the terms that it is made from."""
    gaussian, states = problem.prior.normal_wishart, problem.table.states
    point = Point(
        size, {}, {}, dict(zip(gaussian.names, gaussian.mean, strict=True)) if gaussian else {}
    )
    for group, (block, at) in groups.items():
        if isinstance(block, RowBlock):
            table = log_theta_table([block], [at], len(states[group.node]))
            point.log_theta[group] = table[:, 0]
        else:
            prior = group_regression(problem, group).prior
            variance, weights = block.parameters(at)
            intercept = weights[:, 0] + weights[:, 1:] @ prior.parent_mean - prior.mean
            intercept += nudge * (
                np.abs(weights[:, 1:]) @ np.abs(prior.parent_mean) + abs(prior.mean)
            )
            point.lines[group] = LinearModel(intercept, weights[:, 1:], np.sqrt(variance))
    return point
