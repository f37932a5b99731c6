"""One error budget for all tests together, and the findings that follow from it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from scipy import special

from bnppl.core.arrays import Ints
from bnppl.criticism.catalogue import ASSUMPTIONS
from bnppl.criticism.findings import Finding, Panel, Status

# A violation counts as one that "could have been missed" if it is found less often than this.
POWER = 0.8

Missed = Callable[[float], tuple[float | None, str]]


@dataclass(frozen=True, kw_only=True, eq=False)
class HypothesisTest:
    """One assumption tested at one node, before the threshold is known."""

    assumption: str
    nodes: tuple[str, ...]
    p_value: float
    effect: float
    seen: str
    missed: Missed  # from a threshold to a size and a sentence
    panel: Panel
    others: Mapping[str, float] = field(default_factory=dict)  # further nodes, with p-values
    split: Ints | None = None  # for each row, the part of the table whose parameters differ
    next_step: str = ""  # for a violation, in place of the assumption's usual one


@dataclass(frozen=True)
class ChiSquare:
    """A statistic that is χ² with `df` degrees of freedom if the assumption holds.

    Those of separate rows add up. Each then counts towards `share` by its `variation`.
    """

    statistic: float = 0.0
    df: int = 0
    rows: float = 0.0
    explained: float = 0.0  # the part of `variation` that is explained, beyond what chance gives
    variation: float = 0.0  # what was left to explain, such as a residual sum of squares
    shortfall: float = 0.0  # how far below `df` the statistic's mean is, in sparse tables

    @classmethod
    def of_score(cls, statistic: float, df: int, rows: float) -> "ChiSquare":
        """From a score or rank statistic, which is the number of rows times an R²."""
        return cls(statistic, df, rows, statistic - df, max(rows - 1 - df, 1))

    def __add__(self, other: "ChiSquare") -> "ChiSquare":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return ChiSquare(*(mine + theirs for mine, theirs in pairs))

    @property
    def p_value(self) -> float:
        return float(special.chdtrc(self.df, max(self.statistic, 0.0))) if self.df else 1.0

    @property
    def share(self) -> float:
        """The partial R², adjusted for what the added terms would explain by chance."""
        return min(max(self.explained / self.variation, 0.0), 1.0) if self.variation else 0.0

    def detectable(self, threshold: float) -> float:
        """The noncentrality, per row, that is found with probability POWER."""
        critical = special.chdtri(self.df, threshold)
        return float(special.chndtrinc(critical, self.df, 1 - POWER) + self.shortfall) / self.rows


def cox_snell(excess: float, rows: float) -> float:
    """The R² of a categorical node, from twice the log likelihood ratio less its chance value."""
    return -math.expm1(-max(excess, 0.0) / rows)


def strongest(tests: Sequence[ChiSquare]) -> tuple[int, float]:
    """The index of the most significant test, and its p-value allowing for the others."""
    index = min(range(len(tests)), key=lambda at: (tests[at].p_value, -tests[at].share))
    return index, min(1.0, tests[index].p_value * sum(test.df > 0 for test in tests))


def missed_share(what: str, tests: Sequence[ChiSquare], among: int) -> Missed:
    """What the weakest of `tests` could miss, when `among` tests share the threshold."""

    def missed(threshold: float) -> tuple[float, str]:
        size = max(test.detectable(threshold / among) for test in tests if test.df)
        share = -math.expm1(-size)
        return share, (
            f"{what} that explains under {percent(share)} of the remaining variation could have "
            "been missed."
        )

    return missed


def percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.095 else f"{100 * share:.2g}%"


def finding(
    assumption: str, nodes: Sequence[str], status: Status, detail: str, **fields: Any
) -> Finding:
    entry = ASSUMPTIONS[assumption]
    if status != "untested":
        step = entry.next_step if status == "violated" else "Nothing to do."
        fields = {"next_step": step, "effect_unit": entry.effect, **fields}
    if fields.get("panel") is not None:
        fields["plot"] = f"{assumption}.png"
    return Finding(
        assumption=assumption,
        about=entry.about,
        nodes=tuple(nodes),
        status=status,
        detail=detail,
        **fields,
    )


def untested(assumption: str, nodes: Sequence[str], reason: str, next_step: str = "") -> Finding:
    return finding(assumption, nodes, "untested", reason, next_step=next_step or "Nothing to do.")


def judge(test: HypothesisTest, threshold: float) -> Finding:
    shared = {"effect": test.effect, "p_value": test.p_value, "panel": test.panel}
    if test.p_value < threshold:
        others = [name for name, p_value in test.others.items() if p_value < threshold]
        step = test.next_step or ASSUMPTIONS[test.assumption].next_step
        nodes = [*test.nodes, *others]
        return finding(test.assumption, nodes, "violated", test.seen, next_step=step, **shared)
    size, sentence = test.missed(threshold)
    detail = f"No violation found. {sentence}"
    return finding(test.assumption, test.nodes, "holds", detail, missed=size, **shared)
