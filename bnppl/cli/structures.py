"""bnppl structures"""

from typing import Any

import click

import bnppl
from bnppl.cli.options import option_group, seed_option
from bnppl.cli.output import Output, output_options
from bnppl.cli.prior_options import prior_options
from bnppl.cli.scheduler_options import scheduler_option
from bnppl.cli.table_options import table_options
from bnppl.data.table import Table
from bnppl.likelihoods.protocol import Prior


def _space(
    columns: tuple[str, ...],
    max_parents: int | None,
    forbid: tuple[str, ...],
    require: tuple[str, ...],
    roots: tuple[str, ...],
    leaves: tuple[str, ...],
    structure_prior: tuple[str, ...],
    around: str | None,
) -> dict[str, Any]:
    from bnppl.search.structure_prior import parse_structure_prior

    return {
        "columns": columns,
        "max_parents": max_parents,
        "forbid": forbid,
        "require": require,
        "roots": roots,
        "leaves": leaves,
        "structure_prior": parse_structure_prior(structure_prior, around),
    }


def _repeatable(flag: str, metavar: str, text: str) -> Any:
    return click.option(flag, multiple=True, metavar=metavar, help=text)


space_options = option_group(
    "space",
    _space,
    _repeatable("--columns", "COLUMNS", "The variables, comma-separated. [default: all]"),
    click.option(
        "--max-parents",
        type=int,
        help="The most parents of one node. [default: none where every family is quick to "
        "score; else a limit, with a note]",
    ),
    _repeatable("--forbid", "ARCS", "Arcs to rule out: 'A->B,C--D', or a CSV file of from,to."),
    _repeatable("--require", "ARCS", "Arcs that every structure has."),
    _repeatable("--roots", "COLUMNS", "Variables with no parents."),
    _repeatable("--leaves", "COLUMNS", "Variables with no children."),
    _repeatable(
        "--structure-prior",
        "TERMS",
        "uniform (over DAGs), classes, penalty=NATS, kappa=K, 'A->B=PROBABILITY' or "
        "beliefs=FILE. Terms multiply. [default: uniform]",
    ),
    click.option("--around", metavar="DAG", help="The centre of kappa. [default: --prior-network]"),
)


@click.command()
@table_options
@prior_options
@space_options
@click.option(
    "--method",
    type=click.Choice(["auto", "exact", "mcmc"]),
    default="auto",
    help="[default: auto, which is exact up to 18 variables and often to 20]",
)
@click.option("--top", type=int, default=10, help="How many classes to list. [default: 10]")
@click.option("--chains", type=int, default=4, help="Chains of MCMC. [default: 4]")
@click.option("--draws", type=int, default=1000, help="Draws in each chain. [default: 1000]")
@click.option("--predict", metavar="FILE", help="New rows, to predict by averaging structures.")
@click.option("--target", metavar="COLUMN", help="The column of the new rows to predict.")
@seed_option
@scheduler_option
@output_options
def command(
    table: Table, prior: Prior, space: dict[str, Any], output: Output, **settings: Any
) -> None:
    """Find the best structure and the probability of each arc."""
    output.finish(bnppl.structures(table, prior, **space, **settings))
