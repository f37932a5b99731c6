"""The test of likelihood equivalence."""

from typing import Any

from bnppl.checks.equivalence.results import Equivalence
from bnppl.core.result import Verdict
from bnppl.core.text import counted, paragraph
from bnppl.problem import UNTESTED_MEMBERS
from bnppl.views import class_size

TITLES = {
    "likelihood": "likelihoods",
    "prior": "prior densities",
    "closed_form": "scores",
    "sampled": "sampled evidence",
    "independence": "parameter independence",
}


def headline(result: Equivalence) -> str:
    def titles(verdict: Verdict) -> str:
        levels = result.levels.items()
        return ", ".join(TITLES[n] for n, at in levels if at.applies and at.verdict == verdict)

    kind = "interventional equivalence class" if result.interventional else "equivalence class"
    if UNTESTED_MEMBERS in result.notes:
        scope = f"{UNTESTED_MEMBERS} That leaves {counted(result.members, 'member')}."
    elif result.members == 1:
        scope = f"This DAG is alone in its {kind}, so there was nothing to compare it with."
    elif result.tested == result.members:
        scope = f"All {result.members:,} members of the {kind} were compared."
    else:
        size = class_size(result.members)
        scope = f"{result.tested:,} of the {size} members of the {kind} were drawn and compared."
    if result.verdict == "disagree":
        return f"DISAGREE at: {titles('disagree')}. {scope}"
    if result.verdict == "inconclusive":
        return f"INCONCLUSIVE at: {titles('inconclusive')}. {scope}"
    return f"AGREE. {scope}"


def summary(result: Equivalence) -> str:
    width = max(map(len, TITLES.values())) + 2
    lines = []
    for name, level in result.levels.items():
        verdict = level.verdict if level.applies else "not tested"
        text = f"{TITLES[name]:<{width}}{verdict:<14}{level.detail}"
        lines.append(paragraph(text, " " * (width + 14)))
    about = f"{counted(result.rows, 'row')}; {result.prior['summary']}"
    advice = "Equivalence does not show that a score is right; `bnppl check` tests that."
    parts = [f"{paragraph(result.headline)}\n{paragraph(about)}", "\n".join(lines)]
    return "\n\n".join([*parts, advice] if result.verdict == "agree" else parts)


def tables(result: Equivalence) -> dict[str, Any]:
    """The compared members, with their log evidence less that of the DAG."""
    return {"members": [{**vars(member), "dag": str(member.dag)} for member in result.compared]}
