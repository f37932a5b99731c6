"""Run the three analyses, or gather saved ones, into a report."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from bnppl.checks.crosscheck import cross_check
from bnppl.checks.results import Check, Settings
from bnppl.checks.verdicts import Total, compare
from bnppl.core.errors import InputError, listing
from bnppl.core.result import Result
from bnppl.criticism.assumptions import assumptions
from bnppl.data.hidden import one_choice, with_hidden
from bnppl.data.table import DROPPED
from bnppl.graph import Arc, Targets
from bnppl.io.graphs.read import GraphSource
from bnppl.io.storage import is_saved, load, require_page_path
from bnppl.io.tables.read import TableSource
from bnppl.likelihoods.binding import with_likelihood
from bnppl.likelihoods.choices import Likelihoods
from bnppl.likelihoods.protocol import Prior
from bnppl.problem import prepare, table_and_dag
from bnppl.reporting.provenance import python_call, versions
from bnppl.reporting.results import Report
from bnppl.sweeps.ranges import Vary
from bnppl.sweeps.results import Sensitivity
from bnppl.sweeps.sensitivity import sensitivity

_PARTS = ("check", "sensitivity", "assumptions")


def report(
    data: TableSource | Result,
    dag: GraphSource | None = None,
    prior: Prior | None = None,
    *,
    likelihood: Likelihoods = None,
    effect_scale: float | None = None,
    out: str | os.PathLike[str] | None = None,
    quick: bool = False,
    vary: Vary = None,
    versus: GraphSource | None = None,
    group: str | None = None,
    ordered: bool = False,
    seed: int = 0,
    **check_options: Any,
) -> Report:
    """Ask whether the number is right, survives other priors, and rests on valid assumptions.

    Args:
        data: The table. Or a result, the directory of a saved one, or a list of these, in which
            case nothing is run again.
        dag: The structure, in any form that `read_dag` takes.
        prior: The prior or custom family. The default is BDeu and BGe.
        likelihood, effect_scale: As in `MixedPrior`, such as `likelihood="regression"`.
        out: The HTML file to write.
        quick: Leave out nested sampling, sampled equivalent DAGs and sampled relaxed models.
        vary, versus: As in `sensitivity`.
        group, ordered: As in `assumptions`.
        seed, **check_options: As in `check`.

    Returns:
        The three `answers`, with the `check`, `sensitivity` and `assumptions` behind them.
    """
    if out is not None:
        require_page_path(out)
    options: dict[str, Any] = {"vary": vary, "versus": versus, "group": group, "ordered": ordered}
    options |= {"quick": quick, "likelihood": likelihood, "effect_scale": effect_scale}
    given = {name: value for name, value in options.items() if value not in (None, False)}
    sources = data if isinstance(data, list | tuple) else [data]
    if sources and all(map(_is_result, sources)):
        if dag is not None or prior is not None or seed or given or check_options:
            raise InputError("Results are reported as they were run. Give only `out` with them.")
        made = _gathered(sources)
    else:
        made = _run(data, dag, prior, seed, check_options, **options)
    if out is not None:
        made.to_html(out)
    return made


def _is_result(value: Any) -> bool:
    return isinstance(value, Result) or (isinstance(value, str | os.PathLike) and is_saved(value))


def _run(
    data: Any, dag: Any, prior: Any, seed: int, check_options: dict[str, Any], **options: Any
) -> Report:
    stated = prior
    table, prior = with_likelihood(data, prior, options["likelihood"], options["effect_scale"])
    _, graph, dag_notes = table_and_dag(
        with_hidden(table, one_choice(check_options.get("hidden"))), dag
    )
    command = python_call(data, graph, stated, {**options, **check_options, "seed": seed})
    kept = {name: check_options.pop(name, None) for name in ("missing", "hidden")}
    problem = prepare(table, graph, prior, **kept)
    if options["quick"]:
        # Only under a conjugate model does the bridge have a second route to meet.
        method = "bridge" if problem.prior.has("posterior") else "both"
        check_options = {"method": method, "sampled_members": 0, **check_options}
    if unknown := set(check_options) - set(vars(Settings())):
        raise InputError(f"report has no option {listing(sorted(unknown))}.")
    settings = Settings(seed=seed, **check_options)
    if options["group"] is not None:
        table.grouping(options["group"])
    if problem.table.hidden and (options["group"] is not None or options["ordered"]):
        raise InputError("`group` and `ordered` need complete rows. Drop them, or drop `hidden`.")
    not_run: dict[str, str] = {}

    def optional(run: Callable[..., Result], own: Sequence[str], **more: Any) -> Any:
        """A part that cannot be run is left out with the reason, unless it was given options."""
        name = run.__name__
        asked = {key: options[key] for key in own if options[key] not in (None, False)}
        try:
            return run(table, graph, prior, seed=seed, **asked, **more)
        except InputError as error:
            if asked:
                raise
            not_run[name] = str(error)
            return None

    # The sweep takes moments, so its options are judged before any sampling starts.
    swept = optional(sensitivity, ("vary", "versus"), **kept)
    checked = cross_check(problem, settings)
    if problem.table.hidden:
        tested, not_run["assumptions"] = (
            None,
            "The tests need every node observed, and one is hidden.",
        )
    else:
        effort = checked.settings.effort
        tested = optional(assumptions, ("group", "ordered"), quick=options["quick"], effort=effort)
    parts = {"check": checked, "sensitivity": swept, "assumptions": tested}
    made = _report(parts, not_run, problem.table.intervention_targets, dag_notes)
    return replace(made, source=table.source, quick=bool(options["quick"]), command=command)


def _gathered(sources: Sequence[Any]) -> Report:
    results = [source if isinstance(source, Result) else load(source) for source in sources]
    if len(results) == 1 and isinstance(results[0], Report):
        return results[0]
    parts: dict[str, Any] = {result.kind: result for result in results}
    if "check" not in parts or len(parts) < len(results) or set(parts) - set(_PARTS):
        raise InputError(
            "A report is made from one saved report, or from one check with at most one "
            f"sensitivity and one assumptions result; got {listing(r.kind for r in results)}."
        )
    for part in parts.values():
        check = parts["check"]
        for words, same in (
            ("DAG", part.dag == check.dag),
            ("table", part.data_sha256 == check.data_sha256),
            ("prior", _stated(part.prior) == _stated(check.prior)),
            ("closed form", part.kind != "sensitivity" or _same_score(part, check)),
        ):
            if not same:
                raise InputError(
                    f"The {part.kind} result is of another {words} than the check. "
                    "Run both with the same data, `dag` and prior options."
                )
    absent = {n: f"No result of `bnppl {n}` was given." for n in _PARTS if n not in parts}
    return _report({name: parts.get(name) for name in _PARTS}, absent, (), ())


def _same_score(swept: Sensitivity, check: Check) -> bool:
    """A custom family is recorded only by name, so its formula may have changed between runs."""
    if not swept.tried_stated_prior or (checked := check.log_marginal_likelihood) is None:
        return True
    at = {found.parameter: found.reference for found in swept.parameters}.items()
    [score] = (point["log_marginal_likelihood"] for point in swept.grid if at <= point.items())
    return compare(Total(score, swept.se), Total(checked, check.se or 0)).verdict == "agree"


def _stated(prior: dict[str, Any]) -> dict[str, Any]:
    """Without the labels, which follow from the rest, and which older results lack."""
    return prior | dict.fromkeys(("depends_on_data", "likelihood_equivalent"))


def _report(
    parts: dict[str, Any], not_run: dict[str, str], targets: Targets, dag_notes: Sequence[str]
) -> Report:
    check = parts["check"]
    warnings = [text for part in parts.values() if part is not None for text in part.warnings]
    notes = [*warnings, *check.notes, *dag_notes]
    for name, part in parts.items():
        if part is not None and part.rows != check.rows:
            notes.append(f"The {name} section uses only the {part.rows:,} complete rows.")
        elif part is not None:
            # The report could keep incomplete rows only if its check could.
            notes += (note for note in part.notes if not note.startswith(DROPPED))
    return Report(
        prior=check.prior,
        rows=check.rows,
        warnings=tuple(dict.fromkeys(warnings)),
        notes=tuple(dict.fromkeys(notes)),
        data_sha256=check.data_sha256,
        seed=check.seed,
        versions=versions(),
        reversible=_reversible(check, targets),
        **parts,
        not_run=not_run,
        source="Saved results",
        quick=False,
        command=None,
    )


def _reversible(check: Check, targets: Targets) -> tuple[Arc, ...] | None:
    """None if the check counted another class, as it does under experiments not known here."""
    states, kinds = check.prior.get("states", ()), check.prior.get("likelihoods", {})
    conjugate = [
        name for name in states if kinds.get(name, "conjugate") in ("conjugate", "hierarchical")
    ]
    fixed = [
        (tail, head) for tail, head in check.dag.arcs if tail in conjugate and head not in states
    ]
    if check.dag.class_size(targets, fixed=fixed) != check.equivalence.members:
        return None
    compelled = set(check.dag.cpdag(targets, fixed=fixed).arcs)
    return tuple(arc for arc in check.dag.arcs if arc not in compelled)
