"""A paragraph that a paper can adapt. It describes what this run did, and nothing else."""

from collections.abc import Iterator

from bnppl.checks.results import COMPLETION, Check, estimator_name
from bnppl.checks.verdicts import POWER
from bnppl.core.text import counted, sentence
from bnppl.likelihoods.dirichlet.prior import LOCAL_RULES
from bnppl.reporting.results import Report
from bnppl.samplers.agreement import FALSE_ALARM
from bnppl.views.assumptions import tested_titles
from bnppl.views.check import rounded_up
from bnppl.views.page.elements import Element, Text, number, with_error
from bnppl.views.page.standing import rules
from bnppl.views.worst_case import classes_tried

_ESTIMATORS = {
    "bridge": "bridge sampling (Meng and Wong, 1996) on Hamiltonian Monte Carlo draws",
    "nested": "nested sampling (Skilling, 2006)",
    "tempered": "waste-free sequential Monte Carlo (Dau and Chopin, 2022)",
}


def elements(report: Report) -> Iterator[Element]:
    sentences = [*_check(report.check, report.versions["bnppl"])]
    sentences += _search(report)
    if report.sensitivity is not None:
        ranges = (f"{p.symbol} from {p.low:g} to {p.high:g}" for p in report.sensitivity.parameters)
        sentences.append(f"Prior sensitivity was studied with {', '.join(ranges)}.")
        if worst := report.sensitivity.worst_case:
            sentences.append(f"Its worst case was sought over {classes_tried(worst)}.")
    if (assumptions := report.assumptions) is not None:
        tested = tested_titles(assumptions)
        sentences.append(
            f"Tests of {counted(len(tested), 'assumption')} were made at a joint false-alarm "
            f"rate of {100 * assumptions.false_alarm_rate:g}%."
        )
        if assumptions.arcs:
            sentences.append(
                "Where one failed, the arcs' Bayes factors were found again under relaxed models."
            )
    yield Text(" ".join(sentences))


def _search(report: Report) -> Iterator[str]:
    if report.chosen:
        yield (
            "What the user did not state of the model was chosen on the same data by bnppl's "
            "default rules, and is taken as given."
        )
    if stated := rules(report.constraints):
        yield f"Structures were constrained: {'; '.join(stated)}."
    if (searched := report.structures) is not None:
        how = "summed exactly" if searched.method == "exact" else "sampled by MCMC"
        yield (
            f"The posterior over DAGs with at most "
            f"{counted(searched.constraints['max_parents'], 'parent')} a node was {how}, under a "
            f"structure prior that was {searched.structure_prior['summary']}."
        )
    if report.chosen_on_data:
        yield "The DAG was selected on the same data, and no figure is corrected for that."


def _check(check: Check, version: str) -> Iterator[str]:
    variables, rows = counted(len(check.dag.nodes), "variable"), counted(check.rows, "row")
    yield (
        f"The marginal likelihood of a Bayesian network on {variables}, given {rows} of data, "
        f"was examined with bnppl {version}. The parameter prior was {check.prior['summary']}."
    )
    if check.prior.get("depends_on_data"):
        yield "This prior depends on the data."
    exact = check.log_marginal_likelihood
    if summed := check.estimates.get(COMPLETION):
        how = "exactly"
        if summed.se:
            how = "by sequential imputation (Kong, Liu and Wong, 1994) with resampling and moves"
        nodes = counted(len(check.hidden), "hidden node")
        hidden = f", and over {nodes} with every relabelling counted," if check.hidden else ","
        value = with_error(summed.log_evidence, summed.se).replace("±", "with a standard error of")
        yield (
            "The closed form of Heckerman and Geiger (1995, revised 2021) was summed over any "
            f"missing cells, taken to be missing at random{hidden} {how}, giving "
            f"{value if summed.se else number(summed.log_evidence)}"
            f"{' in a run that failed its diagnostics' * bool(summed.problems)}."
        )
    elif exact is None:
        yield "No closed form applies."
    else:
        source = "the closed form of Heckerman and Geiger (1995, revised 2021)"
        if rule := LOCAL_RULES.get(check.prior.get("local_prior", "")):
            source = f"the {rule.title} score ({rule.source})"
        if check.prior.get("likelihoods"):
            source = "the closed form of each family's likelihood"
        elif not check.prior.keys() & {"local_prior", "formula"}:
            source = "the family's own formula"
        if (formula := check.prior.get("formula", "2014")) != "2014":
            source = f"the {formula} version of the BGe formula, which is known to be wrong"
        if check.se:
            source = (
                f"importance sampling from Laplace approximations, with a standard error of "
                f"{check.se:.1g}"
            )
        what = (
            "log marginal likelihood"
            if check.estimates
            else "score, which stands in for the evidence,"
        )
        yield f"The {what} is {number(exact)} by {source}."
    if not check.estimates:
        yield "It was not checked against an integral, because no likelihood and prior were stated."
        return
    split = "as one target" if check.settings.joint else "in independent blocks"
    results = (
        f"{_ESTIMATORS[method]}, giving "
        + with_error(found.log_evidence, found.se).replace("±", "with a standard error of")
        + (" in a run that failed its diagnostics" if found.problems else "")
        for method, found in check.estimates.items()
        if method != COMPLETION
    )
    yield f"The model was written in NumPyro and integrated {split} by {', and by '.join(results)}."
    for method in check.left_out:
        yield f"{sentence(estimator_name(method))} gave no reliable estimate, and was left out."
    if stand_ins := check.diagnostics.stand_ins:
        yield (
            f"In {counted(stand_ins, 'block')} that nested sampling could not reach, "
            f"{_ESTIMATORS['tempered']} took its place."
        )
    if check.diagnostics.max_rhat is not None:
        yield (
            "Chains were judged by rank-normalised R-hat and effective sample size "
            "(Vehtari et al., 2021)."
        )
    if check.claim is not None:
        yield f"The value under test was the claimed {number(check.claim)}."
    yield (
        f"Gaps were tested at the two-sided {100 * FALSE_ALARM:g}% level, with Bonferroni's "
        f"correction across families, and the verdict was “{check.verdict}”."
    )
    if check.verdict == "agree":
        yield (
            f"A discrepancy of {rounded_up(check.smallest_error_caught)} nats in the total would "
            f"have been caught with a probability of {POWER:.0%}."
        )
