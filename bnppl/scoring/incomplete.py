"""The score of a table that keeps its incomplete rows, or has hidden nodes."""

from scipy.special import softmax

from bnppl.completion.approximations import NO_BIC, approximations
from bnppl.completion.classes import hidden_classes
from bnppl.completion.evidence import idle_hidden, missing_notes, scorer_for, unobserved_arcs
from bnppl.data.hidden import Hidden, state_choices, states_label
from bnppl.data.table import Table
from bnppl.io.graphs.read import GraphSource
from bnppl.likelihoods.protocol import Prior
from bnppl.problem import prepare
from bnppl.scoring.effects import require_no_effects
from bnppl.scoring.results import Score, StateCount


def incomplete_score(
    table: Table,
    dag: GraphSource | None,
    prior: Prior | None,
    hidden: Hidden,
    effects: bool,
    effort: float,
    seed: int,
) -> Score:
    choices = state_choices(hidden)
    problems = [prepare(table, dag, prior, missing="marginalize", hidden=own) for own in choices]
    require_no_effects(effects)
    # The largest goes first, so that it is refused before any other has been summed.
    found = [scorer_for(own.prior, seed, effort)(own.dag) for own in problems[::-1]][::-1]
    probabilities = softmax([own.log_evidence for own in found])
    counts, warnings = [], list[str]()
    for states, problem, own, share in zip(choices, problems, found, probabilities, strict=True):
        approximated = approximations(own, problem.table, problem.dag)
        counts.append(StateCount(states, own.log_evidence, own.se, float(share), approximated))
        warnings += own.warnings(
            f"the value for {states_label(states)}" if choices[1:] else "this value"
        )
    top = int(probabilities.argmax())
    problem, best, parts = problems[top], counts[top], found[top].by_label(problems[top].dag)
    notes = *missing_notes(problem.table), *[NO_BIC] * ("bic" not in best.approximations)
    warnings += idle_hidden(problem.table, problem.dag) + unobserved_arcs(
        problem.table, [problem.dag]
    )
    return Score(
        **problem.header(*notes, warnings=warnings),
        dag=problem.dag,
        log_marginal_likelihood=best.log_marginal_likelihood,
        se=best.se,
        families={label: part.log_evidence for label, part in parts.items()},
        family_se={label: part.se for label, part in parts.items()},
        approximations=best.approximations,
        hidden=hidden_classes(found[top], problem.table, problem.dag, seed),
        state_counts=tuple(counts) if choices[1:] else (),
    )
