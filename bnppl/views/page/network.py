"""The DAG and its equivalence class."""

from collections.abc import Iterator
from typing import Any

from bnppl.core.text import counted
from bnppl.problem import UNTESTED_MEMBERS
from bnppl.reporting.results import Report
from bnppl.views.figures.dag import Style, draw_dag
from bnppl.views.figures.style import BLUE, PALE, RED
from bnppl.views.page.elements import Element, Text
from bnppl.views.page.pictures import picture

_REVERSIBLE = Style(BLUE, 1.2, dashed=True)
_CATEGORICAL, _CONTINUOUS = Style(fill=PALE), Style(fill="white")
_HIDDEN = Style(dashed=True, fill="white")
_MAX_NODES = 300


def elements(report: Report) -> Iterator[Element]:
    check, reversible = report.check, report.reversible or ()
    dag, members = check.dag, check.equivalence.members
    if UNTESTED_MEMBERS in check.notes:
        yield Text(UNTESTED_MEMBERS)
    elif members == 1:
        yield Text("No other DAG is equivalent to this one.")
    else:
        size = f"{members:,}" if members < 10**12 else "over 10¹²"
        turning = (
            f" They differ in the direction of {counted(len(reversible), 'arc')}, drawn dashed. "
        )
        if check.prior.get("likelihoods") and not check.equivalence.promised:
            turning += "Any preference for those directions rests only on the likelihoods’ form."
        else:
            turning += "A likelihood-equivalent score says nothing about those directions."
        text = f"The DAG is one of {size} equivalent DAGs, which state the same independences."
        yield Text(text + (turning if reversible else ""))
    if len(dag.nodes) > _MAX_NODES:
        yield Text("It is too large to draw. The record of the run lists it.")
        return
    styles: dict[Any, Style] = dict.fromkeys(reversible, _REVERSIBLE)
    legend = {"same in all members": Style(), "reversible": _REVERSIBLE} if reversible else {}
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
    if len(reversible) == len(dag.arcs):
        legend.pop("same in all members", None)
    yield picture(draw_dag(dag.nodes, dag.arcs, (), styles, legend=legend), "The DAG and its class")
