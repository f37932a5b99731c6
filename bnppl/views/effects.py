"""The sizes of effects, within the results that have them."""

import math
from collections.abc import Collection, Sequence
from typing import Any

from bnppl.core.result import plain
from bnppl.core.text import columns, paragraph
from bnppl.graph import Arc
from bnppl.scoring.effects import Effect
from bnppl.views import by_column
from bnppl.views.links import is_among, link

_SHOWN = 40
_NOT_IDENTIFIED = (
    "An effect is not identified if the other parents determine its parent, or if some values "
    "of the parents never have one of the outcomes."
)
_ASSOCIATION = "For A — B the direction is unknown, and the row is only the regression of B on A."
_HEADER = ("from", "to", "change", "outcome", "measure", "estimate", "low", "high")


def table_text(
    effects: Sequence[Effect], title: str = "Effects", undirected: Collection[Arc] = ()
) -> str:
    if not effects:
        return ""
    rows = [("arc", "change", "measure", "estimate", "95% interval")]
    shown = effects[-_SHOWN:]  # the outcomes usually come last
    rows += (row(effect, undirected) for effect in shown)
    more = f"\nThe JSON also has the {len(effects) - _SHOWN:,} effects on earlier nodes."
    notes = "".join(f"\n{paragraph(note)}" for note in footnotes(shown, undirected))
    opening = (
        f"{title}, with the node's other parents held fixed. They are causal only if the DAG is."
    )
    return f"{paragraph(opening)}\n{columns(rows, '<<<><')}{more * (len(effects) > _SHOWN)}{notes}"


def footnotes(effects: Sequence[Effect], undirected: Collection[Arc]) -> list[str]:
    needed = {
        _ASSOCIATION: any(is_among((effect.tail, effect.head), undirected) for effect in effects),
        _NOT_IDENTIFIED: any(effect.estimate is None for effect in effects),
    }
    return [note for note, applies in needed.items() if applies]


def row(effect: Effect, undirected: Collection[Arc] = ()) -> tuple[str, str, str, str, str]:
    label = link((effect.tail, effect.head), undirected, " ")
    label += f" ({effect.outcome})" if effect.outcome else ""
    return (label, effect.change, effect.measure, *_numbers(effect))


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
