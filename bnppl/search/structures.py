"""The posterior over structures."""

import math
from typing import Literal

import numpy as np

from bnppl.core.arrays import Flags, Floats
from bnppl.core.errors import InputError, require_choice, require_whole
from bnppl.io.graphs.arrows import Arcs, Names
from bnppl.io.tables.read import TableSource
from bnppl.likelihoods.protocol import Prior
from bnppl.search import posterior as methods
from bnppl.search.classes import top_classes
from bnppl.search.constraints import read_constraints
from bnppl.search.prediction import predict_rows, rows_to_predict
from bnppl.search.rescoring import rescoring_gap
from bnppl.search.results import Link, Structures
from bnppl.search.space import MAX_EXACT_VARIABLES, Space, build_space, chosen_columns
from bnppl.search.structure_prior import StructurePrior
from bnppl.search.sums import OutOfReach

METHODS = ("auto", "exact", "mcmc")
MIN_DRAWS, MAX_TOP = 20, 1_000
_TERMS_BY_DEFAULT = 3**18
_MAX_DRAWN_ARCS = 1e9  # chains × draws × variables², held for the diagnostics
_MAX_DRAWS = 200_000
_AVERAGED_IN_FULL = 30_000


def structures(
    data: TableSource,
    prior: Prior | None = None,
    *,
    columns: Names = (),
    max_parents: int | None = None,
    forbid: Arcs = (),
    require: Arcs = (),
    roots: Names = (),
    leaves: Names = (),
    structure_prior: StructurePrior | str | None = None,
    method: Literal["auto", "exact", "mcmc"] = "auto",
    top: int = 10,
    chains: int = 4,
    draws: int = 1000,
    predict: TableSource | None = None,
    target: str | None = None,
    seed: int = 0,
) -> Structures:
    """The posterior over structures, all scored on the rows that are complete in `columns`.

    Args:
        data: The table, in any form that `read_table` takes.
        prior: The prior or custom family. The default is BDeu and BGe.
        columns: The variables. The default is every column.
        max_parents: The most parents of a node. By default a limit is chosen only if needed.
        forbid, require: Arcs, as text such as "A->B,C--D", (tail, head) pairs, a DAG or a file.
        roots, leaves: Variables that have no parents, and variables that have no children.
        structure_prior: A `StructurePrior`, or its text. The default is uniform over DAGs.
        method: "auto" sums over all DAGs exactly where that is feasible, and otherwise uses MCMC.
        top: How many equivalence classes to list.
        chains, draws: The number of MCMC chains, and of draws in each.
        predict: New rows, whose density is found by averaging over structures.
        target: A column of the new rows to predict instead.
        seed: The same seed gives the same result.

    Returns:
        The `best` structure, the top `classes`, and the probabilities of `arcs` and `adjacencies`.
    """
    require_choice("`method`", method, METHODS)
    top, seed = require_whole("`top`", top, 1, MAX_TOP), require_whole("`seed`", seed)
    chains = require_whole("`chains`", chains, 2)
    draws = require_whole("`draws`", draws, MIN_DRAWS)
    table, notes = chosen_columns(data, columns)
    constraints = read_constraints(table, max_parents, forbid, require, roots, leaves, prior)
    space = build_space(table, prior, constraints, structure_prior, notes)
    _require_feasible(space, method, chains * draws)
    if predict is not None:
        space.scorer.prior.require("posterior", "`predict`")
    new_rows = rows_to_predict(predict, space.table, target)
    enumeration = methods.enumerate_classes(space) if space.arc_prior.over_classes else None
    allowed = len(enumeration.dags) if enumeration else methods.count_structures(space)

    scores = space.scores()[0]
    weights, posterior, notes = scores + space.log_priors, None, ()
    if enumeration is not None:
        posterior = enumeration.posterior(space, weights)
    elif method != "mcmc" and len(space.names) <= MAX_EXACT_VARIABLES:
        max_terms = _TERMS_BY_DEFAULT if method == "auto" else math.inf
        everything = new_rows is not None and (allowed or math.inf) <= _AVERAGED_IN_FULL
        try:
            posterior = methods.exact_posterior(space, weights, draws, seed, max_terms, everything)
        except OutOfReach as error:
            if method == "exact":
                raise InputError(f"{error} Use `method='mcmc'`, or fewer `columns`.") from None
            notes = (f"{error} The probabilities come from MCMC; the best structure is exact.",)
    if posterior is None:
        posterior = methods.sampled_posterior(space, weights, chains, draws, seed)

    found = top_classes(space, scores, posterior, top, seed)
    best = found.best
    errors = np.zeros((2, *posterior.arcs.shape)) if posterior.errors is None else posterior.errors
    upper = np.triu(np.ones(posterior.arcs.shape, bool), 1)
    problems = posterior.diagnostics.problems if posterior.diagnostics else ()
    return Structures(
        **space.header(*notes, *problems),
        method="exact" if posterior.diagnostics is None else "mcmc",
        best=best,
        best_is_proven=len(space.names) <= MAX_EXACT_VARIABLES,
        classes=found.classes,
        classes_proven=found.proven,
        arcs=_links(space, posterior.arcs, errors[0], upper | upper.T),
        adjacencies=_links(space, posterior.arcs + posterior.arcs.T, errors[1], upper),
        rescoring_gap=rescoring_gap(space.scorer.prior, best.dag, best.log_marginal_likelihood),
        expected_arcs=float(posterior.arcs.sum()),
        structures_allowed=allowed,
        diagnostics=posterior.diagnostics,
        prediction=None if new_rows is None else predict_rows(space, posterior, new_rows, target),
        seed=seed,
    )


def _require_feasible(space: Space, method: str, draws: int) -> None:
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
    if draws > (most := min(_MAX_DRAWS, int(_MAX_DRAWN_ARCS / size**2))):
        raise InputError(
            f"`chains` times `draws` is {draws:,}, and at most {most:,} are feasible on "
            f"{size} variables. Lower `draws`."
        )


def _links(space: Space, values: Floats, errors: Floats, wanted: Flags) -> tuple[Link, ...]:
    found = [
        Link(space.names[a], space.names[b], min(1.0, float(values[a, b])), float(errors[a, b]))
        for a, b in np.argwhere(wanted)
    ]
    return tuple(sorted(found, key=lambda link: -round(link.probability, 9)))
