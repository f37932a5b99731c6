"""The report's three answers. Each says no more than its run showed."""

from collections.abc import Collection
from dataclasses import replace

from bnppl.checks.results import COMPLETION, Check, confirms_closed_form, refutes_value
from bnppl.checks.verdicts import POWER
from bnppl.core.text import counted, sentence, some
from bnppl.criticism.findings import Assumptions
from bnppl.graph import Arc
from bnppl.reporting.results import Answer, Report
from bnppl.samplers.agreement import rounding
from bnppl.sweeps.results import HELD, Sensitivity
from bnppl.views import worst_case
from bnppl.views.assumptions import arcs_by_grade, mostly_tested, tested_titles
from bnppl.views.check import estimators, rounded_up
from bnppl.views.page import standing
from bnppl.views.page.elements import TONES, number, with_error
from bnppl.views.sensitivity import arc_label, has_undecided_odds, odds_caveat, reference_prior

_MAX_TITLES = 4


def three_answers(report: Report) -> dict[str, Answer]:
    later = {
        "sensitivity": sensitivity_answer(
            standing.sweep(report), report.left_out.get("sensitivity")
        ),
        "assumptions": assumptions_answer(
            report.assumptions, report.left_out.get("assumptions"), standing.undirected(report)
        ),
    }
    later["sensitivity"] = _among_structures(later["sensitivity"], report)
    verified = report.sensitivity is None or report.sensitivity.verdict in (None, "agree")
    if not (verified and confirms_closed_form(report.check)):
        later = {name: _doubted(answer) for name, answer in later.items()}
    return {"check": check_answer(report.check), **later}


def _among_structures(answer: Answer, report: Report) -> Answer:
    """Evidence that no prior overturns still leaves a DAG one among many."""
    if report.sensitivity is None and report.structures is None:
        return answer
    text = standing.probability(report).replace("Its ", "The DAG's ", 1)
    answer = replace(
        answer, detail=f"{answer.detail} {text} {standing.no_finding(report)}".rstrip()
    )
    if answer.tone == "good" and standing.improbable(report):
        return replace(answer, short="Yes, but the DAG is not probable.", tone="unsure")
    return answer


def _doubted(answer: Answer) -> Answer:
    if answer.tone == "absent":
        return answer
    detail = f"{answer.detail} This rests on the score, which sampling did not confirm."
    return replace(answer, detail=detail, tone="bad" if answer.tone == "bad" else "unsure")


def check_answer(check: Check) -> Answer:
    question, tone = "Is the number right?", TONES[check.verdict]
    value, stated = check.claim, "The claimed log marginal likelihood is"
    if value is None:
        value, stated = check.log_marginal_likelihood, "The log marginal likelihood by formula is"
    stated = "There is no closed form." if value is None else f"{stated} {number(value)}."
    if (summed := check.estimates.get(COMPLETION)) and value is None and not summed.problems:
        value = summed.log_evidence
        shown = with_error(value, summed.se) if summed.se else number(value)
        over = "the values that were not observed" if check.hidden else "the missing cells"
        stated = f"The log marginal likelihood, summed over {over}, is {shown}."
    if check.se and check.claim is None and value is not None:
        stated = (
            f"The log marginal likelihood by importance sampling is {with_error(value, check.se)}."
        )
    if not check.estimates:
        reasons = " ".join(map(sentence, check.reasons))
        detail = f"{reasons} The formula gives {number(check.log_marginal_likelihood)}."
        return Answer(question, "Not tested.", detail, "bad" if tone == "bad" else "absent")
    if check.verdict == "inconclusive":
        detail = f"{stated} This run neither confirms nor refutes a value. {check.reasons[0]}"
        return Answer(question, "Not settled.", detail, tone)
    if check.verdict == "disagree":
        short = "No." if refutes_value(check) else "A check failed."
        return Answer(question, short, f"{stated} {sentence(check.reasons[0])}", tone)
    where = " in any estimator" if value is None else ""
    caught = (
        f"A discrepancy of {rounded_up(check.smallest_error_caught)} nats{where} would have been "
        f"caught {POWER:.0%} of the time. This checks the computation, not the model."
    )
    if value is None:
        best = min(check.estimates.values(), key=lambda estimate: estimate.se)
        found = f"Sampling gives {with_error(best.log_evidence, best.se)}."
        return Answer(question, "The estimators agree.", f"{stated} {found} {caught}", tone)
    matches = f"It matches {estimators(check)}."
    return Answer(
        question, "Yes, as far as sampling can tell.", f"{stated} {matches} {caught}", tone
    )


