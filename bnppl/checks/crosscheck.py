"""Check a network's closed form against bridge and nested sampling."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from bnppl.checks.comparison import compare
from bnppl.checks.members import check_class
from bnppl.checks.results import Check
from bnppl.checks.sampled import Sampled, sample_parts
from bnppl.checks.settings import Settings
from bnppl.checks.tie import tie_blocks
from bnppl.core.errors import InputError
from bnppl.exact.scorer import Scorer
from bnppl.graph.equivalence import EquivalenceClass, class_members
from bnppl.models.blocks import FamilyBlock, family_blocks
from bnppl.models.custom import CustomFamily
from bnppl.models.draws import configuration_label, coordinate_names, labelled_draws
from bnppl.models.joint import JointModel
from bnppl.models.network import network_model
from bnppl.problem import Problem, prepare
from bnppl.samplers.blocks import MOST_DIMENSIONS, require_effort
from bnppl.samplers.draws import PosteriorDraws

MOST_PARAMETERS = 50_000  # their draws take about 3 GB
_MOST_MEMBERS, _MOST_MEMBER_FAMILIES = 1000, 20_000
_JOINT = "the whole network"


def check(
    data: Any,
    dag: Any = None,
    prior: Any = None,
    *,
    method: Literal["bridge", "nested", "both"] = "both",
    target_se: float = 0.1,
    joint: bool = False,
    claim: float | None = None,
    missing: Literal["drop", "marginalize"] = "drop",
    effort: float = 1.0,
    sampled_members: int = 3,
    seed: int = 0,
) -> Check:
    """Say whether the closed-form marginal likelihood, or another tool's `claim`, is right.

    `target_se` is for the bridge's total. `joint` samples the whole network as one target.
    `effort` scales the draws and budgets. `sampled_members` of the equivalence class, the DAG
    included, are compared by sampling.
    """
    settings = Settings(method, target_se, joint, claim, effort, sampled_members, seed)
    require_effort(effort)
    if isinstance(prior, CustomFamily):
        from bnppl.checks.custom import check_custom

        if missing != "drop":
            raise InputError("A CustomFamily needs complete rows. Leave out missing=.")
        return check_custom(data, dag, prior, settings)
    problem = prepare(data, dag, prior, missing=missing)
    if problem.table.holed:
        from bnppl.checks.incomplete import check_incomplete

        return check_incomplete(problem, settings)
    return _check_network(problem, settings)


def problem_class(problem: Problem, seed: int) -> EquivalenceClass:
    """The DAG's legal equivalents under the table's experiments, sampled if there are many."""
    dag, table = problem.dag, problem.table
    limit = max(2, min(_MOST_MEMBERS, _MOST_MEMBER_FAMILIES // len(dag.nodes)))
    return class_members(dag, limit, seed, table.intervention_targets, table.states)


def _check_network(problem: Problem, settings: Settings) -> Check:
    dag, scorer = problem.dag, Scorer(problem.table, problem.prior.spec)
    exact = dict(zip(dag.nodes, scorer.families(dag.families).tolist(), strict=True))
    blocks = {node: family_blocks(problem, node, parents) for node, parents in dag.families}
    _require_feasible(blocks, settings)
    network = network_model(problem, most_rows=0)
    tie = tie_blocks(network, blocks, settings.seed)

    def describe(node: str, place: int) -> tuple[str, Sequence[str]]:
        block = blocks[node][place]
        given = configuration_label(problem, dag.parents(node), block)
        return f"{node} | {given}" if given else node, coordinate_names(problem, node, block)

    whole, known = None, {}
    # The joint model borrows the blocks' coordinates, which it cannot do if the tie is broken.
    if settings.joint and tie.verdict != "disagree":
        whole = JointModel(network, blocks)
        sampled = sample_parts({_JOINT: [whole.as_block()]}, settings)
    else:
        sampled = sample_parts(blocks, settings, describe)
        totals = sampled.totals(settings.methods[0])
        known = {family: totals[family[0]] for family in dag.families}
    dirichlet = problem.prior.dirichlet
    equivalence = check_class(
        problem_class(problem, settings.seed),
        scorer.families,
        functools.partial(family_blocks, problem),
        settings,
        known,
        promised=dirichlet is None or dirichlet.spec.local != "k2",
    )
    return compare(
        problem.header(),
        dag,
        sampled,
        exact,
        settings,
        data_sha256=problem.table.digest(),
        equivalence=equivalence,
        tie=tie,
        posterior=_posterior(problem, blocks, sampled, whole),
    )


def _require_feasible(blocks: Mapping[str, Sequence[FamilyBlock]], settings: Settings) -> None:
    sizes = {node: [block.dimension for block in own] for node, own in blocks.items()}
    total = sum(map(sum, sizes.values()))
    if total > MOST_PARAMETERS:
        raise InputError(
            f"The network has {total:,} parameters that the data touch, and check samples at most "
            f"{MOST_PARAMETERS:,}. Check part of the DAG at a time; the families add up."
        )
    widest = max(sizes, key=lambda node: max(sizes[node], default=0))
    size = total if settings.joint else max(sizes[widest], default=0)
    for method in settings.methods:
        if size > MOST_DIMENSIONS[method]:
            subject = "The network" if settings.joint else f"One block of {widest!r}"
            ways = ["`method='bridge'`"] if size <= MOST_DIMENSIONS["bridge"] else []
            ways.append("no `joint`" if settings.joint else "fewer states or parents")
            raise InputError(
                f"{subject} has {size:,} parameters, and {method} sampling takes at most "
                f"{MOST_DIMENSIONS[method]:,} at once. Use {', or '.join(ways)}."
            )


def _posterior(
    problem: Problem,
    blocks: Mapping[str, Sequence[FamilyBlock]],
    sampled: Sampled,
    whole: JointModel | None,
) -> PosteriorDraws | None:
    if (chains := sampled.chains()) is None:
        return None
    points, diverging = chains
    draws = labelled_draws(problem, blocks, whole.split(points[_JOINT][0]) if whole else points)
    return PosteriorDraws(*draws, diverging)
