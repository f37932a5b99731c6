"""Run the analyses of one table, DAG and prior, or gather saved ones, into a report."""

import inspect
import os
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any, Literal, cast

from bnppl.checks.crosscheck import cross_check
from bnppl.checks.results import Settings
from bnppl.core.errors import InputError, listing, require_choice, require_positive
from bnppl.core.result import Result
from bnppl.criticism.assumptions import assumptions
from bnppl.data.screening import named_group, names_subjects
from bnppl.data.table import Table
from bnppl.graph import DAG
from bnppl.io.graphs.constraints import Arcs, Names
from bnppl.io.graphs.knowledge import Tiers
from bnppl.io.graphs.read import GraphSource
from bnppl.io.pages import require_page_path
from bnppl.io.storage import is_saved
from bnppl.io.tables.read import TableSource, read_table
from bnppl.likelihoods.choices import Likelihoods
from bnppl.likelihoods.protocol import Prior
from bnppl.problem import NOT_IN_DAG, Problem, chosen_columns, prepare, takes_table
from bnppl.reporting.assembly import assembled, joined
from bnppl.reporting.provenance import python_call
from bnppl.reporting.results import Report
from bnppl.scoring.defaults.settle import Settled, settle
from bnppl.scoring.effects import Effect, arc_effects
from bnppl.search.constraints import read_constraints, require_kept
from bnppl.search.results import Structures
from bnppl.search.space import require_no_columns
from bnppl.search.structure_prior import StructurePrior, arc_prior_for
from bnppl.search.structures import METHODS, structures
from bnppl.sweeps.hyperprior import Hyperprior
from bnppl.sweeps.ranges import Vary, read_axes, varies_conjugate_prior
from bnppl.sweeps.sensitivity import sensitivity
from bnppl.sweeps.setup import require_complete

# The options of the parts, by who takes them.
_ARC_RULES = ("forbid", "require", "roots", "leaves", "tiers", "allow")
_SPACE = ("max_parents", *_ARC_RULES, "structure_prior")
_SEARCH = ("search", "columns", "top", "chains", "draws", "budget")
_SWEEP = ("vary", "versus", "hyperprior", "verify", "worst_case", "structure_factor")
_TESTS = ("group", "ordered", "false_alarm_rate")
_ROWS = ("missing", "hidden")
_OWN = ("likelihood", "effect_scale", "quick", "effects")
_MOST_SEARCHED, _MOST_SEARCHED_QUICKLY = 20, 10  # variables, unless a search is asked for


@takes_table
def report(
    data: TableSource | Result,
    dag: GraphSource | None = None,
    prior: Prior | None = None,
    *,
    likelihood: Likelihoods = None,
    effect_scale: float | None = None,
    out: str | os.PathLike[str] | None = None,
    keep_rows: bool = False,
    quick: bool = False,
    effects: bool | None = None,
    columns: Names = (),
    max_parents: int | None = None,
    forbid: Arcs = (),
    require: Arcs = (),
    roots: Names = (),
    leaves: Names = (),
    tiers: Tiers = None,
    allow: Arcs | None = None,
    structure_prior: StructurePrior | str | None = None,
    search: Literal["auto", "exact", "mcmc", "none"] | None = None,
    top: int | None = None,
    chains: int | None = None,
    draws: int | None = None,
    budget: float | None = None,
    vary: Vary = None,
    versus: GraphSource | None = None,
    hyperprior: str | None = None,
    verify: bool = False,
    worst_case: bool = False,
    structure_factor: float | None = None,
    group: str | None = None,
    ordered: bool = False,
    false_alarm_rate: float | None = None,
    seed: int = 0,
    **check_options: Any,
) -> Report:
    """Ask whether the number is right, survives other priors, and rests on valid assumptions.

    Args:
        data: The table. Or a result, the directory of a saved one, or a list of these, in which
            case nothing is run again.
        dag: The structure, in any form that `read_dag` takes. Without one, the best is found.
        prior: The prior or custom family. By default the evidence chooses.
        likelihood, effect_scale: As in `MixedPrior`, such as `likelihood="regression"`.
        out: The HTML file to write. Only a page that bnppl wrote is replaced.
        keep_rows: Let that page show values of single rows.
        quick: Leave out nested sampling, sampled equivalent DAGs and sampled relaxed models.
        effects: Give the size of each arc's effect. That is the default wherever it is possible.
        columns, max_parents, forbid, require, roots, leaves, tiers, allow, structure_prior: As in
            `structures`. Every part keeps to the constraints.
        search: The `method` of `structures`, or "none". By default a given DAG is compared with
            all others on up to 20 variables, or 10 if `quick`.
        top, chains, draws, budget: As in `structures`.
        vary, versus, hyperprior, verify, worst_case, structure_factor: As in `sensitivity`.
        group, ordered, false_alarm_rate: As in `assumptions`. A `group` that names subjects is
            taken as in `score`.
        seed, **check_options: As in `check`.

    Returns:
        The three `answers`, with the `check`, `sensitivity`, `assumptions` and `structures`
        behind them.
    """
    arguments, parameters = locals(), inspect.signature(report).parameters
    given = {
        name: arguments[name]
        for name in (*_OWN, *_SPACE, *_SEARCH, *_SWEEP, *_TESTS)
        if not _is_default(arguments[name], parameters[name].default)
    }
    if allow is not None:
        given["allow"] = allow  # an empty list is not the default here
    # Each part reads the constraints, and an iterator would be empty after the first.
    given |= {name: list(value) for name, value in given.items() if isinstance(value, Iterator)}
    if out is not None:
        require_page_path(out)
    sources = data if isinstance(data, list | tuple) else [data]
    if sources and all(map(_is_result, sources)):
        if dag is not None or prior is not None or seed or given or check_options:
            raise InputError("Results are reported as they were run. Give only `out` with them.")
        made = joined(sources)
    else:
        given |= check_options
        table = read_table(cast(TableSource, data))
        tests_groups = _tests_groups(table, group)
        settled = _settled(table, dag, prior, given, tests_groups)
        for_parts = given | {"group": named_group(table, group) if tests_groups else None}
        made = settled.finish(_run(settled, seed, for_parts, check_options))
        call = python_call(data, settled.dag, prior, given | {"seed": seed})
        made = replace(made, command=call)
    if out is not None:
        made.to_html(out, keep_rows=keep_rows)
    return made


