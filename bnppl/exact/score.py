"""The closed-form marginal likelihood of one structure."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bnppl.data.condense import family_tables
from bnppl.data.read import read_table
from bnppl.exact.scorer import Scorer
from bnppl.graph.dag import DAG
from bnppl.priors.joint import Prior
from bnppl.problem import require_legal_family, table_and_dag
from bnppl.result import BULKY, Result
from bnppl.text import columns, counted, family_label


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Score(Result):
    """A log marginal likelihood in nats. It never includes a structure prior."""

    kind = "score"

    dag: DAG
    log_marginal_likelihood: float
    families: dict[str, float]
    # `score --out` adds the parameters' posterior, so that its files are saved too.
    posterior: Result | None = field(default=None, metadata=BULKY)

    def attachments(self) -> Mapping[str, Callable[[Path], object]]:
        if self.posterior is not None:
            return self.posterior.attachments()
        return {"dag.txt": self.dag.save, "dag.dot": self.dag.save}

    def summary(self) -> str:
        rows = [
            (family_label(n, self.dag.parents(n)), f"{v:.6f}") for n, v in self.families.items()
        ]
        return (
            f"log marginal likelihood  {self.log_marginal_likelihood:.6f}\n"
            f"{counted(self.rows, 'row')}; {self.prior['summary']}\n\n"
            + columns([("family", "nats"), *rows], "<>")
        )


def score(data: Any, dag: Any = None, prior: Prior | None = None) -> Score:
    """log p(D | structure), in closed form. Rows with a missing cell are dropped."""
    source = read_table(data)
    table, graph, notes = table_and_dag(source, dag)
    if table.on_disk:
        for family in graph.families:
            require_legal_family(table, *family)
        scorers = [Scorer(small, prior) for small in family_tables(table, graph.families)]
        scorer = scorers[0]
        values = [s.families([f])[0] for s, f in zip(scorers, graph.families, strict=True)]
    else:
        # The caller's own table has counts to share with the next call.
        scorer = Scorer(source if source.names == table.names else table, prior)
        values = list(scorer.families(graph.families))
    return Score(
        prior=scorer.prior.describe(),
        rows=scorer.table.rows,
        notes=(*scorer.table.all_notes, *notes, *scorer.prior.notes),
        dag=graph,
        log_marginal_likelihood=math.fsum(values),
        families=dict(zip(graph.nodes, map(float, values), strict=True)),
    )
