"""The integral for rows with missing cells, which join families into larger blocks."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import networkx as nx

from bnppl.checks.incomplete.approximations import approximations
from bnppl.checks.incomplete.raw_rows import check_split, row_terms
from bnppl.checks.results import MemberGap, Settings
from bnppl.checks.sampled import Parts
from bnppl.checks.verdicts import Total, add_up, compare
from bnppl.core.arrays import Flags, Floats, Ints
from bnppl.core.errors import InputError
from bnppl.core.text import counted
from bnppl.graph import DAG
from bnppl.likelihoods.sampled import LocalBlock
from bnppl.models.blocks import block_label, describe_block, labelled_draws
from bnppl.models.incomplete.blocks import Split, split_integral
from bnppl.models.incomplete.draws import coordinate_labels, group_points
from bnppl.models.pointwise import by_row
from bnppl.problem import Problem
from bnppl.samplers.arviz_compat import PosteriorDraws
from bnppl.samplers.blocks import estimate_parts


class IncompleteIntegral:
    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        self.split = split = split_integral(problem, settings.joint)
        self.raw_rows = check_split(problem, split, settings.seed)
        self.indices, blocks = _indices_by_part(problem, split), split.blocks
        self.parts: Parts = {part: [blocks[p] for p in own] for part, own in self.indices.items()}
        self.approximations = approximations(problem, split.packs)
        self.notes = list(_missing_notes(problem))
        if math.isnan(self.approximations["bic"]):
            del self.approximations["bic"]
            self.notes.append(
                "There is no BIC: a regression has so few rows that it fits them exactly."
            )

    def describe(self, part: str, index: int) -> tuple[str, Sequence[str]]:
        index, coupled = self.indices[part][index], self.split.coupled
        if index >= len(coupled):
            group, block = list(self.split.ordinary.items())[index - len(coupled)]
            return describe_block(self.problem, group.node, block)
        packed = coupled[index][0]
        label = " + ".join(dict.fromkeys(group.node for group in packed.groups))
        names = [
            f"{block_label(self.problem, *group)}: {what}"
            for group, what in coordinate_labels(packed)
        ]
        return label + (f", block {index + 1}" if len(coupled) > 1 else ""), names

    def member_gaps(
        self, members: Sequence[DAG], totals: Mapping[str, Total]
    ) -> Sequence[MemberGap]:
        """Equivalent DAGs give every completion the same evidence, and so its sum too. Missing
        cells couple them differently, which makes this a test of the marginalisation itself."""
        settings, own, gaps = self.settings, add_up(totals.values()), []
        for number, member in enumerate(members[1:], 1):
            try:
                blocks = split_integral(replace(self.problem, dag=member)).blocks
            except InputError as error:
                self.notes.append(f"The equivalent DAG {member} was not sampled. {error}")
                continue
            method = settings.methods[0]
            request = settings.request(method, 1, number)._replace(keep_draws=False)
            other = add_up(estimate_parts({member: blocks}, method, request)[member])
            gap, se, *_, verdict = compare(other, own, len(members) - 1)
            gaps.append(MemberGap(member, gap, se, verdict, other.problems))
        return gaps

    def draws(self, points: Mapping[str, Sequence[Floats]], diverging: Flags) -> PosteriorDraws:
        pairs = (zip(own, points[part], strict=True) for part, own in self.indices.items())
        in_order = [at for _, at in sorted(itertools.chain(*pairs), key=lambda pair: pair[0])]
        blocks: dict[str, list[LocalBlock]] = defaultdict(list)
        by_node: dict[str, list[Floats]] = defaultdict(list)
        for group, (block, at) in group_points(self.split, in_order).items():
            blocks[group.node].append(block)
            by_node[group.node].append(at)

        def terms(rows: Ints, step: int) -> Floats:
            return row_terms(self.problem, self.split, [at[:, ::step] for at in in_order], rows)

        pointwise = by_row(self.problem.table, diverging.shape, terms)
        return labelled_draws(self.problem, blocks, by_node, diverging, pointwise)


def _missing_notes(problem: Problem) -> Iterator[str]:
    table = problem.table
    missing = {name: int(table.weights @ column.missing) for name, column in table.columns.items()}
    worst = sorted((name for name in missing if missing[name]), key=lambda name: -missing[name])
    where = ", ".join(f"{name!r} {missing[name]:,}" for name in worst[:6]) + ", …" * bool(worst[6:])
    yield (
        f"Marginalised {counted(sum(missing.values()), 'missing cell')} ({where}). This assumes "
        "that they are missing at random, which the table cannot confirm."
    )


def _indices_by_part(problem: Problem, split: Split) -> dict[str, list[int]]:
    """For each set of families that missing cells join, the indices of its `split.blocks`."""
    nodes_of = [[group.node for group in packed.groups] for packed, _ in split.coupled]
    nodes_of += [[group.node] for group in split.ordinary]
    joined = nx.utils.UnionFind(problem.dag.nodes)
    for nodes in nodes_of:
        joined.union(*nodes)
    parts = {}
    for root in dict.fromkeys(joined[node] for node in problem.dag.nodes):
        members = [node for node in problem.dag.nodes if joined[node] == root]
        label = " + ".join(members)
        while label in parts or (len(members) > 1 and label in problem.dag.nodes):
            label += "'"  # a column can itself be named "A + B"
        parts[label] = [index for index, nodes in enumerate(nodes_of) if joined[nodes[0]] == root]
    return parts
