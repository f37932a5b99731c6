"""The posterior over structures."""

import math
from collections import Counter
from typing import Any, Literal

import numpy as np

from bnppl.core.arrays import Flags, Floats
from bnppl.core.errors import InputError, require_choice, require_positive, require_whole
from bnppl.graph import DAG, Arc
from bnppl.io.graphs.constraints import Arcs, Names
from bnppl.io.graphs.knowledge import Tiers
from bnppl.io.graphs.read import GraphSource
from bnppl.io.tables.read import TableSource
from bnppl.likelihoods.choices import Likelihoods
from bnppl.likelihoods.protocol import Prior
from bnppl.problem import (
    Missing,
    chosen_columns,
    keeps_rows,
    require_allowed,
    table_and_dag,
    takes_table,
)
from bnppl.scoring.defaults.settle import settle
from bnppl.scoring.effects import arc_effects, wants_effects
from bnppl.scoring.scorer import at_precision
from bnppl.search import incomplete
from bnppl.search import posterior as methods
from bnppl.search.chains import Length
from bnppl.search.classes import DagScores, TopClasses, top_classes
from bnppl.search.constraints import read_constraints, require_kept
from bnppl.search.prediction import notes_on, predict_rows, rows_to_predict
from bnppl.search.refinement import refine
from bnppl.search.rescoring import rescoring_gap
from bnppl.search.restrictions import limit_warning, limited_nodes
from bnppl.search.results import Link, StructureClass, Structures
from bnppl.search.space import (
    MAX_EXACT_VARIABLES,
    Space,
    build_space,
    require_no_columns,
)
from bnppl.search.structure_prior import StructurePrior
from bnppl.search.sums import OutOfReach

METHODS = ("auto", "exact", "mcmc")
MIN_DRAWS, MAX_TOP = 20, 1_000
_TERMS_BY_DEFAULT = 3**18
_MAX_DRAWN_ARCS = 1e9  # chains × draws × variables², held for the diagnostics
_MAX_DRAWS = 200_000
_AVERAGED_IN_FULL = 30_000
_EXACT_DRAWS, _TYPICAL = 1000, 100