def sensitivity_answer(result: Sensitivity | None, why_absent: str | None) -> Answer:
    question = "Does the conclusion survive other priors?"
    if result is None:
        return Answer(question, "Not examined.", why_absent or "", "absent")
    if result.question == "arcs" and not result.arcs:
        return Answer(question, "Not examined.", "There is no arc to assess.", "absent")
    moved = _moving_arcs(result) if result.question == "arcs" else result.headline
    if not result.tried_stated_prior:
        detail = f"It is outside the range. At {reference_prior(result)}, {result.conclusion}."
        return Answer(question, "Not examined at the stated prior.", f"{detail} {moved}", "unsure")
    detail = f"Under the stated prior, {_conclusion(result)}. {moved}"
    if caveat := odds_caveat(result):
        detail += f" {caveat}"
    if has_undecided_odds(result):
        detail += " Under some priors, Monte Carlo error leaves the sign of some evidence open."
    if changed := [unit for unit in result.units if unit.changed]:
        detail += f" With the columns {changed[0].transformation}, {changed[0].change}."
    overturned = worst_case.overturned(result.worst_case) if result.worst_case else []
    if result.worst_case:
        detail += f" {worst_case.in_short(result.worst_case)}"
    if overturned or not result.robust:
        return Answer(question, "Not under every prior tried.", detail, "unsure")
    if not result.worst_case and any(text.startswith(HELD) for text in result.warnings):
        return Answer(question, "Not examined for every node.", detail, "unsure")
    if changed:
        return Answer(question, "It depends on the units.", detail, "unsure")
    # A plain yes would be read as support for the DAG.
    if _favours_another(result):
        return Answer(question, "Yes, but it favours another DAG.", detail, "unsure")
    return Answer(question, "Yes, over the priors tried.", detail, "good")


def _conclusion(result: Sensitivity) -> str:
    if result.question != "arcs":
        return result.conclusion
    sides = []
    for present, noun in ((True, "tested arc"), (False, "absent arc")):
        if own := [arc.favoured for arc in result.arcs if arc.present == present]:
            sides.append(f"{sum(own):,} of {counted(len(own), noun)}" + " of the DAG" * present)
    return f"the evidence favours {' and '.join(sides)}"


def _favours_another(result: Sensitivity) -> bool:
    if result.question == "bayes_factor":
        return bool(result.values.max() + (result.log_prior_odds or 0) < -rounding(0))
    return result.question == "arcs" and any(arc.present != arc.favoured for arc in result.arcs)


def _moving_arcs(result: Sensitivity) -> str:
    tried = " and ".join(f"{p.symbol} from {p.low:.4g} to {p.high:.4g}" for p in result.parameters)
    if result.robust:
        return f"No arc changes sign for {tried}."
    own = [arc_label(result, arc) for arc in result.arcs if arc.present and not arc.robust]
    absent = sum(not arc.present and not arc.robust for arc in result.arcs)
    moving = [f"{len(own)} of the DAG's arcs ({some(own, 3)})"] if own else []
    moving += [counted(absent, "absent arc")] if absent else []
    only = "" if own else " only"
    return f"Across {tried}, it changes sign{only} for {' and for '.join(moving)}."


def assumptions_answer(
    result: Assumptions | None, why_absent: str | None, undirected: Collection[Arc] = ()
) -> Answer:
    question = "Do the assumptions hold?"
    if result is None:
        return Answer(question, "Not examined.", why_absent or "", "absent")
    every = {found.title for found in result.findings}
    tested = tested_titles(result)
    skipped = len(every - tested)
    untested = f" Another {counted(skipped, 'assumption')} could not be judged." * bool(skipped)
    if not tested:
        return Answer(question, "Not settled.", "None of them could be tested.", "absent")
    if not result.violations:
        detail = (
            f"The data contradict none of the {len(tested)} tested, though a "
            f"violation could have been missed.{untested}"
        )
        if not mostly_tested(result):
            short = f"Not settled: only {len(tested)} of {len(every)} were tested."
            return Answer(question, short, detail, "unsure")
        return Answer(question, "No violation was found.", detail, "good")
    violated = list(dict.fromkeys(found.title for found in result.violations))
    names = ", ".join(f"“{title[0].lower()}{title[1:]}”" for title in violated[:_MAX_TITLES])
    names += f" and {len(violated) - _MAX_TITLES} more" * (len(violated) > _MAX_TITLES)
    detail = f"The data contradict {len(violated)} of the {len(tested)} tested: {names}."
    major, minor = arcs_by_grade(result, undirected)
    unassessed = sum(found.matters is None for found in result.violations)
    if major:
        arcs = f"{counted(len(major), 'arc')} ({some(major, 3)})"
        detail += f" With these relaxed, strong evidence appears or disappears for {arcs}."
    elif minor:
        arcs = f"{counted(len(minor), 'arc')} ({some(minor, 3)})"
        detail += f" With these relaxed, there are only minor changes of evidence, for {arcs}."
    elif not any(result.dag.parents(node) for found in result.violations for node in found.nodes):
        detail += " The nodes at fault have no parents in this DAG, so no arc was scored again."
    elif unassessed < len(result.violations):
        detail += " In the relaxed models that were fitted, the evidence on no arc changes much."
    if unassessed:
        detail += f" The effect of {counted(unassessed, 'violation')} on the arcs was not assessed."
    if major:
        return Answer(question, "No, and it matters.", detail + untested, "bad")
    return Answer(question, "Not all of them.", detail + untested, "unsure")
