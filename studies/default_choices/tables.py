"""Tables with a known DAG. Few of them follow the forms that bnppl's likelihoods assume."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri, softmax

KINDS = ("binary", "many-state", "rating-scale", "continuous", "skewed", "mixed")
MIXED_COLUMNS = ("binary", "labels", "codes", "rating", "number", "number", "log-normal", "count")
SHARE_INDEPENDENT = 1 / 6
MAX_PARENTS = 3


class Drawn(NamedTuple):
    frame: pd.DataFrame
    adjacencies: set[frozenset[str]]
    form: str  # which of its kind's mechanisms made it


def draw_table(kind: str, rng: np.random.Generator, most=(16, 5000)) -> Drawn:
    """The numbers of columns and rows are log-uniform, from 4 and 50 to the `most`."""
    ends = np.log([[4, 50], [most[0] + 1, most[1]]])
    size, rows = np.exp(rng.uniform(*ends)).astype(int)
    neighbours = 0 if rng.random() < SHARE_INDEPENDENT else rng.uniform(1, 3)
    form, column = _mechanism(kind, rng)
    cells, signals, adjacencies = {}, {}, set()
    for name in (f"v{number}" for number in rng.permutation(size)):
        parents = [other for other in cells if rng.random() < neighbours / (size - 1)]
        parents = rng.permutation(parents)[:MAX_PARENTS].tolist()
        cells[name], signals[name] = column(rng, rows, [signals[each] for each in parents])
        adjacencies |= {frozenset((name, parent)) for parent in parents}
    return Drawn(pd.DataFrame(cells)[sorted(cells)], adjacencies, form)


def _mechanism(kind, rng):
    """A function of (rng, rows, parents' signals) that gives a column and its own signal.

    A signal is what a column's children see: state numbers (integers), or measurements (floats).
    """
    forms = {
        "binary": {"tables": _table_of((2, 2)), "probit": _binary},
        "many-state": {"up to 8": _table_of((3, 8)), "up to 40": _table_of((2, 40))},
        "rating-scale": {f"{k} levels": _rating_of(k) for k in (4, 5, 7, 11)},
        "continuous": {"normal": _number_with(_normal), "Student-t": _number_with(_student)},
        "skewed": {
            "log-normal": _log_normal,
            "partly log-normal": _any_of(("log-normal", "number")),
            "skewed noise": _number_with(_skewed, positive=True),
            "counts": _any_of(("count", "log-normal")),
        },
        "mixed": {"mixed": _any_of(MIXED_COLUMNS)},
    }[kind]
    form = str(rng.choice(list(forms)))
    return form, forms[form]


def _predictor(rng, rows, parents):
    """A sum of standardised effects of 0.2 to 1. States get effects in no order."""
    total = np.zeros(rows)
    for signal in parents:
        if signal.dtype.kind == "i":
            signal = rng.normal(size=signal.max() + 1)[signal]
        size = rng.choice([-1, 1]) * rng.uniform(0.2, 1)
        total += size * (signal - signal.mean()) / (signal.std() or 1)
    return total


def _labels(states):
    return np.char.add("s", states.astype(str))


def _draw_states(rng, probabilities):
    return (probabilities.cumsum(1)[:, :-1] < rng.random((len(probabilities), 1))).sum(1)


def _table_of(sizes):
    def column(rng, rows, parents):
        """Each parent configuration has its own probabilities, about uneven frequencies."""
        size = round(np.exp(rng.uniform(*np.log(sizes))))
        centre = 0.97 * rng.dirichlet(np.ones(size)) + 0.03 / size
        keys = np.column_stack([np.zeros(rows, int), *parents])
        configuration = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        shifts = rng.normal(0, rng.uniform(0.5, 2), (configuration.max() + 1, size))
        probabilities = softmax(np.log(centre) + shifts * bool(parents), axis=1)
        states = _draw_states(rng, probabilities[configuration])
        return _labels(states), states

    return column


def _binary(rng, rows, parents):
    latent = _predictor(rng, rows, parents) + rng.normal(size=rows)
    states = (latent > latent.std() * ndtri(rng.uniform(0.5, 0.95))).astype(int)
    return states, states.astype(float)


def _rating_of(levels):
    def column(rng, rows, parents):
        """A normal variable, cut at uneven thresholds."""
        latent = _predictor(rng, rows, parents) + rng.normal(size=rows)
        cuts = ndtri(rng.dirichlet(np.full(levels, 4.0)).cumsum()[:-1])
        ratings = 1 + np.digitize(latent / latent.std(), cuts)
        return ratings, ratings.astype(float)

    return column


def _nominal(rng, rows, parents, most):
    size = rng.integers(3, most + 1)
    logits = [rng.normal(0, 0.5) + _predictor(rng, rows, parents) for _ in range(size)]
    return _draw_states(rng, softmax(np.transpose(logits), axis=1))


def _normal(rng, rows):
    return rng.normal(size=rows)


def _student(rng, rows):
    return rng.standard_t(4, rows) / np.sqrt(2)


def _skewed(rng, rows):
    shape = rng.uniform(0.5, 3)
    return rng.gamma(shape, size=rows) / np.sqrt(shape)


def _number_with(noise, positive=False):
    def column(rng, rows, parents):
        values = _predictor(rng, rows, parents) + noise(rng, rows)
        origin = values.min() - 0.05 if positive else rng.normal(0, 5)
        return (values - origin) * 10 ** rng.uniform(-2, 3), values

    return column


def _log_normal(rng, rows, parents):
    logs = _predictor(rng, rows, parents) + rng.normal(size=rows)
    return np.exp(rng.uniform(0.4, 1.3) * logs / logs.std() + rng.normal(2, 1)), logs


def _any_of(columns):
    def column(rng, rows, parents):
        match rng.choice(columns):
            case "binary":
                return _binary(rng, rows, parents)
            case "labels":
                states = _nominal(rng, rows, parents, 6)
                return _labels(states), states
            case "codes":
                states = _nominal(rng, rows, parents, 12)
                return 1 + states, states
            case "rating":
                return _rating_of(5)(rng, rows, parents)
            case "number":
                return _number_with(_normal)(rng, rows, parents)
            case "log-normal":
                return _log_normal(rng, rows, parents)
        means = np.exp(rng.uniform(0, 2.5) + _predictor(rng, rows, parents) / 2)
        counts = rng.poisson(means * rng.gamma(3, 1 / 3, rows))
        return counts, counts.astype(float)

    return column
