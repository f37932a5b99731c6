"""Cheeseman-Stutz and BIC for incomplete data (Chickering and Heckerman 1997), both by EM."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bnppl.core.arrays import Floats, Ints, stack_padded
from bnppl.data.table import split_by_kind
from bnppl.likelihoods.dirichlet.posterior import table_evidence
from bnppl.likelihoods.normal_wishart.posterior import conjugate_update
from bnppl.models.incomplete.packing import Packed, PackedRegression
from bnppl.problem import Problem

_MAX_STEPS, _SETTLED = 5000, 1e-9
_RESTARTS = 3
_LOG_2PI = math.log(2 * math.pi)


class Parameters(NamedTuple):
    log_theta: Floats
    coefficients: Floats
    log_sd: Floats


class Completed(NamedTuple):
    """Sufficient statistics. Each regression's columns have the outer products of its (y, u)."""

    counts: Floats
    rows: Floats
    columns: list[Floats]


class _NoMaximum(Exception):
    """A regression fits its rows exactly, so the likelihood is unbounded."""


def approximations(problem: Problem, packs: Sequence[Packed]) -> dict[str, float]:
    """BIC is NaN where the likelihood has no maximum. `packs` cover every group once."""
    modes = [_mode(packed) for packed in packs]
    cheeseman_stutz = sum(map(_cheeseman_stutz, packs, modes))
    try:
        best = sum(_expect(p, _run_em(p, m, False))[0] for p, m in zip(packs, modes, strict=True))
    except _NoMaximum:
        best = math.nan
    blank = np.all([column.missing for column in problem.table.columns.values()], axis=0)
    penalty = _free_parameters(problem) / 2 * math.log(max(problem.table.weights @ ~blank, 1))
    return {"cheeseman_stutz": float(cheeseman_stutz), "bic": float(best - penalty)}


def _mode(packed: Packed) -> Parameters:
    """Of the modes that a few starts lead to, the one that fits the data best."""
    first = _maximise(packed, _known(packed), True)
    starts, rng = [first], np.random.default_rng(0)
    # If a category is hardly ever observed, the first start is a saddle that EM never leaves.
    for _ in range(_RESTARTS if packed.arrays["cells"].size else 0):
        log_theta = first.log_theta + rng.standard_normal(first.log_theta.shape)
        noise = rng.standard_normal(first.coefficients.shape) * np.exp(first.log_sd)[:, None]
        starts.append(Parameters(log_theta, first.coefficients + noise, first.log_sd))
    modes = (_run_em(packed, start, True) for start in starts)
    return max(modes, key=lambda mode: _expect(packed, mode)[0])


def _cheeseman_stutz(packed: Packed, mode: Parameters) -> float:
    """log p(D') − log p(D' | θ) + log p(D | θ), with D' the data as the mode θ completes them."""
    observed, completed = _expect(packed, mode)
    return _log_marginal(packed, completed) - _log_likelihood(completed, mode) + observed


def _free_parameters(problem: Problem) -> float:
    total, states = 0.0, problem.table.states
    for node, parents in problem.dag.families:
        given, regressors = split_by_kind(problem.table, parents)
        each = len(states[node]) - 1 if node in states else len(regressors) + 2
        total += each * math.prod(float(len(states[parent])) for parent in given)
    return total


def _run_em(packed: Packed, parameters: Parameters, with_prior: bool) -> Parameters:
    last = -math.inf
    for _ in range(_MAX_STEPS):
        height, completed = _expect(packed, parameters)
        if abs(height - last) < _SETTLED + 1e-14 * abs(height):
            break
        parameters, last = _maximise(packed, completed, with_prior), height
    return parameters


def _known(packed: Packed) -> Completed:
    return Completed(packed.arrays["counts"], packed.arrays["rows"], list(packed.arrays["roots"]))


def _residual_weights(parameters: Parameters) -> Floats:
    weights = np.column_stack([np.ones_like(parameters.log_sd), -parameters.coefficients])
    return weights * np.exp(-parameters.log_sd)[:, None]


def _log_likelihood(data: Completed, parameters: Parameters) -> float:
    weighted = zip(_residual_weights(parameters), data.columns, strict=True)
    return float(
        data.counts @ np.where(data.counts > 0, parameters.log_theta, 0)
        - data.rows @ (parameters.log_sd + _LOG_2PI / 2)
        - sum(np.square(weights @ columns).sum() for weights, columns in weighted) / 2
    )


