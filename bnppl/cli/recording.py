"""What was typed: the command that repeats a run, and the files that it names."""

import os
import re
import shlex
from collections import Counter
from typing import Any

import click
from click.core import ParameterSource

# They say where the work runs and the result goes, and change no number.
_NOT_REPEATED = ("scheduler", "save", "as_json", "out", "keep_rows")
_NOTES = "bnppl.notes"


class Recorded(click.Command):
    """Notes an option that was given twice, of which click's context keeps no trace."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        _, _, options = self.make_parser(ctx).parse_args(list(args))
        ctx.meta[_NOTES] = tuple(
            f"{option.opts[0]} was given {times} times, and only the last was used."
            + " `bnppl compare` takes several DAGs." * (option.name in ("dag", "versus"))
            for option, times in Counter(options).items()
            if times > 1 and not (option.multiple or getattr(option, "is_flag", True))
        )
        return super().parse_args(ctx, args)


def typing_notes() -> tuple[str, ...]:
    return click.get_current_context().meta.get(_NOTES, ())


def typed_options(context: click.Context) -> dict[click.Option, tuple[Any, ...]]:
    """The values of each option that was typed, and that can change a number."""
    typed = {}
    for option in context.command.params:
        name = str(option.name)
        is_typed = context.get_parameter_source(name) is ParameterSource.COMMANDLINE
        if is_typed and isinstance(option, click.Option) and name not in _NOT_REPEATED:
            value = context.params[name]
            typed[option] = value if isinstance(value, tuple) else (value,)
    return typed


def recorded_command() -> str:
    """The shell command that repeats this run."""
    context = click.get_current_context()
    name, data = str(context.command.name), context.params["data"]
    words = ["bnppl", name, f"./{data}" if re.match("-.", data) else data]
    for option, values in typed_options(context).items():
        for value in values:
            if option.is_flag:
                words += option.opts[:1] if value else option.secondary_opts
            elif option.name != "seed":
                text = repr(value).removesuffix(".0") if isinstance(value, float) else str(value)
                words += [option.opts[0], text]
    out = "report.html" if name == "report" else name
    return shlex.join([*words, "--seed", str(context.params["seed"]), "--out", out])


def input_files() -> list[str]:
    """The files that were typed: as a whole value, as an item of a list, or after NAME=."""
    context = click.get_current_context()
    texts = [str(value) for values in typed_options(context).values() for value in values]
    texts.append(context.params.get("data", ""))
    texts += [item.strip() for text in texts for item in text.split(",")]
    texts += [text.partition("=")[2] for text in texts] + ["/dev/stdin"] * ("-" in texts)
    return [path for path in map(os.path.expanduser, dict.fromkeys(texts)) if os.path.isfile(path)]
