"""What the model or the parent limit kept out of a comparison, where that matters."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import expit, fdtrc, logsumexp

from bnppl.core.text import counted, joined
from bnppl.data.table import Table
from bnppl.graph import DAG
from bnppl.scoring.scorer import Scorer
from bnppl.search.constraints import Constraints

_FALSE_ALARM = 0.01  # over all pairs


def unmodelled_warnings(table: Table, constraints: Constraints) -> Iterator[str]:
    """Name the arcs that the prior rules out although an analysis of variance supports them."""
    names, found = constraints.names, []
    for head in np.flatnonzero(constraints.unmodelled.any(0)):
        observed = table.observed_for(names[head])
        for tail in np.flatnonzero(constraints.unmodelled[:, head]):
            rows = observed.select([names[tail], names[head]])
            rows = rows.without_rows(rows.names) if rows.incomplete else rows
            codes, weights = rows.columns[names[head]].values, rows.weights
            sizes = np.bincount(codes, weights)
            between, within = np.count_nonzero(sizes) - 1, rows.rows - np.count_nonzero(sizes)
            if between * within <= 0:
                continue
            values = rows.numbers([names[tail]])[:, 0]
            values = (values - np.average(values, weights=weights)) / (np.ptp(values) or 1)
            explained = np.square(np.bincount(codes, weights * values)) @ (1 / sizes.clip(1))
            share = explained / max(weights @ values**2, explained * (1 + 1e-12), 1e-300)
            p_value = fdtrc(between, within, share / (1 - share) * within / between)
            if p_value * constraints.unmodelled.sum() < _FALSE_ALARM:
                found.append((-share, f"{names[tail]}→{names[head]}"))
    if found:
        arcs = joined([arc for _, arc in sorted(found)], 5)
        yield (
            f"Not allowed, and so not tested, although the two variables are dependent: {arcs}. "
            "A table of probabilities has no continuous parent. `likelihood='regression'` allows "
            "those arcs, into nodes that do not have very many states."
        )


def limited_nodes(
    scorer: Scorer, constraints: Constraints, limit: int, dags: Sequence[DAG]
) -> list[str]:
    """The nodes that would have more parents, if the limit allowed it.

    That holds if one more parent improves the first DAG, which is the best, or takes most of the
    posterior from the others on average. A user's own score is never asked beyond the limit, so
    for that every node of the best DAG that has reached it counts.
    """
    names, found = constraints.names, []
    for head, node in enumerate(names):
        tails = [names[tail] for tail in np.flatnonzero(constraints.allowed[:, head])]
        gains = [np.zeros(0)] * len(dags)
        for number, dag in enumerate(dags):
            if len(parents := dag.parents(node)) < limit or len(tails) <= limit:
                continue
            below = dag.descendants(node)
            more = [(node, (*parents, t)) for t in tails if t not in parents and t not in below]
            if not scorer.prior.built_in:
                gains[number] = np.full(len(more), np.inf if number == 0 else -np.inf)
            elif more:
                own, *others = scorer.families([(node, parents), *more])
                gains[number] = np.array(others) - own
        lost = [expit(logsumexp(own)) if len(own) else 0.0 for own in gains[1:]]
        if (gains[0] > 0).any() or sum(lost) > len(lost) / 2:
            found.append(node)
    return found


def limit_warning(nodes: Sequence[str], limit: int, certain: bool) -> str:
    verbs = ("binds", "would take more") if certain else ("may bind", "reached it")
    return (
        f"The limit of {counted(limit, 'parent')} {verbs[0]}: {joined(list(nodes), 6)} {verbs[1]}. "
        "Arcs may be missing, or turned round to fit the limit. Raise `max_parents`."
    )
