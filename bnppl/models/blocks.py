"""A family's share of the integral: one block for each occupied row or regression."""

from collections.abc import Sequence

from bnppl.data.statistics import family_counts, grouped_moments
from bnppl.models.regression_block import RegressionBlock, regression_block
from bnppl.models.row_block import RowBlock, row_block
from bnppl.problem import Problem, split_by_kind

FamilyBlock = RowBlock | RegressionBlock


def family_blocks(problem: Problem, node: str, parents: Sequence[str]) -> list[FamilyBlock]:
    """Parameters that no case touches integrate to one, and get no block."""
    table, prior = problem.table.observed_for(node), problem.prior
    if node in table.states:
        assert prior.dirichlet is not None
        configurations, counts = family_counts(table, node, parents)
        concentrations = prior.dirichlet.local(node, parents, configurations)
        return list(map(row_block, configurations, concentrations, counts))
    assert prior.normal_wishart is not None
    categorical, continuous = split_by_kind(table, parents)
    local = prior.normal_wishart.local(node, continuous)
    groups = grouped_moments(table, [*continuous, node], categorical)
    return [regression_block(configuration, local, data) for configuration, data in groups]
