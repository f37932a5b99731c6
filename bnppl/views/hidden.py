"""The classes of hidden nodes, and the approximations that stand beside a sum over them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bnppl.core.text import columns, paragraph
from bnppl.core.withholding import Withheld

if TYPE_CHECKING:
    from bnppl.completion.classes import HiddenClasses

APPROXIMATIONS = {"cheeseman_stutz": "Cheeseman-Stutz", "bic": "BIC"}
_PROFILES_SHOWN = 16
_OVERLAPPING = 0.8  # below this certainty


def description(classes: "HiddenClasses") -> str:
    text = (
        f"Classes of the hidden {classes.node}, from the largest: means over their rows ± standard "
        f"deviations. A row's likeliest class has a mean probability of {classes.certainty:.2f}."
    )
    overlap = " The classes overlap, so the data barely determine their profiles."
    return text + overlap * (classes.certainty < _OVERLAPPING)


def profile_rows(classes: "HiddenClasses", most: int) -> list[tuple[str, ...]]:
    """A header, the shares and the first profiles. Of two states, only the second is shown."""
    names = [profile.column for profile in classes.profiles]
    profiles = [
        profile
        for index, profile in enumerate(classes.profiles)
        if names.count(profile.column) != 2 or names.index(profile.column) != index
    ]

    def cells(mean: Sequence[float], sd: Sequence[float], forms: str = ".3f .3f") -> list[str]:
        first, second = forms.split()
        return [f"{m:{first}} ± {s:{second}}" for m, s in zip(mean, sd, strict=True)]

    rows = [
        ("", *(f"class {number}" for number in range(1, len(classes.shares) + 1))),
        ("share of rows", *cells(classes.shares, classes.share_sd)),
    ]
    for own in profiles[:most]:
        if own.state is None:
            rows.append((f"mean of {own.column}", *cells(own.mean, own.sd, ".5g .2g")))
        else:
            rows.append((f"{own.column} = {own.state}", *cells(own.mean, own.sd)))
    if len(profiles) > most:
        rows.append((f"and {len(profiles) - most:,} more", *[""] * len(classes.shares)))
    return rows


def text(hidden: Sequence["HiddenClasses"]) -> str:
    parts = []
    for classes in (own for own in hidden if len(own.shares) > 1):
        rows, align = profile_rows(classes, _PROFILES_SHOWN), "<" + ">" * len(classes.shares)
        parts.append(f"{paragraph(description(classes))}\n{columns(rows, align, wrap=0)}")
    return "\n\n".join(parts)


def tables(hidden: Sequence["HiddenClasses"]) -> dict[str, Any]:
    """`classes` has each row that was read, with its cells."""
    if not hidden:
        return {}
    profiles = []
    for own in hidden:
        entries = [(own.node, None, own.shares, own.share_sd)]
        for column, state, *moments in (*entries, *(vars(p).values() for p in own.profiles)):
            for number, (mean, sd) in enumerate(zip(*moments, strict=True), 1):
                shown = str(number) if column == own.node else state
                record = {"hidden": own.node, "class": number, "column": column, "state": shown}
                profiles.append(record | {"mean": mean, "sd": sd})
    return {"profiles": profiles, "classes": _by_row(hidden)}


def _by_row(hidden: Sequence["HiddenClasses"]) -> dict[str, Any] | Withheld:
    if isinstance(hidden[0].cells, Withheld):
        return hidden[0].cells
    by_row: dict[str, Any] = {}
    for name, values in hidden[0].cells.items():
        states = [own.state for own in hidden[0].profiles if own.column == name]
        by_row[name] = values if states == [None] else np.array([*states, None], object)[values]
    for own in hidden:
        by_row |= {
            f"P({own.node}={k})": p for k, p in enumerate(np.transpose(own.probabilities), 1)
        }
    return by_row
