"""bnppl equivalence"""

from typing import Any

import click

import bnppl
from bnppl.cli.options import dag_option, seed_option
from bnppl.cli.output import Output, output_options
from bnppl.cli.prior_options import prior_options
from bnppl.cli.scheduler_options import scheduler_option
from bnppl.cli.table_options import table_options
from bnppl.data.table import Table
from bnppl.priors.joint import Prior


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
@click.option(
    "--members",
    default=200,
    show_default=True,
    help="Compare at most this many members. A larger class is sampled.",
)
@click.option(
    "--sampled-members",
    default=4,
    show_default=True,
    help="Compare this many members by bridge sampling; 0 skips that level.",
)
@click.option(
    "--draws",
    default=4000,
    show_default=True,
    help="Draws from the joint prior for each family's independence tests.",
)
@click.option(
    "--target-se",
    default=0.1,
    show_default=True,
    help="The standard error, in nats, to reach for each sampled difference.",
)
@click.option(
    "--effort", default=1.0, show_default=True, help="Scale the sampler's draws and budgets."
)
@seed_option
@scheduler_option
@output_options
def command(table: Table, dag: str | None, prior: Prior, output: Output, **options: Any) -> None:
    """Test that equivalent DAGs are treated alike.

    Likelihoods, prior densities, closed forms, sampled evidence and parameter independence each
    get their own verdict.
    """
    output.finish(bnppl.equivalence(table, dag, prior, **options))
