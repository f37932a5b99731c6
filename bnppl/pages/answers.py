"""The report's three answers. Each says no more than its run showed."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from bnppl.checks.verdicts import allowed_gap
from bnppl.text import counted

if TYPE_CHECKING:
    from bnppl.checks.check_result import Check
    from bnppl.criticism.findings import ArcWeight, Assumptions
    from bnppl.sweeps.results import Sensitivity

Tone = Literal["good", "bad", "unsure", "absent"]
TONES: dict[str, Tone] = {
    "agree": "good",
    "holds": "good",
    "disagree": "bad",
    "violated": "bad",
    "inconclusive": "unsure",
}


@dataclass(frozen=True)
class Answer:
    question: str
    short: str
    detail: str
    tone: Tone


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def some(names: Iterable[str], most: int = 5) -> str:
    distinct = list(dict.fromkeys(names))
    more = f" and {len(distinct) - most} more" if len(distinct) > most else ""
    return ", ".join(distinct[:most]) + more


def check_answer(check: Check) -> Answer:
    value, name = check.claim, "The claimed log marginal likelihood is"
    if value is None:
        value, name = check.log_marginal_likelihood, "The closed-form log marginal likelihood is"
    stated = "" if value is None else f"{name} {value:,.4f}. ".replace(" -", " −")
    if check.verdict == "agree":
        short = (
            "The two estimators agree." if value is None else "Yes, as far as sampling can tell."
        )
    elif check.verdict == "inconclusive":
        short = "Not settled."
    else:
        short = "No." if value is not None and _is_refuted(check) else "A check failed."
    detail = stated + sentence(check.headline.partition(": ")[2])
    if value is None and check.verdict == "agree":
        best = min(check.estimates.values(), key=lambda estimate: estimate.se)
        found = f"{best.log_evidence:,.4f} ± {best.se:.4f}".replace("-", "−")
        detail = f"The log marginal likelihood is estimated at {found}. {detail}"
    return Answer("Is the number right?", short, detail, TONES[check.verdict])


def _is_refuted(check: Check) -> bool:
    """Whether sampling contradicts the number itself, and not only something else that was tried."""
    for found in check.estimates.values():
        if not found.problems and abs(found.gap) > allowed_gap(found.se, found.log_evidence):
            return True
    return check.claim is None and any(e.verdict == "disagree" for e in check.estimates.values())


def sensitivity_answer(result: Sensitivity | None, not_run: str | None) -> Answer:
    question = "Does the conclusion survive other priors?"
    if result is None:
        return Answer(question, "Not examined.", not_run or "", "absent")
    detail = f"Under the stated prior, {result.conclusion}. {result.headline}"
    if changed := [unit for unit in result.units if unit.changed]:
        detail += f" With the columns {changed[0].transformation}, {changed[0].change}."
    if result.robust and not changed:
        return Answer(question, "Yes, over the priors tried.", detail, "good")
    if result.robust:
        return Answer(question, "It depends on the units.", detail, "unsure")
    return Answer(question, "Not under every prior tried.", detail, "unsure")


def changed_arcs(result: Assumptions) -> dict[str, list[ArcWeight]]:
    """The arcs whose evidence changes side when a violation is repaired."""
    changes: dict[str, list[ArcWeight]] = {}
    for weight in dict.fromkeys(w for found in result.violations for w in found.matters or ()):
        changes.setdefault(f"{weight.tail} → {weight.head}", []).append(weight)
    return changes


def assumptions_answer(result: Assumptions | None, not_run: str | None) -> Answer:
    question = "Do the assumptions hold?"
    if result is None:
        return Answer(question, "Not examined.", not_run or "", "absent")
    every = {found.title for found in result.findings}
    tested = {found.title for found in result.findings if found.status != "untested"}
    untested = f" Another {len(every - tested)} could not be tested." if every - tested else ""
    if not tested:
        return Answer(question, "Not settled.", "None of them could be tested.", "absent")
    if not result.violations:
        detail = (
            f"The data contradict none of the {len(tested)} that were tested, though a small "
            f"violation could have been missed.{untested}"
        )
        return Answer(question, "No violation was found.", detail, "good")
    violated = list(dict.fromkeys(found.title for found in result.violations))
    names = "; ".join(title[0].lower() + title[1:] for title in violated)
    detail = f"Of {len(tested)} tested, the data contradict {len(violated)}: {names}."
    changes = changed_arcs(result)
    unweighed = sum(found.matters is None for found in result.violations)
    if changes:
        arcs = f"{counted(len(changes), 'arc')} ({some(changes, 4)})"
        detail += f" With these relaxed, the evidence for {arcs} changes side."
    elif unweighed < len(result.violations):
        detail += " In the relaxed models that were fitted, no arc's evidence changes side."
    if unweighed:
        detail += f" The effect of {counted(unweighed, 'violation')} on the arcs was not weighed."
    if changes:
        return Answer(question, "No, and it matters.", detail + untested, "bad")
    return Answer(question, "Not all of them.", detail + untested, "unsure")