def _is_default(value: Any, default: Any) -> bool:
    return value is None or value is default or (isinstance(value, list | tuple) and not value)


def _is_result(value: Any) -> bool:
    return isinstance(value, Result) or (isinstance(value, str | os.PathLike) and is_saved(value))


def _among(given: Mapping[str, Any], *names: str) -> dict[str, Any]:
    return {name: given[name] for name in names if given.get(name) is not None}


def _settled(
    table: Table, dag: Any, prior: Prior | None, given: Mapping[str, Any], tests_groups: bool
) -> Settled:
    require_choice("`search`", given.get("search", "auto"), (*METHODS, "none"))
    if not (learns := dag is None and _learns(table, given)):
        require_no_columns(given.get("columns", ()))
    return settle(
        table,
        prior,
        dags=[] if learns else [dag],
        searches=learns,
        sweeps="vary" not in given,
        regresses=not varies_conjugate_prior(given.get("vary")),
        tests_groups=tests_groups,
        **_among(
            given, "likelihood", "effect_scale", "columns", "structure_prior", "group", *_ROWS
        ),
    )


def _tests_groups(table: Table, group: str | None) -> bool:
    """Sites and batches are compared. Subjects give one row each, and leave nothing to compare."""
    group = named_group(table, group)
    return group is not None and not names_subjects(table, group)


def _run(
    settled: Settled, seed: int, stated: Mapping[str, Any], for_check: Collection[str]
) -> Report:
    table, dag, prior = settled.table_for_parts, settled.dag, settled.prior
    given = {**stated, "missing": settled.missing, "structure_prior": settled.structure_prior}
    given["columns"] = settled.columns or None
    rows, quick, space = _among(given, *_ROWS), bool(given.get("quick")), _among(given, *_SPACE)
    if learns := dag is None:
        dag = DAG.from_arcs((), chosen_columns(table, settled.columns)[0].names)
    problem = prepare(table, dag, prior, **rows)
    settings = _settings(problem, seed, quick, {n: given[n] for n in for_check if n not in _ROWS})
    _require_usable(problem, given)
    limits = _among(given, "max_parents", *_ARC_RULES)
    constraints = read_constraints(problem.table, **limits, prior=prior, whole=table)
    for_sweep = dict(space)
    if over_classes := arc_prior_for(
        space.get("structure_prior"), constraints, problem.prior
    ).over_classes:
        del for_sweep["structure_prior"]

    parts: dict[str, Any] = {}
    absent: dict[str, str] = {}

    def optional(run: Callable[..., Result], asked: Any, **options: Any) -> None:
        """A part that cannot be run is left out with the reason, unless it was given options."""
        try:
            parts[run.__name__] = run(table, dag=graph, prior=prior, seed=seed, **options)
        except InputError as error:
            if asked:
                raise
            absent[run.__name__] = str(error)

    if learns:
        parts["structures"] = _search(table, None, prior, seed, given)
        problem = prepare(table, parts["structures"].best.dag, prior, **rows)
    graph = problem.dag
    require_kept(graph, constraints)
    # The sweep comes first, so that its options are judged before the check starts.
    asked = _among(given, *_SWEEP)
    if problem.table.hidden and not asked:
        absent["sensitivity"] = (
            "With a hidden node, a sweep of every arc can take half an hour. Ask for it with "
            "`vary`, or name one rival with `versus`."
        )
    else:
        optional(sensitivity, asked, **{"vary": settled.vary, **asked}, **for_sweep, **rows)
    if not learns:
        wanted = bool(_among(given, *_SEARCH)) or over_classes
        try:
            _require_searchable(problem, given, wanted)
            parts["structures"] = _search(table, graph, prior, seed, given)
        except InputError as error:
            if wanted and given.get("search") != "none":
                raise
            absent["structures"] = str(error)
    parts["check"] = cross_check(problem, settings)
    if problem.table.hidden:
        absent["assumptions"] = "The tests need every node observed, and one is hidden."
    elif problem.table.incomplete and not stated.get("missing"):
        absent["assumptions"] = (
            f"The tests need complete rows, and {problem.table.incomplete_rows:,} are not. "
            "`missing='drop'` runs the whole report on the complete rows."
        )
    else:
        asked, rules = _among(given, *_TESTS), _among(given, *_ARC_RULES)
        effort = parts["check"].settings.effort
        optional(assumptions, asked, **asked, **rules, quick=quick, effort=effort)
    effects: tuple[Effect, ...] = ()
    if why_not := _why_no_effects(problem, given):
        absent["effects"] = why_not
    else:
        effects = arc_effects(problem.prior, graph.families)

    recorded = {"max_parents": constraints.max_parents, **constraints.stated}
    made = assembled(parts, absent, recorded, problem.table.intervention_targets)
    return replace(
        made,
        notes=tuple(note for note in made.notes if not (learns and note.startswith(NOT_IN_DAG))),
        source=table.source,
        quick=quick,
        effects=effects,
        chosen_on_data=learns,
    )


