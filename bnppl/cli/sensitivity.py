"""bnppl sensitivity"""

from typing import Any

import click

import bnppl
from bnppl.cli.options import dag_option, seed_option
from bnppl.cli.output import Output, output_options
from bnppl.cli.prior_options import prior_options
from bnppl.cli.scheduler_options import scheduler_option
from bnppl.cli.structures import space_options
from bnppl.cli.table_options import table_options
from bnppl.data.table import Table
from bnppl.likelihoods.protocol import Prior

vary_option = click.option(
    "--vary",
    multiple=True,
    metavar="NAME[=LOW:HIGH[:POINTS]]",
    help="One or two of ess, network-weight, alpha-mu, alpha-w, prior-mean, mean-shift, "
    "prior-scale and scale-factor. [default: ess=0.1:1000 for categorical columns, "
    "alpha-mu=0.01:100 for continuous ones]",
)


@click.command()
@table_options
@dag_option
@click.option("--versus", metavar="DAG", help="A second DAG, for a Bayes factor against --dag.")
@vary_option
@click.option(
    "--hyperprior",
    default="flat",
    metavar="DENSITY",
    help="For integrating a hyperparameter out: flat (on the grid's scale), uniform, "
    "lognormal=MEDIAN:SIGMA or gamma=SHAPE:RATE. [default: flat]",
)
@click.option("--verify", is_flag=True, help="Check the range's ends and the flips by sampling.")
@prior_options
@space_options
@seed_option
@scheduler_option
@output_options
def command(
    table: Table, prior: Prior, space: dict[str, Any], output: Output, **settings: Any
) -> None:
    """Find out whether a conclusion survives another prior.

    With --dag and --versus, the conclusion is which of them wins. With --dag alone, it is the
    evidence on each present and each absent arc. With neither, it is the winning class.
    """
    output.finish(bnppl.sensitivity(table, prior=prior, **space, **settings))
