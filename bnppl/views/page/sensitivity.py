"""Whether the conclusion survives other priors."""

from collections.abc import Iterator
from functools import partial

from bnppl.core.text import sentence
from bnppl.reporting.results import Report
from bnppl.sweeps.results import Sensitivity
from bnppl.sweeps.wording import on_reference_line
from bnppl.sweeps.worst_case.results import WorstCase
from bnppl.views import worst_case
from bnppl.views.page.elements import Bullets, Element, Fold, Grid, Heading, Text, minus, number
from bnppl.views.page.pictures import picture
from bnppl.views.page.standing import sweep
from bnppl.views.sensitivity import arc_cost, arc_label, odds_caveat, optimum_and_integral

_MAX_ROWS, _MAX_WORST = 15, 50
_CAPTIONS = {
    "arc_evidence": "A curve above the solid line favours its arc. The dotted line is the "
    "reference prior.",
    "bayes_factor": "Above zero the first DAG is favoured. The dotted line is the reference prior.",
}


def elements(report: Report) -> Iterator[Element]:
    result = sweep(report)
    if result is None:
        yield Text(report.answers["sensitivity"].detail, lead="Not examined.")
        return
    yield Text(
        {
            "arcs": "The conclusion at stake is whether each arc is favoured. "
            "Each arc of the DAG is removed in turn, and each allowed absent arc is added.",
            "bayes_factor": f"The conclusion at stake is whether this DAG beats {result.versus}.",
            "winner": "The conclusion at stake is which equivalence class wins.",
        }[result.question]
    )
    yield Text(f"{result.headline} {odds_caveat(result)}".strip())
    yield Bullets(list(_findings(result)))
    for name, figure in result.figures().items():
        yield picture(figure, name.replace("_", " ").capitalize(), _CAPTIONS.get(name, ""))
    yield from _fragile(result)
    if result.worst_case:
        yield from _worst_case(result.worst_case)
    else:
        yield Text("Priors that differ by node or in their centre were not tried.", soft=True)


def _findings(result: Sensitivity) -> Iterator[str]:
    for found in result.parameters:
        best, integrated = optimum_and_integral(result, found)
        yield f"The sweep varied {found.symbol} from {found.low:.4g} to {found.high:.4g}. {best}"
        yield integrated
    changed = [unit for unit in result.units if unit.changed]
    yield from (f"With the columns {unit.transformation}, {unit.change}." for unit in changed)
    if result.units and not changed:
        yield "Centring or rescaling the columns does not change the conclusion."
    if result.verdict is not None:
        yield f"Sampling at {len(result.verification)} of these priors: {result.verdict}."


def turning_points(result: Sensitivity) -> dict[object, list[str]]:
    """By arc, the values of the hyperparameters at which its evidence changes sign."""
    turns: dict[object, list[str]] = {}
    for found in result.parameters:
        for flip in on_reference_line(result.flips, found, result.parameters):
            error = f" ± {flip.se:.1g}" if flip.se > abs(flip.at) / 1000 else ""
            turns.setdefault(flip.arc, []).append(f"{found.symbol} = {flip.at:.3g}{error}")
    return turns


def _worst_case(result: WorstCase) -> Iterator[Element]:
    yield Heading("The worst case")
    own = worst_case.at_stake(result)
    if shown := own[:_MAX_WORST]:
        names, cells, legend = worst_case.grid(shown)
        rows = [(found.label, *map(minus, row)) for found, row in zip(shown, cells, strict=True)]
        header = (sentence(name) if name.isascii() else name for name in names)
        table = partial(
            Grid, "t" + "n" * len(names), ("Arc" if own[0].arc else "Lead over", *header)
        )
        yield table(rows[:_MAX_ROWS])
        if rest := rows[_MAX_ROWS:]:
            yield Fold(f"{len(rest)} more", [table(rest)])
        more = f" The saved result has {len(own) - len(rows):,} more." * (len(own) > len(rows))
        yield Text(legend + more, soft=True)
    sentences = worst_case.probabilities(result)
    yield Bullets([*sentences, *(own.description for own in worst_case.first_witnesses(result))])
    if result.witnesses:
        yield Text("The saved result holds these priors as files.", soft=True)


def _fragile(result: Sensitivity) -> Iterator[Element]:
    fragile = [arc for arc in result.arcs if not arc.robust]
    if not fragile:
        return
    fragile.sort(key=lambda arc: (not arc.present, abs(arc.value)))
    turns = turning_points(result)
    measure = "posterior probabilities" if result.question == "winner" else "log Bayes factors"
    yield Heading("Arcs that depend on the prior")
    rows = []
    for arc in fragile[:_MAX_ROWS]:
        values = (number(value, "+,.2f") for value in (arc.value, arc.low, arc.high))
        at = "; ".join(turns.get((arc.tail, arc.head), ["–"]))
        rows.append((arc_label(result, arc, " "), "yes" if arc.present else "no", *values, at))
    turn = "Changes sign at" if arc_cost(result) == 0 else "Posterior odds are even at"
    header = ("Arc", "In the DAG", "Reference", "Lowest", "Highest", turn)
    yield Grid("tsnnnt", header, rows)
    rest = len(fragile) - len(rows)
    more = f" The saved result lists {rest:,} more arcs." if rest else ""
    yield Text(
        f"The values are {measure}. The DAG's own arcs come first, then the closest calls. An "
        f"absent arc is tried each way, so its arrow is no finding.{more}",
        soft=True,
    )
