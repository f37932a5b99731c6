"""How each column enters a model: on the log scale or not, and with ordered levels or not."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.data.names import name_words
from bnppl.data.statistics import merged_rows
from bnppl.data.table import Table
from bnppl.likelihoods.binding import MixedPrior
from bnppl.likelihoods.regression.prior import MAX_PARAMETERS
from bnppl.scoring.defaults.associations import Associations
from bnppl.scoring.defaults.pilot import CLEAR, FIRST_EFFECT_SCALE, MAX_PARENTS, log_arc_weight
from bnppl.scoring.scorer import at_precision

_ALMOST_LINEAR = 0.99  # logs that correlate more with their column would change no conclusion
_NARROW = 1.2  # so do those of a column whose ends are within this ratio
_BEND_ALLOWED = 0.25  # what its relations may lose, as a share of what logs gain in a column's fit
_HARMLESS = 0.5  # nats for a false arc
_FEWEST_SPARE_ROWS = 10  # with fewer, a regression fits closely by chance
_BEYOND_CHANCE = 2.5  # standard deviations of a chi-square
# The numbers in these are codes, even where the data are too few to show it.
_NOMINAL_NAME = re.compile(
    r"(?:race|ethnicity|religion|marital|occupation|region|country|state|site|centre|center|clinic"
    r"|hospital|school|batch|block|species|arm|trt|treatment|type)(?: (?:id|code|no|status))?"
)


def logged_columns(associations: Associations) -> list[str]:
    """The skewed positive columns whose logs the evidence prefers, alone and given their partners.

    The priors of both scales are fitted to the data, so only the likelihoods differ. A column also
    keeps its scale if logs would bend its relations, since that invents arcs between its partners.
    """
    table, logs, jacobians = associations.table, {}, {}
    for name in table.continuous:
        values = table.numbers([name])[:, 0]
        if 0 < _NARROW * values.min() < values.max():
            jacobians[name] = _log_jacobian(values, table.weights)
        if jacobians.get(name, 0) > CLEAR:
            standardised = associations.standardised(np.log(values)[:, None])
            if (standardised.T @ associations.basis(name)).item() < _ALMOST_LINEAR:
                logs[name] = standardised

    def dependence(name: str, logged: Collection[str]) -> float:
        """The log likelihood ratio of a column's regression on its partners."""
        return -table.rows / 2 * np.log(_unexplained(associations, name, logs, logged))

    # Neighbours are best on one scale, so all are changed together before any is changed alone.
    together = sum(dependence(n, logs) - dependence(n, ()) + jacobians[n] for n in logs)
    logged = set(logs) if together > 0 else set()
    for name in sorted(logs) * 2:
        on_logs, as_read = logged | {name}, logged - {name}
        loss = dependence(name, as_read) - dependence(name, on_logs)
        allowed = min(CLEAR + _BEND_ALLOWED * jacobians[name], jacobians[name])
        logged = on_logs if loss < allowed else as_read
    return [name for name in logs if name in logged]


def are_nearly_collinear(associations: Associations, logged: Collection[str]) -> bool:
    """Whether BGe would invent arcs among these measurements.

    Its T_0 adds half a row of independent noise to every column. A column's partners leave a share
    u of its variance, and if that is not far above the noise, further parents help to average it
    out. They gain about 1/(8·rows·u²) nats.
    """
    table = associations.table
    logs = {name: associations.standardised(np.log(table.numbers([name]))) for name in logged}
    for name, partners in associations.partners.items():
        freedom = table.rows - 1 - len(partners)
        if len(partners) > 1 and freedom >= _FEWEST_SPARE_ROWS and associations.basis(name).any():
            share = _unexplained(associations, name, logs, logged) * (table.rows - 1) / freedom
            if 1 / (8 * table.rows * share**2) > _HARMLESS:
                return True
    return False


