"""Turning the options into one of the three questions, or refusing them at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from bnppl.core.errors import InputError, listing
from bnppl.data.hidden import Hidden, one_choice, with_hidden
from bnppl.data.table import Table
from bnppl.graph import DAG
from bnppl.io.graphs.constraints import Arcs, Names
from bnppl.io.graphs.knowledge import Tiers
from bnppl.io.graphs.read import read_dag_with_notes, read_graph
from bnppl.likelihoods.binding import ResolvedPrior
from bnppl.likelihoods.hyperparameters import Hyperparameter
from bnppl.likelihoods.protocol import Prior
from bnppl.problem import (
    Missing,
    Problem,
    cannot_keep_rows,
    chosen_columns,
    keeps_rows,
    prepare,
    require_allowed,
)
from bnppl.scoring.scorer import Scorer, at_precision
from bnppl.search.comparison import equivalent_pairs, only_in
from bnppl.search.constraints import read_constraints, require_kept
from bnppl.search.restrictions import unmodelled_warnings
from bnppl.search.space import (
    Space,
    build_space,
    require_no_columns,
    scoring_seconds,
    summing_seconds,
)
from bnppl.search.structure_prior import StructurePrior, arc_prior_for
from bnppl.sweeps.comparisons import Comparisons, FamilyTerms, TermsOf, between_dags, for_each_arc
from bnppl.sweeps.hyperprior import NODES, Hyperprior
from bnppl.sweeps.question import Question
from bnppl.sweeps.ranges import Vary, read_axes
from bnppl.sweeps.winner import Winner

MAX_WINNER_VARIABLES = 17
MAX_GRID_POINTS = 2_500
_MAX_SECONDS, _FEW_POINTS = 900, 9
_SAMPLING_COST = 4  # of estimated scores, over that of their Laplace approximations
_MAX_VALUES = 2e8  # priors × arcs


@dataclass(frozen=True, eq=False)
class Sweep:
    question: Question
    axes: tuple[Hyperparameter, ...]
    prior: ResolvedPrior
    header: dict[str, Any]  # the result's fields that are known before any work
    scorer: Scorer | None  # None where missing cells are summed out

    def standard_error(self, dag: DAG) -> float:
        """Of the DAG's score at the stated prior."""
        if self.scorer is None:
            assert isinstance(self.question, Comparisons)
            [(_, errors)] = self.question.terms.estimates([self.prior.given])
            return math.hypot(*errors[: self.question.own])
        return math.hypot(*self.scorer.estimates(dag.families)[1]) if self.prior.sampled else 0.0


def require_complete(table: Table, verify: bool = False, worst_case: bool = False) -> None:
    if verify and table.incomplete:
        raise cannot_keep_rows(table, "with `verify`. Run `bnppl check` under single priors.")
    if worst_case and table.incomplete:
        raise cannot_keep_rows(table, "with `worst_case`, which needs a sum over nodes.")


