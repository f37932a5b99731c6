"""Redraw a table's missing cells given a DAG: the data augmentation of Tanner and Wong (1987).

The parameters are drawn from their posterior given the completed table. Given those, the rows are
independent, so each step treats all of them at once.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from bnppl.core.arrays import Flags, Floats, Ints
from bnppl.data.statistics import distinct_rows, positions_among, require_dense_fits
from bnppl.data.table import Table, split_by_kind, with_values
from bnppl.likelihoods.binding import ResolvedPrior
from bnppl.likelihoods.dirichlet import posterior as dirichlet
from bnppl.likelihoods.dirichlet.prior import Dirichlet
from bnppl.likelihoods.normal_wishart import posterior as normal_wishart
from bnppl.likelihoods.normal_wishart.prior import NormalWishart


@dataclass(frozen=True, eq=False)
class IncompleteRows:
    """A table whose first rows are the incomplete ones, each standing for one observation.

    A completion is held as `cells`: those rows as a (rows, columns) array of numbers.
    """

    table: Table
    missing: Flags  # (rows, columns)

    @classmethod
    def of(cls, table: Table) -> "IncompleteRows":
        """A row with no observed cell has probability 1 under every DAG, and is left out."""
        missing = np.column_stack([column.missing for column in table.columns.values()])
        some = np.flatnonzero(missing.any(1) & ~missing.all(1))
        some = some.repeat(table.weights[some].astype(int))
        ordered = table.take(np.append(some, np.flatnonzero(~missing.any(1))))
        if ordered.counts is not None:
            counts = np.append(np.ones(len(some), np.int64), ordered.counts[len(some) :])
            ordered = replace(ordered, counts=counts)
        return cls(ordered, missing[some])

    @cached_property
    def observed(self) -> Floats:
        return self.table.take(slice(len(self.missing))).numbers(self.table.names)

    @cached_property
    def modelled(self) -> Flags:
        """The cells that no experiment set."""
        flags = np.ones(self.missing.shape, bool)
        for name, was_set in self.table.intervened.items():
            flags[:, self.table.names.index(name)] = ~was_set[: len(flags)]
        return flags

    def completed(self, cells: Floats) -> Table:
        columns = {}
        for (name, column), own in zip(self.table.columns.items(), cells.T, strict=True):
            values = np.array(column.values)
            values[: len(own)] = own
            columns[name] = with_values(column, values)
        return replace(self.table, columns=columns)

    def start(self, rng: Generator) -> Floats:
        """Each missing cell takes a value seen in its column."""
        cells = self.observed.copy()
        for number, column in enumerate(self.table.columns.values()):
            seen, rows = column.values[~column.missing], self.missing[:, number]
            cells[rows, number] = rng.choice(seen, rows.sum()) if len(seen) else 0
        return cells


class _Local:
    """A node's parameters, as a row for each configuration of `given`.

    They are drawn from the posterior given `table`, or without an `rng` lie at its centre. Where
    the configurations are many, each gets its row when it is first asked for.
    """

    _ALL_AT_ONCE: int

    def __init__(self, table: Table, node: str, given: Sequence[str], rng: Generator | None):
        self.node, self.rng = table.names.index(node), rng
        self.given = [table.names.index(name) for name in given]
        shape = [len(table.states[name]) for name in given]
        self._strides, self._known = None, np.zeros((0, len(shape)), np.int64)
        if (count := math.prod(shape)) <= self._ALL_AT_ONCE:
            self._strides = np.array([math.prod(shape[k + 1 :]) for k in range(len(shape))], float)
            self._known = np.indices(shape).reshape(len(shape), count).T
        self._drawn = self._draw_parameters(self._known) if len(self._known) else None

    def parameters(self, cells: Floats) -> Floats:
        if self._strides is not None and self._drawn is not None:
            return self._drawn[(cells[:, self.given] @ self._strides).astype(np.intp)]
        wanted, row = distinct_rows(cells[:, self.given].astype(np.int64))
        place = positions_among(self._known, wanted)
        if (new := place < 0).any() or self._drawn is None:
            place[new] = len(self._known) + np.arange(new.sum())
            drawn = self._draw_parameters(wanted[new])
            self._drawn = drawn if self._drawn is None else np.vstack([self._drawn, drawn])
            self._known = np.vstack([self._known, wanted[new]])
        return self._drawn[place[row]]

    def _draw_parameters(self, configurations: Ints) -> Floats:
        raise NotImplementedError

    def log_density(self, cells: Floats) -> Floats:
        raise NotImplementedError

    def draw(self, cells: Floats, rng: Generator) -> Floats | Ints:
        raise NotImplementedError


class _Categorical(_Local):
    """A row of parameters holds the log probability of each state."""

    _ALL_AT_ONCE = 512

    def __init__(
        self,
        prior: Dirichlet,
        table: Table,
        node: str,
        parents: Sequence[str],
        rng: Generator | None,
    ) -> None:
        self._prior, self._posterior = prior, dirichlet.fit(prior, table, node, parents)
        super().__init__(table, node, parents, rng)

    def _draw_parameters(self, configurations: Ints) -> Floats:
        require_dense_fits(self._prior.table, self._posterior.node, len(configurations))
        logs = self._posterior.log_concentration(self._prior, configurations).clip(-600)
        if (rng := self.rng) is not None:
            # Gamma(a) is Gamma(a + 1)·U^(1/a), whose logarithm survives a tiny a.
            alpha = np.exp(logs)
            logs = np.log(rng.gamma(alpha + 1)) - rng.exponential(size=alpha.shape) / alpha
        return _normalised(logs)

    def log_density(self, cells: Floats) -> Floats:
        return self.parameters(cells)[np.arange(len(cells)), cells[:, self.node].astype(np.intp)]

    def draw(self, cells: Floats, rng: Generator) -> Ints:
        return _draw_states(self.parameters(cells), rng)


class _Continuous(_Local):
    """A row of parameters holds the sd, the mean, then the regressors' means and coefficients."""

    _ALL_AT_ONCE = 8

    def __init__(
        self,
        prior: NormalWishart,
        table: Table,
        node: str,
        parents: Sequence[str],
        rng: Generator | None,
    ) -> None:
        given, regressors = split_by_kind(table, parents)
        self.regressors = [table.names.index(name) for name in regressors]
        self._posterior = normal_wishart.fit(prior, table, node, parents)
        super().__init__(table, node, given, rng)

    def _draw_parameters(self, configurations: Ints) -> Floats:
        fitted, size = self._posterior, len(self.regressors)
        drawn = np.empty((len(configurations), 2 + 2 * size))
        places = positions_among(fitted.configurations, configurations)
        for row, place in zip(drawn, places, strict=True):
            own = fitted.regressions[place] if place >= 0 else fitted.unseen
            sd, noise = math.sqrt(own.rate / own.shape), np.zeros(size + 1)
            if self.rng is not None:
                sd = math.sqrt(own.rate / max(self.rng.gamma(own.shape), 1e-100))
                noise = sd * self.rng.standard_normal(size + 1)
            row[:2] = sd, own.mean + noise[0] / math.sqrt(own.alpha_mu)
            row[2 : 2 + size] = own.parent_mean
            row[2 + size :] = own.coefficients + np.linalg.solve(own.parent_root, noise[1:])
        return drawn

    def regression(self, cells: Floats) -> tuple[Floats, Floats, Floats]:
        """For each row, the node's mean, its sd and the regressors' coefficients."""
        own, size = self.parameters(cells), len(self.regressors)
        offsets, slopes = cells[:, self.regressors] - own[:, 2 : 2 + size], own[:, 2 + size :]
        return own[:, 1] + (offsets * slopes).sum(1), own[:, 0], slopes

    def log_density(self, cells: Floats) -> Floats:
        mean, sd, _ = self.regression(cells)
        return np.asarray(-np.log(sd) - ((cells[:, self.node] - mean) / sd) ** 2 / 2)

    def draw(self, cells: Floats, rng: Generator) -> Floats:
        mean, sd, _ = self.regression(cells)
        return mean + sd * rng.standard_normal(len(cells))


