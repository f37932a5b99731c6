"""bnppl score"""

from dataclasses import replace

import click

import bnppl
from bnppl.cli.options import dag_option, seed_option
from bnppl.cli.output import Output, output_options
from bnppl.cli.prior_options import prior_options
from bnppl.cli.table_options import table_options
from bnppl.core.errors import InputError
from bnppl.data.table import Table
from bnppl.likelihoods.protocol import Prior
from bnppl.scoring.score import Score


def _require_closed_form(context: click.Context, option: click.Parameter, missing: str) -> None:
    if missing == "marginalize":
        raise InputError(
            "--missing marginalize has no closed form, so `score` cannot give it. "
            "Run `bnppl check` with the same options, which estimates it by sampling."
        )


@click.command()
@table_options
@dag_option
@prior_options
@click.option(
    "--missing",
    type=click.Choice(["drop", "marginalize"]),
    default="drop",
    metavar="drop",
    expose_value=False,
    callback=_require_closed_form,
    help="Rows with a missing cell are dropped. `check --missing marginalize` keeps them.",
)
@seed_option
@output_options
def command(table: Table, dag: str | None, prior: Prior, seed: int, output: Output) -> None:
    """Compute the closed-form log marginal likelihood.

    --out also saves the DAG, the posterior parameters and the fitted network.
    """
    result = bnppl.score(table, dag, prior)
    output.finish(result if output.out is None else _with_posterior(result, table, prior))


def _with_posterior(result: Score, table: Table, prior: Prior) -> Score:
    try:
        posterior = bnppl.posterior(table, result.dag, prior)
    except InputError as error:
        return replace(result, notes=(*result.notes, f"No parameters were saved: {error}"))
    notes = result.notes
    if not any(name.startswith("posterior.") for name in posterior.attachments()):
        notes += (
            "No network file was saved, because no format holds this network or it is too large. "
            "parameters.csv has its parameters.",
        )
    return replace(result, posterior=posterior, notes=notes)
