"""The posterior probabilities of a few named DAGs."""

import itertools
import math
import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from bnppl.core.arrays import Floats
from bnppl.core.errors import InputError, listing
from bnppl.core.result import TableResult
from bnppl.data.hidden import Hidden, require_in_dag, state_choices, states_label, with_hidden
from bnppl.data.table import Table
from bnppl.graph import DAG, Arc
from bnppl.io.graphs.read import GraphSource, read_dag_with_notes
from bnppl.io.tables.read import TableSource, read_table
from bnppl.likelihoods.binding import MixedPrior, ResolvedPrior, bind, with_both_types
from bnppl.likelihoods.choices import Likelihoods
from bnppl.likelihoods.protocol import Prior
from bnppl.problem import (
    Missing,
    bind_incomplete,
    keeps_rows,
    prepare,
    require_allowed,
    table_and_dag,
    takes_table,
)
from bnppl.samplers.agreement import allowed_gap
from bnppl.scoring.defaults.settle import settle
from bnppl.scoring.effects import Effect, arc_effects, require_no_effects, wants_effects
from bnppl.scoring.scorer import Scorer
from bnppl.search.constraints import arc_matrix, read_constraints
from bnppl.search.structure_prior import StructurePrior, arc_prior_for

MAX_DAGS = 1000
_PAIRS = 5  # of equivalent DAGs that are named
_SAMPLED = (
    "There is no closed form, so each family's score is estimated once by bridge sampling. "
    "`bnppl.check` tests a DAG's score against a second estimator."
)


@dataclass(frozen=True)
class ComparedModel:
    """The log Bayes factor and the arcs `added` and `removed` are against the most probable DAG."""

    name: str
    dag: DAG
    log_marginal_likelihood: float
    se: float
    log_structure_prior: float  # up to a constant that all share
    probability: float
    probability_se: float
    log_bayes_factor: float
    log_bayes_factor_se: float
    added: tuple[Arc, ...]
    removed: tuple[Arc, ...]
    effects: tuple[Effect, ...]  # of its arcs that not all the DAGs have


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Comparison(TableResult):
    """The `models` are in the order given. Their probabilities assume that one of them is true."""

    kind = "compare"

    best: str
    models: tuple[ComparedModel, ...]
    structure_prior: dict[str, object]


@takes_table
def compare(
    data: TableSource,
    dag: Iterable[GraphSource] | Mapping[str, GraphSource],
    prior: Prior | None = None,
    *,
    likelihood: Likelihoods = None,
    effect_scale: float | None = None,
    structure_prior: StructurePrior | str | None = None,
    effects: bool | None = None,
    missing: Missing = None,
    hidden: Hidden = None,
    group: str | None = None,
    effort: float = 1.0,
    seed: int = 0,
) -> Comparison:
    """Rank DAGs on the same cells: those of every column that any of them names.

    Args:
        data: The table, in any form that `read_table` takes.
        dag: Two or more structures, in a list or by name. Text may start with "NAME=".
        prior: The prior or custom family. By default the evidence chooses. A custom family that
            has no closed form is scored by bridge sampling.
        likelihood, effect_scale: As in `MixedPrior`, such as `likelihood="regression"`.
        structure_prior: A `StructurePrior`, or its text. The default is equal probabilities.
        effects: Add the sizes of the arcs that differ. That is the default with a `likelihood`.
        missing, group: As in `score`.
        effort, seed: As in `score`. They also govern bridge sampling.
        hidden: As in `score`. A DAG need not name the hidden nodes. One that does is ranked with
            each number of states in a range.

    Returns:
        The `models`, each with its `probability`, and the name of the `best`.
    """
    whole, choices = read_table(data), state_choices(hidden)
    dags, notes = _on_shared_nodes(
        with_hidden(whole, choices[-1]), _named(dag, len(choices)), choices[-1]
    )
    settled = settle(
        whole,
        prior,
        likelihood,
        effect_scale,
        dags=list(dags.values()),
        missing=missing,
        hidden=hidden,
        group=group,
    )
    prior, keeps = settled.prior, keeps_rows(settled.missing, hidden)
    table, _, omitted = table_and_dag(with_hidden(settled.table, choices[-1]), settled.dag)
    notes += (note.replace("the DAG does not name", "no DAG names") for note in omitted)
    if keeps and table.incomplete:
        require_no_effects(effects)
        terms = _summed_terms(table, dags, prior, choices, effort, seed)
    else:
        terms = _family_terms(table, dags, prior, effort, seed)
    resolved, dags, uses, scores, errors = terms[:5]
    sized = wants_effects(resolved, effects)
    arc_prior = arc_prior_for(structure_prior, read_constraints(table, prior=resolved), resolved)
    if arc_prior.over_classes:
        raise InputError("`structure_prior='classes'` is for a search. Drop it.")

    log_priors = np.array(
        [arc_prior.log_odds[arc_matrix(g.arcs, table.names)].sum() for g in dags.values()]
    )
    probabilities = softmax((uses - uses[0]) @ scores + log_priors)
    top = int(probabilities.argmax())
    best, shared = list(dags.values())[top], set.intersection(*(set(g.arcs) for g in dags.values()))
    models = []
    for index, (name, graph) in enumerate(dags.items()):
        gap, spread = uses[index] - uses[top], uses[index] - probabilities @ uses
        differing = [f for f in graph.families if any((p, f[0]) not in shared for p in f[1])]
        sizes = arc_effects(resolved, differing) if sized else ()
        models.append(
            ComparedModel(
                name=name,
                dag=graph,
                log_marginal_likelihood=math.fsum(uses[index] * scores),
                se=math.hypot(*uses[index] * errors),
                log_structure_prior=float(log_priors[index] + arc_prior.constant),
                probability=float(probabilities[index]),
                probability_se=float(probabilities[index] * math.hypot(*spread * errors)),
                log_bayes_factor=math.fsum(gap * scores) + 0.0,
                log_bayes_factor_se=math.hypot(*gap * errors),
                added=only_in(graph, best),
                removed=only_in(best, graph),
                effects=tuple(e for e in sizes if (e.tail, e.head) not in shared),
            )
        )
    pairs = equivalent_pairs(resolved, terms.alike)
    warnings = [
        *terms.warnings,
        *resolved.warnings({f: None for g in dags.values() for f in g.families}),
    ]
    if resolved.likelihood_equivalent:
        warnings += _unequal_equivalents(
            resolved, [m for m in models if repr(m.name) in terms.alike]
        )
    (notes if resolved.likelihood_equivalent else warnings).extend(itertools.islice(pairs, _PAIRS))
    result = Comparison(
        **resolved.header(*terms.notes, *notes, warnings=warnings),
        best=models[top].name,
        models=tuple(models),
        structure_prior=arc_prior.described,
    )
    return settled.finish(result)


