"""The public way to a structure's NumPyro model."""

import warnings
from collections.abc import Callable

from bnppl.core.errors import InputError, ResultWarning
from bnppl.data.hidden import Hidden, one_choice, with_hidden
from bnppl.data.screening import named_group, screened
from bnppl.io.graphs.constraints import Names
from bnppl.io.graphs.read import GraphSource
from bnppl.io.tables.read import TableSource
from bnppl.likelihoods.binding import with_likelihood
from bnppl.likelihoods.choices import Likelihoods
from bnppl.likelihoods.protocol import Prior
from bnppl.models.incomplete.network import incomplete_model
from bnppl.models.network import network_model
from bnppl.models.sharing import sharing_model
from bnppl.problem import (
    Missing,
    incomplete_rows_rule,
    keeps_rows,
    prepare,
    read_own_dag,
    require_columns,
    takes_table,
)


@takes_table
def model(
    data: TableSource,
    dag: GraphSource | None = None,
    prior: Prior | None = None,
    *,
    likelihood: Likelihoods = None,
    effect_scale: float | None = None,
    missing: Missing = None,
    hidden: Hidden = None,
    group: str | None = None,
    grouped_nodes: Names | None = None,
    hierarchical_nodes: Names | bool = False,
) -> Callable[..., None]:
    """The structure as an ordinary NumPyro model, with the local priors that `prior` implies.

    Args:
        data: The table, in any form that `read_table` takes.
        dag: The structure, in any form that `read_dag` takes.
        prior: The prior or custom family. The default is BDeu and BGe.
        likelihood, effect_scale: As in `MixedPrior`, such as `likelihood="regression"`.
        missing: As in `score`. The missing cells of rows that are kept are integrated out.
        hidden: Nodes that are no columns, with their numbers of states, as in "H=2".
        group: A column whose values each get their own parameters, or "none" as in `score`.
        grouped_nodes: The nodes that differ by group. By default, all but the group's column and
            its ancestors.
        hierarchical_nodes: The nodes that share a hierarchical prior, or True for all.

    Returns:
        A function to call with no arguments, or with `simulate=N` for N new rows. A categorical
        node X has the sites `X.theta` and `X.sticks`, and a Gaussian one `X.variance`,
        `X.intercept` and `X.coefficients`. The observed site is `X`.
    """
    data, prior = with_likelihood(data, prior, likelihood, effect_scale)
    data.require_rows("`bnppl.model`")
    states = one_choice(hidden)
    dag = read_own_dag(with_hidden(data, states), dag)[0]
    names = [node for node in dag.nodes if node not in states]
    data = screened(data.matched(names), names, searching=False, group=group, tests_groups=True)
    group, dropped = named_group(data, group), tuple[str, ...]()
    if grouped_nodes is not None and group is None:
        raise InputError("`grouped_nodes` needs `group`, the column that holds the groups.")
    shares = group is not None or bool(hierarchical_nodes)
    if shares and keeps_rows(missing, hidden):
        raise InputError(
            "`group` and `hierarchical_nodes` cannot go with `missing='marginalize'` or `hidden`."
        )
    if missing is None and not states:
        missing, dropped = incomplete_rows_rule(require_columns(data, dag), prior, not shares)
    for note in (*data.omissions, *dropped):
        warnings.warn(note, ResultWarning, stacklevel=3)
    problem = prepare(data, dag, prior, missing=missing, hidden=hidden)
    problem.prior.require("model", "`bnppl.model`")
    if shares:
        return sharing_model(problem, data, group, grouped_nodes, hierarchical_nodes)
    return incomplete_model(problem) if problem.table.incomplete else network_model(problem)
