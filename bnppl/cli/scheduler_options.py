"""The option that says where tasks run."""

import functools
from collections.abc import Callable
from typing import Any

import click

from bnppl.core.parallel import use_scheduler


def scheduler_option(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add --scheduler to a command, which runs with its tasks sent there."""

    @click.option(
        "--scheduler",
        metavar="ADDRESS",
        help="Run on the Dask scheduler at this address, such as tcp://127.0.0.1:8786. "
        "[default: this machine's cores]",
    )
    @functools.wraps(command)
    def run(*, scheduler: str | None, **values: Any) -> Any:
        with use_scheduler(scheduler):
            return command(**values)

    return run
