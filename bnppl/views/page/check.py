"""The closed form against sampling."""

from collections.abc import Iterator

from bnppl.checks.results import COMPLETION, Check, estimator_name
from bnppl.core.result import worst_verdict
from bnppl.core.text import sentence
from bnppl.reporting.results import Report
from bnppl.samplers.arviz_compat import is_legacy
from bnppl.samplers.meng_wong import MAX_DIVERGENT_SHARE
from bnppl.views import hidden, part_label
from bnppl.views.check import run_facts, total_rows
from bnppl.views.page.elements import (
    Bullets,
    Element,
    Facts,
    Fold,
    Grid,
    Text,
    number,
    with_error,
)
from bnppl.views.page.pictures import picture

_RANK_TEST = (
    " The p-value and black marks are ArviZ's test of the ranks. It does not allow for picking "
    "the worst blocks, and the verdict uses R-hat and ESS instead."
)
_FACT_NAMES = {
    "equivalence": "Equivalent DAGs",
    "raw rows": "Against raw rows",
    "chains": "Markov chains",
    "nested": "Nested runs",
    "tempered": "Tempered runs",
    "modes": "Modes",
    "agree covers": "What “agree” covers",
}


def elements(report: Report) -> Iterator[Element]:
    check, figures = report.check, report.check.figures()
    if not check.estimates:
        yield Text(report.answers["check"].detail, lead="Not tested.")
        yield Facts([(_FACT_NAMES[name], text) for name, text in run_facts(check)])
        return
    routes = (
        "It is found by summing the closed form over the missing cells, and again by sampling that "
        "never sees that formula."
        if COMPLETION in check.estimates
        else "There is no closed form here, so the estimators are compared with each other."
        if check.log_marginal_likelihood is None
        else "It is found by importance sampling, and again by samplers that share no code with it."
        if check.se
        else "It is found by formula, and again by sampling that never sees the formula."
    )
    yield Text(f"The number is log p(data | DAG), in nats, with no structure prior. {routes}")
    yield _totals(check)
    if check.reasons:
        yield Text("", lead="Why the verdict is not “agree”:")
        yield Bullets([sentence(reason) for reason in check.reasons])
    yield Facts([(_FACT_NAMES.get(name, name), text) for name, text in run_facts(check)])
    yield Text(
        "A block is a group of parameters that is sampled by itself, such as one regression or "
        "one row of a probability table. Each diagnostic is the worst over all blocks, and ESS is "
        "the effective sample size. Divergences are summed; a block with one mode passes with "
        f"up to {MAX_DIVERGENT_SHARE:.1%} of its draws divergent. A block with several may have "
        "more, if its chains also move by direct jumps.",
        soft=True,
    )
    by_family = bool(next(iter(check.estimates.values())).families)
    if "families" in figures:
        yield picture(
            figures["families"],
            "The gap between the two routes, for each family",
            "A family is a variable with its parents, and the families add up to the total. "
            "Each thin line spans the gap that chance allows. Each panel has its own scale.",
        )
    if by_family:
        yield Fold("Family by family", [_families(check)])
    if "chains" in figures:
        plot = picture(
            figures["chains"],
            "Trace and rank plots",
            f"ArviZ trace and rank plots for the worst {len(check.worst_blocks)} of "
            f"{check.diagnostics.blocks:,} blocks, each at the slowest of the sampler's own "
            "coordinates. Chains that mixed overlap with no trend. Any divergences are ticks "
            "under the trace." + ("" if is_legacy() else _RANK_TEST),
        )
        yield Fold("The worst-mixing chains", [plot])
    if "nested" in figures:
        plot = picture(
            figures["nested"],
            "Likelihood, evidence and insertion ranks of the nested runs",
            f"The noisiest {len(check.nested_paths)} of {check.diagnostics.blocks:,} blocks. Each "
            "level keeps half or less of the prior volume, and the last bar holds the rest. In a "
            "good run about 95% of the rank counts end in the grey band.",
        )
        yield Fold("The nested run", [plot])
    elif "nested" not in check.estimates:
        why = check.left_out.get("nested")
        yield Text(f"Nested sampling was {f'left out: {why}' if why else 'not run'}.", soft=True)


def _totals(check: Check) -> Grid:
    def layout(value: float, sign: str = "", digits: int = 4) -> str:
        return number(value, f"{sign},.{digits}f")

    rows = [
        (sentence(estimator_name(name) if name in check.estimates else name), *cells)
        for name, *cells in total_rows(check, layout)
    ]
    for name, value in check.approximations.items():
        rows.append((f"{hidden.APPROXIMATIONS[name]} approximation", number(value), "", "", ""))
    gap = "Gap" if check.claim is None else "Gap from the claim"
    header = "Route", "Log marginal likelihood", "Standard error", gap, "Verdict"
    return Grid("tnnns", header, rows)


def _families(check: Check) -> Grid:
    methods, rows = list(check.estimates), []
    for name in check.estimates[methods[0]].families:
        found = [estimate.families[name] for estimate in check.estimates.values()]
        exact = [number(check.families[name])] if check.families else []
        sampled = [with_error(family.log_evidence, family.se) for family in found]
        verdict = worst_verdict(*(family.verdict for family in found))
        rows.append((part_label(check.dag, name), *exact, *sampled, verdict))
    score = "Score" if check.se else "Closed form"
    values = [*([score] if check.families else []), *map(str.capitalize, methods)]
    return Grid(f"t{'n' * len(values)}s", ("Family", *values, "Verdict"), rows)
