"""bnppl report"""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn

import click
from click.core import ParameterSource

import bnppl
from bnppl.cli import commands
from bnppl.cli.options import dag_option, group_option, option_group, scheduler_option, seed_option
from bnppl.cli.output import (
    Output,
    as_shown,
    as_written,
    exit_with_verdict,
    json_option,
    keep_rows_option,
    named_path,
)
from bnppl.cli.prior_options import prior_options
from bnppl.cli.recording import Recorded, input_files, recorded_command, typed_options
from bnppl.cli.table_options import table_options
from bnppl.core.errors import InputError
from bnppl.core.text import printable
from bnppl.io.pages import require_page_path
from bnppl.io.storage import is_saved
from bnppl.reporting.results import Report


class _Destination:
    def __init__(self, as_json: bool, out: Path | None, save: Path | None, keep_rows: bool) -> None:
        if out is not None:
            if os.path.exists(out) and any(map(out.samefile, input_files())):
                raise InputError(f"{str(out)!r} is an input of this run. Give --out another name.")
            require_page_path(out)
        elif not as_json and save is None:
            raise InputError("Say where the page goes, as in --out report.html.")
        self.output, self.page = Output(as_json, save, keep_rows), out

    def finish(self, report: Report) -> NoReturn:
        report, keep_rows = as_shown(report), self.output.keep_rows
        written = as_written(report, keep_rows)
        try:
            self.output.show_and_save(report)
        finally:
            if self.page is not None:
                written.to_html(self.page, keep_rows=keep_rows)
                click.echo(printable(f"wrote {self.page}"), err=True)
        raise exit_with_verdict(report)


_destination_options = option_group(
    "destination",
    _Destination,
    json_option,
    click.option("--out", metavar="FILE.html", callback=named_path, help="Write the page here."),
    click.option(
        "--save",
        metavar="DIRECTORY",
        callback=named_path,
        help="Also save the results, from which the page can be made again without a run.",
    ),
    keep_rows_option,
)


@click.command()
@click.argument("results", nargs=-1)
@_destination_options
def _from_saved(results: tuple[str, ...], destination: _Destination) -> None:
    """Make the page from saved results, with no second run."""
    destination.finish(bnppl.report([bnppl.load(path) for path in results]))


class _Command(Recorded):
    """Takes saved results in place of DATA."""

    def make_context(
        self, info_name: str | None, args: list[str], parent: Any = None, **extra: Any
    ) -> click.Context:
        probe = super().make_context(info_name, list(args), parent, resilient_parsing=True)
        data = probe.params.get("data")
        if isinstance(data, str) and is_saved(data):
            if used := [option.opts[0] for option in typed_options(probe)]:
                raise InputError(
                    f"{data!r} is a saved result, and is reported as it was run. "
                    f"Leave out {', '.join(used)}, or give the table to run again."
                )
            return _from_saved.make_context(info_name, args, parent, **extra)
        return super().make_context(info_name, args, parent, **extra)


@click.command(cls=_Command)
@table_options
@group_option
@dag_option
@prior_options
@commands.space_options
@click.option(
    "--search",
    type=click.Choice(["auto", "exact", "mcmc", "none"]),
    help="How to find the probabilities of arcs and of the DAG's class. [default: auto, but none "
    "for a --dag on over 20 variables, or 10 with --quick]",
)
@commands.search_options
@click.option(
    "--effects/--no-effects", default=None, help="Give effect sizes. [default: where possible]"
)
@commands.check_options
@commands.sweep_options
@commands.design_options
@click.option(
    "--quick",
    is_flag=True,
    help="Leave out nested sampling, sampled equivalent DAGs and sampled relaxed models.",
)
@seed_option
@scheduler_option
@_destination_options
def report(destination: _Destination, **options: Any) -> None:
    """Write one page that answers three questions, for a reviewer.

    Is the number right? Does the conclusion survive other priors? Do the assumptions hold? The
    exit code follows the first answer.

    Without --dag, the best structure is found first. In place of DATA, give the directory of a
    saved report, or those of a saved check, sensitivity, assumptions and structures. Then nothing
    is run again.
    """
    context = click.get_current_context()
    # An option that was not typed keeps the library's default, which depends on --quick.
    typed = {
        name: value
        for name, value in options.items()
        if context.get_parameter_source(name) is not ParameterSource.DEFAULT
    }
    made = bnppl.report(**typed)
    destination.finish(replace(made, command=recorded_command()))
