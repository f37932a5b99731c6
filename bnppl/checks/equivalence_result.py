"""The result of `equivalence`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bnppl.checks.equivalence_levels import Level
from bnppl.graph.dag import DAG
from bnppl.result import BULKY, Result, Verdict
from bnppl.text import counted, paragraph

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

TITLES = {
    "likelihood": "likelihoods",
    "prior": "prior densities",
    "closed_form": "closed forms",
    "sampled": "sampled evidence",
    "independence": "parameter independence",
}


@dataclass(frozen=True)
class Member:
    """A member's log evidence less that of the DAG that was asked about. None if not computed."""

    dag: DAG
    closed_form: float | None
    sampled: float | None = None
    se: float | None = None


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Equivalence(Result):
    """Whether equivalent DAGs are treated alike. `tested` of the class's `members` were compared.

    `max_gap` is how far their closed forms lie from the DAG's, in nats; None if there are none.
    """

    kind = "equivalence"

    dag: DAG
    verdict: Verdict
    members: int
    tested: int
    max_gap: float | None
    levels: dict[str, Level]
    interventional: bool
    seed: int
    data_sha256: str
    compared: tuple[Member, ...] = field(metadata=BULKY)

    @property
    def headline(self) -> str:
        def titles(verdict: Verdict) -> str:
            levels = self.levels.items()
            return ", ".join(TITLES[n] for n, at in levels if at.applies and at.verdict == verdict)

        kind = "interventional equivalence class" if self.interventional else "equivalence class"
        if self.members == 1:
            scope = f"This DAG is alone in its {kind}, so there was nothing to compare it with."
        elif self.tested == self.members:
            scope = f"All {self.members:,} members of the {kind} were compared."
        else:
            size = f"{self.members:,}" if self.members < 10**12 else "over 10^12"
            scope = f"{self.tested:,} of the {size} members of the {kind} were drawn and compared."
        if self.verdict == "disagree":
            return f"DISAGREE at: {titles('disagree')}. {scope}"
        if self.verdict == "inconclusive":
            return f"INCONCLUSIVE at: {titles('inconclusive')}. {scope}"
        return f"AGREE. {scope}"

    def summary(self) -> str:
        width = max(map(len, TITLES.values())) + 2
        lines = [
            paragraph(
                f"{TITLES[name]:<{width}}{level.verdict if level.applies else 'not tested':<14}"
                + level.detail,
                " " * (width + 14),
            )
            for name, level in self.levels.items()
        ]
        about = f"{counted(self.rows, 'row')}; {self.prior['summary']}"
        advice = "Equivalence does not show that a score is right; `bnppl check` tests that."
        parts = [f"{paragraph(self.headline)}\n{paragraph(about)}", "\n".join(lines)]
        return "\n\n".join([*parts, advice] if self.verdict == "agree" else parts)

    def to_frame(self) -> pd.DataFrame:
        """The compared members, with their log evidence less that of `dag`."""
        import pandas as pd

        return pd.DataFrame([{**vars(member), "dag": str(member.dag)} for member in self.compared])

    def figures(self) -> dict[str, Figure]:
        if self.members == 1 or all(m.closed_form is m.sampled is None for m in self.compared):
            return {}
        return {"members": self._members_figure()}

    def attachments(self) -> Mapping[str, Callable[[Path], object]]:
        from bnppl.plots.style import figure_files
        from bnppl.sheets import write_csv

        members = {"members.csv": lambda path: write_csv(self.to_frame(), path)}
        return {**members, **figure_files(self.figures())}

    def _members_figure(self) -> Figure:
        from matplotlib.ticker import MaxNLocator

        from bnppl.plots import style

        figure = style.new_figure(7, 3.4)
        axes = figure.subplots()
        numbered = list(enumerate(self.compared, 1))
        exact = [(n, m.closed_form) for n, m in numbered if m.closed_form is not None]
        sampled = [(n, m.sampled, 2 * (m.se or 0)) for n, m in numbered if m.sampled is not None]
        axes.axhline(0, color=style.PALE, zorder=0)
        if exact:
            axes.plot(
                *zip(*exact, strict=True), ".", color=style.INK, label="closed form", zorder=3
            )
        if sampled:
            places, gaps, errors = np.array(sampled).T
            axes.errorbar(places, gaps, errors, fmt="o", label="sampled, ± 2 errors")
        low, high = axes.get_ylim()
        axes.set_ylim(min(low, -0.01), max(high, 0.01))  # so that rounding does not look like a gap
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set(
            title="Log evidence across the equivalence class",
            xlabel="member (1 is the given DAG)",
            ylabel="difference from member 1, nats",
        )
        axes.legend(frameon=False)
        return figure
