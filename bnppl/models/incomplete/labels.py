"""The relabellings of hidden classes, which leave a coupled block's integrand as it is.

The classes are ordered by a score of their children's parameters. Any score that treats the classes
alike gives the same evidence. One that tells them apart leaves the posterior in one piece.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from bnppl.core.arrays import Flags, Floats, Ints, stick_logits
from bnppl.data.table import Table, split_by_kind
from bnppl.models.incomplete.packing import Packed
from bnppl.models.incomplete.sticks import free_coordinates, stretched_logits
from bnppl.models.incomplete.terms import ParameterGroup, Term, expected_rows
from bnppl.problem import Problem
from bnppl.samplers.logspace import log_simplex

_MAX_ROWS = 5000  # for the principal component
_TIE_BREAK = 1e-9  # probabilities that round to 0 or 1 would tie, and be counted twice


class _Classes(NamedTuple):
    """The K classes of one hidden node. Each field but the last has a first axis of classes."""

    children: Ints  # the coordinates that each class has of its own
    features: Ints  # indices in (the cells' probabilities, the regressions' levels)
    loadings: Floats
    rows: Ints  # (rows, K − 1): the coordinates of the node's own Dirichlet rows


@dataclass(frozen=True, eq=False)
class Relabellings:
    """A `samplers.target.Symmetry`. Children come before parents in `classes`, so that ordering
    one node leaves the earlier ones in order."""

    classes: Sequence[_Classes]
    data: Mapping[str, Any]
    typical: Floats  # each coefficient's regressor, at the means of the columns

    @property
    def log_count(self) -> float:
        return sum(math.lgamma(len(own.children) + 1) for own in self.classes)

    def contains(self, points: Floats) -> Flags:
        features = self._features(points)
        ordered = [(np.diff(_scores(own, points, features)) >= 0).all(1) for own in self.classes]
        return np.asarray(np.all(ordered, axis=0))

    def fold(self, points: Floats) -> Floats:
        points = np.array(points, float)
        for own in self.classes:
            order = _scores(own, points, self._features(points)).argsort(1)
            moved = np.flatnonzero((np.diff(order) < 0).any(1))
            order, each = order[moved], moved[:, None, None]
            points[each, own.children] = points[each, own.children[order]]
            sticks = {name: self.data[name][own.rows] for name in ("low", "high", "offset")}
            log_theta = log_simplex(stretched_logits(points[each, own.rows], **sticks)[0])
            logits = stick_logits(np.take_along_axis(log_theta, order[:, None], 2))
            points[each, own.rows] = free_coordinates(logits, **sticks)
        return points

    @np.errstate(all="ignore")
    def _features(self, points: Floats) -> Floats:
        data = self.data
        ends = np.cumsum([data["first"].size, data["shape"].size])
        sticks, log_precision, scaled = np.split(points, ends, axis=1)
        logits, one = stretched_logits(sticks, **data)[0], np.ones((len(points), 1))
        shares = np.hstack([one, 1 / (1 + np.exp(-logits)), 1 / (1 + np.exp(logits))])
        terms = np.hstack([0 * one, scaled * self.typical])[:, data["coefficient"]]
        levels = terms.sum(2) * np.exp((data["log_rate"] - log_precision) / 2)
        return np.hstack([shares[:, data["paths"]].prod(2), levels])


def _scores(classes: _Classes, points: Floats, features: Floats) -> Floats:
    scores = (features[:, classes.features] * classes.loadings).sum(2)
    return np.asarray(scores + _TIE_BREAK * points[:, classes.children].sum(2))


def relabellings(problem: Problem, packed: Packed, data: Mapping[str, Any]) -> Relabellings | None:
    table, classes = problem.table, []
    if not table.hidden:
        return None
    coordinates, features = _positions(packed)
    rows = expected_rows(packed.terms)
    for node in reversed(problem.dag.order):
        if node not in table.hidden or len(table.states[node]) == 1:
            continue
        for own, children in _tied_groups(problem, node, packed.terms):
            loadings = _loadings(table, list(dict.fromkeys(g.node for g in children[0])))
            each = [np.concatenate([coordinates[g] for g in groups]) for groups in children]
            if len(each[0]):
                found = _Classes(
                    np.array(each),
                    np.array([np.concatenate([features[g] for g in some]) for some in children]),
                    np.concatenate([rows[g] * loadings[g.node] for g in children[0]])
                    / sum(rows[g] for g in children[0]),
                    np.array([coordinates[group] for group in own]),
                )
                classes.append(found)
    return Relabellings(classes, data, _typical_regressors(problem, packed)) if classes else None


def _positions(packed: Packed) -> tuple[dict[ParameterGroup, Ints], dict[ParameterGroup, Ints]]:
    """Each group's coordinates in a point, and its features."""
    coordinates: dict[ParameterGroup, Ints] = {}
    features: dict[ParameterGroup, Ints] = {}
    stick = cell = 0
    for group, alpha in packed.dirichlet_rows.items():
        coordinates[group] = stick + np.arange(len(alpha) - 1)
        features[group] = cell + np.arange(len(alpha))
        stick, cell = stick + len(alpha) - 1, cell + len(alpha)
    start = stick + len(packed.regressions)
    for index, regression in enumerate(packed.regressions):
        coordinates[regression.group] = np.append(stick + index, start + np.arange(regression.size))
        features[regression.group] = np.array([cell + index])
        start += regression.size
    return coordinates, features


