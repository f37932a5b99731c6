"""The α_ijk that both routes use, against the prior as it was stated.

A prior network is sampled forwards, and its draws are matched to the table's states by label.
Nothing here uses the variable elimination that gives the α_ijk.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import bdtr, bdtrc

from bnppl.core.arrays import Floats, Ints
from bnppl.data.statistics import distinct_rows, positions_among
from bnppl.data.table import Categorical, Table
from bnppl.graph import Family
from bnppl.likelihoods.dirichlet.prior import Dirichlet

DRAWS = 200_000
_FALSE_ALARM = 1e-7
_MAX_CONFIGURATIONS = 5000  # of one family


def mismatches(prior: Dirichlet, families: Sequence[Family], seed: int) -> tuple[str, list[str]]:
    """What was compared, and the nodes whose local priors are not what was stated."""
    spec, sample, wrong = prior.spec, None, []
    if spec.network is not None and spec.network_weight > 1e-6:
        network = spec.network if spec.floor is None else spec.network.with_floor(spec.floor)
        sample = _with_uniform_columns(network.sample(DRAWS, seed), prior, seed)
    for node, parents in families:
        informing = prior.table.weights > 0
        informing &= ~prior.table.intervened.get(node, np.False_)
        occupied = distinct_rows(prior.table.codes(parents)[informing].clip(0))[0]
        configurations = occupied[:_MAX_CONFIGURATIONS]
        log_alpha = prior.log_local(node, parents, configurations)
        log_cells = sum(math.log(len(prior.states[name])) for name in (*parents, node))
        ess = dict(spec.ess_by_node).get(node, spec.ess)
        if prior.rule:
            alpha = prior.rule.fixed or ess / log_alpha.shape[1] / max(len(occupied), 1)
            agrees = np.allclose(log_alpha, math.log(alpha), 0, 1e-9)
        elif sample is None:
            uniform_gap = np.abs(log_alpha + log_cells - math.log(ess)).max(initial=0)
            agrees = spec.network is not None or uniform_gap < 1e-9
        else:
            uniform = (1 - spec.network_weight) * math.exp(-log_cells)
            shares = (np.exp(log_alpha - math.log(ess)) - uniform) / spec.network_weight
            counts = _sampled_counts(prior, sample, (*parents, node), configurations)
            least = np.minimum(
                bdtr(counts, DRAWS, (shares - 1e-8).clip(0, 1)),
                np.where(counts, bdtrc(counts - 1, DRAWS, (shares + 1e-8).clip(0, 1)), 1),
            )
            agrees = (least > _FALSE_ALARM / len(families) / max(counts.size, 1)).all()
        wrong += [] if agrees else [node]
    how = "" if sample is None else f", by {DRAWS:,} forward samples of the prior network"
    return f"the Dirichlet parameters{how}", wrong


def _with_uniform_columns(sample: Table, prior: Dirichlet, seed: int) -> Table:
    """The columns that the network does not cover are uniform, and independent of all others."""
    rng = np.random.default_rng([seed, 1])
    absent = {name: own for name, own in prior.states.items() if name not in sample.states}
    drawn = {
        name: Categorical(rng.integers(len(own), size=DRAWS), own) for name, own in absent.items()
    }
    return Table({**sample.columns, **drawn})


def _sampled_counts(
    prior: Dirichlet, sample: Table, family: Sequence[str], configurations: Ints
) -> Floats:
    relabelled = np.column_stack(
        [
            np.array([prior.states[name].index(label) for label in sample.states[name]])[
                sample.codes([name])[:, 0]
            ]
            for name in family
        ]
    )
    row = positions_among(configurations, relabelled[:, :-1])
    counts = np.zeros((len(configurations), len(prior.states[family[-1]])), int)
    np.add.at(counts, (row[row >= 0], relabelled[row >= 0, -1]), 1)
    return counts
