"""A whole structure with one of its assumptions relaxed, as an ordinary NumPyro model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpyro
from numpyro import handlers

from bnppl.core.arrays import Ints
from bnppl.core.errors import InputError, listing, require_choice, suggestion
from bnppl.data.table import split_by_kind
from bnppl.graph import Family
from bnppl.io.tables.read import read_table
from bnppl.likelihoods.hierarchical.arrays import funnel_arrays, hierarchical_concentration
from bnppl.likelihoods.relaxed.blocks import (
    hierarchical_model,
    regression_arrays,
    relaxed_regression,
)
from bnppl.likelihoods.strata import RegressionData, strata
from bnppl.models.network import build_node, site_separator
from bnppl.models.relaxed_data import (
    group_labels,
    hierarchical_arrays,
    matched_logs,
    one_row_each,
    regressions,
)
from bnppl.problem import Problem, prepare

LIKELIHOODS = ("student_t", "varying_variance", "nonlinear")
RELAXED_MODELS = (*LIKELIHOODS, "log", "hierarchical", "hierarchical_nodes", "group")
MAX_GROUPS = 200  # each gets its own sites

Part = Callable[[], object]


@dataclass(frozen=True, eq=False, repr=False)
class RelaxedModel:
    """Call it with no arguments. `relaxed` says which nodes differ from the standard model."""

    parts: tuple[Part, ...]
    relaxed: Mapping[str, str]

    def __call__(self) -> None:
        for part in self.parts:
            part()

    def __repr__(self) -> str:
        return f"RelaxedModel({dict(self.relaxed)})"


def relaxed_model(data: Any, dag: Any, prior: Any, relax: Any, group: str | None) -> RelaxedModel:
    """`relax` is a name for every node that it suits, or a mapping from nodes to names."""
    whole = read_table(data)
    given = prepare(whole, dag, prior)
    if given.prior.likelihoods:
        raise InputError("Use only one of `relax` and `likelihood`, which has its kinds too.")
    given.prior.require("posterior", "A relaxed model")
    labels, names = (None, ()) if group is None else group_labels(whole, given, group)
    if len(names) > MAX_GROUPS:
        raise InputError(
            f"A model with parameters for each group takes at most {MAX_GROUPS} groups; "
            f"{group!r} has {len(names):,}."
        )
    problem, (labels,) = one_row_each(given, labels)
    chosen = _choose(problem, "group" if relax is None else relax, group)
    dot, parts = site_separator(problem), []
    for node in problem.dag.order:
        relaxation, family = chosen.get(node), (node, problem.dag.parents(node))
        if relaxation is None:
            parts.append(_standard(problem, node, dot))
        elif relaxation in LIKELIHOODS:
            parts += [_regression(r, relaxation, node, dot) for r in regressions(problem, *family)]
        elif relaxation == "log":
            parts += _logged(problem, node, dot)
        elif relaxation == "group":
            assert labels is not None
            parts += _by_group(problem, node, dot, labels, [f"{group}={name}" for name in names])
        elif relaxation == "hierarchical":
            parts.append(_hierarchical(problem, [family], False, node, dot))
    shared = [node for node, relaxation in chosen.items() if relaxation == "hierarchical_nodes"]
    by_kind = split_by_kind(problem.table, shared)
    for kind, nodes in zip(("categorical", "continuous"), by_kind, strict=True):
        if nodes:
            families = [(node, problem.dag.parents(node)) for node in nodes]
            parts.append(_hierarchical(problem, families, True, f"all {kind}", dot))
    return RelaxedModel(tuple(parts), chosen)


def _choose(problem: Problem, relax: Any, group: str | None) -> dict[str, str]:
    nodes = problem.dag.nodes
    asked = dict(relax) if isinstance(relax, Mapping) else dict.fromkeys(nodes, relax)
    for node, relaxation in asked.items():
        require_choice("relax", relaxation, RELAXED_MODELS)
        if node not in nodes:
            raise InputError(f"relax names {node!r}, which is no node.{suggestion(node, nodes)}")
    if ("group" in asked.values()) != (group is not None):
        raise InputError('relax="group" and group=COLUMN go together: give both, or neither.')
    obstacles = {node: _obstacle(problem, node, name, group) for node, name in asked.items()}
    unsuited = [node for node, obstacle in obstacles.items() if obstacle]
    if unsuited and (isinstance(relax, Mapping) or len(unsuited) == len(nodes)):
        first = unsuited[0]
        raise InputError(
            f"relax={asked[first]!r} does not suit {listing(unsuited)}: "
            f"{first!r} {obstacles[first]}."
        )
    return {node: name for node, name in asked.items() if node not in unsuited}


def _obstacle(problem: Problem, node: str, relaxation: str, group: str | None) -> str | None:
    table = problem.table
    categorical, continuous = split_by_kind(table, problem.dag.parents(node))
    if not table.observed_for(node).rows:
        return "was set in every row"
    if relaxation in (*LIKELIHOODS, "log") and node in table.states:
        return "is categorical"
    if relaxation in ("varying_variance", "nonlinear") and not continuous:
        return "has no continuous parent"
    if relaxation == "log" and not matched_logs(problem)[1].keys() & {node, *continuous}:
        return "has no positive column in its family"
    if relaxation == "hierarchical" and not categorical:
        return "has no categorical parent"
    same_kind = table.states if node in table.states else table.continuous
    if relaxation == "hierarchical_nodes" and len(same_kind) < 2:
        return "is the only node of its kind"
    grouped_by = [name for name in table.names if name == group]
    if relaxation == "group" and node in problem.dag.ancestral_set(grouped_by):
        return "is the group or one of its ancestors"
    return None


def _standard(problem: Problem, name: str, dot: str) -> Part:
    node = build_node(problem, name, every_row=False)
    return lambda: node.observe(node.parameters(name + dot))


def _scoped(part: Part, prefix: str, dot: str) -> Part:
    return lambda: handlers.scope(part, prefix=prefix, divider=dot)()


def _regression(regression: RegressionData, relaxation: str, node: str, dot: str) -> Part:
    arrays = regression_arrays(regression, {relaxation.replace("_", "-")})

    def part() -> None:
        beta, variance = relaxed_regression(**arrays)
        intercept, slopes = regression.natural(beta)
        numpyro.deterministic("variance", regression.unit**2 * variance)
        numpyro.deterministic("intercept", intercept)
        if regression.terms:
            numpyro.deterministic("coefficients", slopes)

    where = str(list(regression.configuration)) if regression.configuration else ""
    return _scoped(part, node + where, dot)


def _logged(problem: Problem, node: str, dot: str) -> list[Part]:
    logged, jacobians = matched_logs(problem)
    parts = [_standard(logged, node, dot)]
    if node in jacobians:
        jacobian = jacobians[node][strata(problem.table, node, ())[0]].sum()
        parts.append(partial(numpyro.factor, f"{node}{dot}jacobian", jacobian))
    return parts


def _by_group(
    problem: Problem, node: str, dot: str, labels: Ints, prefixes: Sequence[str]
) -> list[Part]:
    tables = (problem.table.take(labels == code) for code in range(len(prefixes)))
    return [
        _scoped(_standard(replace(problem, table=table), node, dot), prefix, dot)
        for table, prefix in zip(tables, prefixes, strict=True)
    ]


def _hierarchical(
    problem: Problem, families: Sequence[Family], across_nodes: bool, prefix: str, dot: str
) -> Part:
    arrays = hierarchical_arrays(problem, families, across_nodes)
    arrays |= funnel_arrays(arrays)

    def part() -> None:
        hyper = hierarchical_model(**arrays)
        if "counts" in arrays:
            alpha = hierarchical_concentration(
                jnp, hyper, arrays["concentration"], arrays["labels"]
            )
            posterior = alpha + arrays["counts"]
            numpyro.deterministic("theta_mean", posterior / posterior.sum(axis=1, keepdims=True))

    return _scoped(part, prefix, dot)
