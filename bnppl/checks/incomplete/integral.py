"""The integral for rows with missing cells, which join families into larger blocks."""

import copy
import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import networkx as nx

from bnppl.checks.incomplete.raw_rows import check_split, row_terms
from bnppl.checks.results import COMPLETION, Estimate, MemberGap, Settings
from bnppl.checks.sampled import Parts
from bnppl.checks.verdicts import Total, add_up, compare, compare_claim
from bnppl.completion.approximations import NO_BIC, approximations
from bnppl.completion.classes import HiddenClasses, hidden_classes
from bnppl.completion.enumeration import CHEAP_WORK
from bnppl.completion.evidence import CompletionScorer, idle_hidden, missing_notes, part_labels
from bnppl.core.arrays import Flags, Floats, Ints
from bnppl.core.errors import InputError
from bnppl.core.text import with_error
from bnppl.graph import DAG
from bnppl.likelihoods.sampled import LocalBlock
from bnppl.models.blocks import block_label, describe_block, labelled_draws
from bnppl.models.incomplete.blocks import split_integral
from bnppl.models.incomplete.draws import coordinate_labels, group_points
from bnppl.models.pointwise import by_row
from bnppl.problem import Problem
from bnppl.samplers.arviz_compat import PosteriorDraws

_SHARPER = 0.2  # the sum over completions aims at this share of the bridge's standard error
_MEMBER_EFFORT = 0.1
_SPARSE = 0.05  # a Dirichlet concentration


class IncompleteIntegral:
    """The NumPyro route's `parts`, and the same parts' `totals` by the sum over completions."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        self.split = split = split_integral(problem, settings.joint)
        self.raw_rows = check_split(problem, split, settings.seed)
        table, dag = problem.table, problem.dag
        self.notes, self.warnings = [*missing_notes(table)], idle_hidden(table, dag)
        self.approximations: dict[str, float] = {}
        self.hidden: tuple[HiddenClasses, ...] = ()
        self.smallest_alpha = min(
            (
                alpha[alpha > 0].min()
                for packed, _ in split.coupled
                for alpha in packed.dirichlet_rows.values()
            ),
            default=math.inf,
        )
        target_se = _SHARPER * settings.target_se
        self.scorer = CompletionScorer(problem.prior, settings.seed, target_se, settings.effort)
        try:
            found = self.scorer(dag)
        except InputError as error:  # the NumPyro route has other limits
            summed = {dag.nodes: Total(math.nan, math.nan, (str(error).partition(". ")[0],))}
        else:
            summed = {
                p.conjugate.component.nodes: Total(p.log_evidence, p.se, p.problems)
                for p in found.parts
            }
            self.approximations = approximations(found, table, dag)
            self.notes += [NO_BIC] * ("bic" not in self.approximations)
            self.hidden = () if found.problems else hidden_classes(found, table, dag, settings.seed)
        nodes_of = [[group.node for group in packed.groups] for packed, _ in split.coupled]
        nodes_of += [[group.node] for group in split.ordinary]
        parts, blocks = _joined(dag, [*nodes_of, *summed]), split.blocks
        self.indices = {
            part: [index for index, own in enumerate(nodes_of) if own[0] in nodes]
            for part, nodes in parts.items()
        }
        self.parts: Parts = {part: [blocks[p] for p in own] for part, own in self.indices.items()}
        self.totals = {
            part: add_up(total for own, total in summed.items() if own[0] in nodes)
            for part, nodes in parts.items()
        }

    def unconfirmed(self, estimates: Mapping[str, Estimate]) -> list[str]:
        """What is still known when every sampler has failed."""
        failed = {method for method, own in estimates.items() if own.problems}
        if failed != estimates.keys() - {COMPLETION} or COMPLETION not in estimates:
            return []
        total = estimates[COMPLETION]
        reason = (
            f"The sum over completions gives {with_error(total.log_evidence, total.se, 2)}, but no "
            "sampler could confirm it."
        )
        if self.smallest_alpha < _SPARSE:
            reason += (
                f" The prior has concentrations as small as {self.smallest_alpha:.1g}, which give "
                "the posterior many separate modes. A larger `ess` is likely to get a verdict."
            )
        return [reason]

    def claim_notes(self, claim: float) -> list[str]:
        missed = sum(math.lgamma(len(own.shares) + 1) for own in self.hidden)
        total = add_up(self.totals.values())
        verdicts = [compare_claim(total, claim + shift).verdict for shift in (0, missed)]
        note = (
            f"The claim is low by about {missed:.3g} nats, the log of the number of relabellings. "
            "It may count only one labelling of the hidden states."
        )
        return [note] * (verdicts == ["disagree", "agree"])

    def describe(self, part: str, index: int) -> tuple[str, Sequence[str]]:
        index, coupled = self.indices[part][index], self.split.coupled
        if index >= len(coupled):
            group, block = list(self.split.ordinary.items())[index - len(coupled)]
            return describe_block(self.problem, group.node, block)
        packed = coupled[index][0]
        nodes = list(dict.fromkeys(group.node for group in packed.groups))
        label = f"{nodes[0]} + {len(nodes) - 1} more families" if nodes[4:] else " + ".join(nodes)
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
        own, gaps, scorer = add_up(totals.values()), [], copy.copy(self.scorer)
        scorer.target_se, scorer.effort = self.settings.target_se, scorer.effort * _MEMBER_EFFORT
        scorer.max_exact_work = CHEAP_WORK
        for member in members[1:]:
            try:
                found = scorer(member)
            except InputError as error:
                self.notes.append(f"The equivalent DAG {member} was not tested. {error}")
                continue
            if found.problems:
                self.notes.append(
                    f"The equivalent DAG {member} was not tested: {found.problems[0]}."
                )
                continue
            gap, se, *_, verdict = compare(
                Total(found.log_evidence, found.se), own, len(members) - 1
            )
            gaps.append(MemberGap(member, gap, se, verdict, ()))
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


def _joined(dag: DAG, sets: Sequence[Sequence[str]]) -> dict[str, list[str]]:
    """The smallest parts that hold each of these sets of nodes whole, by their labels."""
    joined, parts = nx.utils.UnionFind(dag.nodes), defaultdict(list)
    for nodes in sets:
        joined.union(*nodes)
    for node in dag.nodes:
        parts[joined[node]].append(node)
    return dict(zip(part_labels(list(parts.values()), dag), parts.values(), strict=True))
