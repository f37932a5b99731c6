"""Check a network's closed form against sampling."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Protocol

from bnppl.checks.complete import CompleteIntegral
from bnppl.checks.inputs import check_inputs
from bnppl.checks.judging import judge_run, leave_out_failures
from bnppl.checks.members import check_class, most_different
from bnppl.checks.results import Check, MemberGap, Methods, RawRowCheck, Settings
from bnppl.checks.sampled import Parts, Sampled, sample_parts
from bnppl.checks.verdicts import Total, add_up, claim_rounding
from bnppl.core.arrays import Flags, Floats
from bnppl.core.result import worst_verdict
from bnppl.data.hidden import Hidden
from bnppl.graph import DAG
from bnppl.io.graphs.read import GraphSource
from bnppl.io.tables.read import TableSource
from bnppl.likelihoods.choices import Likelihoods
from bnppl.likelihoods.protocol import Prior
from bnppl.problem import Missing, Problem, prepare, takes_table
from bnppl.samplers.arviz_compat import PosteriorDraws
from bnppl.samplers.estimate import Sampler
from bnppl.scoring.defaults.settle import settle
from bnppl.scoring.scorer import Scorer

_MAX_MEMBERS, _MAX_MEMBER_FAMILIES = 1000, 20_000


class Integral(Protocol):
    """A problem's marginal likelihood as named groups of blocks, whose log evidences add up."""

    parts: Parts
    raw_rows: RawRowCheck
    notes: list[str]

    def describe(self, part: str, index: int) -> tuple[str, Sequence[str]]:
        """A block's label, and the names of its coordinates."""

    def member_gaps(
        self, members: Sequence[DAG], totals: Mapping[str, Total]
    ) -> Sequence[MemberGap]:
        """Each later member's sampled evidence less the first's, whose parts have `totals`."""

    def draws(self, points: Mapping[str, Sequence[Floats]], diverging: Flags) -> PosteriorDraws:
        """The blocks' chains as the network's parameters."""


@takes_table
def check(
    data: TableSource,
    dag: GraphSource | None = None,
    prior: Prior | None = None,
    *,
    likelihood: Likelihoods = None,
    effect_scale: float | None = None,
    method: Methods = "both",
    sampler: Sampler = "hmc",
    target_se: float = 0.1,
    joint: bool = False,
    claim: float | None = None,
    missing: Missing = None,
    hidden: Hidden = None,
    group: str | None = None,
    effort: float = 1.0,
    sampled_members: int = 3,
    seed: int = 0,
) -> Check:
    """Say whether the closed-form marginal likelihood, or another tool's `claim`, is right.

    Args:
        data: The table, in any form that `read_table` takes.
        dag: The structure, in any form that `read_dag` takes.
        prior: The prior or custom family. The default is that of `score`.
        likelihood, effect_scale: As in `MixedPrior`, such as `likelihood="regression"`.
        method: The estimator: "bridge", "nested" or "tempered". "both" runs the first two, and
            "all" runs the three.
        sampler: The local move of the bridge's chains: bnppl's "hmc", or NumPyro's "nuts".
        target_se: The largest standard error to accept for the bridge's total, in nats.
        joint: Sample the whole network as one target, and not block by block.
        claim: A log marginal likelihood to judge in place of the closed form.
        missing, group: As in `score`.
        hidden: Nodes that are no columns, with their numbers of states, as in "H=2".
        effort: Scales the number of draws and every budget.
        sampled_members: How many equivalent DAGs to compare by sampling, this one included.
        seed: The same seed gives the same result.

    Returns:
        The `verdict` with its `reasons`, the `estimates`, and the `smallest_error_caught`.
    """
    settings = Settings(method, target_se, joint, claim, effort, sampled_members, seed, sampler)
    settled = settle(
        data,
        prior,
        likelihood,
        effect_scale,
        dags=[dag],
        missing=missing,
        hidden=hidden,
        group=group,
        chooses=False,
    )
    problem = prepare(
        settled.table, settled.dag, settled.prior, missing=settled.missing, hidden=hidden
    )
    problem.prior.require("model", "`bnppl.check`")
    return settled.finish(cross_check(problem, settings))


