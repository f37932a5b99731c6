"""bnppl equivalence"""

import functools
from typing import Any

import click

import bnppl
from bnppl.cli.options import dag_option, seed_option
from bnppl.cli.output import Output, output_options
from bnppl.cli.prior_options import prior_options
from bnppl.cli.scheduler_options import scheduler_option
from bnppl.cli.table_options import table_options
from bnppl.data.table import Table
from bnppl.likelihoods.protocol import Prior

_number = functools.partial(click.option, show_default=True)


@click.command()
@table_options
@dag_option
@prior_options
@click.option(
    "--control",
    type=click.Choice(["mixture", "sigmoid", "tilted"]),
    help="Swap in a known case: a mixture of two Dirichlet priors, the sigmoid family, or a "
    "bivariate normal-Wishart times f(w_12).",
)
@_number("--members", default=200, help="Compare at most this many; a larger class is sampled.")
@_number("--sampled-members", default=4, help="Compare this many by sampling; 0 skips that level.")
@_number("--draws", default=4000, help="Draws from the joint prior for each family.")
@_number(
    "--target-se", default=0.1, help="The standard error, in nats, for each sampled difference."
)
@_number("--effort", default=1.0, help="Scale the sampler's draws and budgets.")
@seed_option
@scheduler_option
@output_options
def command(table: Table, dag: str | None, prior: Prior, output: Output, **options: Any) -> None:
    """Test that equivalent DAGs are treated alike.

    Likelihoods, prior densities, closed forms, sampled evidence and parameter independence each
    get their own verdict.
    """
    output.finish(bnppl.equivalence(table, dag, prior, **options))
