"""Text, tables, figures and HTML of results.

The module named like a kind of result has its `summary` and `tables`. It may also have a
`headline`, further `files` to save, `draws` for ArviZ, and a `page`.
"""

from collections.abc import Iterable
from typing import Any


def by_column(records: Iterable[Any], names: Iterable[str]) -> dict[str, list[Any]]:
    """From dicts or dataclasses. A table without rows keeps its header."""
    rows = [record if isinstance(record, dict) else vars(record) for record in records]
    return {name: [row[name] for row in rows] for name in names}


def class_size(members: int) -> str:
    return f"{members:,}" if members < 10**12 else "over 10^12"


def missable_mode(resolution: float | None) -> str:
    if resolution is None:
        return ""
    if resolution >= 1:
        return "The search for modes did not finish, so a mode of any size could have been missed."
    return (
        f"A mode that holds less than {100 * resolution:.2g}% of the prior could have been missed."
    )
