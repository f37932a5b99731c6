"""Records as the columns of a table."""

import dataclasses
from collections.abc import Iterable
from typing import Any

from bnppl.core.result import BULKY


def by_column(records: Iterable[Any], names: Iterable[str]) -> dict[str, list[Any]]:
    """From dicts or dataclasses. A table without rows keeps its header."""
    rows = [record if isinstance(record, dict) else vars(record) for record in records]
    return {name: [row[name] for row in rows] for name in names}


def field_names(kind: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(kind) if field.metadata != BULKY]