def redraw(
    rows: IncompleteRows,
    prior: ResolvedPrior,
    parents: Flags,
    cells: Floats,
    rng: Generator,
) -> Floats:
    """The next completion. `prior` is on the table that `cells` complete.

    `parents[j, i]` says that the DAG has the arc i → j.
    """
    incomplete = np.asarray(rows.missing.any(0))
    models = {
        node: _local(prior, prior.table, node, parents, rng)
        for node in in_order(parents)
        if incomplete[node] or (parents[node] & incomplete).any()
    }
    cells = cells.copy()
    _redraw_together(rows, list(models.values()), cells, rng)
    _by_column(rows, models, parents, cells, rows.missing, rng)
    return cells


def propose(
    rows: IncompleteRows,
    prior: ResolvedPrior,
    parents: Flags,
    cells: Floats,
    released: Flags,
    rng: Generator | None,
) -> tuple[Floats, float]:
    """New values for the `released` cells, at most one in a row, and their log density.

    The proposal does not depend on those cells' present values, because each family is fitted to
    the rows in which it has none of them. Without an `rng`, the present values stay.
    """
    models = {}
    for node, family in enumerate(parents | np.eye(len(parents), dtype=bool)):
        if (touched := released[:, family].any(1)).any():
            kept = np.ones(prior.table.stored_rows, bool)
            kept[: len(released)] = ~touched
            models[node] = _local(prior, prior.table.take(kept), node, parents, None)
    cells = cells.copy()
    return cells, _by_column(rows, models, parents, cells, released, rng)


