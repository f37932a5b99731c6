"""Where the DAG came from, what it was compared with, and how probable it is."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from bnppl.core.text import counted, joined
from bnppl.graph import Arc
from bnppl.reporting.results import Report
from bnppl.search.constraints import breach
from bnppl.sweeps.results import Sensitivity
from bnppl.views import chance
from bnppl.views.links import form_directs, is_among
from bnppl.views.sensitivity import by_adjacency
from bnppl.views.structures import against_best, class_probability, nothing_found, resolved

PROBABLE = 0.5
_OPTIMISTIC = "its Bayes factors and effect sizes are optimistic, and its intervals too narrow"


def origin(report: Report) -> str:
    if report.chosen_on_data:
        return f"The DAG is the best that a search of these same data found, so {_OPTIMISTIC}."
    if report.structure_class and not report.structure_class.change:
        return (
            "The DAG was given, and a search of these data finds no better one. If it was chosen "
            f"that way, {_OPTIMISTIC}."
        )
    return "The DAG was given."


def undirected(report: Report) -> tuple[Arc, ...]:
    """The pairs whose direction rests only on the likelihoods' form. The page shows no arrow."""
    if not form_directs(report.prior):
        return ()
    searched = report.structures.directions_from_form if report.structures else ()
    return (*(report.reversible or ()), *searched)


def undirected_arcs(report: Report) -> list[Arc]:
    pairs = set(undirected(report))
    return [arc for arc in report.check.dag.arcs if is_among(arc, pairs)]


def sweep(report: Report) -> Sensitivity | None:
    """The sensitivity result, with those pairs undirected."""
    result = report.sensitivity
    if result is None or result.question != "arcs":
        return result and by_adjacency(result)
    return replace(result, undirected=undirected(report))


def no_finding(report: Report) -> str:
    return nothing_found(report.structures) if report.structures else ""


def probability(report: Report) -> str:
    """One sentence on the posterior probability of the DAG's class."""
    searched, found = report.structures, report.structure_class
    if searched is None:
        return "Its probability among all structures was not computed."
    if broken := breach(report.check.dag, searched.constraints):
        return f"Not allowed in the search, and so given no probability: the DAG {broken}."
    if not_converged(report):
        return "The search over structures did not converge, so the DAG's probability is unknown."
    if found is None:
        return f"The DAG's class is not among those that the search lists, {_at_most(report)}."
    return f"The DAG's equivalence class {class_probability(searched, found)}."


def not_converged(report: Report) -> bool:
    run = report.structures and report.structures.diagnostics
    return bool(run and run.problems)


def _at_most(report: Report) -> str:
    assert report.structures is not None
    listed = [own.probability for own in report.structures.classes]
    if listed and report.structures.classes_proven == len(listed):
        return f"so its posterior probability is at most {chance(min(listed))}"
    return f"which leave a posterior probability of {chance(max(1 - sum(listed), 0))} to all others"


def improbable(report: Report) -> bool:
    """The search was sound, and gives most of the posterior to other classes."""
    searched, found = report.structures, report.structure_class
    if searched is None or not_converged(report) or breach(report.check.dag, searched.constraints):
        return False
    return found is None or not resolved(searched, found) or found.probability < PROBABLE


def among_structures(report: Report) -> Iterator[str]:
    yield probability(report)
    if (searched := report.structures) is None:
        yield report.left_out.get("structures", "")
        return
    count, limit = searched.structures_allowed, searched.constraints["max_parents"]
    size = f"{count:,} " if count and count < 10**12 else ""
    binding = f" with at most {counted(limit, 'parent')} a node" * _limited(report)
    how = "summed exactly" if searched.method == "exact" else "sampled by MCMC"
    yield (
        f"The posterior over the {size}allowed DAGs{binding} was {how}, under a prior that is "
        f"{searched.structure_prior['summary']}."
    )
    if report.structure_class and report.structure_class.change:
        yield against_best(searched, report.structure_class)


def _limited(report: Report) -> bool:
    assert report.structures is not None
    heads = [arc.head for arc in report.structures.arcs if arc.allowed]
    return (
        max(map(heads.count, set(heads)), default=0) > report.structures.constraints["max_parents"]
    )


def rules(stated: Mapping[str, Any], most: int = 8) -> list[str]:
    """Each constraint in words, with at most so many names or arcs."""

    def arcs(name: str) -> str:
        return joined(["→".join(arc) for arc in stated[name]], most)

    phrases = {
        "tiers": lambda: (
            "no arc leads back in the order "
            + " before ".join(f"({joined(tier, most)})" for tier in stated["tiers"])
        ),
        "forbid": lambda: f"forbidden: {arcs('forbid')}",
        "require": lambda: f"required: {arcs('require')}",
        "allow": lambda: f"the only other arcs allowed: {arcs('allow')}",
        "roots": lambda: f"no parents for {joined(stated['roots'], most)}",
        "leaves": lambda: f"no children for {joined(stated['leaves'], most)}",
        "max_parents": lambda: f"at most {counted(stated['max_parents'], 'parent')} a node",
    }
    return [say() for name, say in phrases.items() if stated.get(name) not in (None, ())]


def constraints(stated: Mapping[str, Any]) -> str:
    if own := rules(stated):
        return f"Constraints: {'; '.join(own)}. An arc that they rule out was not tested."
    return "No constraints were stated, so no arc was ruled out for running against time."