def _learns(table: Table, given: Mapping[str, Any]) -> bool:
    """An example keeps its own DAG, unless an option says something about structures."""
    searches = given.get("search") != "none"
    if table.example_dag is not None and not (searches and _among(given, *_SPACE, *_SEARCH)):
        return False
    if given.get("hidden") or not searches:
        option = "`hidden`" if searches else "`search='none'`"
        raise InputError(f"No structure can be learned with {option}. Give a `dag`.")
    return True


def _settings(problem: Problem, seed: int, quick: bool, options: dict[str, Any]) -> Settings:
    if quick:
        # Only under a conjugate model does the bridge have a second route to meet.
        method = "bridge" if problem.prior.has("posterior") else "both"
        options = {"method": method, "sampled_members": 0, **options}
    if unknown := set(options) - set(vars(Settings())):
        raise InputError(f"report has no option {listing(sorted(unknown))}.")
    return Settings(seed=seed, **options)


def _require_usable(problem: Problem, given: Mapping[str, Any]) -> None:
    """The options of the later parts, so that a long search does not end in their refusal."""
    if problem.table.hidden and (asked := _among(given, *_TESTS)):
        raise InputError(f"`{next(iter(asked))}` needs complete rows. Drop it, or drop `hidden`.")
    if "false_alarm_rate" in given:
        require_positive("`false_alarm_rate`", given["false_alarm_rate"], 1e-12, 0.5)
    if "vary" in given:
        read_axes(given["vary"], problem.prior)
    require_complete(problem.table, **_among(given, "verify", "worst_case"))
    Hyperprior.parse(given.get("hyperprior", "flat"))
    if given.get("effects") and (why_not := _why_no_effects(problem, given)):
        raise InputError(f"`effects` cannot be given. {why_not}")


def _why_no_effects(problem: Problem, given: Mapping[str, Any]) -> str | None:
    if not given.get("effects", True):
        return "They were not asked for."
    if problem.table.incomplete:
        return "They need complete rows, and no hidden node."
    return None if problem.prior.has("effects") else "This family does not define them."


def _require_searchable(problem: Problem, given: Mapping[str, Any], wanted: bool) -> None:
    if given.get("search") == "none":
        raise InputError("No search over structures was asked for.")
    if problem.table.hidden:
        raise InputError(
            "Structures with a hidden node cannot be searched. Name a rival with `versus`."
        )
    quick = given.get("quick")
    most = _MOST_SEARCHED_QUICKLY if quick else _MOST_SEARCHED
    slow = {
        f"on over {most} variables": len(problem.dag.nodes) > most,
        "with missing cells": quick and problem.table.incomplete,
        "with a custom family": not problem.prior.built_in,
    }
    for why in (why for why, holds in slow.items() if holds and not wanted):
        raise InputError(f"A search {why} can take minutes. Ask for it with `search='auto'`.")


def _search(
    table: Table, dag: DAG | None, prior: Prior | None, seed: int, given: Mapping[str, Any]
) -> Structures:
    options = _among(given, *_SPACE, *_SEARCH, "missing")
    method = options.pop("search", "auto")
    try:
        return structures(table, prior, dag=dag, method=method, effects=False, seed=seed, **options)
    except InputError as error:
        raise InputError(str(error).replace("`method", "`search")) from None
