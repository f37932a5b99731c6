"""Options that several commands share, and groups that reach a command as one argument."""

import functools
from collections.abc import Callable
from typing import Any

import click

from bnppl.core.errors import InputError
from bnppl.core.parallel import use_scheduler

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]


def stacked(*options: Decorator) -> Decorator:
    """Several decorators as one, in the order in which the help lists them."""
    return lambda command: functools.reduce(lambda f, add: add(f), reversed(options), command)


def option_group(name: str, build: Callable[..., Any], *options: Decorator) -> Decorator:
    """Add `options` to a command, which receives `build(**their values)` as `name`."""
    keys = [str(p.name) for p in click.command(stacked(*options)(lambda: None)).params]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**values: Any) -> Any:
            built = build(**{key: values.pop(key) for key in keys})
            return command(**values, **{name: built})

        return stacked(*options)(run)

    return decorate


def repeatable(flag: str, metavar: str, text: str) -> Decorator:
    return click.option(flag, multiple=True, metavar=metavar, help=text)


def only_one(
    context: click.Context, option: click.Parameter, values: tuple[str, ...]
) -> str | None:
    """Click would keep the last of several, and silently drop the rest."""
    if len(values) > 1:
        raise InputError(f"{option.opts[0]} was given {len(values)} times. Put it all in one.")
    return values[0] if values else None


def number(flag: str, default: float, text: str) -> Decorator:
    """It takes a whole number if `default` is one."""
    return click.option(flag, default=default, help=f"{text} [default: {default:g}]")


def choice(flag: str, values: str, text: str, case_sensitive: bool = True) -> Decorator:
    """The first of the `values` is the default."""
    choices = click.Choice(values.split(), case_sensitive)
    return click.option(flag, type=choices, default=values.split()[0], show_default=True, help=text)


def scheduler_option(command: Command) -> Command:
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


dag_option = click.option(
    "--dag", metavar="DAG", help="A model string such as [A][B|A][C|A:B], or a file."
)
group_option = click.option(
    "--group",
    metavar="COLUMN",
    help="The column that names a row's subject, of whom only the first row is used; or none, if "
    "the rows are independent. assumptions tests for differences between the groups instead, as "
    "does report if they are sites or batches.",
)
seed_option = click.option(
    "--seed", type=click.IntRange(min=0), default=0, help="Same seed, same result. [default: 0]"
)
