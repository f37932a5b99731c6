"""A cross-check in words."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from bnppl.checks.results import COMPLETION, Check, Diagnostics, estimator_name, score_name
from bnppl.core.text import columns, counted, decimals, joined, paragraph
from bnppl.problem import UNTESTED_MEMBERS
from bnppl.samplers.arviz_compat import PosteriorDraws
from bnppl.views import by_column, class_size, hidden, missable_mode, part_label

_WORST_SHOWN = 4
_REASONS_SHOWN = 4


def samplers(check: Check) -> list[str]:
    """The estimators of the NumPyro route."""
    return [method for method in check.estimates if method != COMPLETION]


def estimators(check: Check) -> str:
    return joined(samplers(check)) + " sampling"


def headline(check: Check) -> str:
    methods = estimators(check)
    subject = "the claimed value" if check.claim is not None else f"the {score_name(check.se)}"
    if COMPLETION in check.estimates and check.claim is None:
        subject = estimator_name(COMPLETION)
    elif COMPLETION in check.estimates:
        methods = f"{estimator_name(COMPLETION)}, and {methods}"
    if check.verdict == "agree":
        caught = f"A discrepancy of {rounded_up(check.smallest_error_caught)} nats or more"
        if (
            check.claim is None
            and check.log_marginal_likelihood is None
            and COMPLETION not in check.estimates
        ):
            caught += " in any of them would have been caught."
            return f"AGREE: {methods} match each other; there is no closed form. {caught}"
        return f"AGREE: {subject} matches {methods}. {caught} would have been caught."
    if check.verdict == "disagree":
        return f"DISAGREE: {check.reasons[0]}"
    return f"INCONCLUSIVE: this run neither confirms nor refutes the value. {check.reasons[0]}"


def rounded_up(value: float | None) -> str:
    """Two significant digits, never claiming more than the run can catch."""
    assert value is not None
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return f"{math.ceil(value / unit) * unit:.2g}"


def summary(check: Check) -> str:
    more = [paragraph(f"- {reason}", "  ") for reason in check.reasons[1:_REASONS_SHOWN]]
    if len(check.reasons) > _REASONS_SHOWN:
        more.append(f"- and {len(check.reasons) - _REASONS_SHOWN} more, which are in the JSON.")
    source = f"{counted(check.rows, 'row')}; {check.prior['summary']}; seed {check.seed}"
    footer = [*run_facts(check), ("input", source)]
    sections = [
        "\n".join([paragraph(headline(check)), *more]),
        _totals(check),
        _worst_families(check),
        hidden.text(check.hidden),
        "\n".join(paragraph(f"{name:<13}{text}", " " * 13) for name, text in footer),
    ]
    return "\n\n".join(filter(None, sections))


def run_facts(check: Check) -> list[tuple[str, str]]:
    """What else the run established, as (topic, text)."""
    facts = [("equivalence", _equivalence(check)), ("raw rows", _raw_rows(check))]
    facts += [
        *_diagnostics(check.diagnostics),
        ("modes", missable_mode(check.diagnostics.resolution)),
    ]
    return [fact for fact in (*facts, ("agree covers", _coverage(check))) if fact[1]]


def _coverage(check: Check) -> str:
    if check.verdict != "agree":
        return ""
    covered = [
        "the integral",
        *([] if check.tie and check.tie.made_up else ["the counting of rows"]),
        *(check.inputs.covers if check.inputs else ()),
    ]
    return f"{'; '.join(covered)}. It does not cover how files were read, or the model's fit."


def compared_methods(check: Check, method: str) -> list[str]:
    """Without a closed form a gap is between two estimates, and has the errors of both."""
    others = [name for name in check.estimates if name != method]
    return [method] if check.families else [method, *others[:1]]


def gap_error(check: Check, method: str, family: str) -> float:
    compared = compared_methods(check, method)
    errors = (check.estimates[name].families[family].se for name in compared)
    return math.hypot(*errors, check.family_se.get(family, 0))


def number(value: float | None, sign: str = "", digits: int = 4) -> str:
    if value is None or not math.isfinite(value):
        return "-"
    return format(value, f"{sign}.{digits}f" if abs(value) < 1e15 else ".6g")


def _short_name(check: Check) -> str:
    return "score" if check.se else "closed form"


def total_rows(check: Check, layout: Callable[..., str]) -> list[tuple[str, ...]]:
    """Each route's name, value, standard error, gap and verdict. `layout` is like `number`."""
    rows: list[tuple[str, ...]] = []
    digits = max(map(decimals, [check.se or 0, *(found.se for found in check.estimates.values())]))
    show = partial(layout, digits=digits)
    if check.claim is not None:
        rows.append(("claimed", show(check.claim), "", "", ""))
    if (exact := check.log_marginal_likelihood) is not None:
        gap = "" if check.claim is None else show(exact - check.claim, "+")
        rows.append((_short_name(check), show(exact), show(check.se) if check.se else "", gap, ""))
    for method, found in check.estimates.items():
        exact_sum = method == COMPLETION and found.se == 0
        numbers = (
            show(found.log_evidence),
            "exact" if exact_sum else show(found.se),
            show(found.gap, "+"),
        )
        rows.append((method, *numbers, found.verdict))
    return rows


