"""The cross-check of a custom family."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from bnppl.checks.comparison import compare
from bnppl.checks.members import ScoreFamilies, check_class
from bnppl.checks.results import Check, Tie
from bnppl.checks.sampled import sample_parts
from bnppl.checks.settings import Settings
from bnppl.core.arrays import Floats
from bnppl.core.errors import InputError, listing
from bnppl.exact.subset_formula import subset_formula
from bnppl.graph.base import Family
from bnppl.graph.equivalence import class_members
from bnppl.models.custom import CustomFamily, CustomProblem, prepare_custom, whole_model
from bnppl.samplers import density
from bnppl.samplers.blocks import MOST_DIMENSIONS
from bnppl.samplers.precision import float64
from bnppl.samplers.target import MODEL_LOCK, Block, Target

_MEMBERS, _PROBES = 200, 3


def check_custom(data: Any, dag: Any, family: CustomFamily, settings: Settings) -> Check:
    """Only a family with a closed form is held to likelihood equivalence."""
    problem = prepare_custom(data, dag, family)
    graph, table, score = problem.dag, problem.table, closed_form(problem)
    exact = dict(zip(graph.nodes, score(graph.families).tolist(), strict=True)) if score else None
    blocks = {node: problem.blocks(node, parents) for node, parents in graph.families}
    parts = {"the whole network": [Block(whole_model(problem), {})]} if settings.joint else blocks
    _require_samplable(parts, settings)
    header, tie = problem.header(), _tie(problem, blocks, settings.seed)
    if tie.failed:
        cause = "Repeated rows of a categorical node are merged, so local(node) may not mix rows."
        header["notes"] = (*header["notes"], cause)
    sampled = sample_parts(parts, settings)
    totals = sampled.totals(settings.methods[0])
    equivalence = check_class(
        class_members(graph, _MEMBERS, settings.seed, table.intervention_targets, table.states),
        score,
        problem.blocks,
        settings,
        {} if settings.joint else {own: totals[own[0]] for own in graph.families},
        promised=score is not None,
    )
    return compare(
        header,
        graph,
        sampled,
        exact,
        settings,
        data_sha256=table.digest(),
        equivalence=equivalence,
        tie=tie,
    )


def closed_form(problem: CustomProblem) -> ScoreFamilies | None:
    """Family scores from the user's log p(D^Y), by the subset formula."""
    log_marginal, table = problem.family.log_marginal, problem.table
    if log_marginal is None:
        return None

    @functools.cache
    def of_subset(names: frozenset[str], unset: str | None) -> float:
        rows = table.observed_for(unset) if unset else table
        if not names or not rows.rows:
            return 0.0
        value = log_marginal(rows.select(names).to_frame())
        if np.shape(value) or np.asarray(value).dtype.kind not in "fiu" or not math.isfinite(value):
            raise InputError(
                f"log_marginal must return one finite number; for {listing(sorted(names))} it "
                f"returned {value!r:.80}."
            )
        return float(value)

    def of_family(family: Family) -> float:
        unset = family[0] if family[0] in table.intervened else None
        return subset_formula(lambda sets: np.array([of_subset(s, unset) for s in sets]), [family])[
            0
        ]

    def score(families: Sequence[Family]) -> Floats:
        with float64():  # in case the user's formula is written in JAX
            return np.array([of_family(family) for family in families])

    return score


def _require_samplable(parts: Mapping[str, Sequence[Block]], settings: Settings) -> None:
    method = min(settings.methods, key=MOST_DIMENSIONS.__getitem__)
    for name, blocks in parts.items():
        if blocks and blocks[0].dimension > MOST_DIMENSIONS[method]:
            other = " or `method='bridge'`" if method == "nested" else ""
            raise InputError(
                f"The model of {name!r} has {blocks[0].dimension:,} parameters, and {method} "
                f"sampling takes at most {MOST_DIMENSIONS[method]:,}. Use fewer{other}."
            )


def _tie(problem: CustomProblem, blocks: Mapping[str, Sequence[Block]], seed: int) -> Tie:
    """Each family of the whole-network model, on its raw rows, against its block."""
    rng = np.random.default_rng([seed, 2])
    used = {node: own[0] for node, own in blocks.items() if own}
    points = {node: rng.normal(size=(_PROBES, block.dimension)) for node, block in used.items()}
    models = {node: whole_model(problem, [node]) for node in used}

    def log_density(node: str, point: Any) -> Any:
        visit = density.at_point(models[node], point, {})
        return visit.log_prior + visit.log_likelihood

    def on_rows(at: Mapping[str, Any]) -> dict[str, Any]:
        return {node: jax.vmap(functools.partial(log_density, node))(at[node]) for node in at}

    with MODEL_LOCK, float64():
        from_rows = jax.device_get(jax.jit(on_rows)(points))
    gaps, failed = [0.0], {}
    for node, block in used.items():
        both = np.stack([from_rows[node], Target([block]).log_density(points[node][None])[0]])
        both = both[:, np.isfinite(both).any(axis=0)]
        gaps.append(float(np.abs(both[0] - both[1]).max(initial=0)))
        if not gaps[-1] <= 1e-5 + 1e-10 * np.abs(both[np.isfinite(both)]).max(initial=0):
            failed[node] = gaps[-1]
    return Tie("disagree" if failed else "agree", max(gaps), failed)
