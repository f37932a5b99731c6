"""The library names a parameter in backquotes, as in `target_se=0.1`. Here it becomes a flag."""

import ast
import dataclasses
import re
import shlex
from typing import Any

_RENAMED = {
    "local": "local-prior",
    "network": "prior-network",
    "floor": "prior-floor",
    "mean": "prior-mean",
    "scale": "prior-scale",
}
_SAME = """alpha_mu alpha_w allow around budget categorical chains claim columns continuous
    control counts dag decimal delimiter draws effect_scale effects effort encoding ess
    false_alarm_rate forbid formula group header_row hidden hyperprior intervened joint leaves
    likelihood max_parents members method missing na_values names network_weight ordered predict
    preset quick require roots sampled_members sampler save scheduler seed sheet similar_labels
    states structure_prior target target_se tiers top vary verify versus worst_case
    structure_factor search sample_size keep_rows"""
FLAGS = {name: name.replace("_", "-") for name in _SAME.split()} | _RENAMED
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
    "not_run",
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
    if name not in FLAGS:
        return mention[0]
    if name in _PASTED and value and value[0] in "'\"":
        return f"--{FLAGS[name]} {shlex.quote(ast.literal_eval(value))}"
    return f"--{FLAGS[name]}" + ("" if value is None else " " + (value.strip("'") or "''"))