class _Terms(NamedTuple):
    """The DAGs' scores are `uses` @ `scores`. A term that several have is estimated once, so its
    error cancels between them."""

    prior: ResolvedPrior
    dags: dict[str, DAG]
    uses: Floats
    scores: Floats
    errors: Floats
    alike: dict[str, DAG]  # those that may be equivalent, by their quoted names
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()


def _family_terms(
    table: Table, dags: dict[str, DAG], prior: Prior | None, effort: float, seed: int
) -> _Terms:
    """The terms are the distinct families."""
    own = [[(node, frozenset(given)) for node, given in g.families] for g in dags.values()]
    families = list(dict.fromkeys(itertools.chain(*own)))
    listed = [(node, tuple(n for n in table.names if n in given)) for node, given in families]
    uses = np.array([[family in each for family in families] for each in map(set, own)], float)
    alike = {repr(name): graph for name, graph in dags.items()}
    if _has_closed_form(table, prior):
        scorer = Scorer(table, prior)
        require_allowed(scorer.table, scorer.prior, listed)
        scores, errors = scorer.estimates(listed)
        return _Terms(scorer.prior, dags, uses, scores, errors, alike, scorer.notes)

    from bnppl.search.sampled import sampled_scores  # only now is JAX needed

    problem = prepare(table, next(iter(dags.values())), prior)
    require_allowed(problem.table, problem.prior, listed)
    scores, errors, warnings = sampled_scores(problem, listed, effort, seed)
    notes = (*problem.notes, _SAMPLED)
    return _Terms(problem.prior, dags, uses, scores, errors, alike, notes, warnings)


def _has_closed_form(table: Table, prior: Prior | None) -> bool:
    """Every built-in prior has scores of its own, so only another is bound to the table to ask."""
    built_in = isinstance(with_both_types(prior), MixedPrior)
    return built_in or bind(table.complete(), prior).has("exact")