def set_up(
    data: Any,
    dag: Any,
    versus: Any,
    prior: Prior | None,
    vary: Vary,
    columns: Names,
    limits: tuple[int | None, Arcs, Arcs, Names, Names, Tiers, Arcs | None],
    structure_prior: StructurePrior | str | None,
    hyperprior: Hyperprior,
    missing: Missing = None,
    hidden: Hidden = None,
    verify: bool = False,
    worst_case: bool = False,
    seed: int = 0,
) -> Sweep:
    if dag is None and versus is None:
        table, notes = chosen_columns(data, columns)
        if keeps_rows(missing, hidden) and (hidden or table.incomplete):
            raise cannot_keep_rows(
                with_hidden(table, one_choice(hidden)),
                "while the winning structure is followed over priors. Give a `dag`, and perhaps a "
                "rival with `versus`.",
            )
        _require_few_variables(len(table.names))
        constraints = read_constraints(table, *limits, prior=prior, whole=data)
        space = build_space(table, prior, constraints, structure_prior, notes)
        space = replace(space, scorer=at_precision("quick", space.scorer, prior))
        axes = _axes(vary, space.scorer.prior, hyperprior)
        _require_quick_sums(space, axes)
        header = {**space.header(*_outside(axes)), "versus": None, "log_prior_odds": None}
        return Sweep(Winner.over(space), axes, space.scorer.prior, header, space.scorer)

    require_no_columns(columns)
    if versus is not None and dag is not None and (states := one_choice(hidden)):
        in_rival = read_graph(versus, data.names).nodes
        dag = _with_nodes(dag, [node for node in states if node in in_rival], data.names)
    problem = prepare(data, dag, prior, missing=missing, hidden=hidden)
    table, incomplete = problem.table, bool(problem.table.incomplete)
    require_complete(table, verify, worst_case)
    scorer = None if incomplete else at_precision("quick", table, prior)
    resolved = scorer.prior if scorer else problem.prior
    constraints = read_constraints(resolved.table, *limits, prior=prior, whole=data)
    require_kept(problem.dag, constraints)
    arc_prior = arc_prior_for(structure_prior, constraints, resolved)
    if arc_prior.over_classes:
        raise InputError("`structure_prior='classes'` is for a search. Drop it, or drop `dag`.")
    axes, rival, notes = _axes(vary, resolved, hyperprior), None, ()
    if incomplete and not vary and len(axes) > 1:
        axes = tuple(replace(axis, points=_FEW_POINTS) for axis in axes)
    if scorer:
        terms: TermsOf = partial(FamilyTerms, scorer)
    else:
        from bnppl.sweeps.incomplete import no_terms

        terms = partial(no_terms, resolved)
    if versus is None:
        _require_few_arcs(len(table.names), axes)
        question = for_each_arc(terms, problem.dag, constraints, arc_prior.log_odds)
        if resolved.likelihoods and not resolved.likelihood_equivalent:
            question = replace(question, arrow="—")
        _require_quick_estimates(question, resolved, axes)
        warnings = [*unmodelled_warnings(resolved.table, constraints)]
    else:
        rival, notes = _rival(versus, problem)
        require_kept(rival, constraints, "`versus`")
        question = between_dags(terms, constraints.names, problem.dag, rival, arc_prior.log_odds)
        warnings = [*resolved.warnings((*problem.dag.families, *rival.families))]
        notes = (*notes, *equivalent_pairs(resolved, {"`dag`": problem.dag, "`versus`": rival}))
    if incomplete:
        from bnppl.completion.evidence import missing_notes, unobserved_arcs
        from bnppl.sweeps.incomplete import summed

        question, notes = summed(question, resolved, axes, seed), (*notes, *missing_notes(table))
        warnings += unobserved_arcs(table, [problem.dag, rival or problem.dag])
        warnings += [
            f"Under some priors the sum over completions failed its diagnostics: {text}. Its "
            "errors there are widened, and a flip could have been missed."
            for text in question.terms.problems()[:1]
        ]
    notes = (*notes, *constraints.notes, *_outside(axes))
    header = {
        **problem.header(*notes, warnings=warnings),
        "versus": rival,
        "differences": None
        if rival is None
        else {"dag": only_in(problem.dag, rival), "versus": only_in(rival, problem.dag)},
        "log_prior_odds": None if rival is None else float(question.log_prior_odds[0]),
        "constraints": {"max_parents": constraints.max_parents, **constraints.stated},
        "structure_prior": arc_prior.described,
    }
    return Sweep(question, axes, resolved, header, scorer)


def _with_nodes(source: Any, hidden: Sequence[str], columns: Sequence[str]) -> Any:
    """A hidden node that only the rival has stands alone in the DAG, where it changes nothing."""
    dag = read_dag_with_notes(source, (), columns)[0]
    absent = [node for node in hidden if node not in dag.nodes]
    return DAG.from_arcs(dag.arcs, [*dag.nodes, *absent]) if absent else source


def _axes(vary: Vary, prior: ResolvedPrior, hyperprior: Hyperprior) -> tuple[Hyperparameter, ...]:
    axes = read_axes(vary, prior)
    for axis in axes:
        hyperprior.require_suits(axis)
    if _points(axes) > MAX_GRID_POINTS:
        raise InputError(
            f"`vary` asks for {_points(axes):,} priors, and the limit is {MAX_GRID_POINTS:,}. "
            "Ask for fewer points, as in ess=0.1:1000:13. Flips are not read off the grid."
        )
    return axes


