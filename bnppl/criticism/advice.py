"""The `likelihood` that repairs a violation, and all such options together."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from bnppl.criticism.catalogue import RELAXATIONS
from bnppl.criticism.findings import Finding
from bnppl.likelihoods.choices import Likelihood, as_option, read_terms
from bnppl.likelihoods.relaxed.prior import ties
from bnppl.problem import Problem

# The relaxed models that are kinds of `likelihood`, by the assumption that they drop.
REMEDIES = {
    "normality": "student-t",
    "outliers": "student-t",
    "constant_variance": "varying-variance",
    "linearity": "nonlinear",
    "additivity": "interactions",
    "calibration": "flexible",
    "overdispersion": "negative-binomial",
    "excess_zeros": "negative-binomial",
    "proportional_odds": "logistic",
    "local_parameter_independence": "hierarchical",
}


def kinds_of(relaxation: str) -> tuple[str, ...]:
    return ("nonlinear", "interactions") if relaxation == "flexible" else (relaxation,)


def remedy(problem: Problem, assumption: str, node: str) -> str | None:
    """None if there is no such kind, or the node has it already."""
    if (relaxation := REMEDIES.get(assumption)) is None:
        return None
    chosen = problem.prior.likelihood(node)
    tied = relaxation == "student-t" and ties(problem.table, node)
    if tied or "hierarchical" in chosen.relaxations:
        return None
    return None if chosen.with_kind(*kinds_of(relaxation)) == chosen else relaxation


def advised(found: Finding, gains: Mapping[str, float | None], logged: Sequence[str]) -> Finding:
    """The violation with the best of its remedies as its next step.

    `gains` are their log Bayes factors for each row, or None where they were not fitted.
    """
    known = {name: gain for name, gain in gains.items() if gain is not None}
    better = sorted((name for name in known if known[name] > 0), key=lambda name: -known[name])
    if not (options := [*better, *(name for name in gains if name not in known)]):
        rejected = " or ".join(RELAXATIONS[name] for name in known)
        advice = f" No option is advised, since the evidence falls with {rejected}." * bool(known)
        return replace(found, next_step=found.next_step + advice)
    nodes = logged if options[0] == "log" else found.nodes[:1]
    option = ",".join(f"{node}={Likelihood().with_kind(*kinds_of(options[0]))}" for node in nodes)
    first = "Look at these rows for recording errors. If they are real, use"
    step = f"{first if found.assumption == 'outliers' else 'Use'} {as_option(option)}"
    return replace(found, likelihood=option, next_step=f"{step}, for {RELAXATIONS[options[0]]}.")


def combined(findings: Iterable[Finding], logged: Iterable[str]) -> tuple[str, ...]:
    """A term for each node. A hierarchical prior gives way to another likelihood."""
    kinds: dict[str, list[str]] = {}
    options = [found.likelihood for found in findings if found.likelihood]
    if any(option.endswith("=log") for option in options):  # they were chosen together
        options += [f"{node}=log" for node in logged]
    for term in read_terms(options):
        node, _, kind = term.rpartition("=")
        kinds.setdefault(node, []).append(kind)
    for own in kinds.values():
        if "hierarchical" in own and set(own) - {"hierarchical", "log"}:
            own.remove("hierarchical")
    return tuple(f"{node}={Likelihood().with_kind(*own)}" for node, own in kinds.items())


def next_step(terms: Sequence[str], model_options: Sequence[str]) -> str:
    """One option a line, so that wrapping never breaks it.

    Stating a likelihood turns the choice of a model off, so the `model_options` state that model.
    """
    options = dict.fromkeys((*model_options, *map(as_option, terms)))
    lines = ["To repair the violations, add these options to any command:", *options]
    return "\n  ".join(lines) if terms else ""
