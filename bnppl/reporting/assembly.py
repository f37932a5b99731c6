"""Results put together as a report, once they are known to be about one problem."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from bnppl.checks.results import Check
from bnppl.checks.verdicts import Total, compare
from bnppl.core.errors import InputError, listing
from bnppl.core.result import Result
from bnppl.data.table import DROPPED
from bnppl.graph import DAG, Arc, Targets
from bnppl.graph.equivalence import equivalent
from bnppl.io.storage import load
from bnppl.reporting.provenance import versions
from bnppl.reporting.results import PARTS, Report
from bnppl.search.constraints import breach, permits
from bnppl.search.results import StructureClass, Structures
from bnppl.sweeps.results import Sensitivity


def joined(sources: Sequence[Any]) -> Report:
    results = [source if isinstance(source, Result) else load(source) for source in sources]
    if len(results) == 1 and isinstance(results[0], Report):
        return results[0]
    parts: dict[str, Any] = {result.kind: result for result in results}
    if "check" not in parts or len(parts) < len(results) or set(parts) - set(PARTS):
        raise InputError(
            "A report is made from one saved report, or from one check with at most one each of "
            f"sensitivity, assumptions and structures; got {listing(r.kind for r in results)}."
        )
    check, searched = parts["check"], parts.get("structures")
    for part in parts.values():
        if other := _difference(part, check):
            raise InputError(
                f"The {part.kind} result does not record the same {other} as the check. "
                "Run both with the same data, `dag` and prior options, and state the chosen ones."
            )
    absent = {n: f"No result of `bnppl {n}` was given." for n in PARTS if n not in parts}
    effects = (
        searched.effects if searched and set(searched.best.dag.arcs) == set(check.dag.arcs) else ()
    )
    if not effects:
        absent["effects"] = "The saved results have none for this DAG."
    stated = {name: _arc_rules(parts[name].constraints) for name in PARTS[1:] if name in parts}
    kept = [own for own in stated.values() if own and not breach(check.dag, own)]
    warnings = []
    if any(own != next(iter(stated.values())) for own in stated.values()):
        warnings.append(
            f"The results of {listing(stated)} were not run under the same constraints. The "
            "record of the run lists those of each."
        )
    made = assembled(parts, absent, kept[0] if kept else {}, (), warnings)
    is_best = made.structure_class is not None and not made.structure_class.change
    return replace(made, effects=effects, chosen_on_data=is_best)


def _arc_rules(constraints: Mapping[str, Any]) -> dict[str, Any]:
    return {name: own for name, own in constraints.items() if own and name != "max_parents"}


def _difference(part: Any, check: Check) -> str | None:
    if isinstance(part, Structures):
        same_table = part.data_sha256 == check.data_sha256 and part.rows == check.rows
        same = {"set of columns": set(part.best.dag.nodes) == set(check.dag.nodes)}
        same["table"] = same_table
    else:
        same = {"DAG": part.dag == check.dag, "table": part.data_sha256 == check.data_sha256}
    same["prior"] = part.prior == check.prior
    if all(same.values()):
        same["closed form"] = _same_score(part, check)
    return next((words for words, agrees in same.items() if not agrees), None)


def _same_score(part: Any, check: Check) -> bool:
    """A custom family is recorded only by name, so its formula may have changed between runs."""
    if (checked := check.log_marginal_likelihood) is None:
        return True
    scores = []
    if isinstance(part, Sensitivity) and part.tried_stated_prior:
        at = {found.parameter: found.reference for found in part.parameters}.items()
        scores = [
            Total(p["log_marginal_likelihood"], part.se) for p in part.grid if at <= p.items()
        ]
    elif isinstance(part, Structures):
        own = (c for c in (part.given, part.best) if c and set(c.dag.arcs) == set(check.dag.arcs))
        scores = [Total(found.log_marginal_likelihood, found.se) for found in own]
    return all(compare(own, Total(checked, check.se or 0)).verdict == "agree" for own in scores)


def assembled(
    parts: Mapping[str, Any],
    absent: Mapping[str, str],
    constraints: Mapping[str, Any],
    targets: Targets,
    more_warnings: Sequence[str] = (),
) -> Report:
    """`absent` says why each missing part is missing."""
    check, searched = parts["check"], parts.get("structures")
    about_dag = {name: part for name, part in parts.items() if part and part is not searched}
    warnings = [*more_warnings, *(text for part in about_dag.values() for text in part.warnings)]
    notes = list(check.notes)
    for name, part in about_dag.items():
        if part.rows != check.rows:
            notes.append(f"The {name} section uses only the {part.rows:,} complete rows.")
        else:
            # The report could keep incomplete rows only if its check could.
            notes += (note for note in part.notes if not note.startswith(DROPPED))
    if searched:
        doubts = (
            *searched.warnings,
            *(searched.diagnostics.problems if searched.diagnostics else ()),
        )
        warnings += (f"In the search over structures: {d}" for d in doubts if d not in warnings)
        notes += (n for n in searched.notes if n not in doubts and not n.startswith(DROPPED))
    return Report(
        prior=check.prior,
        rows=check.rows,
        warnings=tuple(dict.fromkeys(warnings)),
        notes=tuple(dict.fromkeys([*warnings, *notes])),
        data_sha256=check.data_sha256,
        seed=check.seed,
        versions=versions(),
        reversible=_reversible(check, targets, constraints),
        check=check,
        sensitivity=parts.get("sensitivity"),
        assumptions=parts.get("assumptions"),
        structures=searched,
        structure_class=searched and _class_of(check.dag, searched),
        constraints={name: own for name, own in constraints.items() if own not in (None, ())},
        left_out=dict(absent),
        source="Saved results",
        quick=False,
    )


def _class_of(dag: DAG, searched: Structures) -> StructureClass | None:
    """A class's own arcs include those that experiments and constraints fix."""
    if breach(dag, searched.constraints):
        return None
    listed = filter(None, (searched.given, searched.best, *searched.classes))
    return next((c for c in listed if equivalent(dag, c.dag) and {*c.arcs} <= {*dag.arcs}), None)


def _reversible(
    check: Check, targets: Targets, constraints: Mapping[str, Any]
) -> tuple[Arc, ...] | None:
    """None if the check counted another class, as it does under experiments not known here."""
    states, kinds = check.prior.get("states", ()), check.prior.get("likelihoods", {})
    conjugate = [
        name for name in states if kinds.get(name, "conjugate") in ("conjugate", "hierarchical")
    ]
    dag, allows = check.dag, permits(check.dag.nodes, constraints)
    fixed = [(tail, head) for tail, head in dag.arcs if tail in conjugate and head not in states]
    if dag.class_size(targets, fixed=fixed) != check.equivalence.members:
        return None
    fixed += [(tail, head) for tail, head in dag.arcs if not allows(head, tail)]
    compelled = set(dag.cpdag(targets, fixed=fixed).arcs)
    return tuple(arc for arc in dag.arcs if arc not in compelled)
