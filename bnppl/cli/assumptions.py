"""bnppl assumptions"""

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

group_option = click.option(
    "--group", metavar="COLUMN", help="Test whether the parameters differ between its values."
)
ordered_option = click.option(
    "--ordered", is_flag=True, help="The rows are in the order of collection: test for drift."
)


@click.command()
@table_options
@dag_option
@prior_options
@group_option
@ordered_option
@click.option("--quick", is_flag=True, help="Skip the sampled relaxed models. Takes seconds.")
@click.option(
    "--false-alarm-rate",
    type=float,
    default=0.03,
    help="The chance of any false alarm, over all nodes and checks together. [default: 0.03]",
)
@click.option("--effort", type=float, default=1.0, help="Scales the number of draws. [default: 1]")
@seed_option
@scheduler_option
@output_options
def command(table: Table, dag: str | None, prior: Prior, output: Output, **options: Any) -> None:
    """Test the assumptions, and say which violations matter."""
    output.finish(bnppl.assumptions(table, dag, prior, **options))
