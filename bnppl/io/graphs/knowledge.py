"""Tiers of variables, as text such as "a,b;c" or in one of Tetrad's knowledge files."""

import itertools
import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from bnppl.core.errors import InputError
from bnppl.data.names import find_column
from bnppl.graph import Arc
from bnppl.io.graphs.constraints import Names, read_names
from bnppl.io.graphs.text_files import text_in

# Text, a file, or a list of tiers.
Tiers = str | os.PathLike[str] | Iterable[Names] | None

_SECTIONS = ("addtemporal", "forbiddirect", "requiredirect", "forbiddengroup", "requiredgroup")
_TIER = re.compile(r"([0-9]{1,6})([*-]{0,2})")
_WORD = re.compile(r'"([^"]*)"|([^\s,;"]+)')


class Knowledge(NamedTuple):
    """No arc leads into an earlier tier. A variable that is in none is free."""

    tiers: tuple[tuple[str, ...], ...] = ()
    forbidden: tuple[Arc, ...] = ()
    required: tuple[Arc, ...] = ()


def read_knowledge(given: Tiers, names: Sequence[str]) -> Knowledge:
    """The tiers among `names`, and the arcs that a knowledge file forbids and requires."""
    if given is None:
        return Knowledge()
    if isinstance(given, os.PathLike) or (isinstance(given, str) and _is_file(given, names)):
        with text_in(given) as text:
            return _checked(_parse_tetrad(text, names))
    if not isinstance(given, Iterable):
        raise InputError(f"`tiers` takes text such as 'a,b;c', a list or a file; got {given!r}.")
    listed = given.split(";") if isinstance(given, str) else given
    tiers = tuple(filter(None, (read_names(tier, names, "`tiers`") for tier in listed)))
    if len(tiers) == 1:
        raise InputError(
            f"`tiers` needs two tiers or more, with semicolons between them, as in 'a,b;c'. "
            f"Put it in quotes, or a shell ends the command there; got {given!r}."
        )
    return _checked(Knowledge(tiers))


def _is_file(text: str, names: Sequence[str]) -> bool:
    return os.path.exists(text) or (
        text not in names and not re.search("[;,]", text) and "." in text
    )


def _checked(knowledge: Knowledge) -> Knowledge:
    for name, times in Counter(itertools.chain(*knowledge.tiers)).items():
        if times > 1:
            raise InputError(f"`tiers` puts {name!r} in two tiers. Keep it in one.")
    return knowledge


def _parse_tetrad(text: str, names: Sequence[str]) -> Knowledge:
    """A tier marked * has no arcs within it, and one marked - has none past the next tier."""
    lines: dict[str, list[tuple[int, list[str]]]] = {section: [] for section in _SECTIONS}
    section = None
    for number, line in enumerate(text.split("\n"), 1):
        words = [quoted or bare for quoted, bare in _WORD.findall(line)]
        if not words or words[0].startswith(("//", "#")) or words[0].lower() == "/knowledge":
            continue
        if len(words) == 1 and words[0].lower() in _SECTIONS:
            section = words[0].lower()
        elif section is None:
            raise InputError(
                f"Line {number} must start a section of a Tetrad knowledge file: "
                f"{', '.join(_SECTIONS)}; got {line!r:.60}."
            )
        else:
            lines[section].append((number, words))
    if section is None:
        raise InputError("It is empty. Give a Tetrad knowledge file, or text such as 'a,b;c'.")
    tiers: dict[int, list[str]] = {}
    marks: set[tuple[int, str]] = set()
    for number, (first, *words) in lines["addtemporal"]:
        if (tier := _TIER.fullmatch(first)) is None:
            raise InputError(f"Line {number} must start with its tier's number; got {first!r:.60}.")
        tiers.setdefault(int(tier[1]), []).extend(_variables(words, names, number))
        marks |= {(int(tier[1]), mark) for mark in tier[2]}
    forbidden = [
        (tail, head)
        for (one, tails), (other, heads) in itertools.product(tiers.items(), repeat=2)
        if (one == other and (one, "*") in marks) or (other > one + 1 and (one, "-") in marks)
        for tail, head in itertools.product(tails, heads)
        if tail != head
    ]
    forbidden += _arcs(lines["forbiddirect"], lines["forbiddengroup"], names)
    required = _arcs(lines["requiredirect"], lines["requiredgroup"], names)
    ordered = tuple(tuple(dict.fromkeys(tiers[n])) for n in sorted(tiers) if tiers[n])
    return Knowledge(ordered, tuple(dict.fromkeys(forbidden)), tuple(dict.fromkeys(required)))


def _arcs(
    direct: Sequence[tuple[int, list[str]]],
    grouped: Sequence[tuple[int, list[str]]],
    names: Sequence[str],
) -> list[Arc]:
    """A direct arc takes one line. A group takes a line of tails and then a line of heads."""
    for number, words in direct:
        if len(words) != 2:
            raise InputError(f"Line {number} must hold two names; put one with spaces in quotes.")
    if len(grouped) % 2:
        raise InputError(f"The group on line {grouped[-1][0]} needs a second line, of heads.")
    sides = [_variables([word], names, number) for number, words in direct for word in words]
    sides += [_variables(words, names, number) for number, words in grouped]
    pairs = zip(sides[::2], sides[1::2], strict=True)
    return [(a, b) for tails, heads in pairs for a in tails for b in heads if a != b]


def _variables(words: Iterable[str], names: Sequence[str], number: int) -> list[str]:
    """Tetrad writes a space in a name as a period, and reads * as any text."""
    variables = []
    for word in words:
        pattern = re.compile(".*".join(map(re.escape, word.split("*"))))
        alike = [
            name for name in names if any(map(pattern.fullmatch, (name, name.replace(" ", "."))))
        ]
        variables += (
            [word]
            if word in names
            else alike or [find_column(word, names, f"Line {number}", "the table")]
        )
    return variables
