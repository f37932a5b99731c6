"""bnppl check"""

from typing import Any

import click

import bnppl
from bnppl.cli.options import dag_option, option_group, seed_option
from bnppl.cli.output import Output, output_options
from bnppl.cli.prior_options import prior_options
from bnppl.cli.scheduler_options import scheduler_option
from bnppl.cli.table_options import table_options
from bnppl.data.table import Table
from bnppl.likelihoods.protocol import Prior


def _keywords(
    method: str,
    target_se: float,
    joint: bool,
    claim: float | None,
    missing: str,
    effort: float,
    sampled_members: int,
) -> dict[str, Any]:
    return dict(locals())


check_options = option_group(
    "checking",
    _keywords,
    click.option(
        "--method",
        type=click.Choice(["bridge", "nested", "both"]),
        default="both",
        show_default=True,
        help="The estimators to run.",
    ),
    click.option(
        "--target-se",
        default=0.1,
        show_default=True,
        help="The largest standard error to accept for the bridge's total, in nats. Nested "
        "sampling aims at five times this.",
    ),
    click.option("--joint", is_flag=True, help="Sample the whole network as one target."),
    click.option("--claim", type=float, help="Judge another tool's total in place of ours."),
    click.option(
        "--missing",
        type=click.Choice(["drop", "marginalize"]),
        default="drop",
        show_default=True,
        help="Drop incomplete rows, or sum and integrate the missing cells out.",
    ),
    click.option(
        "--effort", default=1.0, show_default=True, help="Scale the draws and budgets by this."
    ),
    click.option(
        "--sampled-members",
        default=3,
        show_default=True,
        help="Compare this many equivalent DAGs by sampling, the given one included.",
    ),
)


@click.command()
@table_options
@dag_option
@prior_options
@check_options
@seed_option
@scheduler_option
@output_options
def command(
    table: Table, dag: str | None, prior: Prior, checking: dict[str, Any], seed: int, output: Output
) -> None:
    """Check the closed form against bridge and nested sampling."""
    output.finish(bnppl.check(table, dag, prior, seed=seed, **checking))
