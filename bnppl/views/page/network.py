"""The DAG, with what is uncertain about it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from bnppl.core.text import counted, joined
from bnppl.problem import UNTESTED_MEMBERS
from bnppl.reporting.results import Report
from bnppl.views.figures.dag import Style, draw_dag
from bnppl.views.figures.structures import BANDS
from bnppl.views.figures.style import PALE, RED
from bnppl.views.page import arcs, standing
from bnppl.views.page.elements import Element, Text
from bnppl.views.page.pictures import picture

_CATEGORICAL, _CONTINUOUS = Style(fill=PALE), Style(fill="white")
_HIDDEN = Style(dashed=True, fill="white")
_MAX_NODES = 300


def elements(report: Report) -> Iterator[Element]:
    yield Text(
        " ".join(filter(None, [standing.origin(report), *standing.among_structures(report)]))
    )
    yield Text(f"{standing.constraints(report.constraints)} {_equivalents(report)}")
    if len(report.check.dag.nodes) > _MAX_NODES:
        yield Text("It is too large to draw. The record of the run lists it.")
    else:
        yield _drawing(report)
    yield from arcs.elements(report)


def _equivalents(report: Report) -> str:
    check, reversible = report.check, report.reversible
    if UNTESTED_MEMBERS in check.notes:
        return UNTESTED_MEMBERS
    if (members := check.equivalence.members) == 1:
        return "No other DAG states the same independences. That does not make this one probable."
    size = f"{members:,}" if members < 10**12 else "over 10¹²"
    text = f"The DAG is one of {size} equivalent DAGs, which state the same independences."
    if reversible is None:
        return text
    if reversible and standing.undirected(report):
        edges = joined(["—".join(arc) for arc in reversible], 4)
        return (
            f"{text} They differ in the direction of {edges}, drawn with no arrow. Any preference "
            "for a direction there rests only on the likelihoods’ form."
        )
    if not reversible:
        return f"{text} The constraints, and not the data, rule out the others."
    who = "Those that the constraints allow" if report.constraints else "They"
    named = f" ({joined(list(map('→'.join, reversible)))})" * (len(reversible) <= 2)
    text += (
        f" {who} differ in the direction of {counted(len(reversible), 'arc')}{named}, drawn dashed."
    )
    if not check.equivalence.promised:
        return f"{text} Any preference for those directions comes from the prior, not the data."
    return f"{text} A likelihood-equivalent score says nothing about those directions."


def _drawing(report: Report) -> Element:
    check, dag, reversible = report.check, report.check.dag, report.reversible or ()
    styles: dict[Any, Style] = dict.fromkeys(dag.arcs, Style())
    legend: dict[str, Style] = {}
    if adjacent := arcs.adjacency_probabilities(report):
        tested = arcs.searched_arcs(report)
        for least, _, style in BANDS[::-1]:
            styles |= {a: replace(style, dashed=False) for a in tested if adjacent[a] >= least}
        solid = {text: replace(style, dashed=False) for _, text, style in BANDS}
        legend = {text: style for text, style in solid.items() if style in styles.values()}
    elif report.sensitivity and report.sensitivity.question == "arcs":
        for own in (own for own in report.sensitivity.arcs if own.present and own.value < 0):
            styles[own.tail, own.head] = legend["the evidence is against it"] = Style(RED, 2)
    edges = standing.undirected_arcs(report)
    arrows = [arc for arc in dag.arcs if arc not in edges]
    if uncertain := {*reversible, *arcs.uncertain_directions(report)} - {*edges}:
        styles |= {arc: replace(styles[arc], dashed=True) for arc in uncertain}
        legend["direction uncertain"] = Style(dashed=True)
    categorical = check.prior.get("states", {})
    if 0 < len(categorical) < len(dag.nodes):
        styles |= dict.fromkeys(categorical, _CATEGORICAL)
        legend |= {"categorical": _CATEGORICAL, "continuous": _CONTINUOUS}
    if check.hidden:
        styles |= dict.fromkeys((own.node for own in check.hidden), _HIDDEN)
        legend["hidden"] = _HIDDEN
    for estimate in check.estimates.values():
        for node, family in estimate.families.items():
            if family.verdict == "disagree":
                legend["family disagrees"] = Style(RED, 2.2, fill="white")
                styles[node] = Style(RED, 2.2, fill=styles.get(node, _CONTINUOUS).fill)
    return picture(
        draw_dag(dag.nodes, arrows, edges, styles, legend=legend), "The DAG and its class"
    )
