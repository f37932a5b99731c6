"""Prediction that averages over structures: p(x | D) = Σ_G p(G | D) p(x | G, D)."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import logsumexp, softmax

from bnppl.core.arrays import Floats, Ints
from bnppl.core.errors import InputError, listing
from bnppl.core.progress import progress
from bnppl.data.table import Categorical, Continuous, Table
from bnppl.fitted.predictive import fit_family, read_new_rows, require_means, row_terms
from bnppl.io.graphs.constraints import read_names
from bnppl.search.posterior import StructurePosterior
from bnppl.search.results import Prediction
from bnppl.search.space import Space

_MAX_EVALUATIONS = 2_000_000  # new rows × values of the target that are tried
_CELLS_AT_ONCE = 4_000_000
_NEGLIGIBLE_SHARE = 1e-14
_STEP = 0.125
_U = np.arange(-8, 8 + _STEP, _STEP)  # a continuous target is tried at centre + width·sinh(u)
_USUAL_ZOOMS, _MAX_ZOOMS = 3, 60


def rows_to_predict(data: Any, fitted: Table, target: str | None) -> Table | None:
    """The rows to predict, without the target's column."""
    if data is None:
        if target is not None:
            raise InputError("`target` needs new rows. Give them with `predict`.")
        return None
    require_means(fitted.has_means)
    if target is not None and read_names([target], fitted.names, "`target`") != (target,):
        raise InputError(f"`target` takes the name of one column; got {target!r}.")
    names = [name for name in fitted.names if name != target]
    if not names:
        raise InputError("`target` needs another column to predict from. Drop it.")
    states = {name: labels for name, labels in fitted.states.items() if name != target}
    new = read_new_rows(data, names, states, gaps=True)
    if new.stored_rows > (most := _MAX_EVALUATIONS // _tried(fitted, target)):
        raise InputError(
            f"`predict` has {new.stored_rows:,} rows, and at most {most:,} can be averaged over "
            "structures in one run. Split the file."
        )
    if (completions := _completions(new).sum()) > most:
        raise InputError(
            f"The rows of `predict` lack cells of {listing(new.incomplete)}, which can be filled "
            f"in {completions:,.0f} ways in all, and at most {most:,} can be summed over in one "
            "run. Split the file, give more of the cells, or leave some of those out of `columns`."
        )
    return new


def notes_on(new: Table | None) -> tuple[str, ...]:
    """What the prediction assumes of the cells that the new rows lack."""
    if new is None or not new.incomplete:
        return ()
    return (
        f"The rows to predict lack values of {listing(new.incomplete)}, so the predictions sum "
        "over their states. This assumes that they are missing at random.",
    )


def _completions(rows: Table) -> Floats:
    """The number of ways to fill in each row's missing cells."""
    ways = np.ones(rows.stored_rows)
    for name in rows.incomplete:
        ways[rows.columns[name].missing] *= len(rows.states[name])
    return ways


def _completed(rows: Table, row: Ints, way: Ints) -> Table:
    """These rows, each filled in the way of that number. Its digits are the missing states."""
    taken = rows.take(row)
    columns = dict(taken.columns)
    for name in taken.incomplete:
        column, states = taken.columns[name], taken.states[name]
        way, digit = np.divmod(way, np.where(column.missing, len(states), 1))
        columns[name] = Categorical(np.where(column.missing, digit, column.values), states)
    return replace(taken, columns=columns)


def _tried(fitted: Table, target: str | None) -> int:
    if target is None:
        return 1
    return len(fitted.states[target]) if target in fitted.states else _USUAL_ZOOMS * len(_U)


class _Average:
    def __init__(self, space: Space, posterior: StructurePosterior, merge_classes: bool) -> None:
        dags, shares = posterior.dags, posterior.shares / posterior.shares.sum()
        kept = shares > _NEGLIGIBLE_SHARE
        dags, shares, self.structures = dags[kept], shares[kept], int(kept.sum())
        if merge_classes:  # equivalent DAGs predict alike
            numbers = space.class_numbers(dags)
            dags = dags[np.unique(numbers, return_index=True)[1]]
            shares = np.bincount(numbers, shares)
        used, index = np.unique(dags, return_inverse=True)
        starts = np.arange(0, dags.size + 1, dags.shape[1])
        self._uses = sparse.csr_array((np.ones(dags.size), index.ravel(), starts))
        self._log_shares, self._prior = np.log(shares)[:, None], space.scorer.prior
        names, families = np.array(space.names, object), space.families.take(used)
        self._families = [
            fit_family(self._prior, names[node], tuple(names[parents]))
            for node, parents in zip(families.nodes, families.parents, strict=True)
        ]
        self.cells_for_a_row = max(self._uses.shape)

    def log_density(self, rows: Table) -> Floats:
        """Of each row's observed cells: the sum over the ways to fill in the others."""
        ways = _completions(rows).astype(np.int64)
        row = np.repeat(np.arange(rows.stored_rows), ways)
        firsts = ways.cumsum() - ways
        way = np.arange(len(row)) - firsts[row]
        each, step = np.empty(len(row)), max(1, _CELLS_AT_ONCE // self.cells_for_a_row)
        for start in range(0, len(row), step):
            part = slice(start, start + step)
            each[part] = self._of_complete(_completed(rows, row[part], way[part]))
        return np.logaddexp.reduceat(each, firsts)

    def _of_complete(self, rows: Table) -> Floats:
        terms = np.array([row_terms(f, self._prior.dirichlet, rows) for f in self._families])
        return logsumexp(self._uses @ terms + self._log_shares, axis=0)

    def with_each(self, rows: Table, target: str, values: np.ndarray) -> Floats:
        """The log density of each row with the target at each of its row of `values`."""
        repeated = rows.take(np.repeat(np.arange(rows.stored_rows), values.shape[1]))
        states = self._prior.table.states.get(target)
        column = Categorical(values.ravel(), states) if states else Continuous(values.ravel())
        filled = replace(repeated, columns={**repeated.columns, target: column})
        return self.log_density(filled).reshape(values.shape)


def predict_rows(
    space: Space, posterior: StructurePosterior, new: Table, target: str | None
) -> Prediction:
    alike = bool(space.scorer.prior.likelihood_equivalent) and not new.intervened
    average = _Average(space, posterior, merge_classes=alike)
    tried = min(_tried(space.table, target), len(_U))
    step = max(1, _CELLS_AT_ONCE // average.cells_for_a_row // tried)
    parts = []
    with progress("predicting", new.stored_rows) as advance:
        for start in range(0, max(new.stored_rows, 1), step):
            rows = new.take(slice(start, start + step))
            if target is None:
                parts.append({"log_predictive": average.log_density(rows).tolist()})
            elif target in space.table.states:
                states = space.table.states[target]
                parts.append(_state_probabilities(average, rows, target, states))
            else:
                parts.append(_moments(average, rows, target, space.table.numbers([target])))
            advance(rows.stored_rows)
    columns = {name: tuple(value for part in parts for value in part[name]) for name in parts[0]}
    exact_share = min(1.0, float(posterior.shares[: posterior.listed].sum()))
    return Prediction(target, columns, average.structures, exact_share)


def _state_probabilities(
    average: _Average, rows: Table, target: str, states: tuple[str, ...]
) -> dict[str, list[Any]]:
    codes = np.tile(np.arange(len(states)), (rows.stored_rows, 1))
    chances = _normalised(average.with_each(rows, target, codes))
    by_state = zip(states, chances.T.tolist(), strict=True)
    return {
        "prediction": [states[code] for code in chances.argmax(1)],
        **{f"p({state})": column for state, column in by_state},
    }


def _moments(average: _Average, rows: Table, target: str, seen: Floats) -> dict[str, list[Any]]:
    """By the trapezoid rule, on a grid that zooms in until it fits each row's density."""
    centre = np.full((rows.stored_rows, 1), seen.mean())
    width = np.full(centre.shape, seen.std() or 1.0)
    for _ in range(_MAX_ZOOMS):
        offsets = width * np.sinh(_U)
        mass = _normalised(average.with_each(rows, target, centre + offsets) + np.log(np.cosh(_U)))
        shift = (mass * offsets).sum(1, keepdims=True)
        spacing = width * _STEP * np.cosh(_U[mass.argmax(1)])[:, None]
        spread = np.maximum((mass * np.abs(offsets - shift)).sum(1, keepdims=True), spacing)
        if ((np.abs(shift) < spread) & (np.abs(np.log(spread / width)) < 1)).all():
            deviation = np.sqrt((mass * (offsets - shift) ** 2).sum(1))
            return {"mean": (centre + shift).ravel().tolist(), "sd": deviation.tolist()}
        centre, width = centre + shift, spread
    raise InputError(
        f"The predictive density of {target!r} is too narrow or too heavy-tailed to have a mean "
        "that can be computed. Drop `target` to get the density of whole rows."
    )


def _normalised(log_densities: Floats) -> Floats:
    if not np.isfinite(log_densities.max(1)).all():
        raise InputError(
            "A row of `predict` is impossible under the prior network, whatever the target is. "
            "Use `floor`, or drop that row."
        )
    return softmax(log_densities, axis=1)
