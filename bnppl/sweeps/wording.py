"""The conclusion of a sweep in words, which is part of its result."""

from collections.abc import Sequence
from typing import Any

from bnppl.core.text import counted
from bnppl.sweeps.question import Evaluation, Question
from bnppl.sweeps.results import ArcFinding, Flip, ParameterFinding


def headline(
    question: Question,
    reference: Evaluation,
    arcs: Sequence[ArcFinding],
    parameters: Sequence[ParameterFinding],
    flips: Sequence[Flip],
    grid: Sequence[dict[str, Any]],
) -> str:
    """One plain sentence for each varied hyperparameter."""
    claim = "The same class wins"
    if question.kind == "arcs":
        claim = "The evidence on every present and absent arc keeps its sign"
    elif question.kind == "bayes_factor":
        outcomes = "The two DAGs tie", "The first DAG wins", "The second DAG wins"
        claim = outcomes[reference.state[0]]
    ranges = " and ".join(
        f"{p.symbol} from {axis_value(p.low, p)} to {axis_value(p.high, p)}" for p in parameters
    )
    sentences = []
    if question.kind == "arcs" and (present := [arc for arc in arcs if arc.present]):
        firm = sum(arc.robust and arc.favoured for arc in present)
        share = f"{firm} of the DAG's {counted(len(present), 'arc')}"
        share = "the DAG's one arc" if firm == len(present) == 1 else share
        opening = f"The evidence is for {share}" if firm else "No arc of the DAG stays favoured"
        sentences.append(f"{opening} at every {ranges}.")
    if not flips:
        return " ".join(
            [*sentences, f"{claim} throughout." if sentences else f"{claim} for {ranges}."]
        )
    for found in parameters:
        own = on_reference_line(flips, found, parameters)
        held = "".join(
            f", at {p.symbol} = {axis_value(p.reference, p)}" for p in parameters if p is not found
        )
        ends = axis_value(found.holds_from, found), axis_value(found.holds_to, found)
        sentence = f"{claim} for {found.symbol} from {ends[0]} to {ends[1]}{held}"
        below = [
            f.change_back for f in own if _near(f.at, found.holds_from) and f.at < found.reference
        ]
        above = [f.change for f in own if _near(f.at, found.holds_to) and f.at >= found.reference]
        sides = {"below that": below, "above that": above}
        if below[:1] == above[:1]:
            sides = {"beyond either end": below}
        sentence += "".join(f"; {side} {own[0]}" for side, own in sides.items() if own)
        sentences.append(f"{sentence}.")
    if len(parameters) == 2:
        same = sum(point["same_conclusion"] for point in grid)
        sentences.append(f"With both varied, it holds at {same} of {len(grid)} grid points.")
    return " ".join(sentences)


def on_reference_line(
    flips: Sequence[Flip], found: ParameterFinding, parameters: Sequence[ParameterFinding]
) -> list[Flip]:
    given = {p.parameter: p.reference for p in parameters if p is not found}
    return [flip for flip in flips if flip.parameter == found.parameter and flip.given == given]


def axis_value(value: float, found: ParameterFinding) -> str:
    """Four digits, or as many more as it takes to show a position within the range."""
    unit = found.high - found.low if found.floor is None else value - found.floor
    digits = next((d for d in range(4, 17) if abs(value) <= unit * 10 ** (d - 4) * 2), 17)
    return f"{float(f'{value:.{digits}g}'):.{max(digits, 6)}g}"


def _near(a: float, b: float) -> bool:
    return abs(a - b) <= 1e-6 * abs(b)