def _tied_groups(
    problem: Problem, node: str, terms: Sequence[Term]
) -> Iterator[tuple[list[ParameterGroup], list[list[ParameterGroup]]]]:
    """The sets of groups that must be relabelled together: the node's own rows, and each class's
    groups. There are several where the node and all its children share a parent."""
    given = {n: split_by_kind(problem.table, parents)[0] for n, parents in problem.dag.families}
    place = {child: parents.index(node) for child, parents in given.items() if node in parents}

    def in_class(group: ParameterGroup, label: int) -> ParameterGroup:
        states = list(group.configuration)
        states[place[group.node]] = label
        return ParameterGroup(group.node, tuple(states))

    joined = nx.utils.UnionFind()
    for way in (way for term in terms for way in term.completions):
        groups = [*(group for group, _ in way.cells), *way.regressions]
        own = [group for group in groups if group.node == node]
        joined.union(*own, *(in_class(group, 0) for group in groups if group.node in place))
    tied = defaultdict(list)
    for group in sorted(joined):
        tied[joined[group]].append(group)
    for groups in tied.values():
        labels = range(len(problem.table.states[node]))
        yield (
            [group for group in groups if group.node == node],
            [[in_class(g, label) for g in groups if g.node != node] for label in labels],
        )


def _loadings(table: Table, children: Sequence[str]) -> dict[str, Floats]:
    """The first principal component of the children's indicators and standardised values."""
    used = np.flatnonzero(table.weights)
    some = table.select(children).take(used[:: -(-len(used) // _MAX_ROWS)])
    columns, scales = [], []
    for name in children:
        weights = some.weights * ~some.columns[name].missing
        shares = weights / max(weights.sum(), 1e-300)
        if name in table.states:
            values = (some.codes([name]) == np.arange(len(table.states[name]))).astype(float)
        else:
            values = np.nan_to_num(some.numbers([name]))
        centred = values - shares @ values
        scales.append(float(np.sqrt((shares @ np.square(centred)).sum())) or 1.0)
        columns.append(centred * np.sqrt(shares)[:, None] / scales[-1])
    joined = np.hstack(columns)
    component = np.linalg.eigh(joined.T @ joined)[1][:, -1]
    pieces = np.split(component, np.cumsum([column.shape[1] for column in columns])[:-1])
    return {
        # A hidden child has no data, and its classes are already in order.
        name: np.linspace(-0.5, 0.5, len(piece)) if name in table.hidden else piece / scale
        for name, piece, scale in zip(children, pieces, scales, strict=True)
    }


def _typical_regressors(problem: Problem, packed: Packed) -> Floats:
    prior, found = problem.prior.normal_wishart, [np.zeros(0)]
    for regression in packed.regressions:
        assert prior is not None
        values = problem.table.numbers(regression.variables)
        values = values - prior.mean[prior.positions(regression.variables)]
        means = np.nansum(values, 0) / np.isfinite(values).sum(0).clip(1)
        found.append((regression.basis @ np.append(means, 1))[1:])
    return np.concatenate(found)