def _totals(check: Check) -> str:
    rows = [("", "log evidence", "std. error", "gap", ""), *total_rows(check, number)]
    for name, value in check.approximations.items():
        method, first = next(iter(check.estimates.items()))
        gap, remark = number(value - first.log_evidence, "+"), f"approximation; gap from {method}"
        rows.append((hidden.APPROXIMATIONS[name], number(value), "", gap, remark))
    return columns(rows, "<>>><")


def worst_first(check: Check) -> list[str]:
    """The families that disagree, then the doubtful, then the rest by the size of their gaps."""

    def severity(name: str) -> tuple[bool, bool, float]:
        found = {method: estimate.families[name] for method, estimate in check.estimates.items()}
        verdicts = {family.verdict for family in found.values()}
        gaps = [(abs(f.gap), gap_error(check, method, name)) for method, f in found.items()]
        sizes = [gap / se for gap, se in gaps if gap * se > 0]
        return "disagree" in verdicts, "inconclusive" in verdicts, max(sizes, default=0)

    return sorted(next(iter(check.estimates.values())).families, key=severity, reverse=True)


def _worst_families(check: Check) -> str:
    if len(check.estimates) + bool(check.families) < 2 or not (names := worst_first(check)):
        return ""  # there is nothing to compare a family with
    first = next(iter(check.estimates.values()))

    shown_methods = samplers(check)

    def cell(method: str, name: str) -> str:
        family = check.estimates[method].families[name]
        mark = "" if family.verdict == "agree" else f" {family.verdict}"
        digits = max(decimals(gap_error(check, method, each)) for each in names[:_WORST_SHOWN])
        se = number(gap_error(check, method, name), digits=digits)
        return f"{number(family.gap, '+', digits)} ± {se}{mark}"

    value = _short_name(check) if check.families else next(iter(check.estimates))
    title = "worst families" if len(names) > _WORST_SHOWN else "family"
    rows = [(title, value, *(f"{method} gap" for method in shown_methods))]
    for name in names[:_WORST_SHOWN]:
        shown = check.families.get(name, first.families[name].log_evidence)
        gaps = (cell(method, name) for method in shown_methods)
        rows.append((part_label(check.dag, name), number(shown), *gaps))
    return columns(rows, "<>" + "<" * len(shown_methods))


def _equivalence(check: Check) -> str:
    if (found := check.equivalence).members == 1:
        return "not tested" if UNTESTED_MEMBERS in check.notes else "the DAG is alone in its class"
    size, parts = class_size(found.members), []
    if found.max_gap is not None:
        scope = "all" if found.tested == found.members else f"{found.tested:,} drawn from"
        scope += f" {size} members"
        parts.append(f"{_short_name(check)}s of {scope} differ by up to {found.max_gap:.2g} nats")
    if found.sampled:
        worst = max(found.sampled, key=lambda member: abs(member.gap))
        gap = " ± ".join(number(x, digits=decimals(worst.se)) for x in (abs(worst.gap), worst.se))
        parts.append(f"{len(found.sampled) + 1} sampled members differ by up to {gap}")
    if not parts:
        return f"not tested; the class has {size} members"
    aside = "" if found.promised else " (not counted: this prior does not promise it)"
    return f"{found.verdict}{aside}: {'; '.join(parts)}"


def _raw_rows(check: Check) -> str:
    if check.tie is None:
        return ""
    if check.tie.made_up and check.tie.verdict == "agree":
        return "not tested: a covariance matrix has none"
    gap = check.tie.max_gap
    size = f"are within {gap:.1g} of" if math.isfinite(gap) else "cover other rows than"
    return f"{check.tie.verdict}: the blocks {size} the whole-network model"


def _diagnostics(found: Diagnostics) -> list[tuple[str, str]]:
    lines = []
    if found.max_rhat is not None:
        text = (
            f"{counted(found.blocks, 'block')}; R-hat ≤ {number(found.max_rhat, digits=3)}; "
            f"bulk ESS ≥ {found.min_ess_bulk:,.0f}; tail ESS ≥ {found.min_ess_tail:,.0f}; "
        )
        lines.append(("chains", text + counted(found.divergences, "divergence")))
    if found.min_weight_ess is not None:
        ranks = f"insertion-rank p ≥ {found.min_insertion_p:.2g}"
        lines.append(("nested", f"ESS of weights ≥ {found.min_weight_ess:,.0f}; {ranks}"))
    if found.max_doubling_z is not None:
        shift = f"up to {found.max_doubling_z:.1f} standard errors"
        role = f"stood in for nested sampling in {counted(found.stand_ins, 'block')}; "
        text = f"twice the moves shifted a block's estimate by {shift}"
        lines.append(("tempered", role * bool(found.stand_ins) + text))
    return lines


def tables(check: Check) -> dict[str, Any]:
    """One row for each family and estimator."""
    rows = [
        {"family": name, "method": method, "closed_form": check.families.get(name)}
        | {key: getattr(family, key) for key in ("log_evidence", "se", "gap", "verdict")}
        for method, estimate in check.estimates.items()
        for name, family in estimate.families.items()
    ]
    header = "family", "method", "closed_form", "log_evidence", "se", "gap", "verdict"
    return {"families": by_column(rows, header), **hidden.tables(check.hidden)}


def draws(check: Check) -> PosteriorDraws | None:
    return check.posterior