@takes_table
def structures(
    data: TableSource,
    prior: Prior | None = None,
    *,
    likelihood: Likelihoods = None,
    effect_scale: float | None = None,
    dag: GraphSource | None = None,
    columns: Names = (),
    missing: Missing = None,
    group: str | None = None,
    max_parents: int | None = None,
    forbid: Arcs = (),
    require: Arcs = (),
    roots: Names = (),
    leaves: Names = (),
    tiers: Tiers = None,
    allow: Arcs | None = None,
    structure_prior: StructurePrior | str | None = None,
    method: Literal["auto", "exact", "mcmc"] = "auto",
    top: int = 10,
    chains: int = 4,
    draws: int | None = None,
    budget: float | None = None,
    effects: bool | None = None,
    predict: TableSource | None = None,
    target: str | None = None,
    seed: int = 0,
) -> Structures:
    """The posterior over structures, all scored on the same cells of `columns`.

    Args:
        data: The table, in any form that `read_table` takes.
        prior: The prior or custom family. By default the evidence chooses.
        likelihood, effect_scale: As in `MixedPrior`, such as `likelihood="regression"`.
        dag: A structure whose class's probability is wanted. Its nodes are the variables.
        columns: The variables. The default is every column.
        missing, group: As in `score`. Missing cells are summed out for up to 14 variables.
        max_parents: The most parents of a node. By default a limit is chosen only if needed.
        forbid, require: Arcs, as text such as "A->B,C--D", (tail, head) pairs, a DAG or a file.
        roots, leaves: Variables that have no parents, and variables that have no children.
        tiers: Groups of variables in order, as in "a,b;c;d", or a Tetrad knowledge file. No arc
            leads into an earlier tier.
        allow: If given, the only arcs that may occur, besides the required ones.
        structure_prior: A `StructurePrior`, or its text. The default is "sparse".
        method: "auto" sums over all DAGs exactly where that is feasible, and otherwise uses MCMC.
        top: How many equivalence classes to list.
        chains, draws: The number of MCMC chains, and of draws in each. By default they run until
            they converge.
        budget: The most CPU seconds to run them for, by a fixed estimate. The default is 240, or
            what 1,000 draws take.
        effects: Add the size of each effect in the best DAG. That is the default with a
            `likelihood`.
        predict: New rows, whose density is found by averaging over structures. They may lack
            cells and columns that are categorical.
        target: A column of the new rows to predict instead.
        seed: The same seed gives the same result.

    Returns:
        The `best` structure, the top `classes`, and the probabilities of `arcs` and `adjacencies`.
    """
    require_choice("`method`", method, METHODS)
    top, seed = require_whole("`top`", top, 1, MAX_TOP), require_whole("`seed`", seed)
    chains = require_whole("`chains`", chains, 2)
    draws = None if draws is None else require_whole("`draws`", draws, MIN_DRAWS)
    budget = None if budget is None else require_positive("`budget`", budget, most=1e7)
    if draws and budget:
        raise InputError("`draws` and `budget` both set the length of the chains. Drop one.")
    if dag is not None:
        require_no_columns(columns)
    settled = settle(
        data,
        prior,
        likelihood,
        effect_scale,
        dags=[] if dag is None else [dag],
        columns=columns,
        missing=missing,
        group=group,
        structure_prior=structure_prior,
        searches=True,
        regresses=predict is None,
    )
    data, dag, prior = settled.table, settled.dag, settled.prior
    keeps, structure_prior = keeps_rows(settled.missing), settled.structure_prior
    if dag is None:
        given, (table, notes) = None, chosen_columns(data, settled.columns)
    else:
        table, given, notes = table_and_dag(data, dag)
        require_allowed(table, prior, given.families)
    limits = (max_parents, forbid, require, roots, leaves, tiers, allow)
    constraints = read_constraints(table, *limits, prior=prior, whole=data)
    if given:
        require_kept(given, constraints)
    setting = (table, prior, constraints, structure_prior, notes, given)
    if marginalized := keeps and bool(table.incomplete):
        asked = {"`predict`": predict, "`target`": target, "`effects`": effects or None}
        space = incomplete.space_for(*setting, asked)
    else:
        space = build_space(*setting)
    length = Length(chains, draws, budget, _require_feasible(space, method, chains, draws))
    if marginalized:
        return settled.finish(_marginalized(space, method, length, top, seed))
    resolved, sized = space.scorer.prior, wants_effects(space.scorer.prior, effects)
    if predict is not None:
        space.scorer.prior.require("posterior", "`predict`")
    new_rows = rows_to_predict(predict, space.table, target)
    enumeration = methods.enumerate_classes(space) if space.arc_prior.over_classes else None
    allowed = len(enumeration.dags) if enumeration else methods.count_structures(space)

    refined = refine(space.scorer, space.families, space.log_priors) if resolved.sampled else None
    scores = refined.scores if refined else space.scores()[0]
    weights, posterior, notes = scores + space.log_priors, None, ()
    if enumeration is not None:
        posterior = enumeration.posterior(space, weights)
    elif method != "mcmc" and len(space.names) <= MAX_EXACT_VARIABLES:
        max_terms = _TERMS_BY_DEFAULT if method == "auto" else math.inf
        everything = new_rows is not None and (allowed or math.inf) <= _AVERAGED_IN_FULL
        try:
            posterior = methods.exact_posterior(
                space, weights, draws or _EXACT_DRAWS, seed, max_terms, everything
            )
        except OutOfReach as error:
            if method == "exact":
                raise InputError(f"{error} Use `method='mcmc'`, or fewer `columns`.") from None
            notes = (f"{error} The probabilities come from MCMC; the best structure is exact.",)
    if posterior is None:
        posterior = methods.sampled_posterior(space, weights, length, seed)

    found = top_classes(space, DagScores(space, scores), posterior, top, seed)
    best = found.best
    errors = np.zeros((2, *posterior.arcs.shape)) if posterior.errors is None else posterior.errors
    if refined:
        errors = np.hypot(errors, refined.arc_errors(space.families, posterior.typical(1000)))
    limited, warnings = _parent_limit(space, posterior, best.dag)
    own = best.log_marginal_likelihood
    if refined:
        own = math.fsum(refined.laplace[space.families.numbers(best.dag)])
    problems = posterior.diagnostics.problems if posterior.diagnostics else ()
    result = Structures(
        **space.header(
            *notes,
            *problems,
            *notes_on(new_rows),
            warnings=(*resolved.warnings(best.dag.families), *warnings),
        ),
        **_findings(space, posterior, found, errors),
        best_is_proven=len(space.names) <= MAX_EXACT_VARIABLES,
        rescoring_gap=rescoring_gap(resolved, best.dag, own),
        effects=arc_effects(resolved, best.dag.families) if sized else (),
        directions_from_form=_directions_from_form(space, posterior, best),
        parent_limit_binds=limited,
        approximation=refined.record(posterior.dags, posterior.shares) if refined else None,
        structures_allowed=allowed,
        prediction=None if new_rows is None else predict_rows(space, posterior, new_rows, target),
        seed=seed,
    )
    return settled.finish(result)


