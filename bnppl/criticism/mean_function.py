"""Linearity and additivity: do curves or products of the parents add to a regression?"""

import itertools

import numpy as np

from bnppl.criticism.alarms import HypothesisTest, missed_share, percent, untested
from bnppl.criticism.findings import Finding
from bnppl.criticism.generalised import GeneralisedFit
from bnppl.criticism.residuals import ResidualFit
from bnppl.likelihoods.terms import standardised

_MAX_PAIRS = 45  # that are tried one by one, to name the strongest
_NO_CURVE = "Its parents take too few values, or their curves need too many terms for the rows."
_NO_PRODUCTS = "Its parents' products add nothing new, or need too many terms to fit."


def linearity(fit: ResidualFit | GeneralisedFit) -> HypothesisTest | Finding:
    numeric = [index for index, term in enumerate(fit.terms) if term.state is None]
    if not numeric:
        return untested("linearity", [fit.node], "It has no numeric parent.")
    if not (test := fit.adding("nonlinear")).df:
        return untested("linearity", [fit.node], _NO_CURVE)
    index = max(numeric, key=lambda column: fit.adding("nonlinear", [column]).explained)
    parent = fit.terms[index].parent
    return HypothesisTest(
        assumption="linearity",
        nodes=(fit.node,),
        p_value=test.p_value,
        effect=test.share,
        seen=f"The mean is not linear: curves explain {percent(test.share)} of the residual "
        f"variance, most along {parent}.",
        missed=missed_share("A curve", [test], 1),
        panel=fit.along(fit.parents[:, index], parent),
    )


def additivity(fit: ResidualFit | GeneralisedFit) -> HypothesisTest | Finding:
    owners = [term.parent for term in fit.terms]
    columns = {name: [k for k, own in enumerate(owners) if own == name] for name in owners}
    if len(columns) < 2:
        return untested("additivity", [fit.node], "It has fewer than two parents.")
    if not (test := fit.adding("interactions")).df:
        return untested("additivity", [fit.node], _NO_PRODUCTS)
    pairs = itertools.islice(itertools.combinations(columns, 2), _MAX_PAIRS)
    tests = {(a, b): fit.adding("interactions", columns[a] + columns[b]) for a, b in pairs}
    a, b = max(tests, key=lambda pair: tests[pair].explained)
    product = standardised(fit.parents[:, [columns[a][-1], columns[b][-1]]]).prod(1)
    return HypothesisTest(
        assumption="additivity",
        nodes=(fit.node,),
        p_value=test.p_value,
        effect=test.share,
        seen=f"Its parents' effects do not add: their products explain {percent(test.share)} of "
        f"the remaining variation, and those of {a} and {b} stand out.",
        missed=missed_share("An interaction", [test], 1),
        panel=fit.along(np.asarray(product), f"{a} × {b}"),
    )