def cross_check(problem: Problem, settings: Settings) -> Check:
    """The one driver. A score without a model is left untested, and its result says so."""
    dag, prior, incomplete = problem.dag, problem.prior, bool(problem.table.incomplete)
    score = exact = None
    if prior.has("exact") and not incomplete:
        score = Scorer(problem.table, prior).estimates
        exact = dict(zip(dag.nodes, map(Total, *score(dag.families).tolist()), strict=True))
    limit = max(2, min(_MAX_MEMBERS, _MAX_MEMBER_FAMILIES // len(dag.nodes)))
    found = problem.members(limit, settings.seed)
    integral: Integral | None = None
    gaps: Sequence[MemberGap] = ()
    sampled, summed = Sampled({}, {}, lambda part, _: (part, ())), None
    if incomplete:
        from bnppl.checks.incomplete.integral import IncompleteIntegral  # it loads networkx

        integral = summed = IncompleteIntegral(problem, settings)
    elif prior.has("model"):
        integral = CompleteIntegral(problem, settings)
    if integral:
        sampled = sample_parts(integral.parts, settings, integral.describe)
        if summed:
            sampled = leave_out_failures(replace(sampled, summed=summed.totals), settings)
        members = most_different(found.members, settings.sampled_members)
        gaps = integral.member_gaps(members, sampled.totals(sampled.methods[0]))
    equivalence = check_class(found, score, gaps, bool(prior.likelihood_equivalent))
    raw_rows, chains = integral.raw_rows if integral else None, sampled.chains()
    inputs = check_inputs(problem, settings.seed)
    estimates, reasons = judge_run(sampled, exact, settings, equivalence, raw_rows, inputs)
    if summed and all(verdict != "disagree" for verdict, _ in reasons):
        reasons[:0] = [("inconclusive", text) for text in summed.unconfirmed(estimates)]
    caught = [e.smallest_error_caught for e in estimates.values() if e.smallest_error_caught]
    # A fixed value needs one estimator to refute it. Among estimators, the worst pair counts.
    sharpest = max if exact is None and settings.claim is None and not sampled.summed else min
    notes = [*(integral.notes if integral else ()), *sampled.notes(), *problem.class_notes()]
    allowance = 0.0 if settings.claim is None else claim_rounding(settings.claim)
    if any(allowance > found.se > 0 for found in estimates.values()):
        notes.append(
            f"The claim is taken to be rounded, and is allowed {allowance:g} nats for that. Give "
            "more digits for a sharper test."
        )
    if summed and settings.claim is not None:
        notes += summed.claim_notes(settings.claim)
    return Check(
        **problem.header(*notes, warnings=summed.warnings if summed else ()),
        verdict=worst_verdict("agree", *(verdict for verdict, _ in reasons)),
        reasons=tuple(dict.fromkeys(text for _, text in reasons)),
        smallest_error_caught=sharpest(caught, default=None),
        dag=dag,
        log_marginal_likelihood=None if exact is None else add_up(exact.values()).log_evidence,
        se=None if exact is None else add_up(exact.values()).se,
        families={node: own.log_evidence for node, own in (exact or {}).items()},
        family_se={node: own.se for node, own in (exact or {}).items()},
        claim=settings.claim,
        estimates=estimates,
        equivalence=equivalence,
        diagnostics=sampled.diagnostics(),
        tie=raw_rows,
        inputs=inputs,
        approximations=summed.approximations if summed else {},
        hidden=summed.hidden if summed else (),
        left_out=dict(sampled.left_out),
        settings=settings,
        seed=settings.seed,
        data_sha256=problem.table.digest(),
        worst_blocks=sampled.worst_blocks(),
        nested_paths=sampled.nested_paths(),
        posterior=integral.draws(*chains) if integral and chains else None,
    )
