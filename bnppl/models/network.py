"""A whole structure as an ordinary NumPyro model."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import jax

from bnppl.core.errors import InputError, listing, require_whole
from bnppl.models.nodes import CategoricalNode, GaussianNode, build_node, table_rows
from bnppl.problem import Problem, prepare

MOST_TABLE_ROWS = 4096  # a larger table gets parameters only for the rows that occur


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class NetworkModel:
    """Call it with no arguments for the model of the data, or with `simulate=N` for N new rows."""

    SITES: ClassVar = ("sticks", "theta", "variance", "coefficients", "intercept")

    nodes: tuple[CategoricalNode | GaussianNode, ...]  # parents first
    separator: str = field(metadata={"static": True})
    sparse: tuple[str, ...] = field(metadata={"static": True})

    def __call__(self, simulate: int | None = None) -> None:
        if simulate is not None:
            require_whole("simulate", simulate, least=1)
            if self.sparse:
                raise InputError(
                    f"Cannot simulate: {listing(self.sparse)} has over {MOST_TABLE_ROWS:,} parent "
                    "configurations, so only those in the data have parameters."
                )
        drawn: dict[str, Any] = {}
        for node in self.nodes:
            parameters = node.parameters(self.prefix(node.name))
            if simulate is None:
                node.observe(parameters)
            else:
                drawn[node.name] = node.simulate(parameters, drawn, simulate)

    def prefix(self, name: str) -> str:
        return name + self.separator

    def __repr__(self) -> str:
        return f"NetworkModel({listing(node.name for node in self.nodes)})"


def network_model(problem: Problem, most_rows: int = MOST_TABLE_ROWS) -> NetworkModel:
    names = problem.dag.order
    sparse = tuple(name for name in names if table_rows(problem, name) > most_rows)
    nodes = tuple(build_node(problem, name, name not in sparse) for name in names)
    return NetworkModel(nodes, site_separator(names), sparse)


def site_separator(names: tuple[str, ...]) -> str:
    """A dot, repeated if a column is itself named like a parameter, as `A.variance` would be."""
    separator, taken = ".", set(names)
    while any(f"{name}{separator}{site}" in taken for name in names for site in NetworkModel.SITES):
        separator += "."
    return separator


def model(
    data: Any,
    dag: Any = None,
    prior: Any = None,
    *,
    missing: str = "drop",
    relax: Any = None,
    group: str | None = None,
) -> Callable[..., None]:
    """The structure as a NumPyro model with the derived local priors.

    A categorical node X has the sites `X.theta` and `X.sticks`. A Gaussian one has `X.variance`,
    `X.intercept` and `X.coefficients`. The observed site is `X`.
    """
    from bnppl.models.custom import CustomFamily, custom_model

    custom, relaxed = isinstance(prior, CustomFamily), relax is not None or group is not None
    if custom + relaxed + (missing == "marginalize") > 1:
        raise InputError("Use only one of a CustomFamily, relax= and missing='marginalize'.")
    if custom:
        return custom_model(data, dag, prior)
    if relaxed:
        from bnppl.models.relaxed import relaxed_model

        return relaxed_model(data, dag, prior, relax, group)
    problem = prepare(data, dag, prior, missing=missing)
    if problem.table.holed:
        from bnppl.models.incomplete import incomplete_model

        return incomplete_model(problem)
    return network_model(problem)
