"""What a reader must know before relying on the DAG. The later sections hold the evidence."""

import re
from collections.abc import Collection, Iterator

from bnppl.core.text import joined, some
from bnppl.criticism.catalogue import RELAXATIONS
from bnppl.criticism.findings import Assumptions
from bnppl.graph import Arc
from bnppl.reporting.results import Report
from bnppl.search.results import probabilities
from bnppl.sweeps.comparisons import BEYOND_NOISE
from bnppl.sweeps.results import Sensitivity
from bnppl.views import chance, hidden, worst_case
from bnppl.views.assumptions import GRADES, change_in_words, changed_arcs, subject
from bnppl.views.links import link
from bnppl.views.page.arcs import adjacency_probabilities, searched_arcs
from bnppl.views.page.elements import Code, Element, Facts, Fold, Grid, Heading, Text, number
from bnppl.views.page.sensitivity import turning_points
from bnppl.views.page.standing import PROBABLE, no_finding, sweep, undirected
from bnppl.views.sensitivity import arc_label

_MAX_NAMED, _OPEN_CHANGES, _MAX_CHANGES, _MAX_PROFILES = 6, 5, 100, 60


def elements(report: Report) -> Iterator[Element]:
    found = [*_structure(report)]
    swept = sweep(report)
    found += _priors(swept) if swept else ()
    found += _violations(report.assumptions) if report.assumptions else ()
    yield (
        Facts(found) if found else Text("The parts that were run add nothing to the answers above.")
    )
    if report.assumptions:
        yield from _changes(report.assumptions, undirected(report))
        if advice := report.assumptions.next_step:
            yield Code(text=re.sub("(?m)^  `(.*)`$", r"  \1", advice), anchor="advice")
    for classes in (own for own in report.check.hidden if len(own.shares) > 1):
        header, *rows = hidden.profile_rows(classes, _MAX_PROFILES)
        yield Heading(f"The classes of {classes.node}")
        yield Text(hidden.description(classes))
        yield Text(
            f"Evidence for its arcs does not show that {classes.node} exists. That takes a "
            "comparison with DAGs that join its children directly."
        )
        yield Grid("t" + "n" * len(classes.shares), header, rows)


def _structure(report: Report) -> Iterator[tuple[str, str]]:
    if not (adjacent := adjacency_probabilities(report)) or report.structures is None:
        return
    if nothing := no_finding(report):
        yield "No dependence", nothing
    own = report.check.dag.arcs
    doubtful = [
        f"{link(arc, undirected(report))} ({chance(adjacent[arc])})"
        for arc in searched_arcs(report)
        if adjacent[arc] < PROBABLE
    ]
    lacking = [
        f"{tail}—{head} ({chance(probability)})"
        for (tail, head), probability in probabilities(report.structures.adjacencies).items()
        if probability > PROBABLE and not nothing and not {(tail, head), (head, tail)} & {*own}
    ]
    for name, text, links in (
        ("Doubtful arcs", "More likely absent than present, in either direction", doubtful),
        ("Missing arcs", "Not in the DAG, but more likely present than absent", lacking),
    ):
        if links:
            yield name, f"{text}: {joined(links, _MAX_NAMED)}."


def _priors(result: Sensitivity) -> Iterator[tuple[str, str]]:
    if result.question == "arcs":
        odd = sorted(result.arcs, key=lambda arc: -abs(arc.value))
        sides = {"Arcs that are not favoured": True, "Absent arcs that are favoured": False}
        for name, present in sides.items():
            if labels := [
                f"{arc_label(result, arc)} "
                f"({number(arc.value, '+,.1f')}{', robustly' * arc.robust})"
                for arc in odd
                if arc.present == present != arc.favoured and abs(arc.value) > BEYOND_NOISE * arc.se
            ]:
                yield name, f"With their log Bayes factors: {joined(labels, _MAX_NAMED)}."
        turns = turning_points(result)
        moving = [
            arc_label(result, arc)
            + (f" (at {joined(at)})" if (at := turns.get((arc.tail, arc.head))) else "")
            for arc in odd[::-1]
            if arc.present and not arc.robust
        ]
        if moving:
            yield (
                "Under some priors",
                f"The evidence changes sign for {joined(moving, _MAX_NAMED)}.",
            )
    if result.worst_case:
        yield from worst_case.findings(result.worst_case)


def _violations(result: Assumptions) -> Iterator[tuple[str, str]]:
    by_title: dict[str, list[str]] = {}
    for found in result.violations:
        by_title.setdefault(found.title, []).append(subject(found))
    places = (f"{title}, at {some(own, 4)}." for title, own in by_title.items())
    if by_title:
        yield "Violated", " ".join(places)
    for cause in (own for own in result.hidden_causes if own.favoured == "hidden"):
        text = f"One that is common to {joined(cause.nodes, 8)} fits better than added arcs do."
        yield "A hidden cause", text


def _changes(result: Assumptions, edges: Collection[Arc]) -> Iterator[Element]:
    if not (changes := changed_arcs(result, edges)):
        return
    rows = []
    for label, (factor, *_) in list(changes.items())[:_MAX_CHANGES]:
        error = f" ± {number(factor.se, '.1g')}" if factor.se >= 0.05 else ""
        values = number(factor.standard, "+,.1f"), number(factor.relaxed, "+,.1f") + error
        arc = label + ", against its reverse" * (factor.against == "reversal")
        rows.append(
            (arc, factor.grade, *values, change_in_words(factor), RELAXATIONS[factor.relaxation])
        )
    header = ("Arc", "Change", "Standard", "Relaxed", "Evidence", "Relaxed by")
    yield Heading("Arcs whose evidence changes when a violation is repaired")
    yield Grid("tsnntt", header, rows[:_OPEN_CHANGES])
    if rest := rows[_OPEN_CHANGES:]:
        yield Fold(f"{len(rest)} more", [Grid("tsnntt", header, rest)])
    yield Text(f"The values are log Bayes factors for the arc. {GRADES}", soft=True)
