"""The choices that say how to read a table, checked before any file is opened."""

import codecs
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

from bnppl.core.errors import InputError, listing, require_choice, require_whole, suggestion
from bnppl.data.names import split_list

WHITESPACE = " "
_DELIMITER_NAMES = {
    "comma": ",",
    "semicolon": ";",
    "tab": "\t",
    "\\t": "\t",
    "pipe": "|",
    "space": WHITESPACE,
    "whitespace": WHITESPACE,
}


@dataclass(frozen=True)
class ReadOptions:
    """The keyword arguments of `read_table`. None leaves a choice to the reader."""

    categorical: tuple[str, ...] = ()
    continuous: tuple[str, ...] = ()
    states: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    counts: str | None = None
    intervened: str | None = None
    na_values: tuple[str, ...] | None = None
    similar_labels: str | None = None
    names: tuple[str, ...] | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    header_row: int | None = None
    last_row: int | None = None
    sample_size: int | None = None

    @classmethod
    def checked(cls, **given: Any) -> "ReadOptions":
        given = {name: value for name, value in given.items() if value is not None}
        for name, check in _CHECKS.items():
            if name in given:
                given[name] = check(f"`{name}`", given[name])
        require_choice("`decimal`", given.get("decimal", "."), (".", ","))
        require_choice("`similar_labels`", given.get("similar_labels", "keep"), ("keep", "merge"))
        return cls(**given)

    @cached_property
    def given(self) -> set[str]:
        """The names of the options that were set."""
        default = ReadOptions()
        return {f.name for f in fields(self) if getattr(self, f.name) != getattr(default, f.name)}

    def for_column(self, name: str, columns: Collection[str]) -> "ReadOptions":
        """With the `na_values` of one column. An item such as age=99 applies only to its own."""
        if not self.na_values or not any("=" in item for item in self.na_values):
            return self
        markers = []
        for item in self.na_values:
            column, _, marker = item.rpartition("=")
            if column == name or column not in columns:
                markers.append(marker if column == name else item)
        return replace(self, na_values=tuple(markers))

    def refuse(self, names: Sequence[str], source: str, kind: str) -> None:
        """Stop at an option that this kind of source would ignore."""
        for name in names:
            if name in self.given:
                raise InputError(f"`{name}` does not apply to {source}, {kind}. Leave it out.")


def named_sheet(wanted: str | int, titles: Sequence[str], source: str) -> str:
    """The sheet of a workbook, or the table in an R file, that `sheet` names or numbers."""
    by_number = {str(number): title for number, title in enumerate(titles, 1)}
    title = str(wanted) if wanted in titles else by_number.get(str(wanted))
    if title is None:
        raise InputError(
            f"There is no table {wanted!r} in {source}.{suggestion(str(wanted), titles)} "
            f"Give `sheet` a number from 1, or one of {listing(titles, 20)}."
        )
    return title


def _items(option: str, value: object) -> tuple[str, ...]:
    if isinstance(value, str):
        return (value,)
    if not isinstance(value, Iterable) or isinstance(value, bytes):
        raise InputError(f"{option} must be text or a list; got {value!r}.")
    return tuple(map(str, value))


def _list(option: str, value: object) -> tuple[str, ...]:
    return tuple(split_list(value)) if isinstance(value, str) else _items(option, value)


def _states(option: str, value: object) -> dict[str, tuple[str, ...]]:
    if not isinstance(value, Mapping):
        raise InputError(f"{option} must map each column to its states; got {value!r}.")
    declared = {str(name): _list(option, states) for name, states in value.items()}
    for name, states in declared.items():
        if not states or len(set(states)) < len(states):
            raise InputError(f"{option} must list each state of {name!r} once; got {states!r}.")
    return declared


def _column(option: str, value: object) -> str:
    if not isinstance(value, str | int):
        raise InputError(f"{option} must be the name of one column; got {type(value).__name__}.")
    return str(value)


def _delimiter(option: str, value: object) -> str:
    delimiter = _DELIMITER_NAMES.get(str(value).lower(), str(value))
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
        raise InputError(
            f"{option} must be one character, or comma, semicolon, tab, pipe or space; "
            f"got {value!r}."
        )
    return delimiter


def _encoding(option: str, value: object) -> str:
    try:
        "".encode(str(value))
        return codecs.lookup(str(value)).name
    except (LookupError, ValueError):
        raise InputError(
            f"{option} must name a text encoding, such as utf-8, utf-16 or cp1252; got {value!r}."
        ) from None


_CHECKS = {
    "categorical": _items,
    "continuous": _items,
    "states": _states,
    "counts": _column,
    "intervened": _column,
    "na_values": _list,
    "names": _list,
    "delimiter": _delimiter,
    "encoding": _encoding,
    "header_row": lambda option, value: require_whole(option, value, least=1),
    "last_row": lambda option, value: require_whole(option, value, least=1),
    "sample_size": lambda option, value: require_whole(option, value, least=2, most=10**12),
}
