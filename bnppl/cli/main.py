"""The entry point: finds the subcommand and turns failures into exit codes."""

import gc
import importlib
import os
import sys
import warnings
from typing import Any, NoReturn

import click

from bnppl._version import __version__
from bnppl.cli.flags import with_flags
from bnppl.cli.streams import guard_streams
from bnppl.core.errors import InputError, ResultWarning
from bnppl.core.interrupt import INTERRUPTED, exit_on_interrupt
from bnppl.core.jax_cache import use_compilation_cache
from bnppl.core.progress import show_progress
from bnppl.core.text import printable

COMMANDS = (
    "score",
    "check",
    "equivalence",
    "structures",
    "compare",
    "sensitivity",
    "assumptions",
    "report",
)
BAD_INPUT, INTERNAL_ERROR = 2, 70


def _refuse(error: InputError) -> NoReturn:
    click.echo(f"error: {printable(with_flags(str(error)))}", err=True)
    sys.exit(BAD_INPUT)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module = "report" if cmd_name == "report" else "commands"  # which is quicker to import
        return getattr(importlib.import_module(f"bnppl.cli.{module}"), cmd_name)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            # The command prints these itself.
            with show_progress(), warnings.catch_warnings(action="ignore", category=ResultWarning):
                return super().invoke(ctx)
        except InputError as error:
            _refuse(error)
        except MemoryError:
            click.echo("error: out of memory. Use fewer columns, states or parents.", err=True)
            ctx.exit(BAD_INPUT)
        except KeyboardInterrupt:
            click.echo("interrupted", err=True)
            ctx.exit(INTERRUPTED)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="bnppl")
def cli() -> None:
    """Tells you whether to trust a Bayesian network's marginal likelihood.

    DATA is a file, - for standard input, example:coronary or example:marks.

    Exit codes: 0 done or agree, 1 disagree, 2 bad input, 3 inconclusive.
    """


def main() -> None:
    exit_on_interrupt()
    guard_streams()
    use_compilation_cache()
    # Importing JAX and tracing models make many objects and little garbage.
    gc.set_threshold(100_000)
    try:
        # On Windows, click would take a model string such as [A] for a pattern of file names.
        cli(prog_name="bnppl", windows_expand_args=False)
    except InputError as error:  # the help could not be written
        _refuse(error)
    except Exception as error:
        if os.environ.get("BNPPL_TRACEBACK"):
            raise
        # Python's own exit code for a crash is 1, which a script would read as "disagree".
        click.echo(
            f"internal error: {printable(repr(error))}. This is a bug in bnppl; "
            "set BNPPL_TRACEBACK=1 to see where.",
            err=True,
        )
        sys.exit(INTERNAL_ERROR)
    finally:
        gc.freeze()  # or Python would search them all for garbage as it exits
