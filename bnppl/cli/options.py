"""Groups of options that reach a command as one argument."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import click

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def option_group(name: str, build: Callable[..., Any], *options: Decorator) -> Decorator:
    """Add `options` to a command, which receives `build(**their values)` as `name`."""
    keys = list(inspect.signature(build).parameters)

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(command)
        def run(**values: Any) -> Any:
            built = build(**{key: values.pop(key) for key in keys})
            return command(**values, **{name: built})

        decorated: Callable[..., Any] = run
        for option in reversed(options):
            decorated = option(decorated)
        return decorated

    return decorate


dag_option = click.option(
    "--dag", metavar="DAG", help="A model string such as [A][B|A][C|A:B], or a file."
)
seed_option = click.option(
    "--seed", type=click.IntRange(min=0), default=0, help="Same seed, same result. [default: 0]"
)
