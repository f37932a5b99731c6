"""The marginal likelihood of one structure."""

import math
from dataclasses import dataclass, field

import numpy as np

from bnppl.core.result import BULKY, Result, TableResult
from bnppl.graph import DAG
from bnppl.io.graphs.read import GraphSource
from bnppl.io.tables.read import TableSource
from bnppl.likelihoods.binding import as_prior, with_likelihood
from bnppl.likelihoods.choices import Likelihoods
from bnppl.likelihoods.protocol import Prior
from bnppl.problem import bind_by_family, table_and_dag
from bnppl.scoring.effects import Effect, arc_effects, wants_effects
from bnppl.scoring.scorer import Scorer

_MAX_STREAMED_COLUMNS = 400


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Score(TableResult):
    """A log marginal likelihood in nats. It never includes a structure prior."""

    kind = "score"

    dag: DAG
    log_marginal_likelihood: float
    se: float = 0.0  # its Monte Carlo standard error
    families: dict[str, float]
    family_se: dict[str, float] = field(default_factory=dict)
    effects: tuple[Effect, ...] = ()
    # When it saves, the command adds the parameters' posterior, so that its files are saved too.
    posterior: Result | None = field(default=None, metadata=BULKY)


def score(
    data: TableSource,
    dag: GraphSource | None = None,
    prior: Prior | None = None,
    *,
    likelihood: Likelihoods = None,
    effect_scale: float | None = None,
    effects: bool | None = None,
) -> Score:
    """The log marginal likelihood of a structure, on the complete rows.

    Args:
        data: The table, in any form that `read_table` takes.
        dag: The structure, in any form that `read_dag` takes.
        prior: The prior or custom family. The default is BDeu and BGe.
        likelihood, effect_scale: As in `MixedPrior`, such as `likelihood="regression"`.
        effects: Add the size of each arc's effect. That is the default with a `likelihood`.

    Returns:
        The `log_marginal_likelihood` in nats with its `se`, and its terms by node in `families`.
    """
    source, prior = with_likelihood(data, prior, likelihood, effect_scale)
    table, graph, notes = table_and_dag(source, dag)
    # Streaming takes the moments of all pairs of columns, so a wide table is read by column
    # instead, unless dropping its incomplete rows would copy it into memory.
    streams = table.on_disk and (len(table.continuous) <= _MAX_STREAMED_COLUMNS or table.incomplete)
    if streams and as_prior(prior).from_statistics and not effects:
        scorers = [Scorer(own.table, own) for own in bind_by_family(table, graph, prior)]
        scorer, pairs = scorers[0], list(zip(scorers, graph.families, strict=True))
        values, errors = np.hstack([own.estimates([family]) for own, family in pairs]).tolist()
        warnings = tuple(text for own, family in pairs for text in own.prior.warnings([family]))
    else:
        # The caller's own table has counts to share with the next call.
        scorer = Scorer(source if source.names == table.names else table, prior)
        values, errors = scorer.estimates(graph.families).tolist()
        warnings = scorer.prior.warnings(graph.families)
    resolved = scorer.prior
    return Score(
        **resolved.header(*scorer.table.all_notes, *notes, *resolved.notes, warnings=warnings),
        dag=graph,
        log_marginal_likelihood=math.fsum(values),
        se=math.hypot(*errors),
        families=dict(zip(graph.nodes, values, strict=True)),
        family_se=dict(zip(graph.nodes, errors, strict=True)),
        effects=arc_effects(resolved, graph.families) if wants_effects(resolved, effects) else (),
    )
