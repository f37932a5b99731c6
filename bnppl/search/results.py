"""The posterior over structures, as a result."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from bnppl.arrays import Floats
from bnppl.graph.dag import DAG, Arc
from bnppl.result import BULKY, Result, plain
from bnppl.search.wording import chance
from bnppl.text import columns, counted, paragraph

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_CLASSES_SHOWN, _PAIRS_SHOWN, _ROWS_SHOWN = 5, 15, 5
_LEAST_TIMES_DRAWN = 5


@dataclass(frozen=True)
class StructureClass:
    """An equivalence class, through its best allowed member `dag`.

    `probability` is that of all its allowed members together. `arcs` point the same way in all
    of them. `log_structure_prior` is `dag`'s, up to a constant that all structures share.
    """

    dag: DAG
    log_marginal_likelihood: float
    log_structure_prior: float
    probability: float
    estimated: bool  # whether `probability` rests on a sample
    size: int
    arcs: tuple[Arc, ...]
    edges: tuple[Arc, ...]
    change: str  # from the best structure's class


@dataclass(frozen=True)
class Link:
    """The posterior probability of an arc, or of an adjacency. `se` is 0 when it is exact."""

    tail: str
    head: str
    probability: float
    se: float

    def to_plain(self) -> dict[str, Any]:
        return {"from": self.tail, "to": self.head, "probability": self.probability, "se": self.se}


@dataclass(frozen=True)
class ChainDiagnostics:
    """Over the log posterior, the number of arcs and each arc that is in doubt."""

    chains: int
    draws: int
    max_rhat: float
    min_ess: float
    max_spread: float  # between two chains' probabilities for one arc
    searches_agreeing: int
    problems: tuple[str, ...]
    log_posterior: Floats = field(metadata=BULKY)  # (chains, draws), up to a constant

    def resolves(self, probability: float) -> bool:
        """Whether a class was drawn often enough for its frequency to mean something."""
        return round(probability * self.chains * self.draws) >= _LEAST_TIMES_DRAWN


@dataclass(frozen=True)
class Prediction:
    """Columns with one value for each new row, averaged over `structures` DAGs.

    Those that hold the share `exact_share` of the posterior have their exact weights. The rest
    of it is represented by draws.
    """

    target: str | None
    columns: dict[str, tuple[Any, ...]]
    structures: int
    exact_share: float


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Structures(Result):
    """`best` is the DAG with the highest score plus log structure prior, with its class."""

    kind = "structures"

    method: Literal["exact", "mcmc"]
    best: StructureClass
    best_is_proven: bool
    classes: tuple[StructureClass, ...]
    classes_proven: int  # so many of `classes` are known to be the most probable of all
    arcs: tuple[Link, ...]
    adjacencies: tuple[Link, ...]
    expected_arcs: float
    structures_allowed: int | None
    constraints: dict[str, Any]
    structure_prior: dict[str, Any]
    diagnostics: ChainDiagnostics | None
    prediction: Prediction | None
    seed: int

    @property
    def headline(self) -> str:
        best = self.best
        among = f" of {self.structures_allowed:,}" if self.structures_allowed else ""
        opening = f"The best structure{among}"
        if not self.best_is_proven:
            opening = "The best structure that the search found (a better one may exist)"
        if self.diagnostics and not self.diagnostics.resolves(best.probability):
            odds = "was drawn too rarely to estimate, so rely on the arc probabilities"
        elif best.estimated:
            odds = f"has posterior probability about {best.probability:.2g}"
        else:
            odds = f"has posterior probability {chance(best.probability)}"
        return (
            f"{opening} has {counted(len(best.dag.arcs), 'arc')}. "
            f"Its class of {counted(best.size, 'DAG')} {odds}."
        )

    def summary(self) -> str:
        problems = self.diagnostics.problems if self.diagnostics else ()
        scores = [
            ("log marginal likelihood", f"{self.best.log_marginal_likelihood:.3f}", ""),
            (
                "log structure prior",
                f"{self.best.log_structure_prior:.3f}",
                f"+ constant; {self.structure_prior['summary']}",
            ),
        ]
        parts = [
            *(paragraph(f"WARNING: {problem}") for problem in problems),
            f"{paragraph(self.headline)}\n{self.best.dag}",
            f"{columns(scores, '<><')}\n"
            + paragraph(f"{counted(self.rows, 'row')}; {self.prior['summary']}; {self._how()}"),
            self._class_table(),
            self._pair_table(),
            self._prediction_table(),
        ]
        return "\n\n".join(filter(None, parts))

    def _how(self) -> str:
        if (run := self.diagnostics) is None:
            return "exact"
        return (
            f"MCMC, {run.chains} chains of {run.draws:,} draws, R-hat ≤ {run.max_rhat:.3f}, "
            f"ESS ≥ {run.min_ess:.0f}; {run.searches_agreeing} of {run.chains} searches "
            "reached this score"
        )

    def _class_table(self) -> str:
        shown = self.classes[:_CLASSES_SHOWN]
        if not shown:
            return (
                "No class was drawn often enough to rank: the posterior is spread over very many."
            )
        title = "top classes" if self.classes_proven >= len(shown) else "top classes found"
        rows = [
            (
                f"~{found.probability:.3f}" if found.estimated else chance(found.probability),
                f"{found.size:,}",
                f"{found.log_marginal_likelihood:.3f}",
                _clipped(found.change or "the best structure's"),
            )
            for found in shown
        ]
        return columns([("probability", "DAGs", "score", title), *rows], ">>><")

    def _pair_table(self) -> str:
        arcs = {(arc.tail, arc.head): arc.probability for arc in self.arcs}
        pairs = [pair for pair in self.adjacencies if pair.probability >= 0.01]
        title = f"{self.expected_arcs:.1f} arcs are expected."
        if len(pairs) > _PAIRS_SHOWN:
            doubtful = set(sorted(pairs, key=lambda p: abs(p.probability - 0.5))[:_PAIRS_SHOWN])
            title += f" Of {len(pairs)} pairs above 0.01, these are the least certain:"
            pairs = [pair for pair in pairs if pair in doubtful]
        rows = []
        for pair in pairs:
            a, b = max(
                (pair.tail, pair.head), (pair.head, pair.tail), key=lambda x: round(arcs[x], 6)
            )
            values = pair.probability, arcs[a, b], arcs[b, a]
            rows.append((a, b, *(f"{value:.3f}" for value in values)))
        table = columns([("A", "B", "adjacent", "A→B", "B→A"), *rows], "<<>>>")
        return f"{title}\n{table}" if rows else title

    def _prediction_table(self) -> str:
        if self.prediction is None:
            return ""
        shown = list(self.prediction.columns.items())[:8]
        cells = [[name, *map(_cell, values[:_ROWS_SHOWN])] for name, values in shown]
        rows = len(shown[0][1])
        rest = " --json and --out give them all." if rows > _ROWS_SHOWN else ""
        return (
            f"Predictions for {counted(rows, 'new row')}, averaged over "
            f"{counted(self.prediction.structures, 'structure')}.{rest}\n"
            + columns(list(zip(*cells, strict=True)), ">" * len(cells))
        )

    def frames(self) -> dict[str, pd.DataFrame]:
        """The tables "arcs", "adjacencies", "classes" and, if asked for, "predictions"."""
        import pandas as pd

        fields = ["from", "to", "probability", "se"]
        scalars = [name for name in vars(self.best) if name not in ("arcs", "edges")]
        tables = {
            "arcs": pd.DataFrame(plain(self.arcs), columns=fields),
            "adjacencies": pd.DataFrame(plain(self.adjacencies), columns=fields),
            "classes": pd.DataFrame(plain(self.classes), columns=scalars),
        }
        if self.prediction is not None:
            tables["predictions"] = pd.DataFrame(self.prediction.columns)
        return tables

    def figures(self) -> dict[str, Figure]:
        from bnppl.search.plots import structure_figures

        return structure_figures(self)

    def attachments(self) -> Mapping[str, Callable[[Path], object]]:
        best = self.best.dag
        return {
            **plots_and_tables(self.figures(), self.frames()),
            "best.txt": best.save,
            "best.dot": best.save,
        }


def plots_and_tables(
    figures: Mapping[str, Figure], frames: Mapping[str, pd.DataFrame]
) -> dict[str, Callable[[Path], object]]:
    from bnppl.plots.style import figure_files
    from bnppl.sheets import write_csv

    tables = {f"{name}.csv": partial(write_csv, frame) for name, frame in frames.items()}
    return {**figure_files(figures), **tables}


def _cell(value: Any) -> str:
    return f"{value:.5g}" if isinstance(value, float) else "" if value is None else str(value)


def _clipped(text: str, most: int = 64) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"
