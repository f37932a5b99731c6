"""Estimate the evidence of the observed cells twice, and compare the estimators."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import networkx as nx

from bnppl.checks.comparison import compare
from bnppl.checks.crosscheck import problem_class
from bnppl.checks.incomplete.approximations import approximations
from bnppl.checks.incomplete.tie import tie_split
from bnppl.checks.members import most_different
from bnppl.checks.results import Check, ClassCheck, MemberGap
from bnppl.checks.sampled import Sampled, sample_parts
from bnppl.checks.settings import Settings
from bnppl.checks.verdicts import Total, add_up, allowed_gap, judge
from bnppl.core.arrays import Floats
from bnppl.core.errors import InputError, listing
from bnppl.core.result import worst_verdict
from bnppl.core.text import counted
from bnppl.models.blocks import FamilyBlock
from bnppl.models.draws import coordinate_names, labelled_draws
from bnppl.models.incomplete.blocks import Split, split_integral
from bnppl.models.incomplete.draws import coordinate_labels, unit_points
from bnppl.models.incomplete.terms import Unit
from bnppl.problem import Problem, split_by_kind
from bnppl.samplers.blocks import estimate_blocks
from bnppl.samplers.draws import PosteriorDraws


def check_incomplete(problem: Problem, settings: Settings) -> Check:
    split = split_integral(problem, settings.joint)
    tie, rough = tie_split(problem, split, settings.seed), approximations(problem, split.packs)
    places = _places_by_part(problem, split)
    blocks = split.blocks
    sampled = sample_parts(
        {part: [blocks[place] for place in own] for part, own in places.items()},
        settings,
        lambda part, number: _describe(problem, split, places[part][number]),
    )
    total = add_up(sampled.totals(settings.methods[0]).values())
    equivalence, class_notes = _check_class(problem, settings, total)
    notes = [*problem.notes, *_missing_notes(problem), *class_notes]
    if math.isnan(rough["bic"]):
        del rough["bic"]
        notes.append("There is no BIC: a regression has so few rows that it fits them exactly.")
    return compare(
        problem.header() | {"notes": tuple(notes)},
        problem.dag,
        sampled,
        None,
        settings,
        data_sha256=problem.table.digest(),
        equivalence=equivalence,
        tie=tie,
        approximations=rough,
        posterior=_posterior(problem, split, places, sampled),
    )


def _missing_notes(problem: Problem) -> Iterator[str]:
    table = problem.table
    holes = {name: int(table.weights @ column.missing) for name, column in table.columns.items()}
    worst = sorted((name for name in holes if holes[name]), key=lambda name: -holes[name])
    where = ", ".join(f"{name!r} {holes[name]:,}" for name in worst[:6]) + ", …" * (len(worst) > 6)
    yield (
        f"Marginalised {counted(sum(holes.values()), 'missing cell')} ({where}). This assumes "
        "that they are missing at random, which the table cannot confirm."
    )
    parents = {parent for parent, _ in problem.dag.arcs}.intersection(table.states)
    if latent := [name for name in worst if name in parents and holes[name] > 0.9 * table.rows]:
        yield (
            f"Over 90% of {listing(latent)} is missing, as in a latent class. The posterior can "
            "have mirror-image modes, and the bridge is too low if its chains miss one."
        )


def _places_by_part(problem: Problem, split: Split) -> dict[str, list[int]]:
    """For each set of families that holes join, the places of its blocks in `split.blocks`."""
    nodes_of = [[unit.node for unit in packed.units] for packed, _ in split.coupled]
    nodes_of += [[unit.node] for unit in split.ordinary]
    joined = nx.utils.UnionFind(problem.dag.nodes)
    for nodes in nodes_of:
        joined.union(*nodes)
    parts = {}
    for root in dict.fromkeys(joined[node] for node in problem.dag.nodes):
        members = [node for node in problem.dag.nodes if joined[node] == root]
        label = " + ".join(members)
        while label in parts or (len(members) > 1 and label in problem.dag.nodes):
            label += "'"  # a column can itself be named "A + B"
        parts[label] = [place for place, nodes in enumerate(nodes_of) if joined[nodes[0]] == root]
    return parts


def _unit_label(problem: Problem, unit: Unit) -> str:
    parents = split_by_kind(problem.table, problem.dag.parents(unit.node))[0]
    pairs = zip(parents, unit.configuration, strict=True)
    given = ", ".join(f"{parent}={problem.table.states[parent][state]}" for parent, state in pairs)
    return f"{unit.node} | {given}" if given else unit.node


def _describe(problem: Problem, split: Split, place: int) -> tuple[str, Sequence[str]]:
    if place >= len(split.coupled):
        unit, block = list(split.ordinary.items())[place - len(split.coupled)]
        return _unit_label(problem, unit), coordinate_names(problem, unit.node, block)
    packed = split.coupled[place][0]
    label = " + ".join(dict.fromkeys(unit.node for unit in packed.units))
    names = [f"{_unit_label(problem, unit)}: {what}" for unit, what in coordinate_labels(packed)]
    return label + (f", block {place + 1}" if len(split.coupled) > 1 else ""), names


def _check_class(problem: Problem, settings: Settings, own: Total) -> tuple[ClassCheck, list[str]]:
    """Equivalent DAGs give every completion the same evidence, and so its sum too. The holes
    couple them differently, which makes this a test of the marginalisation itself."""
    found, method = problem_class(problem, settings.seed), settings.methods[0]
    others = most_different(found.members, settings.sampled_members)[1:]
    gaps, notes = [], []
    for number, member in enumerate(others, 1):
        try:
            blocks = split_integral(replace(problem, dag=member)).blocks
        except InputError as error:
            notes.append(f"The equivalent DAG {member} was not sampled. {error}")
            continue
        seed, target = [settings.seed, 1, number], settings.target_for(method)
        other = add_up(estimate_blocks(blocks, method, seed, target, settings.effort))
        gap, se = other.log_evidence - own.log_evidence, math.hypot(other.se, own.se)
        allowed = allowed_gap(se, own.log_evidence, len(others))
        verdict = judge(gap, allowed, other.problems + own.problems)
        gaps.append(MemberGap(member, gap, se, verdict, other.problems))
    dirichlet = problem.prior.dirichlet
    return ClassCheck(
        members=found.size,
        tested=len(gaps) + 1,
        max_gap=None,
        verdict="agree" if found.size == 1 else worst_verdict(*(gap.verdict for gap in gaps)),
        promised=dirichlet is None or dirichlet.spec.local != "k2",
        sampled=tuple(gaps),
    ), notes


def _posterior(
    problem: Problem, split: Split, places: dict[str, list[int]], sampled: Sampled
) -> PosteriorDraws | None:
    if (chains := sampled.chains()) is None:
        return None
    by_place = {
        p: at for part, own in places.items() for p, at in zip(own, chains[0][part], strict=True)
    }
    units = unit_points(split, [by_place[place] for place in sorted(by_place)])
    blocks: dict[str, list[FamilyBlock]] = {node: [] for node in problem.dag.nodes}
    points: dict[str, list[Floats]] = {node: [] for node in problem.dag.nodes}
    for unit, (block, at) in units.items():
        blocks[unit.node].append(block)
        points[unit.node].append(at)
    return PosteriorDraws(*labelled_draws(problem, blocks, points), chains[1])
