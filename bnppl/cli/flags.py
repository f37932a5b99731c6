"""The library names a parameter in backquotes, as in `target_se=0.1`. Here it becomes a flag."""

import ast
import dataclasses
import re
import shlex
from typing import Any, cast

import click

_RENAMED = {
    "local": "--local-prior",
    "network": "--prior-network",
    "floor": "--prior-floor",
    "mean": "--prior-mean",
    "scale": "--prior-scale",
}
# Their values are meant to be pasted, and hold the user's own names and labels.
_PASTED = {"likelihood", "categorical", "continuous", "counts", "group", "na_values"}
_PASTED |= {"effect_scale"}

# Quoted text is matched only to be skipped, because it is the user's own.
_MENTION = re.compile(r"""(?<!\w)(['"])(?:\\.|.)*?\1|`(\w+)(?:=([^`]*))?`""")
# The fields of results that hold advice, or records that do.
_ADVICE = {
    "warnings",
    "notes",
    "reasons",
    "problems",
    "detail",
    "next_step",
    "matters_detail",
}
_ADVICE |= {"check", "sensitivity", "assumptions", "findings", "levels", "verification"}
_ADVICE |= {"diagnostics", "hidden_causes", "left_out", "worst_case", "witnesses", "options"}
_ADVICE |= {"structures", "chosen"}


def with_flags(value: Any) -> Any:
    """A message, or a result, whose advice names flags in place of parameters."""
    if isinstance(value, str):
        return _MENTION.sub(_flag, value)
    if isinstance(value, tuple):
        return tuple(map(with_flags, value))
    if isinstance(value, dict):
        return {key: with_flags(item) for key, item in value.items()}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        names = _ADVICE.intersection(field.name for field in dataclasses.fields(value))
        return dataclasses.replace(value, **{n: with_flags(getattr(value, n)) for n in names})
    return value


def _flag(mention: re.Match[str]) -> str:
    _, name, value = mention.groups()
    flag = name and _flag_of(name)
    if not flag:
        return mention[0]
    if name in _PASTED and value and value[0] in "'\"":
        return f"{flag} {shlex.quote(ast.literal_eval(value))}"
    return flag + ("" if value is None else " " + (value.strip("'") or "''"))


def _flag_of(parameter: str) -> str | None:
    """The flag of that name, if any command has one: advice may be meant for another command."""
    flag = _RENAMED.get(parameter, "--" + parameter.replace("_", "-"))
    context = click.get_current_context().find_root()
    group = cast(click.Group, context.command)
    for name in group.list_commands(context):
        command = cast(click.Command, group.get_command(context, name))
        if any(flag in option.opts for option in command.params):
            return flag
    return None
