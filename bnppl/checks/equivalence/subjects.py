"""What `equivalence` tests: a problem as it is, or with a negative control for its prior."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from bnppl.checks.members import FamilyBlocks, ScoreFamilies
from bnppl.core.errors import InputError, listing, require_choice
from bnppl.graph import Family
from bnppl.likelihoods.binding import ResolvedPrior, bind
from bnppl.likelihoods.custom.prior import CustomFamily
from bnppl.likelihoods.dirichlet.prior import Dirichlet
from bnppl.likelihoods.normal_wishart.maps import Tilted
from bnppl.likelihoods.protocol import LocalPrior
from bnppl.problem import Problem
from bnppl.scoring.scorer import Scorer
from bnppl.theory.independence import FamilyTests
from bnppl.theory.reversals import Gap, Reversal, worst_gap

Control = Literal["mixture", "sigmoid", "tilted"]
CONTROLS: tuple[Control, ...] = ("mixture", "sigmoid", "tilted")
MIXTURE_RATIO = 10.0
_MAX_FAMILIES = 200


@dataclass(frozen=True, eq=False)
class Subject:
    """An even mixture of the priors of `components`, of which there is usually one.

    A mixture is equivalent across a class when each component is, so each is tested in turn.
    """

    components: tuple[Problem, ...]
    summary: str | None = None
    assumes_local_independence: bool = True

    @property
    def problem(self) -> Problem:
        return self.components[0]

    def header(self) -> dict[str, Any]:
        header = self.problem.header(*self.problem.class_notes())
        header["prior"]["summary"] = self.summary or header["prior"]["summary"]
        return header

    def _priors(self, node: str) -> list[LocalPrior]:
        return list(dict.fromkeys(each.prior.of(node) for each in self.components))

    def gaps(self, reversal: Reversal, rng: np.random.Generator) -> tuple[Gap, Gap]:
        """The gaps in likelihood and in prior density."""
        priors = self._priors(reversal.head)
        found = [prior.routine("maps", "reversal_gaps")(prior, reversal, rng) for prior in priors]
        return found[0][0], worst_gap(gap for _, gap in found)

    def independence(
        self, turns: Sequence[Reversal], draws: int, rng: np.random.Generator
    ) -> list[FamilyTests]:
        """Tests of the DAG's families, and of those that the reversals lead to."""
        dag, prior = self.problem.dag, self.problem.prior
        if not prior.has("maps"):
            return []
        distinct: dict[tuple[str, frozenset[str]], Family] = {}
        for node, parents in (*dag.families, *(f for t in turns for f in (*t.before, *t.after))):
            given = tuple(parent for parent in parents if parent in prior.of(node).nodes)
            distinct.setdefault((node, frozenset(given)), (node, given))
        most, tests = max(_MAX_FAMILIES, len(dag.nodes)), []
        for family in list(distinct.values())[:most]:
            priors = self._priors(family[0])
            tests.append(priors[0].routine("maps", "family_tests")(priors, family, draws, rng))
        for turn in turns[:most]:
            part = prior.of(turn.head)
            tests.append(part.routine("maps", "reversal_tests")(part, turn, draws, rng))
        return [found for found in tests if found is not None]

    def scores(self) -> list[ScoreFamilies]:
        return [Scorer(p.table, p.prior).estimates for p in self.components if p.prior.has("exact")]

    def blocks(self) -> list[FamilyBlocks]:
        from bnppl.models.blocks import family_blocks

        return [partial(family_blocks, p) for p in self.components if p.prior.has("model")]


def subject_for(problem: Problem, control: Control | None) -> Subject:
    if control is None:
        return Subject((problem,))
    require_choice("`control`", control, CONTROLS)
    problem.prior.require("posterior", "`control`")
    return {"mixture": _mixture, "sigmoid": _sigmoid, "tilted": _tilted}[control](problem)


def _mixture(problem: Problem) -> Subject:
    dirichlet, *others = problem.prior.parts
    if not isinstance(dirichlet, Dirichlet) or not dirichlet.joint:
        raise InputError(
            "`control='mixture'` mixes two joint Dirichlet priors, so it needs categorical "
            "variables and `local='bde'`, not k2, bdj or bds, with one `ess` for all nodes."
        )
    ess = dirichlet.spec.ess * MIXTURE_RATIO
    stronger = replace(dirichlet, spec=dirichlet.varied({"ess": ess}))
    second = replace(problem, prior=ResolvedPrior(problem.prior.given, stronger, *others))
    return Subject(
        (problem, second), f"an even mixture of {problem.prior}, and the same with α = {ess:g}"
    )


def sigmoid(node: Any) -> Any:
    """Logistic regression, which breaks covered-arc-reversal equivalence from four variables on."""
    import numpyro
    import numpyro.distributions as dist

    shape = [node.parents.shape[1] + 1]
    weights: Any = numpyro.sample("weights", dist.Normal().expand(shape).to_event(1))
    return dist.Bernoulli(logits=-(weights[0] + node.parents @ weights[1:]))


def _sigmoid(problem: Problem) -> Subject:
    table = problem.table
    if others := [name for name in table.names if len(table.states.get(name, ())) != 2]:
        raise InputError(
            f"`control='sigmoid'` needs variables with two states, unlike {listing(others)}."
        )
    notes = tuple(note for note in problem.notes if note not in problem.prior.notes)
    own = "The sigmoid family has Normal(0, 1) weights, so the Dirichlet prior's options go unused."
    return Subject(
        (replace(problem, prior=bind(table, CustomFamily(sigmoid)), notes=(*notes, own)),)
    )


def _tilted(problem: Problem) -> Subject:
    prior, dag = problem.prior.normal_wishart, problem.dag
    if prior is None or len(prior.names) != 2 or len(dag.nodes) != 2 or not dag.arcs:
        raise InputError(
            "`control='tilted'` needs a DAG of two continuous variables and one arc, like [A][B|A]."
        )
    if prior.by_node:
        raise InputError("`control='tilted'` needs one `alpha_mu` and `alpha_w` for both nodes.")
    same = {field.name: getattr(prior, field.name) for field in fields(prior)}
    tilted = replace(problem, prior=ResolvedPrior(problem.prior.given, Tilted(**same)))
    return Subject((tilted,), f"{prior}, times a factor f(w_12)", False)