def _points(axes: Sequence[Hyperparameter]) -> int:
    return math.prod(axis.points for axis in axes)


def _outside(axes: Sequence[Hyperparameter]) -> list[str]:
    return [
        f"The stated prior has no value of {axis.name} within `vary`, so conclusions are compared "
        f"with the one at {axis.symbol} = {axis.reference:.6g}."
        for axis in axes
        if axis.stated != axis.reference
    ]


def _rival(versus: Any, problem: Problem) -> tuple[DAG, tuple[str, ...]]:
    dag, (rival, notes) = problem.dag, read_dag_with_notes(versus, (), problem.dag.nodes)
    if extra := [node for node in rival.nodes if node not in dag.nodes]:
        raise InputError(
            f"`versus` has {listing(extra)}, and `dag` does not. A Bayes factor compares models "
            "of the same columns, so give both DAGs the same nodes."
        )
    absent = [node for node in dag.nodes if node not in rival.nodes]
    if columns := [node for node in absent if node not in problem.table.hidden]:
        notes = (*notes, f"`versus` does not name {listing(columns)}; taken to have no arcs.")
    require_allowed(problem.table, problem.prior, rival.families)
    return DAG.from_arcs(rival.arcs, dag.nodes) if absent else rival, notes


def _require_few_variables(size: int) -> None:
    if size > MAX_WINNER_VARIABLES:
        raise InputError(
            f"Following the winner over priors needs an exact sum over structures for each, which "
            f"is feasible up to {MAX_WINNER_VARIABLES} variables; the table has {size}. Give a "
            "`dag` (`bnppl structures` finds one), or choose some with `columns`."
        )


def _require_quick_sums(space: Space, axes: Sequence[Hyperparameter]) -> None:
    size = len(space.names)
    scoring = scoring_seconds(space.scorer, space.constraints, space.max_parents)
    scoring *= _SAMPLING_COST if space.scorer.prior.sampled else 1
    summing = summing_seconds(size)
    # Beyond the grid: the midpoints, the quadrature, the optimum and the derivatives.
    seconds = (_points(axes) * (1 + len(axes)) + (NODES + 10) * len(axes)) * (scoring + summing)
    if seconds > _MAX_SECONDS:
        ways = [f"a `max_parents` below {space.max_parents}"] if scoring > summing else []
        if _points(axes) > _FEW_POINTS:
            few = f"{axes[0].name}={axes[0].low:g}:{axes[0].high:g}:{_FEW_POINTS}"
            ways.append(f"one hyperparameter on fewer points (`vary='{few}'`)")
        raise InputError(
            f"Summing over the structures of {size} variables for {_points(axes):,} priors could "
            f"take {seconds / 60:,.0f} minutes. Use {', '.join([*ways, 'fewer `columns`'])}, or "
            "give a `dag`."
        )


def _require_quick_estimates(
    question: Comparisons, prior: ResolvedPrior, axes: Sequence[Hyperparameter]
) -> None:
    count = len(question.terms)
    if not prior.sampled or not isinstance(question.terms, FamilyTerms):
        return
    widest = max(len(parents) for _, parents in question.terms.families)
    each = sum(model.scoring_seconds(count, count, widest) for model, _ in prior.models)
    seconds = (_points(axes) + 3 * NODES * len(axes)) * each * _SAMPLING_COST
    if seconds > _MAX_SECONDS:
        raise InputError(
            f"Estimating the evidence on every arc for {_points(axes):,} priors could take "
            f"{seconds / 60:,.0f} minutes. Compare two DAGs with `versus`, or leave out arcs with "
            "`tiers` or `allow`."
        )


def _require_few_arcs(size: int, axes: Sequence[Hyperparameter]) -> None:
    if (_points(axes) + 3 * NODES) * size**2 > _MAX_VALUES:
        raise InputError(
            f"The evidence on every arc among {size:,} nodes for {_points(axes):,} priors would "
            "not fit in memory. Ask `vary` for fewer points, or compare two DAGs with `versus`."
        )
