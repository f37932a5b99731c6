"""Commands that remember how they were typed, so that a result can say how to repeat it."""

import os
import re
import shlex
from collections import Counter
from collections.abc import Iterable
from typing import Any

import click

# They say where the work runs and the result goes, and change no number.
_NOT_REPEATED = ("scheduler", "save", "as_json", "out", "keep_rows")
_KEY, _FILES, _NOTES = "bnppl.command", "bnppl.files", "bnppl.notes"


class Recorded(click.Command):
    def make_context(
        self, info_name: str | None, args: list[str], parent: Any = None, **extra: Any
    ) -> click.Context:
        typed, order = self.parsed(info_name, args, parent)
        context = super().make_context(info_name, args, parent, **extra)
        context.meta[_KEY] = self._repeat({"seed": "0", **typed})
        context.meta[_FILES] = _named_files(v for k, v in typed.items() if k not in _NOT_REPEATED)
        context.meta[_NOTES] = tuple(
            f"{option.opts[0]} was given {times} times, and only the last was used."
            + " `bnppl compare` takes several DAGs." * (option.name in ("dag", "versus"))
            for option, times in Counter(order).items()
            if times > 1 and not (option.multiple or getattr(option, "is_flag", True))
        )
        return context

    def parsed(
        self, info_name: str | None, args: list[str], parent: Any
    ) -> tuple[dict[str, Any], list[Any]]:
        """The text of each option that was typed, and the options in the order of typing."""
        probe = click.Context(self, parent, info_name, resilient_parsing=True)
        typed, _, order = self.make_parser(probe).parse_args(list(args))
        return typed, order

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


def _named_files(values: Iterable[Any]) -> list[str]:
    """A file may be a whole value, or an item of a list, or follow NAME=."""
    texts = [x for v in values for x in (v if isinstance(v, list) else [v]) if isinstance(x, str)]
    texts += [item.strip() for text in texts for item in text.split(",")]
    texts += [text.partition("=")[2] for text in texts] + ["/dev/stdin"] * ("-" in texts)
    return [path for path in map(os.path.expanduser, dict.fromkeys(texts)) if os.path.isfile(path)]


def input_files() -> list[str]:
    return click.get_current_context().meta.get(_FILES, [])


def typing_notes() -> tuple[str, ...]:
    return click.get_current_context().meta.get(_NOTES, ())


def recorded_command() -> str | None:
    return click.get_current_context().meta.get(_KEY)
