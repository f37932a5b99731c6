"""How each column enters a model: on the log scale or not, and with ordered levels or not."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.data.table import Table
from bnppl.likelihoods.binding import MixedPrior
from bnppl.likelihoods.regression.prior import MAX_PARAMETERS
from bnppl.scoring.defaults.associations import Associations
from bnppl.scoring.defaults.pilot import CLEAR, FIRST_EFFECT_SCALE, MAX_PARENTS, log_arc_weight
from bnppl.scoring.scorer import at_precision

_ALMOST_LINEAR = 0.99  # logs that correlate more with their column would change no conclusion
_BEYOND_CHANCE = 2.5  # standard deviations of a chi-square


def logged_columns(associations: Associations) -> list[str]:
    """The skewed positive columns whose logs the evidence prefers, alone and given their partners.

    The priors of both scales are fitted to the data, so only the likelihoods differ.
    """
    table, logs, jacobians = associations.table, {}, {}
    for name in table.continuous:
        values = table.numbers([name])[:, 0]
        if 0 < values.min() < values.max():
            jacobians[name] = _log_jacobian(values, table.weights)
        if jacobians.get(name, 0) > CLEAR:
            standardised = associations.standardised(np.log(values)[:, None])
            if (standardised.T @ associations.basis(name)).item() < _ALMOST_LINEAR:
                logs[name] = standardised

    def log_likelihood(name: str, logged: Collection[str]) -> float:
        """Of a column's regression on its partners, up to a constant."""
        response, *others = (
            logs[each] if each in logged else associations.basis(each)
            for each in (name, *associations.partners[name])
        )
        design = np.hstack([response[:, :0], *others])
        slopes = np.linalg.lstsq(design.T @ design, design.T @ response)[0]
        unexplained = max(np.square(response - design @ slopes).sum(), 1e-12)
        return jacobians[name] * (name in logged) - table.rows / 2 * np.log(unexplained)

    # Neighbours are best on one scale, so all are changed together before any is changed alone.
    together = sum(log_likelihood(name, logs) - log_likelihood(name, ()) for name in logs)
    logged = set(logs) if together > 0 else set()
    for name in sorted(logs) * 2:
        on_logs, as_read = logged | {name}, logged - {name}
        is_better = log_likelihood(name, on_logs) > log_likelihood(name, as_read)
        logged = on_logs if is_better else as_read
    return [name for name in logs if name in logged]


def _log_jacobian(values: Floats, weights: Floats) -> float:
    """Of the map from the standardised values to their standardised logs, over all the rows.

    It is also the log likelihood ratio of a log-normal distribution against a normal one.
    """
    relative = values / values.max()
    logs = np.log(values) - np.log(values.max())
    variances = [np.cov(each, aweights=weights, ddof=0) for each in (relative, logs)]
    return weights.sum() / 2 * np.log(variances[0] / variances[1]) - weights @ logs


def ordered_columns(associations: Associations, scales: Sequence[str]) -> list[str]:
    """Those of the `scales` whose levels are not mere codes, such as the numbers of sites.

    A scale loses its order if most of its dependence on its partners is no trend, and the evidence
    of the pair that shows this best is clearly higher without the order.
    """
    table = associations.table

    def is_ordered(name: str) -> bool:
        shares = {other: _split(associations, name, other) for other in associations.partners[name]}
        if sum(own.rest - own.trend for own in shares.values()) <= 0:
            return True
        partner = max(shares, key=lambda other: shares[other].deviate)
        if shares[partner].deviate < _BEYOND_CHANCE:
            return True
        pair, arc_weight = table.select([name, partner]), log_arc_weight(len(table.names))
        both = [each for each in pair.names if each in scales]
        return _evidence(pair, (), arc_weight) < _evidence(pair, both, arc_weight) + CLEAR

    return list(filter(is_ordered, scales))


class _Split(NamedTuple):
    """The chi-square of a scale and another column, less its expectation, in two parts."""

    trend: float
    rest: float
    deviate: float  # the rest, in standard deviations


def _split(associations: Associations, scale: str, other: str) -> _Split:
    rows = associations.table.rows
    squares = np.square(associations.basis(scale).T @ associations.basis(other))
    trend, rest = squares[0], squares[1:]
    # Two scales that follow one trend closely also share their other contrasts.
    excess = (rows * rest.sum() - rest.size) * (1 - trend.sum())
    return _Split(rows * trend.sum() - trend.size, excess, excess / np.sqrt(2 * max(rest.size, 1)))


def _evidence(pair: Table, ordinal: Sequence[str], arc_weight: float) -> float:
    """Of the best DAG on two columns. One that has very many states is only a parent."""
    kinds = [f"{name}={'ordinal' if name in ordinal else 'logistic'}" for name in pair.states]
    prior = MixedPrior(likelihood=["regression", *kinds], effect_scale=FIRST_EFFECT_SCALE)
    scorer, total, gain = at_precision("laplace", pair, prior), 0.0, 0.0
    for node, other in (pair.names, pair.names[::-1]):
        if coefficients(pair, node, (), ordinal) <= MAX_PARAMETERS:
            (alone,) = scorer.families([(node, ())])
            total += alone
        if coefficients(pair, node, [other], ordinal) <= MAX_PARAMETERS:
            gain = max(gain, scorer.families([(node, (other,))])[0] - alone + arc_weight)
    return total + gain


def coefficients(table: Table, node: str, parents: Sequence[str], ordinal: Collection[str]) -> int:
    """Of the node's regression on the widest of these parents that a pilot search could join."""

    def width(name: str) -> int:
        return 1 if name in ordinal else len(table.states.get(name, "01")) - 1

    return width(node) * (1 + sum(sorted(map(width, parents))[-MAX_PARENTS:]))
