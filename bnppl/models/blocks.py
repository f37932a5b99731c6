"""A network's integral in independent blocks, and their draws under the user's names."""

from collections.abc import Mapping, Sequence

import numpy as np

from bnppl.core.arrays import Flags, Floats
from bnppl.core.withholding import FEWEST_IN_A_GROUP
from bnppl.data.table import Table, split_by_kind
from bnppl.likelihoods.sampled import LocalBlock, configuration_label
from bnppl.models.network import site_separator
from bnppl.problem import Problem
from bnppl.samplers.arviz_compat import PosteriorDraws
from bnppl.samplers.pointwise import PointwiseLikelihood

_MAX_IN_FLOAT64 = 10_000_000  # values; beyond this, probabilities are kept in single precision


def family_blocks(problem: Problem, node: str, parents: Sequence[str]) -> list[LocalBlock]:
    prior = problem.prior.of(node)
    return prior.routine("model", "blocks")(prior, problem.table, node, parents)


def block_label(problem: Problem, node: str, configuration: Sequence[int]) -> str:
    given = configuration_label(problem.table, problem.dag.parents(node), configuration)
    return f"{node} | {given}" if given else node


def describe_block(problem: Problem, node: str, block: LocalBlock) -> tuple[str, Sequence[str]]:
    names = block.coordinate_names(problem.table.states.get(node, ()))
    return block_label(problem, node, block.configuration), names


def labelled_draws(
    problem: Problem,
    blocks: Mapping[str, Sequence[LocalBlock]],
    points: Mapping[str, Sequence[Floats]],
    diverging: Flags,
    log_likelihood: PointwiseLikelihood | None = None,
) -> PosteriorDraws:
    draws, separator = (
        PosteriorDraws({}, {}, {}, diverging, log_likelihood),
        site_separator(problem),
    )
    large = sum(at.size for own in points.values() for at in own) > _MAX_IN_FLOAT64
    for node, parents in (family for family in problem.dag.families if blocks[family[0]]):
        prior = problem.prior.of(node)
        sites = prior.routine("model", "draws")
        found = sites(prior, problem.table, node, parents, blocks[node], points[node])
        for site, (values, axes) in found.items():
            named = {node + separator + axis: labels for axis, labels in axes.items()}
            draws.values[node + separator + site] = (
                values.astype(np.float32) if large and site == "theta" else values
            )
            draws.dims[node + separator + site] = tuple(named)
            draws.coords.update(named)
        axis = node + separator + "given"
        is_split = axis in draws.coords and node not in problem.table.states
        if is_split and (tiny := _tiny_groups(problem.table, node, parents, blocks[node])):
            draws.tiny_groups[axis] = tiny
    return draws


def _tiny_groups(
    table: Table, node: str, parents: Sequence[str], blocks: Sequence[LocalBlock]
) -> tuple[int, ...]:
    """The indices of the regressions that are fitted to just a row or two."""
    table = table.observed_for(node)
    codes = table.codes(split_by_kind(table, parents)[0])
    configurations, index = np.unique(codes, axis=0, return_inverse=True)
    sizes = np.bincount(index.ravel(), table.weights * ~table.columns[node].missing)
    tiny = set(map(tuple, configurations[(sizes > 0) & (sizes < FEWEST_IN_A_GROUP)].tolist()))
    return tuple(number for number, block in enumerate(blocks) if block.configuration in tiny)