def _unexplained(
    associations: Associations, name: str, logs: Mapping[str, Floats], logged: Collection[str]
) -> float:
    """The share of a measurement's variance that a regression on its partners leaves."""
    response, *others = (
        logs[each] if each in logged else associations.basis(each)
        for each in (name, *associations.partners[name])
    )
    design = np.hstack([response[:, :0], *others])
    slopes = np.linalg.lstsq(design.T @ design, design.T @ response)[0]
    return max(np.square(response - design @ slopes).sum(), 1e-12)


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

    A scale is in doubt if most of its dependence on its partners is no trend, or if the means of
    two partners are far from linear in its ranks. It loses its order if the evidence of the pair
    that shows this best is clearly higher without the order.
    """
    table = associations.table
    arc_weight = log_arc_weight(len(table.names))

    def is_ordered(name: str) -> bool:
        if _NOMINAL_NAME.fullmatch(name_words(name)) and not table.grouping(name).ordered:
            return False
        splits = {other: _split(associations, name, other) for other in associations.partners[name]}
        if sum(split.rest - split.trend for split in splits.values()) <= 0:
            # What a trend misses in two partners is shared by them, and would show as their arc.
            most_bent = sorted(splits, key=lambda other: -splits[other].bend)[:2]
            bends = [max(splits[other].bend, 0) for other in most_bent]
            if len(bends) < 2 or table.rows * bends[0] * bends[1] / 2 < CLEAR:
                return True
            splits = {other: splits[other] for other in most_bent}
        partner = max(splits, key=lambda other: splits[other].deviate, default=None)
        if partner is None or splits[partner].deviate < _BEYOND_CHANCE:
            return True
        pair = merged_rows(table.select([name, partner]))
        both = [each for each in pair.names if each in scales]
        return _evidence(pair, (), arc_weight) < _evidence(pair, both, arc_weight) + CLEAR

    return list(filter(is_ordered, scales))


class _Split(NamedTuple):
    """The chi-square of a scale and another column, less its expectation, in two parts."""

    trend: float
    rest: float
    deviate: float  # the rest, in standard deviations
    bend: float  # the share of the other's variance, beyond the trend, that the levels explain


def _split(associations: Associations, scale: str, other: str) -> _Split:
    rows = associations.table.rows
    squares = np.square(associations.basis(scale).T @ associations.basis(other))
    trend, rest = squares[0], squares[1:]
    excess, left = rows * rest.sum() - rest.size, max(1 - trend.sum(), 1e-9)
    deviate = excess / np.sqrt(2 * max(rest.size, 1))
    bend = (rest[:, 0].sum() - len(rest) / rows) / max(1 - trend[0], 1e-9)
    # Two scales that follow one trend closely also share their other contrasts.
    return _Split(rows * trend.sum() - trend.size, excess * left, deviate, bend)


def _evidence(pair: Table, ordinal: Sequence[str], arc_weight: float) -> float:
    """Of the best DAG on two columns. One that has very many states is only a parent."""
    kinds = [f"{name}={'ordinal' if name in ordinal else 'logistic'}" for name in pair.states]
    prior = MixedPrior(likelihood=["regression", *kinds], effect_scale=FIRST_EFFECT_SCALE)
    first, second = pair.names
    families = [
        (node, parents)
        for node, parents in [(first, ()), (second, ()), (first, (second,)), (second, (first,))]
        if coefficients(pair, node, parents, ordinal) <= MAX_PARAMETERS
    ]
    scores = dict(
        zip(families, at_precision("laplace", pair, prior).families(families), strict=True)
    )
    alone = {node: score for (node, parents), score in scores.items() if not parents}
    gains = [
        score - alone[node] + arc_weight for (node, parents), score in scores.items() if parents
    ]
    return sum(alone.values()) + max([0.0, *gains])


def coefficients(table: Table, node: str, parents: Sequence[str], ordinal: Collection[str]) -> int:
    """Of the node's regression on the widest of these parents that a pilot search could join."""

    def width(name: str) -> int:
        return 1 if name in ordinal else len(table.states.get(name, "01")) - 1

    return width(node) * (1 + sum(sorted(map(width, parents))[-MAX_PARENTS:]))
