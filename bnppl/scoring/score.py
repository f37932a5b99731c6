"""The marginal likelihood of one structure."""

import math

import numpy as np

from bnppl.data.hidden import Hidden
from bnppl.data.table import Table
from bnppl.io.graphs.read import GraphSource
from bnppl.io.tables.read import TableSource
from bnppl.likelihoods.choices import Likelihoods
from bnppl.likelihoods.protocol import Prior
from bnppl.problem import Missing, bind_by_family, keeps_rows, table_and_dag, takes_table
from bnppl.scoring.defaults.settle import settle
from bnppl.scoring.effects import arc_effects, wants_effects
from bnppl.scoring.results import Score
from bnppl.scoring.scorer import Scorer

_MAX_STREAMED_COLUMNS = 400


@takes_table
def score(
    data: TableSource,
    dag: GraphSource | None = None,
    prior: Prior | None = None,
    *,
    likelihood: Likelihoods = None,
    effect_scale: float | None = None,
    effects: bool | None = None,
    missing: Missing = None,
    hidden: Hidden = None,
    group: str | None = None,
    effort: float = 1.0,
    seed: int = 0,
) -> Score:
    """The log marginal likelihood of a structure.

    Args:
        data: The table, in any form that `read_table` takes.
        dag: The structure, in any form that `read_dag` takes.
        prior: The prior or custom family. The default is BDeu or BGe, and the regressions for a
            table with both types of column.
        likelihood, effect_scale: As in `MixedPrior`, such as `likelihood="regression"`.
        effects: Add the size of each arc's effect. That is the default with a `likelihood`.
        missing: "marginalize" keeps incomplete rows, and sums over their missing cells, and "drop"
            drops them. By default they are dropped only if they are at most 5% of the rows.
        hidden: Nodes of the DAG that are no columns, with their numbers of states, as in "H=2" or
            {"H": 2}. A range, as in "H=2:5" or {"H": (2, 5)}, compares numbers of states.
        group: The column that names each row's subject. Only a subject's first row is used. "none"
            says that the rows are independent, although a column looks like that.
        effort, seed: For a sum over missing cells that is sampled. Four times the effort halves
            its standard error, and the same seed gives the same result.

    Returns:
        The `log_marginal_likelihood` in nats with its `se`, and its terms by node in `families`.
    """
    settled = settle(
        data,
        prior,
        likelihood,
        effect_scale,
        dags=[dag],
        missing=missing,
        hidden=hidden,
        group=group,
        chooses=False,
    )
    source, dag, prior = settled.table, settled.dag, settled.prior
    keeps = keeps_rows(settled.missing, hidden)
    if keeps and (hidden or table_and_dag(source, dag)[0].incomplete):
        from bnppl.scoring.incomplete import incomplete_score  # it loads SciPy

        result = incomplete_score(source, dag, prior, hidden, bool(effects), effort, seed)
    else:
        result = _complete_score(source, dag, prior, effects)
    return settled.finish(result)


def _complete_score(
    source: Table, dag: GraphSource | None, prior: Prior, effects: bool | None
) -> Score:
    table, graph, notes = table_and_dag(source, dag)
    # Streaming takes the moments of all pairs of columns, so a wide table is read by column
    # instead, unless dropping its incomplete rows would copy it into memory.
    streams = table.on_disk and (len(table.continuous) <= _MAX_STREAMED_COLUMNS or table.incomplete)
    if streams and prior.from_statistics and not effects:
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
    notes = (*scorer.table.all_notes, *notes, *resolved.notes)
    return Score(
        **resolved.header(*notes, warnings=warnings),
        dag=graph,
        log_marginal_likelihood=math.fsum(values),
        se=math.hypot(*errors),
        families=dict(zip(graph.nodes, values, strict=True)),
        family_se=dict(zip(graph.nodes, errors, strict=True)),
        effects=arc_effects(resolved, graph.families) if wants_effects(resolved, effects) else (),
    )
