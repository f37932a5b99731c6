"""Text, tables, figures and HTML of results.

The module named like a kind of result has its `summary` and `tables`. It may also have a
`headline`, further `files` to save, `draws` for ArviZ, and a `page`.
"""

from collections.abc import Iterable
from typing import Any

from bnppl.core.text import family_label
from bnppl.graph import DAG


def by_column(records: Iterable[Any], names: Iterable[str]) -> dict[str, list[Any]]:
    """From dicts or dataclasses. A table without rows keeps its header."""
    rows = [record if isinstance(record, dict) else vars(record) for record in records]
    return {name: [row[name] for row in rows] for name in names}


def part_label(dag: DAG, name: str) -> str:
    """A family with its parents. A part that is no family keeps its name, cut if it is long."""
    if name in dag.nodes:
        return family_label(name, dag.parents(name))
    first, *others = name.split(" + ")
    return name if len(name) <= 48 or not others else f"{first} + {len(others)} more families"


def chance(probability: float) -> str:
    """A probability that is not rounded to certainty."""
    if 0 < probability < 0.0005:
        return f"{probability:.1g}"
    return ">0.999" if probability >= 0.9995 else f"{probability:.3f}"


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
