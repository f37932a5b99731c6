"""A regression's coefficients in the data's units: differences, odds ratios and rate ratios."""

from collections.abc import Iterator, Sequence

import numpy as np

from bnppl.data.table import Table
from bnppl.likelihoods.contrasts import Contrast, draw_count, slope_contrasts
from bnppl.likelihoods.normal_wishart import effects as gaussian
from bnppl.likelihoods.regression.design import Design
from bnppl.likelihoods.regression.exact import sample, separated
from bnppl.likelihoods.regression.prior import Regression
from bnppl.likelihoods.strata import expanded


def contrasts(
    prior: Regression, table: Table, node: str, parents: Sequence[str], rng: np.random.Generator
) -> Iterator[Contrast]:
    if (kind := prior.kind(node)) == "linear":
        yield from gaussian.contrasts(prior, table, node, parents, rng)
        return
    rows, states = table.select([node, *parents]).observed_for(node), table.states.get(node, ())
    rows = expanded(rows) if prior.likelihoods[node].relaxations else rows.take(rows.weights > 0)
    design, response = Design.of(prior, rows, parents), rows.numbers([node])[:, 0]
    scaled = design.scaled(prior, node).T
    found = sample(prior, node, sorted(parents), scaled, response, rows.weights, "full")
    beta = prior.slopes(node, found.resampled(draw_count(len(scaled))), len(design.terms))
    slopes = prior.scale(node) * beta @ np.linalg.inv(design.root).T
    outcomes = [f"{state} vs {states[0]}" for state in states[1:]]
    outcomes = {"logistic": outcomes, "ordinal": ["higher vs lower"]}.get(kind, [""])
    measure = "odds ratio" if states else "rate ratio"
    if design.terms:  # only the prior would set the size of such an effect
        slopes[:, separated(prior, node, design, response, rows.weights)] = np.nan
    for outcome, own in zip(outcomes, slopes.swapaxes(0, 1), strict=True):
        yield from slope_contrasts(design, rows, parents, own, measure, outcome)
