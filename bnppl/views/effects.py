"""The sizes of effects, within the results that have them."""

import math
from collections.abc import Sequence
from typing import Any

from bnppl.core.result import plain
from bnppl.core.text import columns, paragraph
from bnppl.scoring.effects import Effect
from bnppl.views import by_column

_SHOWN = 40
_NOT_IDENTIFIED = (
    "\nAn effect is not identified if the other parents determine its parent, or if some values"
    "\nof the parents never have one of the outcomes."
)
_HEADER = ("from", "to", "change", "outcome", "measure", "estimate", "low", "high")


def table_text(effects: Sequence[Effect], title: str = "Effects") -> str:
    if not effects:
        return ""
    rows = [("arc", "change", "measure", "estimate", "95% interval")]
    rows += map(row, effects[-_SHOWN:])  # the outcomes usually come last
    more = f"\nThe JSON also has the {len(effects) - _SHOWN:,} effects on earlier nodes."
    lost = _NOT_IDENTIFIED * any(effect.estimate is None for effect in effects[-_SHOWN:])
    opening = (
        f"{title}, with the node's other parents held fixed. They are causal only if the DAG is."
    )
    return f"{paragraph(opening)}\n{columns(rows, '<<<><')}{more * (len(effects) > _SHOWN)}{lost}"


def row(effect: Effect) -> tuple[str, str, str, str, str]:
    head = f"{effect.head} ({effect.outcome})" if effect.outcome else effect.head
    return (f"{effect.tail} → {head}", effect.change, effect.measure, *_numbers(effect))


def _numbers(effect: Effect) -> tuple[str, str]:
    """With enough digits to show the width of the interval."""
    if effect.estimate is None or effect.low is None or effect.high is None:
        return "", "not identified"
    values, width = (effect.estimate, effect.low, effect.high), effect.high - effect.low
    ratio = "ratio" in effect.measure
    if not math.isfinite(width) or (ratio and (effect.low == 0 or width < 1e-6 * effect.high)):
        return "", "rescale the parent to see it"
    spread = ratio and effect.high > 10 * effect.low
    digits = 1 - math.floor(math.log10(width)) if width > 0 else 3
    fixed, digits = not spread and -4 <= digits <= 7, max(digits, 0)
    middle, low, high = (f"{x:.{digits}f}" if fixed else f"{x:.3g}" for x in values)
    return middle, f"{low} to {high}"


def tables(effects: Sequence[Effect]) -> dict[str, Any]:
    return {"effects": by_column(plain(effects), _HEADER)} if effects else {}
