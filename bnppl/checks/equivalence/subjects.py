"""What `equivalence` tests: a shipped prior, a negative control or a custom family."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from scipy.special import expit

from bnppl.checks.equivalence import independence, reversals
from bnppl.checks.equivalence.independence import FamilyTests
from bnppl.checks.equivalence.reversals import Gap, Reversal
from bnppl.checks.members import FamilyBlocks, ScoreFamilies
from bnppl.core.arrays import Floats
from bnppl.core.errors import InputError, listing, require_choice
from bnppl.exact.scorer import Scorer
from bnppl.graph.base import Family
from bnppl.priors.joint import Prior, bind
from bnppl.problem import Problem, prepare, split_by_kind

if TYPE_CHECKING:
    from bnppl.models.custom import CustomFamily, CustomProblem

Control = Literal["mixture", "sigmoid", "tilted"]
CONTROLS: tuple[Control, ...] = ("mixture", "sigmoid", "tilted")
MIXTURE_RATIO = 10.0
_MOST_FAMILIES = 200


@dataclass(frozen=True, eq=False)
class Shipped:
    """The Dirichlet and normal-Wishart priors, or an even mixture of several `components`.

    A mixture is equivalent across a class when each component is, so each is tested in turn.
    `factor` is an extra f(w_12) on a bivariate normal-Wishart.
    """

    problem: Problem
    components: tuple[Problem, ...]
    factor: Callable[[Floats], Floats] | None = None
    summary: str | None = None

    def header(self) -> dict[str, Any]:
        header = self.problem.header()
        if self.summary:
            header["prior"]["summary"] = self.summary
        return header

    @property
    def assumes_local_independence(self) -> bool:
        return self.factor is None

    def gaps(self, reversal: Reversal, rng: np.random.Generator) -> tuple[Gap, Gap]:
        table, prior = self.problem.table.observed_for(reversal.head), self.problem.prior
        if reversal.head in table.states:
            found = [reversals.discrete_gaps(table, p, reversal, rng) for p in self._dirichlets]
            return found[0][0], reversals.worst_gap(gap for _, gap in found)
        assert prior.normal_wishart
        # Every configuration of the categorical parents has the same prior and the same map.
        within = replace(reversal, given=split_by_kind(table, reversal.given)[1])
        return (
            reversals.gaussian_likelihood_gap(table, within, rng),
            reversals.gaussian_prior_gap(
                prior.normal_wishart, within, rng, self.factor or np.ones_like
            ),
        )

    def independence(
        self, turns: Sequence[Reversal], draws: int, rng: np.random.Generator
    ) -> list[FamilyTests]:
        """Tests of the DAG's families, and of those that the reversals lead to."""
        table, prior = self.problem.table, self.problem.prior
        others = (family for turn in turns for family in (*turn.before, *turn.after))
        distinct: dict[tuple[str, frozenset[str]], Family] = {}
        for node, parents in (*self.problem.dag.families, *others):
            given = parents if node in table.states else split_by_kind(table, parents)[1]
            distinct.setdefault((node, frozenset(given)), (node, given))
        most = max(_MOST_FAMILIES, len(self.problem.dag.nodes))
        k2, tests = prior.spec.dirichlet.local == "k2", []
        for family in list(distinct.values())[:most]:
            if prior.normal_wishart and family[0] not in table.states:
                if not self.factor or family[1]:  # w_12 is a parameter of the child alone
                    tests.append(
                        independence.normal_wishart_tests(
                            prior.normal_wishart, family, draws, rng, self.factor
                        )
                    )
            elif not k2:
                tests.append(
                    independence.dirichlet_tests(table, self._dirichlets, family, draws, rng)
                )
        if k2 and prior.dirichlet:
            tests += [
                independence.reversed_tests(table, prior.dirichlet, turn, draws, rng)
                for turn in turns[:most]
                if turn.head in table.states
            ]
        return tests

    def scores(self) -> list[ScoreFamilies]:
        if self.factor:
            return []
        return [Scorer(part.table, part.prior.spec).families for part in self.components]

    def blocks(self) -> list[FamilyBlocks]:
        from bnppl.models.blocks import family_blocks

        return [] if self.factor else [partial(family_blocks, part) for part in self.components]

    @property
    def _dirichlets(self) -> list[Any]:
        return [part.prior.dirichlet for part in self.components]


