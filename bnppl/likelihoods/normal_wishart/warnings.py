"""Where splitting the rows by their categorical parents makes the score mislead."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from bnppl.core.text import some
from bnppl.data.statistics import distinct_rows
from bnppl.data.table import split_by_kind
from bnppl.graph import Family

ADVICE = "`likelihood='regression'`"
# Rows are cut too finely if there are this many regressions, and this share of them has fewer
# than so many rows for each parameter.
_MANY, _TINY_SHARE, _ROWS_PER_PARAMETER = 8, 0.5, 5
_HARMFUL_NATS = 1.0


def split_warnings(prior: Any, families: Iterable[Family]) -> Iterator[str]:
    """`prior` is a `NormalWishart`, and the families are among its nodes."""
    pieces: dict[str, int] = {}
    conflicts = []
    for node, parents in families:
        given, continuous = split_by_kind(prior.table, parents)
        if not given:
            continue
        table = prior.table.select([node, *given]).observed_for(node)
        table = table.without_rows(table.names) if table.incomplete else table
        if not table.stored_rows:  # as under a hidden parent
            continue
        index, weights = distinct_rows(table.codes(given))[1], table.weights
        rows = np.bincount(index, weights)
        small = rows[rows > 0] < _ROWS_PER_PARAMETER * (len(continuous) + 2)
        if len(small) >= _MANY and small.mean() >= _TINY_SHARE:
            pieces[node] = max(len(small), pieces.get(node, 0))
        (position,) = prior.positions([node])
        values = table.columns[node].values - prior.mean[position]
        means = np.bincount(index, weights * values) / rows.clip(1)
        within = np.bincount(index, weights * (values - means[index]) ** 2)
        # The prior's mean acts as an outlying row in each group. Two columns that share such
        # a row look correlated, by its share of their scatter.
        own = prior.for_node(node)
        pull = own.alpha_mu * rows / (own.alpha_mu + rows) * means**2
        correlation = pull / (pull + within + own.scale_of([position]).item())
        if rows @ correlation**2 / 2 > _HARMFUL_NATS * max(1, len(small) / _MANY):
            conflicts.append(f"{node} (by {some(given, 3)})")
    if tiny := [f"{node} into {count:,}" for node, count in pieces.items()]:
        yield (
            f"Categorical parents cut the rows into many tiny regressions: {some(tiny, 3)}. That "
            f"hides real effects. With {ADVICE}, the parents' effects add up in one regression."
        )
    if conflicts:
        yield (
            f"The groups conflict with the pooled prior at {some(conflicts, 3)}. The prior expects "
            "one mean in every group, so columns that differ between the groups can get arcs "
            f"that are not there. Use {ADVICE}."
        )
