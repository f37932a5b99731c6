"""Small pieces of a page's prose."""

import math
from collections.abc import Iterable


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def some(names: Iterable[str], most: int = 5) -> str:
    distinct = list(dict.fromkeys(names))
    more = f" and {len(distinct) - most} more" if len(distinct) > most else ""
    return ", ".join(distinct[:most]) + more


def number(value: float | None, layout: str = ",.4f") -> str:
    if value is None or not math.isfinite(value):
        return "–"
    return format(value, layout).replace("-", "−")
