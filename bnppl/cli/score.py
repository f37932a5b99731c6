"""bnppl score"""

import click

import bnppl
from bnppl.cli.options import dag_option, seed_option
from bnppl.cli.output import Output, output_options
from bnppl.cli.prior_options import prior_options
from bnppl.cli.table_options import table_options
from bnppl.data.table import Table
from bnppl.priors.joint import Prior


@click.command()
@table_options
@dag_option
@prior_options
@seed_option
@output_options
def command(table: Table, dag: str | None, prior: Prior, seed: int, output: Output) -> None:
    """Compute the closed-form log marginal likelihood."""
    output.finish(bnppl.score(table, dag, prior))