def _expect(packed: Packed, parameters: Parameters) -> tuple[float, Completed]:
    """The E step: log p(D | θ), and the statistics with the missing cells' expectations added."""
    arrays, known = packed.arrays, _known(packed)
    term, repeats = arrays["term"], arrays["repeats"]
    log_ways = np.append(0, parameters.log_theta)[arrays["cells"]].sum(1)
    if arrays["regressions"].size:
        log_integrals, filled = _fill_continuous(packed, parameters)
        log_ways += log_integrals
    log_terms = np.append(0, np.full(len(repeats) - 1, -np.inf))
    np.logaddexp.at(log_terms, term, log_ways)
    shares = repeats[term] * np.exp(log_ways - log_terms[term])

    counts, rows, columns = np.append(0, known.counts), known.rows.copy(), list(known.columns)
    np.add.at(counts, arrays["cells"], shares[:, None])
    if arrays["regressions"].size:
        np.add.at(rows, arrays["regressions"], shares[:, None] * arrays["slot_rows"])
        filled *= np.sqrt(shares)[:, None, None, None]
        for index, own in enumerate(known.columns):
            added = filled[arrays["regressions"] == index]
            columns[index] = np.hstack([own, added.transpose(1, 0, 2).reshape(len(own), -1)])
    height = _log_likelihood(known, parameters) + repeats @ log_terms
    return float(height), Completed(counts[1:], rows, columns)


def _fill_continuous(packed: Packed, parameters: Parameters) -> tuple[Floats, Floats]:
    """Each completion's log integral, and its columns filled in by mean and spread."""
    arrays = packed.arrays
    indices, missing_rows = arrays["regressions"], arrays["missing_rows"]
    steps, data = arrays["missing_columns"], arrays["data_columns"]
    weights = _residual_weights(parameters)[indices]
    slopes, residuals = (np.einsum("wfq,wfqk->wfk", weights, part) for part in (steps, data))
    padding = (missing_rows == 0)[..., None] * np.eye(missing_rows.shape[1])
    basis, root = np.linalg.qr(np.concatenate([slopes, padding], axis=1))
    spread = np.linalg.inv(root)  # spread·spread' is the missing cells' covariance
    means = -spread @ basis[:, : indices.shape[1]].mT @ residuals
    log_integrals = (
        (missing_rows * (_LOG_2PI / 2 - np.log(np.abs(np.diagonal(root, axis1=1, axis2=2))))).sum(1)
        - (arrays["slot_rows"] * (parameters.log_sd[indices] + _LOG_2PI / 2)).sum(1)
        - np.square(residuals + slopes @ means).sum((1, 2)) / 2
    )
    scatter = steps @ (spread * np.sqrt(missing_rows)[:, None])[:, None]
    return log_integrals, np.concatenate([data + steps @ means[:, None], scatter], axis=3)


def _dirichlet_cells(packed: Packed) -> tuple[Floats, Ints]:
    """Each cell's α, and the number of its row."""
    row_of = {group: index for index, group in enumerate(packed.dirichlet_rows)}
    alpha = np.array([packed.dirichlet_rows[group][state] for group, state in packed.cells])
    return alpha, np.array([row_of[group] for group, _ in packed.cells], int)


def _fit(regression: PackedRegression, columns: Floats, with_prior: bool) -> tuple[Floats, float]:
    """Least squares, with the prior's rows or without: β and the residual sum."""
    design, response = columns[1 : regression.size + 1].T, columns[0]
    if with_prior:
        design = np.vstack([design, np.eye(regression.size)])
        response = np.append(response, np.zeros(regression.size))
    scale = np.linalg.norm(design, axis=0).clip(1e-300)
    coefficients = np.linalg.lstsq(design / scale, response)[0] / scale
    return coefficients, float(np.square(response - design @ coefficients).sum())


def _maximise(packed: Packed, data: Completed, with_prior: bool) -> Parameters:
    """The M step. The posterior's mode is taken in logit and log-variance coordinates."""
    alpha, row = _dirichlet_cells(packed)
    mass = data.counts + (alpha if with_prior else 1e-300)
    log_theta = np.log(mass) - np.log(np.bincount(row, mass))[row]
    coefficients, variances = [], []
    for regression, rows, columns in zip(packed.regressions, data.rows, data.columns, strict=True):
        fitted, residual = _fit(regression, columns, with_prior)
        prior = regression.prior
        if with_prior:
            variances.append(
                (2 * prior.rate + residual) / (2 * prior.shape + rows + regression.size)
            )
        elif rows > regression.size and residual > 1e-24 * np.square(columns[0]).sum():
            variances.append(residual / rows)
        else:
            raise _NoMaximum
        coefficients.append(fitted)
    return Parameters(log_theta, stack_padded(coefficients, 1), np.log(variances) / 2)


def _log_marginal(packed: Packed, data: Completed) -> float:
    """The conjugate marginal likelihood, for counts that need not be whole."""
    alpha, row = _dirichlet_cells(packed)
    by_row = (np.split(cells, np.flatnonzero(np.diff(row)) + 1) for cells in (alpha, data.counts))
    total = table_evidence(*(stack_padded(rows, 1) for rows in by_row))
    for regression, rows, columns in zip(packed.regressions, data.rows, data.columns, strict=True):
        prior, size = regression.prior, regression.size
        root = np.diag([*np.ones(size), math.sqrt(2 * prior.rate)])
        total += conjugate_update(root, prior.shape, columns[[*range(1, size + 1), 0]].T, rows)[1]
    return total
