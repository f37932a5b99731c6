"""Taking the values of single rows out of a result, before it is written to a file.

A record that holds such values defines `withhold_rows`, which returns it without them, or returns
the record itself if none are left. The records inside it have been through theirs by then.
"""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, NoReturn

from bnppl.core.errors import InputError
from bnppl.core.records import record_name

# The mean and variance of fewer rows than this give each of them away.
FEWEST_IN_A_GROUP = 3


@dataclasses.dataclass(frozen=True)
class Withheld:
    """Stands where values of single rows were. Any use of it says how to get them."""

    what: str

    def __str__(self) -> str:
        return (
            f"This result was saved without {self.what}, to protect single rows. "
            "Run the analysis again, and save it with `keep_rows`."
        )

    def refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(str(self))

    __array__ = __getitem__ = __iter__ = __len__ = refuse

    def to_plain(self) -> None:
        """In JSON it is null."""

    def __bool__(self) -> bool:
        return True

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):  # pickle, NumPy and notebooks probe for these
            raise AttributeError(name)
        self.refuse()


def without_rows(value: Any) -> Any:
    """The value with every record's rows withheld. It is the same object if there were none."""
    parts = _parts(value)
    changed = {key: new for key, old in parts.items() if (new := without_rows(old)) is not old}
    if record_name(type(value)):
        value = dataclasses.replace(value, **changed) if changed else value
        return value.withhold_rows() if hasattr(value, "withhold_rows") else value
    if not changed:
        return value
    merged = {**parts, **changed}
    return merged if isinstance(value, Mapping) else type(value)(merged.values())


def withheld_in(value: Any) -> Iterator[Withheld]:
    """Everything that has been taken out of the value."""
    if isinstance(value, Withheld):
        yield value
    for part in _parts(value).values():
        yield from withheld_in(part)


def _parts(value: Any) -> Mapping[Any, Any]:
    if isinstance(value, str | int | float):
        return {}
    if record_name(type(value)):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, tuple | list):
        return dict(enumerate(value))
    return value if isinstance(value, Mapping) else {}
