"""Posteriors by listing every DAG, with none of the search package's machinery."""

import functools

import numpy as np
from scipy.special import softmax

import bnppl
from bnppl.graph.dag import all_dags

# The options under which a search has the model that `brute_force` has without arguments.
BRUTE_MODEL = {"likelihood": "conjugate", "structure_prior": "uniform"}


@functools.cache
def every_dag(names):
    """The DAGs, the distinct families, each DAG's family numbers, and its [tail, head] arcs."""
    dags, place = list(all_dags(names)), {}
    uses = np.array(
        [[place.setdefault((n, frozenset(d.parents(n))), len(place)) for n in names] for d in dags]
    )
    flags = np.array([[name in parents for name in names] for _, parents in place])
    return dags, list(place), uses, flags[uses].transpose(0, 2, 1)


def brute_force(table, prior=None, log_prior=None):
    """Each DAG's score and posterior, and the arc probabilities. Illegal DAGs get no mass."""
    dags, families, uses, arcs = every_dag(table.names)
    legal = [n not in table.states or parents <= set(table.states) for n, parents in families]
    scores = np.full(len(families), -np.inf)
    scores[legal] = bnppl.Scorer(table, prior).families(
        [family for family, ok in zip(families, legal, strict=True) if ok]
    )
    totals = scores[uses].sum(1)
    posterior = softmax(totals + (0 if log_prior is None else log_prior(arcs)))
    return dags, totals, posterior, np.tensordot(posterior, arcs, 1)


def arc_matrix(result, names):
    matrix = np.zeros((len(names), len(names)))
    for arc in result.arcs:
        matrix[names.index(arc.tail), names.index(arc.head)] = arc.probability if arc.allowed else 0
    return matrix


def chain_data(rows, columns, seed=0, noise=0.3):
    """Three-state columns, each a noisy function of up to two earlier ones."""
    rng, data = np.random.default_rng(seed), {}
    for place in range(columns):
        earlier = list(data.values())
        picks = rng.permutation(place)[:2]
        signal = sum(earlier[pick] for pick in picks) % 3 if place % 3 == 2 else 0
        signal = earlier[-1] if place and place % 3 != 2 else signal
        lost = rng.random(rows) < (noise if place else 1)
        data[f"{chr(65 + place % 26)}{place // 26 or ''}"] = np.where(
            lost, rng.integers(3, size=rows), signal
        )
    return data
