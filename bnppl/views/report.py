"""A report as text. `views.page` lays it out as a web page."""

import re
from typing import Any
from weakref import WeakKeyDictionary

from bnppl.core.result import plain
from bnppl.core.text import counted, paragraph, sentence
from bnppl.data.table import DROPPED
from bnppl.reporting.results import Report, parts_of
from bnppl.samplers.arviz_compat import PosteriorDraws
from bnppl.views import effects, sensitivity
from bnppl.views.page.answers import three_answers as three_answers

_PAGES: WeakKeyDictionary[Report, str] = WeakKeyDictionary()  # drawing one takes seconds


def headline(report: Report) -> str:
    return " ".join(f"{answer.question} {answer.short}" for answer in report.answers.values())


def summary(report: Report) -> str:
    answers = (
        f"{answer.question}\n{paragraph(f'  {answer.short} {answer.detail}', '  ')}"
        for answer in report.answers.values()
    )
    return "\n\n".join([*answers, paragraph(f"{report.title}. {report.subject}")])


def title(report: Report) -> str:
    """The file's name, without the directory and quotes that messages give it."""
    quoted = re.fullmatch(r"""(['"])(?:.*[/\\])?(.+)\1""", report.source)
    return quoted[2] if quoted else sentence(report.source).replace("Example:", "Example: ")


def subject(report: Report) -> str:
    dag = report.check.dag
    sizes = (report.rows, "row"), (len(dag.nodes), "variable"), (len(dag.arcs), "arc")
    rows, variables, arcs = (counted(*size) for size in sizes)
    variables += f" ({len(report.check.hidden)} hidden)" * bool(report.check.hidden)
    text = f"{rows}, {variables}, {arcs}. Prior: {report.prior['summary']}."
    remarks = {
        " Some settings were chosen for this table.": report.chosen,
        " The DAG was chosen on these data.": report.chosen_on_data,
        " Some arcs were ruled out in advance.": report.constraints,
        " A quick run, with less sampling.": report.quick,
    }
    dropped = (n.replace(DROPPED, " Dropped", 1) for n in report.notes if n.startswith(DROPPED))
    return "".join([text, *dropped, *(remark for remark, holds in remarks.items() if holds)])


def tables(report: Report) -> dict[str, Any]:
    found = {"answers": plain(list(report.answers.values()))}
    for part in parts_of(report).values():
        found |= {f"{part.kind}_{name}": frame for name, frame in part.frames().items()}
    return found | effects.tables(report.effects)


def files(report: Report) -> dict[str, Any]:
    return sensitivity.files(report.sensitivity) if report.sensitivity else {}


def figures(report: Report) -> dict[str, Any]:
    parts = parts_of(report).values()
    return {f"{p.kind}_{name}": figure for p in parts for name, figure in p.figures().items()}


def draws(report: Report) -> PosteriorDraws | None:
    return report.check.posterior


def page(report: Report) -> str:
    from bnppl.views.page.render import render

    if report not in _PAGES:
        _PAGES[report] = render(report)
    return _PAGES[report]