@dataclass(frozen=True, eq=False)
class Custom:
    """A custom family. It states local priors only, so there is no joint prior to draw from."""

    problem: CustomProblem
    assumes_local_independence = False

    def header(self) -> dict[str, Any]:
        return self.problem.header()

    def gaps(self, reversal: Reversal, rng: np.random.Generator) -> tuple[Gap, Gap]:
        from bnppl.checks.equivalence.numerical import custom_gaps

        return custom_gaps(self.problem, reversal, rng)

    def independence(
        self, turns: Sequence[Reversal], draws: int, rng: np.random.Generator
    ) -> list[FamilyTests]:
        return []

    def scores(self) -> list[ScoreFamilies]:
        from bnppl.checks.custom import closed_form

        return [scores] if (scores := closed_form(self.problem)) else []

    def blocks(self) -> list[FamilyBlocks]:
        return [self.problem.blocks]


def subject_for(
    data: Any, dag: Any, prior: Prior | CustomFamily | None, control: Control | None
) -> Shipped | Custom:
    if control is not None:
        require_choice("`control`", control, CONTROLS)
    if hasattr(prior, "log_marginal"):  # a CustomFamily, told without importing JAX
        from bnppl.models.custom import prepare_custom

        if control:
            raise InputError("A control cannot be applied to a CustomFamily. Leave one out.")
        return Custom(prepare_custom(data, dag, prior))  # type: ignore[arg-type]
    problem = prepare(data, dag, prior)  # type: ignore[arg-type]
    if control is None:
        return Shipped(problem, (problem,))
    return {"mixture": _mixture, "sigmoid": _sigmoid, "tilted": _tilted}[control](problem)


def _mixture(problem: Problem) -> Shipped | Custom:
    spec = problem.prior.spec
    if not problem.table.states or spec.dirichlet.local == "k2":
        raise InputError(
            "`control='mixture'` mixes two joint Dirichlet priors, so it needs categorical "
            "variables and no `local='k2'`."
        )
    ess = spec.dirichlet.ess * MIXTURE_RATIO
    stronger = bind(problem.table, replace(spec, dirichlet=replace(spec.dirichlet, ess=ess)))[1]
    summary = f"an even mixture of {problem.prior}, and the same with α = {ess:g}"
    return Shipped(problem, (problem, replace(problem, prior=stronger)), summary=summary)


def _sigmoid(problem: Problem) -> Shipped | Custom:
    from bnppl.models.custom import CustomFamily, prepare_custom
    from bnppl.theory.sigmoid import sigmoid

    table = problem.table
    if others := [name for name in table.names if len(table.states.get(name, ())) != 2]:
        raise InputError(
            f"`control='sigmoid'` needs variables with two states, unlike {listing(others)}."
        )
    custom = prepare_custom(table, problem.dag, CustomFamily(sigmoid))
    notes = tuple(note for note in problem.notes if note not in problem.prior.notes)
    own = "The sigmoid family has Normal(0, 1) weights, so the Dirichlet prior's options go unused."
    return Custom(replace(custom, notes=(*notes, own)))


def _tilted(problem: Problem) -> Shipped | Custom:
    prior, dag = problem.prior.normal_wishart, problem.dag
    if prior is None or len(prior.names) != 2 or len(dag.nodes) != 2 or not dag.arcs:
        raise InputError(
            "`control='tilted'` needs a DAG of two continuous variables and one arc, like [A][B|A]."
        )
    inverse = np.linalg.inv(prior.scale)
    mean = prior.alpha_w * inverse[0, 1]
    spread = np.sqrt(prior.alpha_w * (inverse[0, 1] ** 2 + inverse[0, 0] * inverse[1, 1]))

    def factor(w12: Floats) -> Floats:
        return 0.01 + 0.99 * expit(-3 * (w12 - mean) / spread)

    return Shipped(problem, (problem,), factor, f"{problem.prior}, times a factor f(w_12)")
