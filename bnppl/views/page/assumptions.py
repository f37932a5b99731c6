"""What the assumption checks found."""

import re
from collections.abc import Iterator, Sequence

from bnppl.core.text import counted, sentence, some
from bnppl.criticism.findings import Finding
from bnppl.reporting.results import Report
from bnppl.views.assumptions import (
    HIDDEN_CAUSES,
    SECTIONS,
    STATUSES,
    outcome,
    subject,
    weakest,
    why_untested,
)
from bnppl.views.figures.assumptions import assumption_figure
from bnppl.views.page.elements import Bullets, Element, Grid, Heading, Text
from bnppl.views.page.pictures import picture

_MAX_DETAILS = 3


def elements(report: Report) -> Iterator[Element]:
    result = report.assumptions
    if result is None:
        yield Text(report.answers["assumptions"].detail, lead="Not examined.")
        return
    grouped: dict[str, list[Finding]] = {}
    for found in result.findings:
        grouped.setdefault(found.assumption, []).append(found)
    yield Text(
        f"If every assumption holds, the chance of any false alarm below is at most "
        f"{100 * result.false_alarm_rate:g}%. “Holds” means that no violation was found, so the "
        "table says what could have been missed. “Unclear” means that even a gross one could."
    )
    for about, title in SECTIONS.items():
        rows = [_row(findings) for findings in grouped.values() if findings[0].about == about]
        rows.sort(key=lambda row: STATUSES.index(row[1]))
        if rows:
            yield Heading(title)
            yield Grid("tst", ("Assumption", "Status", "Finding"), rows)
    if result.hidden_causes:
        yield Heading(HIDDEN_CAUSES)
        yield Bullets([re.sub("`(.*?)`", r"“\1”", own.detail) for own in result.hidden_causes])
    for findings in grouped.values():
        if violated := [found for found in findings if found.status == "violated"]:
            yield from _violation(violated)


def _row(findings: Sequence[Finding]) -> tuple[str, str, str]:
    (name, own, others), title = outcome(findings), findings[0].title
    rest = f" ({sentence(others)}.)" if others else ""
    if name == "untested":
        return title, name, why_untested(own)
    if name == "violated":
        count = sum(found.status != "untested" for found in findings)
        share = f" ({len(own)} of {count} tested)" if count > 1 else ""
        return title, name, f"At {some(map(subject, own))}{share}.{rest}"
    shown = weakest(own)
    several = name == "holds" and len(findings) > 1
    where = f"Weakest of {counted(len(own), 'test')}, at {subject(shown)}: " * several
    return title, name, where + shown.detail.removeprefix("No violation found. ") + rest


def _violation(violated: Sequence[Finding]) -> Iterator[Element]:
    ranked = sorted(violated, key=lambda found: (not found.matters, -abs(found.effect or 0)))
    yield Heading(f"Violated: {ranked[0].title}")
    items = [f"{subject(f)}: {f.detail} {f.matters_detail}" for f in ranked[:_MAX_DETAILS]]
    if rest := ranked[_MAX_DETAILS:]:
        items.append(f"Also violated at {some(map(subject, rest), 20)}.")
    yield Bullets(items)
    steps: dict[str, list[str]] = {}
    for found in ranked[:_MAX_DETAILS]:
        steps.setdefault(re.sub("`(.*?)`", r"“\1”", found.next_step), []).append(subject(found))
    for step, nodes in steps.items():
        yield Text(step if len(steps) == 1 else f"At {some(nodes)}: {step}", lead="What to do.")
    if shown := [found for found in ranked[:_MAX_DETAILS] if found.panel is not None]:
        yield picture(assumption_figure(shown), ranked[0].title)
