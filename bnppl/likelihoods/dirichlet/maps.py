"""The paper's maps between probability tables, as tests of likelihood equivalence.

As in the proof of Theorem 4, a family is mapped to the complete structure that puts its parents
first. Only the joint prior's margin on that family is drawn.
"""

import math
from collections.abc import Sequence

import numpy as np

from bnppl.core.arrays import Floats, Ints, stick_logits
from bnppl.core.text import family_label
from bnppl.data.statistics import cell_counts, distinct_rows
from bnppl.graph import Family
from bnppl.likelihoods.dirichlet.prior import Dirichlet, extended
from bnppl.theory import discrete
from bnppl.theory.independence import FamilyTests, Significance, dependence, mismatch
from bnppl.theory.reversals import ABSOLUTE, POINTS, Gap, Reversal, worst_gap

_CONFIGURATIONS, _STATES = 3, 5  # tested in one family
_MAX_DRAWN_CELLS, _SMALLEST_ALPHA = 2500, 1e-290
_MAX_CELLS = 1_000_000  # of one reversal's tables that are held at once
_MAX_CELLS_IN_ALL = 50_000_000  # over its parent configurations, to bound the time


def local_tables(
    prior: Dirichlet, families: tuple[Family, Family], configurations: Ints
) -> list[Floats]:
    """The α_ijk of an arc's tail and head, for each configuration of their shared parents."""
    first = prior.local(*families[0], configurations)
    second = prior.local(*families[1], extended(configurations, first.shape[1]))
    return [first, second.reshape(*first.shape, -1)]


def reversal_gaps(
    prior: Dirichlet, reversal: Reversal, rng: np.random.Generator
) -> tuple[Gap, Gap]:
    """The gaps in likelihood and in prior density, in every occupied parent configuration."""
    table = prior.table.observed_for(reversal.head)
    shape = len(table.states[reversal.tail]), len(table.states[reversal.head])
    step = _MAX_CELLS // (shape[0] * shape[1])
    if not step:
        return (Gap(obstacle=f"its two variables have over {_MAX_CELLS:,} joint states"),) * 2
    cells = cell_counts(table, [*reversal.given, reversal.tail, reversal.head]).configurations
    configurations, index = distinct_rows(cells[:, :-2])
    if len(configurations) * math.prod(shape) > _MAX_CELLS_IN_ALL:
        return (Gap(obstacle=f"its tables have over {_MAX_CELLS_IN_ALL:,} cells"),) * 2
    gaps = []
    for start in range(0, len(configurations), step):
        rows = (index >= start) & (index < start + step)
        seen = (index[rows] - start, cells[rows, -2], cells[rows, -1])
        gaps.append(_table_gaps(prior, reversal, configurations[start : start + step], seen, rng))
    return worst_gap(gap[0] for gap in gaps), worst_gap(gap[1] for gap in gaps)


def _table_gaps(
    prior: Dirichlet,
    reversal: Reversal,
    configurations: Ints,
    seen: tuple[Ints, Ints, Ints],
    rng: np.random.Generator,
) -> tuple[Gap, Gap]:
    alphas = [
        local_tables(prior, side, configurations) for side in (reversal.before, reversal.after)
    ]
    possible = alphas[0][1] > 0
    # The identities hold at every point, so moderate ones test them best, however small α is.
    weights = rng.gamma(2.0, size=(POINTS, *possible.shape)) * possible
    totals = weights.sum(axis=(-1, -2), keepdims=True)
    before = discrete.from_joint(weights / np.where(totals > 0, totals, 1), (0, 1))
    after = discrete.reverse_arc(*before)
    z, x, y = seen
    with np.errstate(divide="ignore"):
        likelihood = Gap.between(
            np.log(np.stack([before[0][:, z, x], before[1][:, z, x, y]], axis=-1)),
            np.log(np.stack([after[0][:, z, y], after[1][:, z, y, x]], axis=-1)),
        )
    if np.any(possible != (alphas[1][1] > 0).swapaxes(-1, -2)):
        return likelihood, Gap(np.inf, ABSOLUTE)
    left, right = map(_joint_table_terms, (before, after), alphas)
    return likelihood, Gap.between(left, right)


def _joint_table_terms(tables: Sequence[Floats], alphas: Sequence[Floats]) -> Floats:
    """Terms of the log density that two local priors give the joint table of x and y."""
    densities = (discrete.dirichlet_terms(*pair) for pair in zip(tables, alphas, strict=True))
    parts = [*densities, -discrete.log_jacobian(tables)]
    return np.concatenate([part.reshape(POINTS, len(alphas[0]), -1) for part in parts], axis=-1)


