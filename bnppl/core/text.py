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
    return "\n".join(_lines(text, WIDTH, indent))


def _lines(text: str, width: int, indent: str) -> list[str]:
    return textwrap.wrap(
        text, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def above(value: float, limit: float, places: int = 3) -> str:
    """A value that exceeds a limit, with enough decimal places to show that it does."""
    return f"{value:.{next((p for p in range(places, 12) if round(value, p) > limit), places)}f}"


def columns(rows: Sequence[Sequence[str]], align: str, wrap: int | None = None) -> str:
    """Lay out rows of cells. `align` holds '<' or '>' for each column.

    Long cells of the column `wrap` continue on further lines.
    """
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    if wrap is not None:
        room = max(WIDTH - sum(widths) + widths[wrap] - 2 * (len(widths) - 1), 32)
        continued = [
            [line if k == wrap else "" if number else cell for k, cell in enumerate(row)]
            for row in rows
            for number, line in enumerate(_lines(row[wrap], room, "  ") or [""])
        ]
        return columns(continued, align)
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