def _local(
    prior: ResolvedPrior, table: Table, node: int, parents: Flags, rng: Generator | None
) -> _Local:
    name, tails = table.names[node], [table.names[tail] for tail in np.flatnonzero(parents[node])]
    if isinstance(part := prior.of(name), Dirichlet):
        return _Categorical(part, table, name, tails, rng)
    assert isinstance(part, NormalWishart)
    return _Continuous(part, table, name, tails, rng)


def _by_column(
    rows: IncompleteRows,
    models: Mapping[int, _Local],
    parents: Flags,
    cells: Floats,
    chosen: Flags,
    rng: Generator | None,
) -> float:
    """Redraw the `chosen` cells from their full conditionals, and return their log density."""
    total = 0.0
    for node in np.flatnonzero(chosen.any(0)).tolist():
        where = np.flatnonzero(chosen[:, node])
        children = [models[child] for child in np.flatnonzero(parents[:, node]).tolist()]
        given, values = (
            (models[node], children, cells[where], rows.modelled[where]),
            cells[where, node],
        )
        if isinstance(models[node], _Categorical):
            logs = _conditional_states(*given)
            values = values if rng is None else _draw_states(logs, rng)
            total += logs[np.arange(len(where)), values.astype(np.intp)].sum()
        else:
            mean, sd = _conditional_normal(*given)
            values = values if rng is None else mean + sd * rng.standard_normal(len(where))
            total -= (np.log(sd) + ((values - mean) / sd) ** 2 / 2).sum()
        cells[where, node] = values
    return total


def in_order(parents: Flags) -> list[int]:
    """The nodes, with parents before their children. A cycle leaves some out."""
    order: list[int] = []
    waiting = np.ones(len(parents), bool)
    while (ready := waiting & ~(parents & waiting).any(1)).any():
        order += np.flatnonzero(ready).tolist()
        waiting &= ~ready
    return order


def _redraw_together(
    rows: IncompleteRows, models: Sequence[_Local], cells: Floats, rng: Generator
) -> None:
    """A Metropolis step that proposes all of a row's missing cells from their parents.

    Two cells that all but determine each other cannot move one at a time.
    """
    if not len(where := np.flatnonzero(rows.missing.sum(1) > 1)):
        return
    current, proposed, log_ratio = cells[where], cells[where], np.zeros(len(where))
    for model in models:
        missing = rows.missing[where, model.node]
        if missing.any():
            proposed[missing, model.node] = model.draw(proposed[missing], rng)
        gain = model.log_density(proposed) - model.log_density(current)
        log_ratio += np.where(rows.modelled[where, model.node] & ~missing, gain, 0.0)
    accepted = -rng.exponential(size=len(where)) < log_ratio
    cells[where[accepted]] = proposed[accepted]


def _conditional_states(
    own: _Local, children: Sequence[_Local], cells: Floats, modelled: Flags
) -> Floats:
    """The log probability of each state, given the rest of each row."""
    logs = own.parameters(cells)
    tried = cells.repeat(logs.shape[1], axis=0)
    tried[:, own.node] = np.tile(np.arange(logs.shape[1]), len(cells))
    for child in children:
        logs += np.where(modelled[:, [child.node]], child.log_density(tried).reshape(logs.shape), 0)
    return _normalised(logs)


def _conditional_normal(
    own: _Local, children: Sequence[_Local], cells: Floats, modelled: Flags
) -> tuple[Floats, Floats]:
    """The node's mean and sd, given the rest of each row."""
    assert isinstance(own, _Continuous)
    centre, scale, _ = own.regression(cells)
    cells[:, own.node] = centre
    precision, pull = np.ones(len(cells)), np.zeros(len(cells))  # of (value − centre) / scale
    for child in children:
        assert isinstance(child, _Continuous)
        mean, sd, slopes = child.regression(cells)
        slope = modelled[:, child.node] * slopes[:, child.regressors.index(own.node)] * scale / sd
        precision += slope**2
        pull += slope * (cells[:, child.node] - mean) / sd
    return centre + scale * pull / precision, scale / np.sqrt(precision)


def _normalised(logs: Floats) -> Floats:
    logs = logs - logs.max(1, keepdims=True)
    return np.asarray(logs - np.log(np.exp(logs).sum(1, keepdims=True)))


def _draw_states(logs: Floats, rng: Generator) -> Ints:
    """A state for each row of log probabilities, by the Gumbel-max rule."""
    return np.asarray((logs + rng.gumbel(size=logs.shape)).argmax(1))
