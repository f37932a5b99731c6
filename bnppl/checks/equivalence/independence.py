"""Parameter independence and the local marginals, tested on draws from the joint prior.

As in the proof of Theorem 4, a family is mapped to the complete structure that puts its parents
first. Only the joint prior's margin on that family is drawn.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bnppl.checks.equivalence.reversals import Reversal, centered_local, extended, local_tables
from bnppl.core.arrays import Floats, Ints
from bnppl.core.text import family_label
from bnppl.data.statistics import cell_counts
from bnppl.data.table import Table
from bnppl.graph.base import Family
from bnppl.priors.dirichlet import Dirichlet
from bnppl.priors.normal_wishart import NormalWishart
from bnppl.theory import discrete, gaussian, joint_priors
from bnppl.theory.independence import Significance, dependence, mismatch

_CONFIGURATIONS, _STATES, _COORDINATES = 3, 5, 8  # tested in one family
_MOST_PARENTS, _MOST_CELLS = 40, 2500
_SMALLEST_ALPHA = 1e-290


class FamilyTests(NamedTuple):
    """With an `obstacle`, nothing was tested, and it says why."""

    between_nodes: Significance = Significance()
    within_node: Significance = Significance()
    marginals: Significance = Significance()
    obstacle: str = ""


def dirichlet_tests(
    table: Table, priors: Sequence[Dirichlet], family: Family, draws: int, rng: np.random.Generator
) -> FamilyTests:
    """Test a few occupied rows of a family, under an even mixture of `priors`."""
    node, parents = family
    occupied = cell_counts(table.observed_for(node), parents).configurations
    if not len(occupied):  # every row set this node, so its prior plays no part
        return FamilyTests()
    configurations = occupied[rng.permutation(len(occupied))[:_CONFIGURATIONS]]
    states = rng.permutation(len(table.states[node]))
    cells = extended(configurations, len(states))
    joints, expected = [], []
    for prior in priors:
        # Without its table, since an experiment may put a row in a cell that the joint rules out.
        log_alpha = replace(prior, table=None).log_concentration([*parents, node], cells)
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


def reversed_tests(
    table: Table, prior: Dirichlet, reversal: Reversal, draws: int, rng: np.random.Generator
) -> FamilyTests:
    """For local priors that come from no joint one: test the joint that one direction gives."""
    if len(table.states[reversal.tail]) * len(table.states[reversal.head]) > _MOST_CELLS:
        return FamilyTests(obstacle=f"{reversal} has over {_MOST_CELLS:,} joint states")
    configuration = cell_counts(table, reversal.given).configurations[:1]
    alphas = local_tables(prior, reversal.before, configuration)
    first, second = (_log_draws(rng, alpha[0], draws) for alpha in alphas)
    rows = (first[..., None] + second).swapaxes(1, 2)
    expected = _log_draws(rng, local_tables(prior, reversal.after, configuration)[1][0], draws)
    others, label = rows[:, _CONFIGURATIONS:].reshape(draws, -1), family_label(*reversal.after[1])
    return _table_tests(rows[:, :_CONFIGURATIONS], others, expected[:, :_CONFIGURATIONS], label)


def normal_wishart_tests(
    prior: NormalWishart,
    family: Family,
    draws: int,
    rng: np.random.Generator,
    factor: Callable[[Floats], Floats] | None = None,
) -> FamilyTests:
    """Test one regression on continuous parents. `factor` tilts the joint by f(w_12)."""
    node, parents = family
    names, label = (*parents, node), family_label(*family)
    if len(parents) > _MOST_PARENTS:
        return FamilyTests(obstacle=f"{node} has over {_MOST_PARENTS} continuous parents")
    if prior.alpha_w < len(prior.names):
        return FamilyTests(obstacle="with α_W below n, draws of W are singular in double precision")
    place = prior.positions(names)
    joint = joint_priors.normal_wishart(
        names,
        np.zeros(len(names)),
        prior.scale[np.ix_(place, place)],
        prior.alpha_mu,
        prior.alpha_w - len(prior.names) + len(names),
    )
    local = [centered_local(prior, name, names[:i]) for i, name in enumerate(names)]
    try:
        drawn = (joint_priors.tilted(joint, factor) if factor else joint).sample(rng, draws)
    except np.linalg.LinAlgError:
        return FamilyTests(obstacle=f"draws of W for {label} are singular in double precision")
    regressions = gaussian.from_joint(drawn, range(len(names)))
    *earlier, own = map(gaussian.standardized, regressions, local)
    expected = gaussian.sample_regression(rng, local[-1], draws * (20 if factor else 1))
    reference = gaussian.standardized(expected, local[-1])
    if factor:
        chance = factor(-expected.b[:, -1] / expected.v)
        reference = reference[rng.random(len(chance)) < chance][:draws]
    return FamilyTests(
        dependence([_some(part, rng) for part in (np.hstack([own[:, :0], *earlier]), own)], label),
        dependence(list(_some(own, rng).T[..., None]), label),
        mismatch(own, reference, label),
    )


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
    return discrete.stick_logits(log_cells[:, np.isfinite(log_cells[0])])[:, : _STATES - 1]


def _log_draws(rng: np.random.Generator, alpha: Floats, draws: int) -> Floats:
    with np.errstate(invalid="ignore"):
        return discrete.sample_log_dirichlet(rng, alpha, draws)


def _pooled(alpha: Floats, states: Ints) -> Floats:
    return np.add.reduceat(alpha[:, states], np.arange(min(len(states), _STATES)), axis=1)


def _mixed(components: Sequence[Floats], rng: np.random.Generator) -> Floats:
    draws = len(components[0])
    return np.stack(components)[rng.integers(len(components), size=draws), np.arange(draws)]


def _some(coordinates: Floats, rng: np.random.Generator) -> Floats:
    return coordinates[:, rng.permutation(coordinates.shape[1])[:_COORDINATES]]
