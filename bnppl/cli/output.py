"""Printing and saving a result."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NoReturn

import click

from bnppl.cli.flags import with_flags
from bnppl.cli.options import option_group
from bnppl.cli.recording import input_files, typing_notes
from bnppl.core.errors import InputError
from bnppl.core.result import Result, json_text
from bnppl.core.text import printable
from bnppl.views import dispatch

EXIT_CODES = {"agree": 0, "disagree": 1, "inconclusive": 3}


@dataclass(frozen=True)
class Output:
    as_json: bool
    out: Path | None
    keep_rows: bool = False

    def __post_init__(self) -> None:
        # Now, so that a long run does not end with nowhere to go.
        if self.out is not None:
            from bnppl.io.folders import require_saveable

            require_saveable(self.out, input_files())

    def finish(self, result: Result) -> NoReturn:
        """Print the result, save it if asked, and exit with its verdict's code."""
        self.show_and_save(as_shown(result))
        raise exit_with_verdict(result)

    def show_and_save(self, result: Result) -> None:
        try:
            if self.as_json:
                _print_notes(result.notes)
                if line := dispatch.choice_line(result):
                    click.echo(printable(line), err=True)
                click.echo(json_text(result))
            else:
                warnings = dispatch.opening(result)
                click.echo(printable(warnings), nl=False)
                _print_notes(dispatch.other_notes(result))
                click.echo(printable(result.summary().removeprefix(warnings)))
        finally:
            # A failure to print must not cost the result.
            if self.out is not None:
                from bnppl.io.storage import save

                written = as_written(result, self.keep_rows)
                _print_notes(save(written, self.out, input_files(), keep_rows=self.keep_rows))
                click.echo(printable(f"saved in {self.out}"), err=True)


def as_shown(result: Any) -> Any:
    """With the command line's own notes, and with flags in place of parameters."""
    return with_flags(replace(result, notes=(*result.notes, *typing_notes())))


@lru_cache(maxsize=1)  # so that a page which is both saved and written is drawn once
def as_written(result: Result, keep_rows: bool) -> Result:
    """What the files hold, with flags in the text that stands in for withheld rows."""
    return with_flags(result.for_writing(keep_rows))


def exit_with_verdict(result: Result) -> click.exceptions.Exit:
    return click.exceptions.Exit(EXIT_CODES[getattr(result, "verdict", None) or "agree"])


def _print_notes(notes: Iterable[str]) -> None:
    for text in dispatch.note_lines(notes):
        click.echo(printable(text), err=True)


def named_path(context: click.Context, option: click.Parameter, value: str | None) -> Path | None:
    """An empty path, as an unset shell variable gives, would mean the working directory."""
    if value in ("", "-"):
        raise InputError(f"{option.opts[0]} needs a path; got {value!r}.")
    return None if value is None else Path(value)


json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
keep_rows_option = click.option(
    "--keep-rows",
    is_flag=True,
    help="Let the files hold values of single rows, such as plotted points and each row's log "
    "likelihood. Then guard them as you would the data.",
)
output_options = option_group(
    "output",
    Output,
    json_option,
    click.option(
        "--out",
        metavar="DIRECTORY",
        callback=named_path,
        help="Save the result, with its plots, tables and draws, in this directory.",
    ),
    keep_rows_option,
)
