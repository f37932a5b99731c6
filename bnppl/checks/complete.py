"""The integral for complete rows, in which each family has blocks of its own."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bnppl.checks.members import sampled_gaps, sorted_families
from bnppl.checks.raw_rows import check_raw_rows
from bnppl.checks.results import MemberGap, Settings
from bnppl.checks.sampled import Parts
from bnppl.checks.verdicts import Total
from bnppl.core.arrays import Flags, Floats
from bnppl.core.errors import InputError, listing
from bnppl.graph import DAG
from bnppl.likelihoods.sampled import LocalBlock, site_coordinates
from bnppl.models.blocks import describe_block, family_blocks, labelled_draws
from bnppl.models.joint import JointModel
from bnppl.models.network import network_model
from bnppl.models.pointwise import by_row, complete_row_terms
from bnppl.problem import Problem
from bnppl.samplers.arviz_compat import PosteriorDraws
from bnppl.samplers.blocks import MAX_DIMENSIONS, factors_for

MAX_PARAMETERS = 50_000  # their draws take about 3 GB
MAX_STATES = 2_000  # a few columns of codes would otherwise fill that memory
_JOINT = "the whole network"
_MERGED_ROWS = (
    "Repeated rows of a categorical node are merged, so a prior that is computed from the rows "
    "fails the raw-row check. If `local` reads `node.values`, its rows are not merged."
)


class CompleteIntegral:
    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        for node, states in problem.table.states.items():
            if len(states) > MAX_STATES:
                raise InputError(
                    f"{node!r} has {len(states):,} states, and check samples at most "
                    f"{MAX_STATES:,}. Merge rare states, or leave the node out. `score` has no "
                    "such limit."
                )
        self.blocks = {n: family_blocks(problem, n, parents) for n, parents in problem.dag.families}
        _require_feasible(self.blocks, settings)
        network = network_model(problem, max_rows=0)
        checked = check_raw_rows(network, self.blocks, settings.seed)
        self.raw_rows = replace(checked, made_up=problem.table.from_covariance)
        # The joint model borrows the blocks' coordinates, which needs them to be the right ones.
        usable = settings.joint and self.raw_rows.verdict != "disagree"
        self.joint = JointModel(network, self.blocks) if usable else None
        self.parts: Parts = {_JOINT: [self.joint.as_block()]} if self.joint else self.blocks
        merged = self.raw_rows.failed and not problem.prior.built_in
        self.notes = [_MERGED_ROWS] if merged else []
        if flat := {name for own in self.blocks.values() for b in own for name in b.outline.flat}:
            self.notes.append(
                f"The prior of {listing(sorted(flat))} is masked or improper. Unless a factor "
                "holds a proper one, the number is an integral and no marginal likelihood."
            )

    def describe(self, part: str, index: int) -> tuple[str, Sequence[str]]:
        if self.joint:
            return part, site_coordinates(self.parts[part][0])
        return describe_block(self.problem, part, self.blocks[part][index])

    def member_gaps(
        self, members: Sequence[DAG], totals: Mapping[str, Total]
    ) -> Sequence[MemberGap]:
        known = {} if self.joint else {f: totals[f[0]] for f in sorted_families(self.problem.dag)}
        return sampled_gaps(members, partial(family_blocks, self.problem), self.settings, known)

    def draws(self, points: Mapping[str, Sequence[Floats]], diverging: Flags) -> PosteriorDraws:
        by_node = self.joint.split(points[_JOINT][0]) if self.joint else points
        terms = partial(complete_row_terms, self.problem, self.blocks, by_node, diverging.shape)
        # A hierarchical node's parameters are integrated out, so its rows have no terms.
        chosen = self.problem.prior.likelihoods.values()
        collapsed = any("hierarchical" in own.relaxations for own in chosen)
        pointwise = None if collapsed else by_row(self.problem.table, diverging.shape, terms)
        if pointwise and not self.problem.prior.built_in:
            np.asarray(pointwise.values["rows"])  # now, since a user's function may read globals
        return labelled_draws(self.problem, self.blocks, by_node, diverging, pointwise)


def _require_feasible(blocks: Mapping[str, Sequence[LocalBlock]], settings: Settings) -> None:
    total = sum(block.dimension for own in blocks.values() for block in own)
    if total > MAX_PARAMETERS:
        raise InputError(
            f"The network has {total:,} parameters that the data touch, and check samples at most "
            f"{MAX_PARAMETERS:,}. Check part of the DAG at a time; the families add up."
        )
    for method in settings.methods:
        widths = {
            node: max(
                (f.dimension for b in own for f in factors_for(b, method, settings.sampler)),
                default=0,
            )
            for node, own in blocks.items()
        }
        widest = max(widths, key=widths.__getitem__)
        size = total if settings.joint else widths[widest]
        if size > MAX_DIMENSIONS[method]:
            subject = "The network" if settings.joint else f"One block of {widest!r}"
            ways = ["`method='bridge'`"] if size <= MAX_DIMENSIONS["bridge"] else []
            ways.append("no `joint`" if settings.joint else "fewer states or parents")
            raise InputError(
                f"{subject} has {size:,} parameters, and {method} sampling takes at most "
                f"{MAX_DIMENSIONS[method]:,} at once. Use {', or '.join(ways)}."
            )
