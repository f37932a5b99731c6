"""Plain-text layout for result summaries."""

import math
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence

WIDTH = 96


def decimals(se: float, usual: int = 4) -> int:
    """The decimal places for a value with this standard error, which must not print as zero."""
    return min(max(usual, -math.floor(math.log10(se))), 8) if 0 < se < math.inf else usual


def with_error(value: float, se: float, usual: int = 4) -> str:
    return f"{value:.{decimals(se, usual)}f} ± {se:.{decimals(se, usual)}f}"


def printable(text: str) -> str:
    """Escape control characters, so that a label cannot drive the terminal."""
    return "".join(
        repr(char)[1:-1] if unicodedata.category(char) == "Cc" and char != "\n" else char
        for char in text
    )


def paragraph(text: str, indent: str = "") -> str:
    return textwrap.fill(
        text, WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def columns(rows: Sequence[Sequence[str]], align: str) -> str:
    """Lay out rows of cells. `align` holds '<' or '>' for each column."""
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    layout = "  ".join(f"{{:{side}{width}}}" for side, width in zip(align, widths, strict=True))
    return "\n".join(layout.format(*row).rstrip() for row in rows)


def counted(number: int, noun: str, plural: str | None = None) -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def family_label(node: str, parents: Sequence[str]) -> str:
    if len(parents) > 5:
        return f"{node} | {len(parents)} parents"
    return f"{node} | {', '.join(parents)}" if parents else node


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def some(names: Iterable[str], most: int = 5) -> str:
    distinct = list(dict.fromkeys(names))
    more = f" and {len(distinct) - most} more" if len(distinct) > most else ""
    return ", ".join(distinct[:most]) + more


def joined(items: Sequence[str], most: int = 4) -> str:
    """'a, b and c', cutting a long list short."""
    if len(items) > most:
        return f"{', '.join(items[: most - 1])} and {len(items) - most + 1} more"
    return " and ".join([", ".join(items[:-1]), items[-1]]) if len(items) > 1 else "".join(items)


def clipped(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"
