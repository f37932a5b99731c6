"""Printing and saving a result."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

import click

from bnppl.cli.options import option_group
from bnppl.result import Result
from bnppl.text import paragraph, printable

EXIT_CODES = {"agree": 0, "disagree": 1, "inconclusive": 3}


@dataclass(frozen=True)
class Output:
    as_json: bool
    out: Path | None

    def finish(self, result: Result) -> NoReturn:
        """Print the result, save it if asked, and exit with its verdict's code."""
        for note in result.notes:
            click.echo(printable(paragraph(f"note: {note}", "      ")), err=True)
        if self.as_json:
            click.echo(json.dumps(result.to_dict(), indent=2, allow_nan=False))
        else:
            click.echo(printable(result.summary()))
        if self.out is not None:
            result.save(self.out)
            click.echo(printable(f"saved in {self.out}"), err=True)
        raise click.exceptions.Exit(EXIT_CODES[getattr(result, "verdict", "agree")])


json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
output_options = option_group(
    "output",
    Output,
    json_option,
    click.option(
        "--out",
        type=click.Path(file_okay=False, writable=True, path_type=Path),
        help="Save the result, with its plots, tables and draws, in this directory.",
    ),
)