def family_tests(
    priors: Sequence[Dirichlet], family: Family, draws: int, rng: np.random.Generator
) -> FamilyTests | None:
    """Test a few occupied rows of a family, under an even mixture of `priors`."""
    if not priors[0].joint:
        return None
    (node, parents), table = family, priors[0].table
    occupied = cell_counts(table.observed_for(node), parents).configurations
    if not len(occupied):  # every row set this node, so its prior plays no part
        return FamilyTests()
    configurations = occupied[rng.permutation(len(occupied))[:_CONFIGURATIONS]]
    states = rng.permutation(len(table.states[node]))
    cells = extended(configurations, len(states))
    joints, expected = [], []
    for prior in priors:
        # Without its rows, since an experiment may put a row in a cell that the joint rules out.
        log_alpha = prior.spec.resolve(prior.states).log_concentration([*parents, node], cells)
        alpha = np.exp(log_alpha).reshape(-1, len(states))
        local = _pooled(prior.local(node, parents, configurations), states)
        if alpha[alpha > 0].min(initial=1) < _SMALLEST_ALPHA or not alpha.any(axis=1).all():
            return FamilyTests(obstacle=f"the α_ijk of {node} underflow")
        # Cells of a Dirichlet can be pooled, so one cell stands for all the other configurations.
        others = prior.spec.ess - alpha.sum()
        others = others if others > 1e-9 * prior.spec.ess else 0.0
        joints.append(_log_draws(rng, np.append(_pooled(alpha, states), others), draws))
        expected.append(_log_draws(rng, local, draws))
    joint = _mixed(joints, rng)
    rows = joint[:, :-1].reshape(draws, len(configurations), -1)
    return _table_tests(rows, joint[:, -1:], _mixed(expected, rng), family_label(*family))


def reversal_tests(
    prior: Dirichlet, reversal: Reversal, draws: int, rng: np.random.Generator
) -> FamilyTests | None:
    """For local priors that come from no joint one: test the joint that one direction gives."""
    if prior.joint:
        return None
    table = prior.table
    if len(table.states[reversal.tail]) * len(table.states[reversal.head]) > _MAX_DRAWN_CELLS:
        return FamilyTests(obstacle=f"{reversal} has over {_MAX_DRAWN_CELLS:,} joint states")
    configuration = cell_counts(table, reversal.given).configurations[:1]
    alphas = local_tables(prior, reversal.before, configuration)
    first, second = (_log_draws(rng, alpha[0], draws) for alpha in alphas)
    rows = (first[..., None] + second).swapaxes(1, 2)
    expected = _log_draws(rng, local_tables(prior, reversal.after, configuration)[1][0], draws)
    others, label = rows[:, _CONFIGURATIONS:].reshape(draws, -1), family_label(*reversal.after[1])
    return _table_tests(rows[:, :_CONFIGURATIONS], others, expected[:, :_CONFIGURATIONS], label)


def _table_tests(rows: Floats, others: Floats, expected: Floats, label: str) -> FamilyTests:
    """From log joint probabilities: (draws, rows, states), and (draws, cells) outside the rows."""
    outside = np.logaddexp.reduce(others, axis=-1, initial=-np.inf)
    margin = np.column_stack([np.logaddexp.reduce(rows, axis=-1), outside])
    own = [_coordinates(row) for row in rows.swapaxes(0, 1)]
    if np.any(np.isfinite(rows[0]) != np.isfinite(expected[0])):
        marginals = Significance(0.0, 1, label)  # they differ even on which states are possible
    else:
        reference = np.hstack([_coordinates(row) for row in expected.swapaxes(0, 1)])
        marginals = mismatch(np.hstack(own), reference, label)
    return FamilyTests(
        dependence([_coordinates(margin), np.hstack(own)], label), dependence(own, label), marginals
    )


def _coordinates(log_cells: Floats) -> Floats:
    return stick_logits(log_cells[:, np.isfinite(log_cells[0])])[:, : _STATES - 1]


def _log_draws(rng: np.random.Generator, alpha: Floats, draws: int) -> Floats:
    with np.errstate(invalid="ignore"):
        return discrete.sample_log_dirichlet(rng, alpha, draws)


def _pooled(alpha: Floats, states: Ints) -> Floats:
    return np.add.reduceat(alpha[:, states], np.arange(min(len(states), _STATES)), axis=1)


def _mixed(components: Sequence[Floats], rng: np.random.Generator) -> Floats:
    draws = len(components[0])
    return np.stack(components)[rng.integers(len(components), size=draws), np.arange(draws)]
