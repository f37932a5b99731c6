"""The closed-form marginal likelihood of one structure."""

import math
from dataclasses import dataclass, field

from bnppl.core.result import BULKY, Result, TableResult
from bnppl.graph import DAG
from bnppl.io.graphs.read import GraphSource
from bnppl.io.tables.read import TableSource, read_table
from bnppl.likelihoods.binding import as_prior
from bnppl.likelihoods.protocol import Prior
from bnppl.problem import bind_by_family, table_and_dag
from bnppl.scoring.scorer import Scorer

_MAX_STREAMED_COLUMNS = 400


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Score(TableResult):
    """A log marginal likelihood in nats. It never includes a structure prior."""

    kind = "score"

    dag: DAG
    log_marginal_likelihood: float
    families: dict[str, float]
    # When it saves, the command adds the parameters' posterior, so that its files are saved too.
    posterior: Result | None = field(default=None, metadata=BULKY)


def score(data: TableSource, dag: GraphSource | None = None, prior: Prior | None = None) -> Score:
    """The log marginal likelihood of a structure in closed form, on the complete rows.

    Args:
        data: The table, in any form that `read_table` takes.
        dag: The structure, in any form that `read_dag` takes.
        prior: The prior or custom family. The default is BDeu and BGe.

    Returns:
        The `log_marginal_likelihood` in nats, and its terms by node in `families`.
    """
    source = read_table(data)
    table, graph, notes = table_and_dag(source, dag)
    # Streaming takes the moments of all pairs of columns, so a wide table is read by column
    # instead, unless dropping its incomplete rows would copy it into memory.
    streams = table.on_disk and (len(table.continuous) <= _MAX_STREAMED_COLUMNS or table.incomplete)
    if streams and as_prior(prior).from_statistics:
        scorers = [Scorer(own.table, own) for own in bind_by_family(table, graph, prior)]
        scorer = scorers[0]
        values = [s.families([f])[0] for s, f in zip(scorers, graph.families, strict=True)]
    else:
        # The caller's own table has counts to share with the next call.
        scorer = Scorer(source if source.names == table.names else table, prior)
        values = list(scorer.families(graph.families))
    return Score(
        **scorer.prior.header(*scorer.table.all_notes, *notes, *scorer.prior.notes),
        dag=graph,
        log_marginal_likelihood=math.fsum(values),
        families=dict(zip(graph.nodes, map(float, values), strict=True)),
    )
