"""The paper's maps between regressions, as tests of likelihood equivalence."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit

from bnppl.core.arrays import Floats
from bnppl.core.text import family_label
from bnppl.data.table import Table, split_by_kind
from bnppl.graph import Family
from bnppl.likelihoods.normal_wishart.prior import NormalWishart
from bnppl.likelihoods.protocol import Route
from bnppl.networks.regression_prior import RegressionPrior
from bnppl.theory import gaussian, joint_priors
from bnppl.theory.independence import FamilyTests, dependence, mismatch
from bnppl.theory.reversals import POINTS, Gap, Reversal

_MAX_ROWS, _MAX_PARENTS = 1000, 40
_COORDINATES = 8  # tested in one family


@dataclass(frozen=True, eq=False)
class Tilted(NormalWishart):
    """A bivariate normal-Wishart times a factor f(w_12). It has no closed form and no model."""

    def has(self, route: Route) -> bool:
        return route == "maps"

    def factor(self, w12: Floats) -> Floats:
        inverse = np.linalg.inv(self.scale)
        spread = np.sqrt(self.alpha_w * (inverse[0, 1] ** 2 + inverse[0, 0] * inverse[1, 1]))
        return 0.01 + 0.99 * expit(-3 * (w12 - self.alpha_w * inverse[0, 1]) / spread)


def reversal_gaps(
    prior: NormalWishart, reversal: Reversal, rng: np.random.Generator
) -> tuple[Gap, Gap]:
    """Every configuration of the categorical parents has the same prior and the same map."""
    table = prior.table.observed_for(reversal.head)
    within = replace(reversal, given=split_by_kind(table, reversal.given)[1])
    return _likelihood_gap(table, within, rng), _prior_gap(prior, within, rng)


def centered_local(prior: NormalWishart, node: str, parents: Sequence[str]) -> RegressionPrior:
    """A local prior for the variables less μ_0. The shift has Jacobian 1, and saves precision."""
    local = prior.local(node, parents)
    return replace(
        local,
        mean=local.mean - prior.mean[prior.positions([node])[0]],
        parent_mean=local.parent_mean - prior.mean[prior.positions(parents)],
    )


def _likelihood_gap(table: Table, reversal: Reversal, rng: np.random.Generator) -> Gap:
    """The gap on a sample of the rows, standardized. `reversal.given` is all continuous."""
    rows = rng.permutation(table.stored_rows)[:_MAX_ROWS]
    values = table.take(rows).numbers([*reversal.given, reversal.tail, reversal.head])
    values = values - values[:1]
    values = values / np.maximum(np.abs(values).max(axis=0, initial=0), np.finfo(float).tiny)
    shared = len(reversal.given)
    before = [
        gaussian.Regression(
            rng.normal(size=POINTS), rng.normal(size=(POINTS, p)), rng.lognormal(size=POINTS)
        )
        for p in (shared, shared + 1)
    ]

    def terms(pair: Sequence[gaussian.Regression], columns: Floats) -> Floats:
        each = [
            gaussian.log_likelihood(local, columns[:, i], columns[:, :i])
            for i, local in enumerate(pair, shared)
        ]
        return np.stack(each, axis=-1)

    swapped = values[:, [*range(shared), -1, -2]]
    return Gap.between(terms(before, values), terms(gaussian.reverse_arc(*before), swapped))


def _prior_gap(prior: NormalWishart, reversal: Reversal, rng: np.random.Generator) -> Gap:
    """The gap in the functional equation."""
    factor = getattr(prior, "factor", np.ones_like)
    priors = [
        [centered_local(prior, *family) for family in side]
        for side in (reversal.before, reversal.after)
    ]
    before = [
        gaussian.sample_regression(
            rng, local, POINTS, local.rate / (local.shape + 1) * rng.lognormal(0, 0.5, POINTS)
        )
        for local in priors[0]
    ]

    def terms(pair: Sequence[gaussian.Regression], local: Sequence[RegressionPrior]) -> Floats:
        extra = np.log(factor(-pair[1].b[:, -1] / pair[1].v)) - gaussian.log_jacobian(pair)
        return np.column_stack([*map(gaussian.prior_terms, pair, local), extra])

    family = prior.positions([*reversal.given, reversal.tail, reversal.head])
    scale = prior.scale_of(family)
    spread = np.sqrt(np.diag(scale))
    left, right = map(terms, (before, gaussian.reverse_arc(*before)), priors)
    return Gap.between(left, right, np.linalg.cond(scale / np.outer(spread, spread)))


def family_tests(
    priors: Sequence[NormalWishart], family: Family, draws: int, rng: np.random.Generator
) -> FamilyTests | None:
    """Test one regression on continuous parents, with draws from the joint prior."""
    (node, parents), prior = family, priors[0].for_node(family[0])
    factor = getattr(prior, "factor", None)
    if factor and not parents:  # w_12 is a parameter of the child alone
        return None
    names, label = (*parents, node), family_label(*family)
    if len(parents) > _MAX_PARENTS:
        return FamilyTests(obstacle=f"{node} has over {_MAX_PARENTS} continuous parents")
    if prior.alpha_w < len(prior.names):
        return FamilyTests(obstacle="with α_W below n, draws of W are singular in double precision")
    index = prior.positions(names)
    scale = prior.scale_of(index)
    alpha_w = prior.alpha_w - len(prior.names) + len(names)
    joint = joint_priors.normal_wishart(names, np.zeros(len(names)), scale, prior.alpha_mu, alpha_w)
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


def _some(coordinates: Floats, rng: np.random.Generator) -> Floats:
    return coordinates[:, rng.permutation(coordinates.shape[1])[:_COORDINATES]]


def reversal_tests(*_: Any) -> None:
    """The joint prior is the same on both sides of a reversal, so `family_tests` covers them."""
