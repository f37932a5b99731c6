"""The public way to a structure's NumPyro model."""

import warnings
from collections.abc import Callable, Mapping

from bnppl.core.errors import InputError, ResultWarning
from bnppl.data.hidden import Hidden, one_choice, with_hidden
from bnppl.data.screening import named_group, screened
from bnppl.io.graphs.read import GraphSource
from bnppl.io.tables.read import TableSource
from bnppl.likelihoods.binding import with_likelihood
from bnppl.likelihoods.choices import Likelihoods
from bnppl.likelihoods.protocol import Prior
from bnppl.models.incomplete.network import incomplete_model
from bnppl.models.network import network_model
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
    relax: str | Mapping[str, str] | None = None,
    group: str | None = None,
) -> Callable[..., None]:
    """The structure as an ordinary NumPyro model, with the local priors that `prior` implies.

    Args:
        data: The table, in any form that `read_table` takes.
        dag: The structure, in any form that `read_dag` takes.
        prior: The prior or custom family. The default is BDeu and BGe.
        likelihood, effect_scale: As in `MixedPrior`, such as `likelihood="regression"`.
        missing: As in `score`. The missing cells of rows that are kept are integrated out.
        hidden: Nodes that are no columns, with their numbers of states, as in "H=2".
        relax: A relaxed model, such as "student_t", for every node that it suits or by node.
        group: A column whose values each get their own parameters, or "none" as in `score`.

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
    if missing is None and not states:
        can_keep = relax is None and group is None
        missing, dropped = incomplete_rows_rule(require_columns(data, dag), prior, can_keep)
    for note in (*data.omissions, *dropped):
        warnings.warn(note, ResultWarning, stacklevel=3)
    if relax is not None or group is not None:
        from bnppl.models.relaxed import relaxed_model

        if keeps_rows(missing, hidden):
            raise InputError(
                "`relax` and `group` cannot go with `missing='marginalize'` or `hidden`."
            )
        return relaxed_model(data, dag, prior, relax, group)
    problem = prepare(data, dag, prior, missing=missing, hidden=hidden)
    problem.prior.require("model", "`bnppl.model`")
    return incomplete_model(problem) if problem.table.incomplete else network_model(problem)
