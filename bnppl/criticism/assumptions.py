"""Check the assumptions of the closed form, and test the arcs again where they fail."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bnppl.core.arrays import Ints
from bnppl.core.errors import require_positive, require_whole
from bnppl.core.progress import progress
from bnppl.core.text import some
from bnppl.criticism.advice import combined, next_step
from bnppl.criticism.alarms import HypothesisTest, judge, untested
from bnppl.criticism.catalogue import ASSUMPTIONS
from bnppl.criticism.consequences import GAUSSIAN_REMEDIES, Consequences
from bnppl.criticism.contingency import CountFit
from bnppl.criticism.dependence import fit_family, group_test, independence_test
from bnppl.criticism.directions import direction_findings
from bnppl.criticism.dropped_rows import dropped_rows_test
from bnppl.criticism.evidences import MAX_SAMPLED_ROWS, EvidenceRequest, Evidences
from bnppl.criticism.findings import Assumptions, Finding
from bnppl.criticism.hidden_causes import hidden_causes
from bnppl.criticism.hierarchical import hierarchical_findings, hierarchical_requests
from bnppl.criticism.likelihood_tests import likelihood_tests
from bnppl.criticism.predictive import leave_one_out, predictive_checks
from bnppl.criticism.prior_conflict import conflict_test
from bnppl.criticism.prior_strength import strength_tests
from bnppl.criticism.row_order import ORDER_ASSUMPTIONS, order_tests, sort_keys, sorted_finding
from bnppl.data.screening import named_group
from bnppl.data.table import Table
from bnppl.io.graphs.constraints import Arcs, Names
from bnppl.io.graphs.knowledge import Tiers
from bnppl.io.graphs.read import GraphSource
from bnppl.io.tables.read import TableSource
from bnppl.likelihoods.binding import bind, with_right_formula
from bnppl.likelihoods.choices import Likelihoods
from bnppl.likelihoods.logged.prior import log_jacobian
from bnppl.likelihoods.protocol import Prior
from bnppl.models.relaxed_data import group_labels, kept_rows, one_row_each
from bnppl.problem import Missing, Problem, prepare, takes_table
from bnppl.scoring.defaults.settle import settle
from bnppl.search.constraints import permits, read_constraints, require_kept

# The part of the false-alarm rate set aside for sampled Bayes factors, in a quick run too, so
# that both kinds of run give the other findings the same status.
SAMPLED_SHARE = 1 / 6


@dataclass(frozen=True, eq=False)
class Design:
    """What is known of how the rows were collected."""

    row_numbers: Ints  # of each stored row in the table as read, from 1
    ordered: bool
    keys: Table | None  # the columns by which the rows are sorted; None for a frequency table
    group: str | None
    labels: Ints | None
    group_names: tuple[str, ...]
    subjects: Ints | None  # the labels, with a new one for each row that has no group


@takes_table
def assumptions(
    data: TableSource,
    dag: GraphSource | None = None,
    prior: Prior | None = None,
    *,
    likelihood: Likelihoods = None,
    effect_scale: float | None = None,
    missing: Missing = None,
    group: str | None = None,
    ordered: bool = False,
    quick: bool = False,
    false_alarm_rate: float = 0.03,
    effort: float = 1.0,
    forbid: Arcs = (),
    require: Arcs = (),
    roots: Names = (),
    leaves: Names = (),
    tiers: Tiers = None,
    allow: Arcs | None = None,
    seed: int = 0,
) -> Assumptions:
    """Test the assumptions behind a score, and whether a violation changes the evidence on an arc.

    Args:
        data: The table, in any form that `read_table` takes.
        dag: The structure, in any form that `read_dag` takes.
        prior: A Dirichlet, normal-Wishart or mixed prior. By default the evidence chooses.
        likelihood, effect_scale: As in `MixedPrior`, such as `likelihood="regression"`.
        missing: "drop" drops the incomplete rows, however many they are. They cannot be kept.
        group: A column whose values may have different parameters, such as a subject or site.
        ordered: The rows are in the order of collection, so test for drift and serial dependence.
        quick: Skip the relaxed models that need sampling.
        false_alarm_rate: The chance of reporting any violation when every assumption holds.
        effort: Scales the number of draws and every budget.
        forbid, require, roots, leaves, tiers, allow: As in `structures`. An arc that they rule out
            is never tried as a repair or as a reversal.
        seed: The same seed gives the same result.

    Returns:
        The `findings` for each assumption and node, and the `relaxed` models that were fitted.
    """
    require_whole("`seed`", seed)
    require_positive("`effort`", effort)
    require_positive("`false_alarm_rate`", false_alarm_rate, 1e-12, 0.5)
    settled = settle(
        data,
        prior,
        likelihood,
        effect_scale,
        dags=[dag],
        missing=missing,
        group=group,
        keeps_rows=False,
        tests_groups=True,
    )
    whole, dag, prior = settled.table, settled.dag, settled.prior
    group = named_group(whole, group)
    whole.require_rows("Testing the assumptions")
    given = prepare(whole, dag, prior)
    limits = (None, forbid, require, roots, leaves, tiers, allow)
    constraints = read_constraints(given.table, *limits, prior=prior, whole=whole)
    require_kept(given.dag, constraints)
    allows = permits(constraints.names, constraints.stated)
    if not given.prior.likelihoods:
        given.prior.require("posterior", "`bnppl.assumptions`")
    right = bind(given.table, with_right_formula(prior)).on_log_scale()
    problem = replace(given, table=right.table, prior=right)
    problem, design = _arrange(whole, problem, group, bool(ordered))

    as_read = whole.matched(given.dag.nodes).select(given.dag.nodes)
    tests = _tests(problem, design) + dropped_rows_test(as_read, kept_rows(whole, given))
    tested = [test for test in tests if isinstance(test, HypothesisTest)]
    threshold = false_alarm_rate * (1 - SAMPLED_SHARE) / max(len(tested), 1)
    findings = [judge(p, threshold) if isinstance(p, HypothesisTest) else p for p in tests]
    splits = {(test.assumption, test.nodes[0]): test.split for test in tested}

    evidences = None if quick else Evidences(problem, seed, effort)
    consequences = Consequences(problem, evidences, allows, design.subjects)
    findings = _with_relaxed_models(
        findings, splits, consequences, false_alarm_rate * SAMPLED_SHARE
    )

    rng, order = np.random.default_rng(seed), list(ASSUMPTIONS)
    loo = {node: leave_one_out(problem, node, rng, quick) for node in problem.dag.nodes}
    jacobians = {node: log_jacobian(problem.table, node) for node in right.logged}
    findings.sort(key=lambda found: order.index(found.assumption))
    advised = combined(findings, consequences.advised_logs)
    chosen_terms = given.prior.spec.terms if advised and settled.model_options else ()
    result = Assumptions(
        **{**given.header(), "notes": _notes(given, design, evidences)},
        dag=problem.dag,
        findings=tuple(findings),
        relaxed=tuple(fit.shifted(jacobians) for fit in consequences.fits.values()),
        arcs=tuple(consequences.arcs),
        loo={n: replace(v, elpd=v.elpd + jacobians.get(n, 0)) for n, v in loo.items() if v},
        predictive_checks=tuple(
            check
            for index, node in enumerate(problem.table.continuous)
            for check in predictive_checks(problem, node, np.random.default_rng([seed, index]))
        ),
        sorted_by=design.keys.names if design.keys else (),
        false_alarm_rate=float(false_alarm_rate),
        threshold=threshold if tested else None,
        quick=bool(quick),
        seed=int(seed),
        data_sha256=given.table.digest(),
        advised_likelihood=(*chosen_terms, *advised),
        next_step=next_step(advised, settled.model_options),
        hidden_causes=hidden_causes(problem, findings, allows, bool(quick), effort, seed),
        constraints=constraints.stated,
        settings={"group": group, "ordered": bool(ordered), "effort": float(effort)},
    )
    return settled.finish(result)


def _arrange(
    whole: Table, given: Problem, group: str | None, ordered: bool
) -> tuple[Problem, Design]:
    rows, keys = kept_rows(whole, given), None
    labels, names = (None, ()) if group is None else group_labels(whole, given, group)
    if whole.counts is None:
        kept = whole.matched(given.dag.nodes).take(rows)
        keys = replace(kept, columns={n: kept.columns[n] for n in sort_keys(kept, given.dag.nodes)})
    subjects = None
    if group is not None and labels is not None:
        unlabelled = whole.grouping(group).missing[rows]
        subjects = np.where(unlabelled, len(names) + np.cumsum(unlabelled), labels)
    problem, (numbers, labels, subjects) = one_row_each(given, rows + 1, labels, subjects)
    assert numbers is not None
    return problem, Design(numbers, ordered, keys, group, labels, names, subjects)


def _tests(problem: Problem, design: Design) -> list[HypothesisTest | Finding]:
    """Every test that needs no sampling, and the reason for each that cannot be made."""
    nodes, found = problem.dag.nodes, strength_tests(problem)
    with progress("checking nodes", len(nodes)) as advance:
        for node in nodes:
            fit = fit_family(problem, node)
            if not isinstance(fit, CountFit):
                found += likelihood_tests(fit, design.row_numbers)
            found += [independence_test(problem, fit), conflict_test(problem, node)]
            if design.ordered and design.keys is not None:
                found += order_tests(problem, node, design.keys, design.row_numbers)
            if design.group is not None and design.labels is not None:
                assert design.subjects is not None
                groups = design.labels, design.group_names, design.subjects
                found += [group_test(problem, fit, design.group, *groups)]
            advance(1)
    if design.group is None:
        step = "Pass `group` a column of subjects, sites or batches."
        found.append(untested("groups", nodes, "No groups named.", step))
    if design.keys is None or not design.ordered:
        found += [_order_untested(name, nodes, design) for name in ORDER_ASSUMPTIONS]
    return found


def _order_untested(assumption: str, nodes: Sequence[str], design: Design) -> Finding:
    if design.keys is None:
        return untested(assumption, nodes, "A frequency table has no row order.")
    if design.keys.names:
        return sorted_finding(assumption, nodes, design.keys.names)
    step = "Pass `ordered` if it is the order of collection."
    return untested(assumption, nodes, "Row order ignored.", step)


def _with_relaxed_models(
    findings: Sequence[Finding],
    splits: Mapping[tuple[str, str], Ints | None],
    consequences: Consequences,
    budget: float,
) -> list[Finding]:
    """Add the findings that rest on relaxed models, and say of each violation if it matters."""
    problem, evidences = consequences.problem, consequences.evidences
    requests = _likelihood_requests(problem) + hierarchical_requests(problem) if evidences else []
    if evidences:  # in one batch, so that the families share their compilations
        evidences.fetch([*requests, *consequences.requests(_violated(findings))])
    groups = {node: split for (name, node), split in splits.items() if name == "groups"}
    consequences.fit_unasked(requests, groups)
    findings = [*findings, *hierarchical_findings(problem, evidences, budget)]
    if evidences:
        evidences.fetch(consequences.requests(_violated(findings)))
    if any(f.assumption == "groups" and groups[f.nodes[0]] is None for f in _violated(findings)):
        consequences.keep_first_rows()
    consequences.choose_logs(_violated(findings))
    explained = [
        consequences.explain(found, splits.get((found.assumption, found.nodes[0])))
        if found.status == "violated"
        else found
        for found in findings
    ]
    failed = {found.assumption for found in _violated(findings)}
    needed = [remedy for name, remedy in GAUSSIAN_REMEDIES.items() if name in failed]
    return explained + direction_findings(problem, evidences, needed, consequences.allows)


def _likelihood_requests(problem: Problem) -> list[EvidenceRequest]:
    continuous = problem.table.continuous
    return [
        EvidenceRequest.of(relaxation, node, parents)
        for relaxation in dict.fromkeys(GAUSSIAN_REMEDIES.values())
        for node, parents in problem.dag.families
        if node in continuous and node in problem.conjugate_nodes
        if (relaxation == "student-t" or set(parents) & set(continuous))
    ]


def _violated(findings: Sequence[Finding]) -> list[Finding]:
    return [found for found in findings if found.status == "violated"]


def _notes(given: Problem, design: Design, evidences: Evidences | None) -> tuple[str, ...]:
    notes = list(given.header()["notes"])
    if design.keys and design.keys.names:
        within = " Row order was tested only within the sorted blocks." if design.ordered else ""
        keys = ", ".join(design.keys.names)
        notes.append(f"The table is sorted by {keys}; that is not drift.{within}")
    if given.prior.logged:
        notes.append(f"The tests are on the logs of {some(given.prior.logged)}.")
    if evidences and evidences.sample is not evidences.problem:
        notes.append(
            f"Student-t noise and varying variance were fitted to {MAX_SAMPLED_ROWS:,} random "
            "rows, against the standard model on the same rows. The tests use every row."
        )
    return tuple(notes)
