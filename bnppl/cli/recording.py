"""Commands that remember how they were typed, so that a result can say how to repeat it."""

import re
import shlex
from typing import Any

import click

# They say where the work runs and the result goes, and change no number.
_NOT_REPEATED = ("scheduler", "save", "as_json", "out")
_KEY = "bnppl.command"


class Recorded(click.Command):
    def make_context(
        self, info_name: str | None, args: list[str], parent: Any = None, **extra: Any
    ) -> click.Context:
        typed = self.typed(info_name, args, parent)
        context = super().make_context(info_name, args, parent, **extra)
        context.meta[_KEY] = self._repeat({"seed": "0", **typed})
        return context

    def typed(self, info_name: str | None, args: list[str], parent: Any) -> dict[str, Any]:
        probe = click.Context(self, parent, info_name, resilient_parsing=True)
        return self.make_parser(probe).parse_args(list(args))[0]

    def inputs(self) -> list[click.Option]:
        return [
            p for p in self.params if isinstance(p, click.Option) and p.name not in _NOT_REPEATED
        ]

    def _repeat(self, typed: dict[str, Any]) -> str:
        words: list[str] = []
        for option in self.inputs():
            value, flag = typed.get(option.name or ""), option.opts[0]
            for one in value if isinstance(value, list) else [] if value is None else [value]:
                if isinstance(one, bool):
                    words += [flag] if one else option.secondary_opts
                else:
                    words += [flag, one]
        data = f"./{typed['data']}" if re.match("-.", typed["data"]) else typed["data"]
        out = "report.html" if self.name == "report" else str(self.name)
        return shlex.join(["bnppl", str(self.name), data, *words, "--out", out])


def recorded_command() -> str | None:
    return click.get_current_context().meta.get(_KEY)
