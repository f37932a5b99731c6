"""Each arc of the DAG: its probability, the evidence on it, and the size of its effect."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

from bnppl.core.text import counted
from bnppl.graph import Arc
from bnppl.reporting.results import Report
from bnppl.scoring.effects import Effect
from bnppl.search.results import probabilities
from bnppl.views import chance, effects
from bnppl.views.links import is_among, link
from bnppl.views.page.elements import Element, Fold, Grid, Text, minus, number
from bnppl.views.page.standing import not_converged, undirected, undirected_arcs
from bnppl.views.structures import directions

_OPEN_ROWS, _WEAKEST, _MAX_ROWS = 14, 8, 500
_ORIENTED = 0.9
Column = tuple[str, str, Callable[[Arc], str]]  # its kind, its name and its cells


def adjacency_probabilities(report: Report) -> dict[Arc, float]:
    """Under both orders of each allowed pair. Empty if they are unknown."""
    if report.structures is None or not_converged(report):
        return {}
    adjacent = probabilities(report.structures.adjacencies)
    return adjacent | {(head, tail): value for (tail, head), value in adjacent.items()}


def searched_arcs(report: Report) -> list[Arc]:
    """Those of the DAG's arcs that the search allowed. It says nothing about the others."""
    allowed = probabilities(report.structures.arcs if report.structures else ())
    return [arc for arc in report.check.dag.arcs if arc in allowed]


def uncertain_directions(report: Report) -> list[Arc]:
    """The DAG's arcs that the structures which join their ends often point the other way."""
    if not (adjacent := adjacency_probabilities(report)) or report.structures is None:
        return []
    directed = probabilities(report.structures.arcs)
    return [arc for arc in searched_arcs(report) if directed[arc] < _ORIENTED * adjacent[arc]]


def elements(report: Report) -> Iterator[Element]:
    arcs, adjacent = list(report.check.dag.arcs), adjacency_probabilities(report)
    columns = [*_probabilities(report), *_evidence(report), *_effects(report.effects)]
    if not arcs or not columns:
        return
    edges = set(undirected(report))

    def table(shown: Sequence[Arc]) -> Grid:
        kinds, names, cells = zip(*columns, strict=True)
        rows = [(link(arc, edges, " "), *(cell(arc) for cell in cells)) for arc in shown]
        return Grid("t" + "".join(kinds), ("Arc", *names), rows)

    if len(arcs) <= _OPEN_ROWS:
        yield table(arcs)
    else:
        swept = report.sensitivity.arcs if report.sensitivity else ()
        evidence = {(arc.tail, arc.head): arc.value for arc in swept}
        arcs.sort(key=lambda arc: (round(adjacent.get(arc, 1), 3), evidence.get(arc, math.inf)))
        which = "least supported" if adjacent or evidence else "first"
        yield Text(f"These are the {_WEAKEST} {which} of its {len(arcs):,} arcs.")
        yield table(arcs[:_WEAKEST])
        rest = arcs[_WEAKEST:_MAX_ROWS]
        yield Fold(f"{counted(len(rest), 'more arc')}", [table(rest)])
    yield Text(" ".join(_legend(report)), soft=True)
    if len(report.effects) > len({(own.tail, own.head) for own in report.effects}):
        shown = report.effects[:_MAX_ROWS]
        header = "Arc", "Change", "Measure", "Estimate", "95% interval"
        cells = (effects.row(effect, edges) for effect in shown)
        rows = [[*row[:3], *map(minus, row[3:])] for row in cells]
        yield Fold(
            f"All {len(shown)} effects"
            if len(shown) == len(report.effects)
            else f"The first {len(shown)} of {len(report.effects):,} effects",
            [Grid("tttnn", header, rows)],
        )


def _probabilities(report: Report) -> Iterator[Column]:
    if report.structures is None or not_converged(report):
        return
    allowed, adjacent = probabilities(report.structures.arcs), adjacency_probabilities(report)
    required = set(map(tuple, report.structures.constraints["require"]))
    sampled = report.structures.method == "mcmc"

    def cell(arc: Arc, by_arc: Mapping[Arc, float]) -> str:
        if arc in required or arc not in allowed:
            return "required" if arc in required else "not allowed"
        probability = by_arc[arc]
        if sampled:
            return (
                ">0.99"
                if probability > 0.99
                else "<0.01"
                if probability < 0.01
                else f"{probability:.2f}"
            )
        return chance(probability) if probability >= 0.001 else "<0.001"

    def directed(arc: Arc) -> str:
        return "undirected" if is_among(arc, edges) else cell(arc, allowed)

    edges = set(undirected(report))
    yield "n", "P(arc)", directed
    yield "n", "P(either way)", lambda arc: cell(arc, adjacent)


def _evidence(report: Report) -> Iterator[Column]:
    if report.sensitivity is None or report.sensitivity.question != "arcs":
        return
    found = {(arc.tail, arc.head): arc for arc in report.sensitivity.arcs}
    stated = {
        arc: number(own.value, "+,.1f") + f" ± {own.se:.1f}" * (own.se >= 0.05)
        for arc, own in found.items()
    }
    spans = {
        arc: f"{number(own.low, '+,.1f')} to {number(own.high, '+,.1f')}"
        for arc, own in found.items()
    }
    yield "n", "Log BF", lambda arc: stated.get(arc, "not tested")
    yield "n", "Over the priors tried", lambda arc: spans.get(arc, "")


def _effects(every: Sequence[Effect]) -> Iterator[Column]:
    def size(effect: Effect) -> float:
        if not effect.estimate:
            return -1
        return abs(math.log(effect.estimate) if "ratio" in effect.measure else effect.estimate)

    def cell(arc: Arc) -> str:
        if not (own := [effect for effect in every if (effect.tail, effect.head) == arc]):
            return "–"
        largest = max(own, key=size)
        *_, estimate, interval = effects.row(largest)
        if not estimate:
            return interval
        outcome = f" of {largest.head} {largest.outcome}" if largest.outcome else ""
        value = minus(f"{estimate} ({interval})")
        among = f"; largest of {len(own)}" * (len(own) > 1)
        change = " per unit" if largest.change == "+1" else f", for {largest.tail} {largest.change}"
        return f"{value} {largest.measure}{outcome}{change}{among}"

    if every:
        yield "w", "Effect (95% interval)", cell


def _legend(report: Report) -> Iterator[str]:
    if adjacency_probabilities(report):
        yield "Probabilities are averaged over all allowed structures."
    if report.sensitivity and report.sensitivity.question == "arcs":
        yield "The log Bayes factor (BF) compares this DAG with the same DAG without the arc."
    if report.effects:
        yield "Effects hold the node's other parents fixed, and are causal only if the DAG is."
        yield from effects.footnotes(report.effects, undirected(report))
    elif why := report.left_out.get("effects"):
        yield f"No effect sizes are given. {why}"
    yield directions(undirected_arcs(report))