def _summed_terms(
    table: Table,
    dags: dict[str, DAG],
    prior: Prior | None,
    choices: list[dict[str, int]],
    effort: float,
    seed: int,
) -> _Terms:
    """The terms are the sets of families that missing cells join."""
    from bnppl.completion.evidence import missing_notes, scorer_for, unobserved_arcs
    from bnppl.completion.layout import components, informative_hidden

    observed = table.select(name for name in table.names if name not in choices[0])
    bound = [bind_incomplete(with_hidden(observed, states), prior) for states in choices]
    scorer, models, alike = scorer_for(bound[-1], seed, effort), {}, dict[str, DAG]()
    for name, graph in dags.items():
        require_allowed(table, bound[-1], graph.families)
        used = informative_hidden(table, graph)
        for states, resolved in zip(choices, bound, strict=True):
            ranged = {
                n: k for n, k in states.items() if n in used and choices[0][n] != choices[-1][n]
            }
            label = f"{name}, {states_label(ranged)}" if ranged else name
            if label not in models:  # all are laid out first, so that any refusal comes at once
                models[label] = graph, resolved, components(resolved.table, graph)
                alike |= {repr(label): graph} if states == choices[0] else {}
    if len(models) < 2:
        raise InputError("The DAG has no hidden node with a range of states. Give a second `dag`.")
    found = {
        label: scorer.under(own)(graph, layout) for label, (graph, own, layout) in models.items()
    }
    parts = list(dict.fromkeys(part for own in found.values() for part in own.parts))
    uses = np.array([[part in own.parts for part in parts] for own in found.values()], float)
    scores, errors = np.transpose([(part.log_evidence, part.se) for part in parts])
    notes = (
        *bound[-1].table.all_notes,
        *bound[-1].notes,
        *missing_notes(observed if choices[1:] else table),
    )
    warnings = (
        text for name, own in found.items() for text in own.warnings(f"the score of {name!r}")
    )
    ranked = {label: graph for label, (graph, *_) in models.items()}
    return _Terms(
        bound[-1],
        ranked,
        uses,
        scores,
        errors,
        alike,
        notes,
        (*warnings, *unobserved_arcs(table, dags.values())),
    )


def _unequal_equivalents(prior: ResolvedPrior, models: Iterable[ComparedModel]) -> Iterator[str]:
    """Their scores are equal, so a gap beyond their errors shows a sum that failed unnoticed."""
    first: dict[object, ComparedModel] = {}
    for model in models:
        other = first.setdefault(model.dag.cpdag(prior.table.intervention_targets), model)
        gap = abs(model.log_marginal_likelihood - other.log_marginal_likelihood)
        if (se := math.hypot(model.se, other.se)) and gap > allowed_gap(se, gap, MAX_DAGS):
            yield (
                f"{other.name!r} and {model.name!r} must have the same score, yet differ by "
                f"{gap:.3g} nats. The lower one is wrong, so do not trust this ranking."
            )


def only_in(dag: DAG, other: DAG) -> tuple[Arc, ...]:
    others = set(other.arcs)
    return tuple(arc for arc in dag.arcs if arc not in others)


def equivalent_pairs(prior: ResolvedPrior, dags: Mapping[str, DAG]) -> Iterator[str]:
    """A note on each DAG that states the same independences as an earlier one."""
    first: dict[object, str] = {}
    for name, dag in dags.items():
        earlier = first.setdefault(dag.cpdag(prior.table.intervention_targets), name)
        if earlier == name:
            continue
        if dag == dags[earlier]:
            yield f"{earlier} and {name} are the same DAG, so it counts twice."
        elif prior.likelihood_equivalent:
            yield f"{earlier} and {name} state the same independences, so no data tell them apart."
        else:
            cause = "the form of the likelihoods" if prior.likelihoods else "the prior"
            yield (
                f"{earlier} and {name} state the same independences, so a preference for either "
                f"direction rests only on {cause}."
            )


def _named(given: Any, choices: int) -> dict[str, GraphSource]:
    if isinstance(given, Mapping):
        pairs = [(str(name), source) for name, source in given.items()]
    else:
        several: Iterable[Any] = (
            given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        )
        pairs = [_with_name(source, number) for number, source in enumerate(several, 1)]
    if not 2 <= len(pairs) * choices <= MAX_DAGS:
        raise InputError(f"Give from 2 to {MAX_DAGS:,} DAGs with `dag`; got {len(pairs):,}.")
    names = [name for name, _ in pairs]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(f"Several DAGs are named {listing(repeated)}. Name each, as in NAME=DAG.")
    return dict(pairs)


def _with_name(source: GraphSource, number: int) -> tuple[str, GraphSource]:
    """A file is named after itself, and anything else by its place."""
    if isinstance(source, str | os.PathLike) and os.path.isfile(source):
        return os.fspath(Path(source)), source
    if isinstance(source, str):
        name, equals, rest = source.partition("=")
        if equals and name.strip() and not any(mark in name for mark in '[{"<>→←\n'):
            return name.strip(), rest.strip()
    return f"DAG {number}", source


def _on_shared_nodes(
    whole: Table, sources: Mapping[str, GraphSource], hidden: Collection[str]
) -> tuple[dict[str, DAG], list[str]]:
    dags, notes = {}, list[str]()
    for name, source in sources.items():
        try:
            dags[name], own = read_dag_with_notes(source, whole.states, whole.names)
        except InputError as error:
            raise InputError(f"In {name!r}: {error}") from None
        notes += own
    nodes = list(dict.fromkeys(node for dag in dags.values() for node in dag.nodes))
    require_in_dag(hidden, nodes)
    for name, dag in dags.items():
        if absent := [node for node in nodes if node not in dag.nodes]:
            if columns := [node for node in absent if node not in hidden]:
                notes.append(f"{name!r} does not name {listing(columns)}; taken to have no arcs.")
            dags[name] = DAG.from_arcs(dag.arcs, [*dag.nodes, *absent])
    return dags, notes
