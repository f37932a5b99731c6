"""Marginal likelihoods by other means, which share no code with the closed form."""

import math
from collections import Counter, defaultdict
from fractions import Fraction

import numpy as np
from scipy import stats

from bnppl.data.table import Categorical, Continuous, Table


def random_table(rng, rows, states=(), continuous=0, weighted=False, intervened=()):
    """Dependent columns d0.. and x0.., with skewed states, some of which may never occur."""
    columns, driver = {}, rng.random(rows)
    for number, size in enumerate(states):
        mixed = np.where(rng.random(rows) < 0.5, driver, rng.random(rows))
        labels = tuple(f"s{state}" for state in range(size))
        columns[f"d{number}"] = Categorical((mixed**2 * size).astype(np.int16), labels)
    for number in range(continuous):
        columns[f"x{number}"] = Continuous(3 * driver + rng.normal(number, 1 + number, rows))
    return Table(
        columns,
        counts=rng.integers(0, 4, rows) if weighted else None,
        intervened={name: rng.random(rows) < 0.3 for name in intervened},
    )


def observations(table, node, names):
    """One tuple for each observation that informs the node's family."""
    was_set = table.intervened.get(node, np.zeros(table.stored_rows, bool))
    return [
        tuple(table.columns[name].values[row].item() for name in names)
        for row in range(table.stored_rows)
        if not was_set[row]
        for _ in range(int(table.weights[row]))
    ]


def log(fraction):
    return math.log(fraction.numerator) - math.log(fraction.denominator)


def urn(table, node, parents, ess=None, joint=None):
    """Predict each row from those before it, in exact arithmetic. No `ess` means K2."""
    states = table.states
    size, cells = len(states[node]), math.prod(len(states[name]) for name in (node, *parents))

    def alpha(given, state):
        if ess is None:
            return Fraction(1)
        cell = dict(zip((node, *parents), (state, *given), strict=True))
        return Fraction(ess) * (Fraction(joint(cell)) if joint else Fraction(1, cells))

    seen, terms = Counter(), []
    for state, *given in observations(table, node, (node, *parents)):
        weights = [alpha(given, k) + seen[k, *given] for k in range(size)]
        terms.append(log(weights[state] / sum(weights)))
        seen[state, *given] += 1
    return math.fsum(terms)


def student_chain(table, prior, node, parents):
    """Predict each row with the Student t of a Bayesian regression, in each categorical cell."""
    cell_names = [name for name in parents if name in table.states]
    regressors = [name for name in parents if name not in cell_names]
    groups = defaultdict(list)
    for row in observations(table, node, (node, *regressors, *cell_names)):
        groups[row[1 + len(regressors) :]].append(row[: 1 + len(regressors)])
    i, p = prior.names.index(node), [prior.names.index(name) for name in regressors]
    t, total = prior.scale, 0.0
    for rows in groups.values():
        slopes = np.linalg.solve(t[np.ix_(p, p)], t[p, i])
        mean, covariance = np.append(prior.mean[i], slopes), np.zeros((len(p) + 1,) * 2)
        covariance[0, 0], covariance[1:, 1:] = 1 / prior.alpha_mu, np.linalg.inv(t[np.ix_(p, p)])
        freedom, squares = prior.alpha_w - len(prior.names) + len(p) + 1, t[i, i] - t[i, p] @ slopes
        for y, *x in rows:
            z = np.append(1, x - prior.mean[p])
            spread, error = 1 + z @ covariance @ z, y - z @ mean
            total += stats.t.logpdf(error, freedom, scale=math.sqrt(squares / freedom * spread))
            gain = covariance @ z / spread
            mean, covariance = mean + gain * error, covariance - np.outer(gain, gain) * spread
            freedom, squares = freedom + 1, squares + error**2 / spread
    return total


def determinant(matrix):
    matrix, value = np.array(matrix, object), Fraction(1)
    while len(matrix):
        value *= matrix[0, 0]
        matrix = matrix[1:, 1:] - np.outer(matrix[1:, 0], matrix[0, 1:]) / matrix[0, 0]
    return value


def rational_bge(table, prior, node, parents):
    """The BGe family score with exact determinants. Needs an even number of rows."""
    exact = np.vectorize(Fraction, otypes=[object])

    def subset(names):
        if not names:
            return 0.0
        kept = [prior.names.index(name) for name in names]
        x = exact(np.array(observations(table, node, names)))
        (m, size), alpha_mu = x.shape, Fraction(prior.alpha_mu)
        alpha = Fraction(prior.alpha_w) - len(prior.names) + size
        mean, t0 = x.sum(axis=0) / m, exact(prior.scale[np.ix_(kept, kept)])
        shift = exact(prior.mean[kept]) - mean
        tm = t0 + (x - mean).T @ (x - mean) + alpha_mu * m / (alpha_mu + m) * np.outer(shift, shift)
        growth = determinant(tm) / determinant(t0)
        return (
            size / 2 * (log(alpha_mu / (alpha_mu + m)) - m * math.log(math.pi))
            + math.fsum(log((alpha - i) / 2 + k) for i in range(size) for k in range(m // 2))
            - alpha / 2 * (math.log1p(growth - 1) if growth < 2 else log(growth))
            - m / 2 * log(determinant(tm))
        )

    return subset((node, *parents)) - subset(parents)
