"""What a node should not depend on, given its parents: its non-descendants, and the groups."""

from collections.abc import Sequence

import numpy as np

from bnppl.core.arrays import Ints
from bnppl.criticism import alarms
from bnppl.criticism.contingency import CountFit
from bnppl.criticism.findings import Finding, quantile_bins
from bnppl.criticism.generalised import GeneralisedFit
from bnppl.criticism.residuals import ResidualFit
from bnppl.criticism.subjects import MIN_SUBJECTS, are_subjects, subject_test
from bnppl.problem import Problem

Fit = ResidualFit | CountFit | GeneralisedFit


def fit_family(problem: Problem, node: str, split: Ints | None = None) -> Fit:
    kind: type[Fit] = CountFit if node in problem.table.states else ResidualFit
    kind = GeneralisedFit if problem.prior.likelihood(node).generalised else kind
    return kind(problem, node, problem.dag.parents(node), split)


def share_of(test: alarms.ChiSquare, aspect: str) -> str:
    """The share that a test explains, and of what. `aspect` is one of a fit's `aspects`."""
    whole = "variation in the residuals' size" if aspect == "variance" else "remaining variation"
    return f"{alarms.percent(test.share)} of the {whole}"


def independence_test(problem: Problem, fit: Fit) -> alarms.HypothesisTest | Finding:
    """The local Markov property, one non-descendant at a time.

    A table of counts leaves a continuous node to test the pair, unless that is its ancestor.
    """
    table, node, states = problem.table, fit.node, problem.table.states
    related = problem.dag.descendants(node).union(problem.dag.parents(node))
    others = [n for n in problem.dag.nodes if n not in related]
    if not others:
        reason = "Every other node is its parent or its descendant."
        return alarms.untested("independence", [node], reason)
    if isinstance(fit, CountFit):
        others = [n for n in others if n in states or node in problem.dag.descendants(n)]
    if not others:
        reason = "Its independences are from continuous nodes, and are tested at those."
        return alarms.untested("independence", [node], reason)

    def test(other: str) -> alarms.ChiSquare:
        if other in states:
            return fit.shifts_with(table.codes([other])[:, 0])
        return fit.depends_on(table.numbers([other])[:, 0])

    tests = {other: result for other in others if fit and (result := test(other)).df}
    if not tests:
        reason = "Given its parents, the other nodes vary too little or have too many states."
        return alarms.untested("independence", [node], reason if fit else fit.why_empty)
    ranked = sorted(tests, key=lambda other: (tests[other].p_value, -tests[other].share))
    first, share = ranked[0], tests[ranked[0]].share
    if first in states:
        panel = fit.profile(table.codes([first])[:, 0], first, states[first])
    elif isinstance(fit, CountFit):
        panel = fit.profile(quantile_bins(table.numbers([first])[:, 0], 4), first, "1234")
    else:
        panel = fit.along(table.numbers([first])[fit.rows, 0], first)
    has_numbers = node not in states or any(other not in states for other in tests)
    kind = "A curve, or a missing linear arc" if has_numbers else "A missing arc"
    return alarms.HypothesisTest(
        assumption="independence",
        nodes=(node,),
        p_value=alarms.strongest(list(tests.values()))[1],
        effect=share,
        seen=f"Given its parents it still depends on {first}, which explains "
        f"{alarms.percent(share)} of the remaining variation.",
        missed=alarms.missed_share(kind, list(tests.values()), len(tests)),
        panel=panel,
        others={other: tests[other].p_value * len(tests) for other in ranked},
    )


def group_test(
    problem: Problem, fit: Fit, group: str, labels: Ints, names: Sequence[str], subjects: Ints
) -> alarms.HypothesisTest | Finding:
    """Do the node's parameters differ by group? `subjects` has no group of unlabelled rows."""
    node = fit.node
    if group in problem.dag.parents(node):
        return alarms.untested("groups", [node], f"{group} is already one of its parents.")
    if group in problem.dag.descendants(node):
        return alarms.untested("groups", [node], f"The DAG already lets {group} depend on it.")
    if not fit:
        return alarms.untested("groups", [node], fit.why_empty)
    if are_subjects(len(names), problem.table.rows):
        return subject_test(fit, group, subjects, problem.table.weights)
    tests = fit.differences(labels)
    if not any(test.df for test in tests):
        if len(names) >= MIN_SUBJECTS:  # too many for a parameter each
            return subject_test(fit, group, subjects, problem.table.weights)
        reason = "Too few of its rows differ in group and agree in parents."
        return alarms.untested("groups", [node], reason)
    index, p_value = alarms.strongest(tests)
    panel = fit.profile(labels, group, names)
    assert panel.band is not None
    farthest = names[int(np.argmax(np.abs(panel.y) / panel.band[2].clip(1e-9)))]
    usable = [test for test in tests if test.df]
    return alarms.HypothesisTest(
        assumption="groups",
        nodes=(node,),
        p_value=p_value,
        effect=tests[index].share,
        seen=f"Its {fit.aspects[index]} differs with {group}, which explains "
        f"{share_of(tests[index], fit.aspects[index])}; {group} = {farthest} stands out most.",
        missed=alarms.missed_share("A difference between groups", usable[:1], len(usable)),
        panel=panel,
        split=labels,
    )
