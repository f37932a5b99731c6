"""The closed-form marginal likelihood of one structure."""

import math
from dataclasses import dataclass
from typing import Any

from bnppl.exact.scorer import Scorer
from bnppl.graph.dag import DAG
from bnppl.priors.joint import Prior
from bnppl.problem import prepare
from bnppl.result import Result
from bnppl.text import columns, counted, family_label


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Score(Result):
    """A log marginal likelihood in nats. It never includes a structure prior."""

    kind = "score"

    dag: DAG
    log_marginal_likelihood: float
    families: dict[str, float]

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
    """log p(D | structure), in closed form."""
    problem = prepare(data, dag, prior)
    values = Scorer(problem.table, problem.prior.spec).families(problem.dag.families).tolist()
    return Score(
        **problem.header(),
        dag=problem.dag,
        log_marginal_likelihood=math.fsum(values),
        families=dict(zip(problem.dag.nodes, values, strict=True)),
    )
