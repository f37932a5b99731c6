"""The states of a categorical column, from its labels and from what was declared."""

import difflib
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from bnppl.core.errors import InputError, listing, suggestion
from bnppl.io.tables.labels import TOTAL, alike, clean, likeness_key, spacing_key, spell
from bnppl.io.tables.numerals import parse

_COMMON = 20  # cells of a label beside which a single cell is suspect
_INTEGER = re.compile(r"[+-]?[0-9]{1,100}")
_SIMPLE_NUMBER = re.compile(r"[-+.,\deE]+")


class States(NamedTuple):
    states: tuple[str, ...]
    code: dict[str, int]  # the state that each label stands for
    notes: list[str]


def name_states(
    column: str,
    tally: Mapping[str, int],
    value: Mapping[str, float],
    *,
    declared: Sequence[str] | None,
    similar: str | None,
    locate: Callable[[str], str],
) -> States:
    """`tally` counts the cells of each label, and `value` is the number it spells, or NaN."""
    if declared is not None:
        return _declared(column, tally, value, declared, similar, locate)
    notes = []
    identity = {label: _identity(label, value[label]) for label in tally}
    name = {label: _short_name(label, identity[label]) for label in tally}

    def merge(group: Sequence[str]) -> None:
        commonest = max(sorted(group), key=tally.__getitem__)
        spellings = {name[label] for label in group}
        if len(spellings) > 1:
            notes.append(
                f"{column!r}: {listing(sorted(group))} were read as one state, "
                f"{name[commonest]!r}. `similar_labels='keep'` tells them apart."
            )
        name.update(dict.fromkeys(group, name[commonest]))

    def likeness(label: str) -> object:
        return likeness_key(label) if isinstance(identity[label], str) else identity[label]

    if similar == "keep":
        name = {label: label for label in tally}
    else:
        for group in alike(tally, likeness):
            if similar is None and len({identity[label] for label in group}) > 1:
                common = max(group, key=tally.__getitem__)
                rare = min((x for x in group if identity[x] != identity[common]), key=tally.get)  # type: ignore[arg-type]
                raise InputError(
                    f"In column {column!r}, {rare!r} ({locate(rare)}) differs from {common!r} only "
                    "by case, spacing or punctuation. Pass `similar_labels='merge'` if they are "
                    "one state, or `similar_labels='keep'` if they are two."
                )
            merge(group)

    def order(label: str) -> tuple[float, str]:
        return (math.inf if math.isnan(value[label]) else value[label]), name[label]

    states = tuple(dict.fromkeys(name[label] for label in sorted(tally, key=order)))
    number = {state: code for code, state in enumerate(states)}
    notes += _suspicions(column, tally, value, locate)
    return States(states, {label: number[name[label]] for label in tally}, notes)


def _suspicions(
    column: str, tally: Mapping[str, int], value: Mapping[str, float], locate: Callable[[str], str]
) -> Iterator[str]:
    """Notes on states that may be typing errors, subheadings or margins."""
    for label in filter(TOTAL.fullmatch, tally):
        yield f"{column!r}: {label!r} counts as a state. Delete its rows if they hold totals."
    common = [label for label in tally if tally[label] >= _COMMON]
    lone = [label for label in tally if tally[label] == 1 and math.isnan(value[label])]
    if not common or len(lone) > 3 or len(tally) > 50:
        return
    for label in lone:
        is_wordy = len(label.split()) > max(len(other.split()) for other in common)
        if is_wordy or label.startswith("#") or difflib.get_close_matches(label, common, 1, 0.8):
            yield (
                f"{column!r}: {label[:60]!r} occurs only in {locate(label)}, and counts as a "
                "state. Correct it if it is a slip."
            )


def _identity(label: str, value: float) -> str | float:
    """Equal for labels that are surely one state, such as 1 and 1.0."""
    if _INTEGER.fullmatch(label):
        return int(label)  # exact, where a float would merge long codes
    is_simple = math.isfinite(value) and _SIMPLE_NUMBER.fullmatch(label)
    return value if is_simple else spacing_key(label)


def _short_name(label: str, identity: str | float) -> str:
    """1.0 is named 1, so that a state's name does not depend on who saved the file."""
    is_whole = isinstance(identity, float) and identity.is_integer()
    is_padded = re.fullmatch(r"-?\d+[.,]0{0,2}|.*[eE].*", label)
    return spell(identity) if is_whole and is_padded else label


def _declared(
    column: str,
    tally: Mapping[str, int],
    value: Mapping[str, float],
    declared: Sequence[str],
    similar: str | None,
    locate: Callable[[str], str],
) -> States:
    states = tuple(dict.fromkeys(map(clean, declared)))
    lookalikes = alike(states, likeness_key)
    if similar == "merge":
        repeats = {state for group in lookalikes for state in group[1:]}
        states = tuple(state for state in states if state not in repeats)
    number = {state: code for code, state in enumerate(states)}
    code = {label: number[label] for label in tally if label in number}
    if undeclared := [label for label in tally if label not in number and tally[label]]:
        by_identity = {_identity(state, parse(state)): n for state, n in number.items()}
        by_likeness = {likeness_key(state): n for state, n in number.items() if similar == "merge"}
        for label in undeclared:
            match = by_identity.get(_identity(label, value[label]))
            if match is None and (match := by_likeness.get(likeness_key(label))) is None:
                raise InputError(
                    f"In column {column!r}, {label!r} ({locate(label)}) is not among the declared "
                    f"states {listing(states)}.{suggestion(label, states)} Add it to `states`, or "
                    "mark it as missing with `na_values`."
                )
            code[label] = match
    notes = [
        f"{column!r} declares {listing(group)} as separate states. "
        "`similar_labels='merge'` makes them one."
        for group in lookalikes
        if similar is None
    ]
    seen = {code[label] for label in code if tally[label]}
    if unseen := [state for state in states if number[state] not in seen]:
        notes.append(f"{column!r} declares {listing(unseen)}: never seen, but counted as a state.")
    return States(states, code, notes)