def _marginalized(space: Space, method: str, length: Length, top: int, seed: int) -> Structures:
    assert space.incomplete is not None
    run = incomplete.marginalize(space, method, length, top, seed)
    posterior, best = run.posterior, run.found.best.dag
    limited, warnings = _parent_limit(run.space, posterior, best)
    errors = np.zeros((2, *posterior.arcs.shape)) if posterior.errors is None else posterior.errors
    problems = posterior.diagnostics.problems if posterior.diagnostics else ()
    return Structures(
        **space.header(
            *problems,
            warnings=(*space.incomplete.warnings(best.families), *warnings, *run.warnings),
        ),
        **_findings(space, posterior, run.found, errors),
        best_is_proven=run.best_is_proven,
        parent_limit_binds=limited,
        structures_allowed=methods.count_structures(space),
        prediction=None,
        seed=seed,
    )


def _findings(
    space: Space, posterior: methods.StructurePosterior, found: TopClasses, errors: Floats
) -> dict[str, Any]:
    arcs, possible = posterior.arcs, space.possible
    upper = np.triu(np.ones(arcs.shape, bool), 1)
    return {
        "method": "exact" if posterior.diagnostics is None else "mcmc",
        "best": found.best,
        "given": found.given,
        "data_sha256": (space.incomplete or space.scorer.prior).table.digest(),
        "classes": found.classes,
        "classes_proven": found.proven,
        "arcs": _links(space, arcs, errors[0], possible, upper | upper.T),
        "adjacencies": _links(space, arcs + arcs.T, errors[1], possible | possible.T, upper),
        "expected_arcs": float(arcs.sum()),
        "diagnostics": posterior.diagnostics,
    }


def _parent_limit(
    space: Space, posterior: methods.StructurePosterior, best: DAG
) -> tuple[tuple[str, ...], list[str]]:
    if not 0 < space.max_parents < space.constraints.allowed.sum(0).max():
        return (), []
    scorer, limit = at_precision("laplace", space.scorer, space.scorer.prior), space.max_parents
    dags = [best, *map(space.families.dag, posterior.typical(10))]
    nodes = limited_nodes(scorer, space.constraints, limit, dags)
    return tuple(nodes), [limit_warning(nodes, limit, scorer.prior.built_in)] * bool(nodes)


def _directions_from_form(
    space: Space, posterior: methods.StructurePosterior, best: StructureClass
) -> tuple[Arc, ...]:
    """The arcs that could turn within the best DAG's class, or in most classes with them."""
    if not space.scorer.prior.likelihoods or space.scorer.prior.likelihood_equivalent:
        return ()
    turning: Counter[frozenset[str]] = Counter()
    present: Counter[Arc] = Counter()
    for dag in map(space.families.dag, posterior.typical(_TYPICAL)):
        present.update(dag.arcs)
        turning.update(map(frozenset, space.pattern(dag).edges))
    arcs = {frozenset(arc): arc for arc in best.dag.arcs if arc not in best.arcs}
    for (tail, head), count in present.most_common():
        pair, adjacent = frozenset((tail, head)), count + present[head, tail]
        if 2 * turning[pair] > adjacent >= _TYPICAL / 20:  # fewer draws cannot tell
            arcs.setdefault(pair, (tail, head))
    return tuple(arcs.values())


def _require_feasible(space: Space, method: str, chains: int, draws: int | None) -> int:
    """Returns the most draws that a chain may take."""
    size = len(space.names)
    if method == "exact" and size > MAX_EXACT_VARIABLES:
        raise InputError(
            f"`method='exact'` takes at most {MAX_EXACT_VARIABLES} variables, and the table has "
            f"{size}. Use `method='mcmc'`, or choose some with `columns`."
        )
    if method == "mcmc" and space.arc_prior.over_classes:
        raise InputError(
            "A prior that is uniform over classes is summed exactly. Drop `method='mcmc'`."
        )
    total = chains * (draws or MIN_DRAWS)
    if total > (most := min(_MAX_DRAWS, int(_MAX_DRAWN_ARCS / size**2))):
        raise InputError(
            f"`chains` times `draws` is {total:,}, and at most {most:,} are feasible on "
            f"{size} variables. Lower `draws`."
        )
    return most // chains


def _links(
    space: Space, values: Floats, errors: Floats, allowed: Flags, wanted: Flags
) -> tuple[Link, ...]:
    links = [
        Link(
            space.names[a],
            space.names[b],
            min(1.0, float(values[a, b])) if allowed[a, b] else None,
            float(errors[a, b]),
        )
        for a, b in np.argwhere(wanted)
    ]
    return tuple(sorted(links, key=lambda link: -round(link.probability or 0.0, 9)))
