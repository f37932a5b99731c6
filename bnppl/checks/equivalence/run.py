"""Does the prior treat equivalent structures alike?"""

import numpy as np

from bnppl.checks.equivalence import levels
from bnppl.checks.equivalence.results import Equivalence, Member
from bnppl.checks.equivalence.subjects import Control, subject_for
from bnppl.checks.results import Settings
from bnppl.core.errors import InputError, require_whole
from bnppl.core.result import worst_verdict
from bnppl.io.graphs.read import GraphSource
from bnppl.io.tables.read import TableSource
from bnppl.likelihoods.choices import Likelihoods
from bnppl.likelihoods.protocol import Prior
from bnppl.problem import Missing, prepare, takes_table
from bnppl.scoring.defaults.settle import settle
from bnppl.theory.independence import DRAWS, MIN_DRAWS
from bnppl.theory.reversals import class_reversals

MAX_MEMBERS, MAX_DRAWS, MAX_REVERSALS = 10_000, 100_000, 500
_MAX_ARCS = 2_000_000  # over all the compared members


@takes_table
def equivalence(
    data: TableSource,
    dag: GraphSource | None = None,
    prior: Prior | None = None,
    *,
    likelihood: Likelihoods = None,
    effect_scale: float | None = None,
    missing: Missing = None,
    group: str | None = None,
    control: Control | None = None,
    members: int = 200,
    sampled_members: int = 4,
    draws: int = DRAWS,
    target_se: float = 0.1,
    effort: float = 1.0,
    seed: int = 0,
) -> Equivalence:
    """Test whether a prior treats equivalent DAGs alike, and has independent parameters.

    Args:
        data: The table, in any form that `read_table` takes.
        dag: The structure, in any form that `read_dag` takes.
        prior: The prior or custom family. The default is BDeu and BGe.
        likelihood, effect_scale: As in `MixedPrior`, such as `likelihood="regression"`.
        missing: "drop" drops the incomplete rows, however many they are. They cannot be kept.
        group: As in `score`.
        control: Swaps in a model that is known to break one assumption.
        members: The most members of the class to compare. A larger class is sampled.
        sampled_members: How many of those to compare by bridge sampling. 0 skips that level.
        draws: The number of draws from the joint prior for each family.
        target_se: The largest standard error to accept for a sampled difference, in nats.
        effort: Scales the number of draws and every budget of the sampler.
        seed: The same seed gives the same result.

    Returns:
        The overall `verdict`, and one for each of the five `levels`.
    """
    require_whole("`members`", members, 2, MAX_MEMBERS)
    require_whole("`draws`", draws, MIN_DRAWS, MAX_DRAWS)
    settings = Settings(
        "bridge", target_se, effort=effort, sampled_members=sampled_members, seed=seed
    )
    if sampled_members == 1:
        raise InputError("`sampled_members` must be 0, to skip that level, or at least 2.")
    rng = np.random.default_rng(seed)
    settled = settle(
        data,
        prior,
        likelihood,
        effect_scale,
        dags=[dag],
        missing=missing,
        group=group,
        chooses=False,
        regresses=False,
        keeps_rows=False,
    )
    subject = subject_for(prepare(settled.table, settled.dag, settled.prior), control)
    table, graph, header = subject.problem.table, subject.problem.dag, subject.header()
    targets, restricted = table.intervention_targets, subject.problem.restricted
    if min(members, graph.class_size(targets, restricted)) * len(graph.arcs) > _MAX_ARCS:
        raise InputError(
            f"{members:,} members with {len(graph.arcs):,} arcs each are too many to compare. "
            f"Lower `members` to {_MAX_ARCS // len(graph.arcs):,}."
        )
    for score in subject.scores():
        score(graph.families)  # refuses what `score` would, even when there is nothing to compare
    found = subject.problem.members(members, seed)
    turns = class_reversals(found.members, targets, restricted)
    if len(turns) > MAX_REVERSALS:
        note = f"{MAX_REVERSALS} of {len(turns):,} covered reversals were drawn and tested."
        header["notes"] = (*header["notes"], note)
        turns = [turns[index] for index in rng.permutation(len(turns))[:MAX_REVERSALS]]

    judged = dict.fromkeys(
        ("likelihood", "prior", "closed_form", "sampled"), levels.NOTHING_TO_COMPARE
    )
    compared: tuple[Member, ...] = (Member(graph, 0.0),)
    if found.size > 1:
        judged["likelihood"], judged["prior"] = levels.reversal_levels(subject, turns, rng)
        judged["closed_form"], judged["sampled"], compared = levels.member_levels(
            subject, found.members, settings
        )
    judged["independence"] = levels.independence_level(
        subject.independence(turns, draws, rng), draws, subject.assumes_local_independence
    )
    result = Equivalence(
        **header,
        dag=graph,
        verdict=worst_verdict("agree", *(at.verdict for at in judged.values() if at.applies)),
        members=found.size,
        tested=len(found.members),
        max_gap=judged["closed_form"].max_gap,
        levels=judged,
        interventional=bool(targets),
        seed=seed,
        data_sha256=table.digest(),
        compared=compared,
    )
    return settled.finish(result)
