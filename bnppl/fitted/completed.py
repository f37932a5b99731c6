"""With missing cells, the posterior is a mixture of conjugate posteriors over completions."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from bnppl.completion.cases import Statistics
from bnppl.completion.classes import relabelled
from bnppl.completion.evidence import ObservedEvidence
from bnppl.completion.layout import CountLayout, FamilyLayout, RegressionLayout, components
from bnppl.core.arrays import Floats, Ints
from bnppl.core.errors import InputError
from bnppl.core.withholding import Withheld
from bnppl.data.statistics import Moments, positions_among
from bnppl.fitted.predictive import FamilyPosterior
from bnppl.likelihoods.dirichlet.posterior import CategoricalPosterior
from bnppl.likelihoods.normal_wishart.posterior import ContinuousPosterior, updated
from bnppl.networks.regression_prior import RegressionPrior
from bnppl.problem import Problem

DRAWS = 256
_MAX_CELLS = 100_000  # their draws take 200 MB


def require_few_cells(problem: Problem) -> None:
    """Refuse tables that are too large to draw, before the sum over completions starts."""
    parts = components(problem.table, problem.dag)
    cells = sum(table.counts.size for part in parts for table in part.tables)
    if cells > _MAX_CELLS:
        raise InputError(
            f"With missing cells, the posterior holds {DRAWS} draws of the probability tables, "
            f"which have {cells:,} cells, and the limit is {_MAX_CELLS:,}. Merge rare states, or "
            "use `missing='drop'`."
        )


def completed_families(
    problem: Problem, found: ObservedEvidence, seed: int
) -> tuple[dict[str, FamilyPosterior], dict[str, Floats]]:
    """Each family's posterior given its expected statistics, and its `member` for each draw."""
    families: dict[str, FamilyPosterior] = {}
    drawn: dict[str, Floats] = {}
    rng, prior = np.random.default_rng([seed, 9]), problem.prior
    for part in found.parts:
        conjugate, component, added = (
            part.conjugate,
            part.conjugate.component,
            part.draws(DRAWS, rng),
        )
        if not part.se:  # an exact sum lists its statistics in no useful order
            added = added.take(rng.permutation(DRAWS))
        labels = {
            node: relabelled(conjugate, added, problem.table, node, rng)[2]
            for node in component.hidden
        }
        for table, counts in zip(component.tables, _by_table(component.tables, added), strict=True):
            assert prior.dirichlet is not None
            node, counts = table.node, table.counts + _in_common_labels(table, counts, labels)
            if node in labels:
                counts = np.take_along_axis(counts, labels[node][:, None], axis=2)
            alpha, mean = (
                prior.dirichlet.local(node, table.given, table.configurations),
                counts.mean(0),
            )
            families[node] = CategoricalPosterior(
                node, table.given, table.configurations, mean, alpha + mean
            )
            drawn[node] = counts
        for own, before, products in zip(
            component.regressions, conjugate.regressions, added.products, strict=True
        ):
            assert prior.normal_wishart is not None
            products, regressors = _in_common_labels(own, products, labels), own.variables[:-1]
            unseen = prior.normal_wishart.local(own.node, regressors)
            expected = tuple(_updated(own, before.priors, products.mean(0)))
            families[own.node] = ContinuousPosterior(
                own.node, regressors, own.given, own.configurations, expected, unseen
            )
            drawn[own.node] = np.array(
                [list(map(_packed, _updated(own, before.priors, one))) for one in products]
            )
    return {node: families[node] for node in problem.dag.nodes}, drawn


def member(family: FamilyPosterior, drawn: Floats) -> FamilyPosterior:
    """The family's posterior given one completion."""
    if isinstance(family, CategoricalPosterior):
        alpha = (family.concentration - family.counts).clip(0)
        return replace(family, counts=drawn, concentration=alpha + drawn)
    size = len(family.regressors)
    regressions = (
        RegressionPrior(shape, rate, rest[0], rest[2:], mean, rest[1], alpha_mu)
        for (shape, rate, mean, alpha_mu), rest in (
            (own[:4], own[4:].reshape(size + 2, size)) for own in drawn
        )
    )
    pairs = zip(family.regressions, regressions, strict=True)
    kept = tuple(old if isinstance(old, Withheld) else new for old, new in pairs)
    return replace(family, regressions=kept)


def _packed(own: RegressionPrior) -> Floats:
    scalars = own.shape, own.rate, own.mean, own.alpha_mu
    return np.concatenate([scalars, own.coefficients, own.parent_mean, own.parent_root.ravel()])


def _by_table(tables: tuple[CountLayout, ...], added: Statistics) -> Iterator[Floats]:
    start = 0
    for table in tables:
        yield added.counts[start : start + table.counts.size].T.reshape(
            added.particles, *table.counts.shape
        )
        start += table.counts.size


def _in_common_labels(family: FamilyLayout, values: Floats, labels: Mapping[str, Ints]) -> Floats:
    """`values` is (draws, configurations, ...), and `labels` has each draw's old labels."""
    if not labels.keys() & family.given:
        return values
    old = np.tile(family.configurations, (len(values), 1, 1))
    for position, name in enumerate(family.given):
        if name in labels:
            old[..., position] = labels[name][:, family.configurations[:, position]]
    index = positions_among(family.configurations, np.concatenate(list(old)))
    return values[np.arange(len(values))[:, None], index.reshape(len(values), -1)]


def _updated(
    family: RegressionLayout, priors: list[RegressionPrior], products: Floats
) -> Iterator[RegressionPrior]:
    for prior, own in zip(priors, products, strict=True):
        if not (rows := own[0, 0]):
            yield prior
            continue
        mean = own[0, 1:] / rows
        values, vectors = np.linalg.eigh(own[1:, 1:] - rows * np.outer(mean, mean))
        root = (vectors * np.sqrt(values.clip(0))).T * family.scale
        yield updated(prior, Moments(rows, family.centre + family.scale * mean, root))[0]
