"""What the assumption checks found."""

import re
from collections.abc import Iterator, Sequence

from bnppl.core.text import some
from bnppl.criticism.catalogue import RELAXATIONS
from bnppl.criticism.findings import Assumptions, Finding
from bnppl.reporting.results import Report
from bnppl.views.assumptions import HIDDEN_CAUSES, SECTIONS, changed_arcs, subject, weakest
from bnppl.views.figures.assumptions import assumption_figure
from bnppl.views.page.elements import Bullets, Code, Element, Grid, Heading, Text, number
from bnppl.views.page.pictures import picture

_MAX_DETAILS, _MAX_ARCS = 3, 30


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
        "table says what could have been missed."
    )
    for about, title in SECTIONS.items():
        rows = [_row(findings) for findings in grouped.values() if findings[0].about == about]
        rows.sort(key=lambda row: ("violated", "holds", "untested").index(row[1]))
        if rows:
            yield Heading(title)
            yield Grid("tst", ("Assumption", "Status", "Finding"), rows)
    if result.next_step:
        yield Code(text=re.sub("(?m)^  `(.*)`$", r"  \1", result.next_step), anchor="advice")
    yield from _changes(result)
    if result.hidden_causes:
        yield Heading(HIDDEN_CAUSES)
        yield Bullets([re.sub("`(.*?)`", r"“\1”", own.detail) for own in result.hidden_causes])
    for findings in grouped.values():
        if violated := [found for found in findings if found.status == "violated"]:
            yield from _violation(violated)


def _row(findings: Sequence[Finding]) -> tuple[str, str, str]:
    title = findings[0].title
    tested = [found for found in findings if found.status != "untested"]
    if not tested:
        return title, "untested", findings[0].detail
    others = len(findings) - len(tested)
    skipped = f" Untested at {others} more." if others else ""
    if violated := [subject(found) for found in tested if found.status == "violated"]:
        share = f" ({len(violated)} of {len(tested)} tested)" if len(tested) > 1 else ""
        return title, "violated", f"At {some(violated)}{share}.{skipped}"
    shown = weakest(tested)
    where = f"Weakest of {len(tested)} tests, at {subject(shown)}: " if len(tested) > 1 else ""
    return title, "holds", where + shown.detail.removeprefix("No violation found. ") + skipped


def _changes(result: Assumptions) -> Iterator[Element]:
    changes = changed_arcs(result)
    if not changes:
        return
    yield Heading("Arcs whose evidence changes sign")
    yield Text(
        "Each value is a log Bayes factor in nats, and a positive one favours the arc. The "
        "relaxed model repairs a violation; where several do, the largest change is shown."
    )
    rows = []
    for label, (factor, *_) in list(changes.items())[:_MAX_ARCS]:
        error = f" ± {number(factor.se, '.1g')}" if factor.se else ""
        values = number(factor.standard, "+,.2f"), number(factor.relaxed, "+,.2f") + error
        rows.append((label, f"its {factor.against}", *values, RELAXATIONS[factor.relaxation]))
    yield Grid("ttnnt", ("Arc", "Against", "Standard", "Relaxed", "Relaxed by"), rows)
    if len(changes) > _MAX_ARCS:
        yield Text(f"The saved result lists {len(changes) - _MAX_ARCS} more.", soft=True)


def _violation(violated: Sequence[Finding]) -> Iterator[Element]:
    ranked = sorted(violated, key=lambda found: (not found.matters, -abs(found.effect or 0)))
    yield Heading(f"Violated: {ranked[0].title}")
    items = [f"{subject(f)}: {f.detail} {f.matters_detail}" for f in ranked[:_MAX_DETAILS]]
    if rest := ranked[_MAX_DETAILS:]:
        items.append(f"Also violated at {some(map(subject, rest), 20)}.")
    yield Bullets(items)
    yield Text(re.sub("`(.*?)`", r"“\1”", ranked[0].next_step), lead="What to do.")
    if shown := [found for found in ranked[:_MAX_DETAILS] if found.panel is not None]:
        yield picture(assumption_figure(shown), ranked[0].title)
