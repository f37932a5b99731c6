"""Where the DAG lacks dependences: a hidden common cause against added arcs."""

import itertools
import math
from collections.abc import Iterator, Sequence

import networkx as nx

from bnppl.completion.conjugate import Conjugate
from bnppl.completion.enumeration import CHEAP_WORK
from bnppl.completion.evidence import CompletionScorer, ObservedEvidence
from bnppl.completion.layout import components
from bnppl.completion.sequential import least_seconds
from bnppl.core.errors import InputError
from bnppl.core.text import joined, with_error
from bnppl.criticism.conjugate import standard_score
from bnppl.criticism.findings import Finding, HiddenCause
from bnppl.data.hidden import with_hidden
from bnppl.graph import DAG, Arc
from bnppl.likelihoods.binding import has_discrete_network
from bnppl.problem import Problem, bind_incomplete
from bnppl.search.constraints import Permits

MAX_SETS, MAX_STATES = 3, 4
_TARGET_SE, _EFFORT, _MAX_SECONDS = 0.2, 0.04, 10.0  # the last two are for one hidden model
_CLEAR = 1.0  # nats, beyond three standard errors
# An estimate of the evidence is unbiased, so it is this many nats too high once in 20,000 runs.
_TOO_HIGH = 10.0


def hidden_causes(
    problem: Problem,
    findings: Sequence[Finding],
    allows: Permits,
    quick: bool,
    effort: float,
    seed: int,
) -> tuple[HiddenCause, ...]:
    """One for each connected set of the dependences that were found, the largest first."""
    graph = nx.Graph(
        (found.nodes[0], other)
        for found in findings
        if (found.assumption, found.status) == ("independence", "violated")
        for other in found.nodes[1:]
    )
    sets = ([n for n in problem.dag.nodes if n in own] for own in nx.connected_components(graph))
    why, arcs = _why_not(problem, quick), graph.to_directed()
    return tuple(
        _untested(nodes, why or f"Only the {MAX_SETS} largest sets are weighed.")
        if why or number >= MAX_SETS
        else _weighed(problem, nodes, [a for a in arcs.edges(nodes) if allows(*a)], effort, seed)
        for number, nodes in enumerate(sorted(sets, key=len, reverse=True))
    )


def _why_not(problem: Problem, quick: bool) -> str | None:
    if problem.prior.likelihoods:
        return "A hidden node needs the conjugate `likelihood`."
    if has_discrete_network(problem.prior) or problem.prior.why_not_marginalized():
        return "A hidden node cannot go with this prior."
    return "Run without `quick` to weigh one against added arcs." if quick else None


def _untested(nodes: Sequence[str], why: str) -> HiddenCause:
    detail = f"A hidden common cause of {joined(nodes, 8)} was not tested. {why}"
    return HiddenCause(nodes=tuple(nodes), favoured="untested", detail=detail)


def _weighed(
    problem: Problem, nodes: list[str], candidates: list[Arc], effort: float, seed: int
) -> HiddenCause:
    dag, table = problem.dag, problem.table
    name = next(
        n for k in itertools.count(1) if (n := "H" * k) not in (*table.names, *table.selected_from)
    )
    extended = DAG.from_arcs([*dag.arcs, *((name, node) for node in nodes)], [*dag.nodes, name])
    try:
        states, found = max(
            _fits(problem, extended, name, effort, seed), key=lambda fit: fit[1].log_evidence
        )
    except InputError as error:
        return _untested(nodes, str(error))
    gain = found.log_evidence - math.fsum(standard_score(problem, *own) for own in dag.families)
    arcs, arc_gain = _added_arcs(problem, candidates)
    # It must beat the DAG too, which is the better rival if the arcs lower the evidence.
    lead, subject = gain - max(arc_gain, 0), f"A hidden common cause of {joined(nodes, 8)}"
    if found.problems and lead < _TOO_HIGH:
        return _untested(nodes, f"Its sum failed diagnostics: {found.problems[0]}. Raise `effort`.")
    size = f"at least about {gain:,.0f}" if found.problems else with_error(gain, found.se, 1)
    detail = f"{subject}, with {states} states, has a log Bayes factor of {size} against the DAG. "
    added = f"Adding the best arcs one by one ({joined(list(map('→'.join, arcs)), 6)})"
    detail += f"{added} has {arc_gain:,.2f}." if arcs else "No arc between them is allowed."
    margin, favoured = _CLEAR + 3 * found.se, "tie"
    if max(gain, arc_gain) <= margin:
        favoured, outcome = "neither", "The evidence favours neither over the DAG."
    elif lead > margin:
        favoured = "hidden"
        outcome = (
            f"The hidden cause is favoured. Make {name} their parent, "
            f"with `hidden='{name}={states}'`."
        )
    elif lead < -margin:
        favoured = "arcs"
        outcome = "Adding arcs is favoured, though a continuous cause was not tried."
    else:
        outcome = "The data do not tell the two apart."
    if len(nodes) == 2:
        outcome += (
            " Between two nodes, both state the same dependence, so any preference rests on the "
            "model's form and prior."
        )
    return HiddenCause(
        nodes=tuple(nodes),
        favoured=favoured,
        detail=f"{detail} {outcome}",
        dag=extended,
        states=states,
        log_bayes_factor=gain,
        se=found.se,
        problems=found.problems,
        arcs=tuple(arcs),
        arcs_log_bayes_factor=arc_gain,
    )


def _fits(
    problem: Problem, dag: DAG, name: str, effort: float, seed: int
) -> Iterator[tuple[int, ObservedEvidence]]:
    """With more and more states, while the evidence rises."""
    last = -math.inf
    for states in range(2, MAX_STATES + 1):
        prior = bind_incomplete(with_hidden(problem.table, {name: states}), problem.prior.spec)
        layout = components(prior.table, dag)
        seconds = sum(least_seconds(Conjugate(own, prior)) for own in layout)
        if seconds > _MAX_SECONDS * effort:
            if states == 2:
                raise InputError("The table is too large for it at this `effort`. Raise that.")
            return
        found = CompletionScorer(prior, seed, _TARGET_SE, _EFFORT * effort, CHEAP_WORK)(dag, layout)
        yield states, found
        if found.problems or found.log_evidence < last:
            return
        last = found.log_evidence


def _added_arcs(problem: Problem, candidates: Sequence[Arc]) -> tuple[list[Arc], float]:
    """The best arc between a dependent pair is added, for as long as one raises the evidence."""
    dag, states, added, total = problem.dag, problem.table.states, list[Arc](), 0.0

    def gain(tail: str, head: str) -> float:
        before = dag.parents(head)
        return standard_score(problem, head, [*before, tail]) - standard_score(
            problem, head, before
        )

    gains = {
        (a, b): gain(a, b)
        for a, b in candidates
        if (a in states or b not in states) and a not in dag.parents(b)
    }
    while gains := {(a, b): own for (a, b), own in gains.items() if a not in dag.descendants(b)}:
        tail, head = best = max(gains, key=gains.__getitem__)
        if gains[best] <= 0 and added:
            break
        total, added = total + gains.pop(best), [*added, best]
        dag = dag.with_parents(head, [*dag.parents(head), tail])
        gains |= {arc: gain(*arc) for arc in gains if arc[1] == head}
    return added, total
