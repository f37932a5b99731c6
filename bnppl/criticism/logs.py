"""Which columns to take logs of. A log changes its column's own family and its children's."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.criticism.conjugate import standard_score
from bnppl.data.table import Continuous
from bnppl.likelihoods.strata import strata
from bnppl.problem import Problem


def matched_logs(problem: Problem) -> tuple[Problem, dict[str, Floats]]:
    """Take logs of the positive continuous columns, and give the log Jacobian of each cell.

    Each logged column is put back on its old mean and standard deviation, so that the very same
    prior suits it and the Bayes factor compares shapes, not units.
    """
    columns, jacobians = dict(problem.table.columns), {}
    for name in problem.table.continuous:
        if (chosen := problem.prior.likelihood(name)).generalised or "log" in chosen.relaxations:
            continue
        values = problem.table.numbers([name])[:, 0]
        if values.min() > 0 and (logs := np.log(values / values.max())).std() > 0:
            stretch = values.std() / logs.std()
            columns[name] = Continuous(values.mean() + stretch * (logs - logs.mean()))
            jacobians[name] = np.log(stretch / values)
    return replace(problem, table=replace(problem.table, columns=columns)), jacobians


class Logs:
    """`all` is the problem with logs of the `positive` columns."""

    def __init__(self, problem: Problem) -> None:
        self.problem, (self.all, self._jacobians) = problem, matched_logs(problem)
        self._score = cache(self._family_score)

    def positive(self, node: str) -> list[str]:
        """The columns whose logs a Gaussian node's family can take."""
        if node in self.problem.table.states or self.problem.prior.likelihood(node).generalised:
            return []
        return [n for n in (node, *self.problem.dag.parents(node)) if n in self._jacobians]

    def jacobian(self, node: str) -> float:
        rows = strata(self.problem.table, node, ())[0]
        return float(self._jacobians[node][rows].sum()) if node in self._jacobians else 0.0

    def _family_score(self, node: str, logged: frozenset[str]) -> float:
        table, parents = self.problem.table, self.problem.dag.parents(node)
        columns = {**table.columns, **{name: self.all.table.columns[name] for name in logged}}
        problem = replace(self.problem, table=replace(table, columns=columns))
        return standard_score(problem, node, parents) + (node in logged) * self.jacobian(node)

    def gain(self, node: str, logged: Collection[str]) -> float:
        """In the node's score."""
        own = frozenset(logged).intersection((node, *self.problem.dag.parents(node)))
        return self._score(node, own) - self._score(node, frozenset()) if own else 0.0

    def best(self, candidates: Sequence[str]) -> list[str]:
        """Those that raise the whole DAG's score most, by single changes from none and from all."""

        def total(logged: frozenset[str]) -> float:
            return math.fsum(self.gain(node, logged) for node in self.problem.dag.nodes)

        def climb(logged: frozenset[str]) -> frozenset[str]:
            before, height = None, total(logged)
            while logged != before:
                before = logged
                for name in candidates:
                    if (new := total(logged ^ {name})) > height:
                        logged, height = logged ^ {name}, new
            return logged

        chosen = max(map(climb, (frozenset[str](), frozenset(candidates))), key=total)
        return [name for name in candidates if name in chosen]
