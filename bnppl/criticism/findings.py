"""The records that `bnppl.assumptions` returns, with the small plots that they keep."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.core.result import BULKY, TableResult, plain
from bnppl.core.withholding import Withheld
from bnppl.criticism.catalogue import ASSUMPTIONS
from bnppl.graph import DAG, Arc
from bnppl.samplers.agreement import rounding

Status = Literal["holds", "violated", "untested"]


@dataclass(frozen=True, eq=False)
class Panel:
    """What one small plot shows: `y` against `x`, and the band that the model expects.

    One that shows single rows has a `pooled` panel, which takes its place in files. One that shows
    means of groups has their `sizes`, so that the smallest groups can be left out there.
    """

    x_label: str
    y_label: str
    x: Floats
    y: Floats
    style: Literal["points", "line", "bars"] = "points"
    band: Floats | None = None  # rows: x, low, high
    trend: Floats | None = None  # rows: x, y
    ticks: tuple[str, ...] = ()
    log_x: bool = False
    pooled: "Panel | None" = None
    sizes: np.ndarray | None = None

    def for_files(self) -> "Panel | None":
        """None if nothing is left to show."""
        if self.sizes is None:
            return self.pooled or self
        small = (self.sizes < FEWEST_IN_A_POINT) & ~np.isnan(self.y)
        if small.all():
            return None
        return replace(self, y=np.where(small, np.nan, self.y)) if small.any() else self


MAX_POINTS, FEWEST_IN_A_POINT = 400, 5
LARGEST_RESIDUAL = "largest residual"


def evenly(count: int, most: int) -> Ints:
    """At most `most` evenly spaced indices, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def with_extremes(values: Floats, most: int = MAX_POINTS) -> Ints:
    """About `most` indices, which include the smallest and largest values."""
    order = np.argsort(values)
    return np.unique([*evenly(len(values), most), *order[:10], *order[-10:]])


def quantile_bins(values: Floats, most: int = 10) -> Ints:
    """Bins of about equal count, numbered from 0. Equal values share one."""
    count = int(np.clip(len(values) // 20, 2, most))
    edges = np.quantile(values, np.arange(1, count) / count, method="lower")
    found = np.searchsorted(edges, values) if len(np.unique(values)) > count else values
    return np.unique(found, return_inverse=True)[1]


def merged_bins(bins: Ints) -> Ints:
    """Neighbouring bins are joined until each holds enough rows to be shown as one point."""
    labels, label, held = [], 0, 0
    for size in np.bincount(bins):
        labels.append(label)
        held += size
        if held >= FEWEST_IN_A_POINT:
            label, held = label + 1, 0
    return np.minimum(labels, max(label - 1, 0))[bins]


def plot_bins(values: Floats) -> Ints:
    """Bins of about equal count, none of which is so small that it shows single rows."""
    return merged_bins(quantile_bins(values))


def bin_means(bins: Ints, *columns: np.ndarray) -> Floats:
    """As (columns, bins)."""
    return np.array([np.bincount(bins, column) for column in columns]) / np.bincount(bins)


def scatter(x_label: str, y_label: str, x: Floats, y: Floats) -> Panel:
    """A sample of the points, with the means of all of them in bins of equal count."""
    bins = np.array_split(np.argsort(x, kind="stable"), int(np.clip(len(x) // 12, 1, 12)))
    trend = np.array([[x[rows].mean(), y[rows].mean()] for rows in bins]).T
    shown, pooled = with_extremes(y), _pooled_scatter(x_label, y_label, x, y)
    return Panel(x_label, y_label, x[shown].astype(float), y[shown], trend=trend, pooled=pooled)


def _pooled_scatter(x_label: str, y_label: str, x: Floats, y: Floats) -> Panel:
    """Means in bins along `x`, and the two standard errors within which they vary by chance."""
    count = int(np.clip(len(x) // (2 * FEWEST_IN_A_POINT), 2, 24))
    edges = np.quantile(x, np.arange(1, count) / count, method="lower")
    bins = merged_bins(np.searchsorted(edges, x))
    means, sizes = bin_means(bins, x, y), np.bincount(bins)
    reach = 2 * y.std() / np.sqrt(sizes)
    band = np.array([means[0], y.mean() - reach, y.mean() + reach])
    return Panel(x_label, f"mean {y_label}", means[0], means[1], "points", band, means, sizes=sizes)


WEAK, STRONG = 1.0, 3.0  # nats: Bayes factors of about 3 and 20


def strength(log_bayes_factor: float) -> int:
    """0 for no evidence, 1 for weak and 2 for strong evidence, with its sign."""
    size = sum(1 for threshold in (WEAK, STRONG) if abs(log_bayes_factor) >= threshold)
    return -size if log_bayes_factor < 0 else size


@dataclass(frozen=True)
class ArcBayesFactor:
    """The log Bayes factor for an arc against its absence or reversal, under two models.

    `averaged` gives both models the same prior probability, so it follows the one that fits.
    """

    tail: str
    head: str
    relaxation: str
    standard: float
    relaxed: float
    averaged: float
    se: float
    against: Literal["absence", "reversal"] = "absence"

    @property
    def changes_side(self) -> bool:
        """The sign changes, by more than Monte Carlo error, under a model the data support."""
        flipped = all((self.standard < 0) != (new < 0) for new in (self.relaxed, self.averaged))
        return flipped and abs(self.relaxed) > 2 * self.se + rounding(0)

    @property
    def grade(self) -> Literal["major", "minor", "none"]:
        """Major if the evidence is strong under one model, and absent or opposite under the other.

        Only the change that is beyond Monte Carlo error, and that the average shares, is counted.
        """
        shift = self.relaxed - self.standard
        size = max(0.0, min(abs(shift) - 2 * self.se, abs(self.averaged - self.standard)))
        before, after = strength(self.standard), strength(self.standard + np.sign(shift) * size)
        if before * after <= 0 and 2 in (abs(before), abs(after)):
            return "major"
        clear = self.changes_side or size >= STRONG - WEAK
        return "minor" if before != after and clear else "none"

    def to_plain(self) -> dict[str, Any]:
        names = ["against", "relaxation", "standard", "relaxed", "averaged", "se"]
        names += ["changes_side", "grade"]
        return plain({"from": self.tail, "to": self.head, **{n: getattr(self, n) for n in names}})


@dataclass(frozen=True, kw_only=True, eq=False)
class Finding:
    """One assumption at one node, which comes first in `nodes`, or at several nodes together.

    `detail` says what was seen; for "holds" also what could have been missed, and for "untested"
    why. `matters` lists the arcs whose evidence changes sign, and is None if none were tested.
    `likelihood` is the value of that option which repairs a violation, if there is one.
    """

    assumption: str
    about: Literal["data", "prior"]
    nodes: tuple[str, ...]
    status: Status
    detail: str
    effect: float | None = None
    missed: float | None = None
    effect_unit: str = ""
    p_value: float | None = None
    next_step: str = ""
    likelihood: str | None = None
    matters: tuple[ArcBayesFactor, ...] | None = None
    matters_detail: str = ""
    plot: str | None = None
    panel: Panel | None = field(default=None, metadata=BULKY, repr=False)
    withheld: Withheld | None = field(default=None, metadata=BULKY, repr=False)

    def withhold_rows(self) -> "Finding":
        if self.withheld or self.panel is None:
            return self
        panel = self.panel.for_files()
        if panel is self.panel:
            return self
        withheld = Withheld("the residuals of single rows")
        kept = replace(self, panel=panel, plot=self.plot if panel else None, withheld=withheld)
        if self.assumption != "outliers":
            return kept
        # The effect is one row's residual, and the p-value can be solved for it.
        seen = "At least one row lies too far out for normal noise. `keep_rows` names the rows."
        detail = seen if self.status == "violated" else self.detail
        return replace(kept, detail=detail, effect=None, p_value=None)

    @property
    def title(self) -> str:
        return ASSUMPTIONS[self.assumption].title

    @property
    def powerless(self) -> bool:
        """No violation was found, but neither would a gross one have been."""
        return self.status == "holds" and ASSUMPTIONS[self.assumption].gross < (self.missed or 0)


@dataclass(frozen=True, kw_only=True)
class RelaxedFit:
    """The evidence of a relaxed model, and its log Bayes factor against the standard one.

    A run that failed its diagnostics has `problems`, and no evidence or Bayes factor.
    """

    relaxation: str
    nodes: tuple[str, ...]
    method: Literal["exact", "bridge", "importance"]
    rows: int
    log_evidence: float | None
    log_bayes_factor: float | None
    se: float | None
    max_rhat: float | None = None
    min_ess: float | None = None
    divergences: int = 0
    problems: tuple[str, ...] = ()

    def shifted(self, jacobians: Mapping[str, float]) -> "RelaxedFit":
        """From a density of some nodes' logs to one of their values."""
        if self.log_evidence is None:
            return self
        shift = sum(jacobians.get(node, 0) for node in self.nodes)
        return replace(self, log_evidence=self.log_evidence + shift)


@dataclass(frozen=True, kw_only=True, eq=False)
class LeaveOneOut:
    """A node's leave-one-out log predictive density. The PSIS fields are None in a quick run."""

    elpd: float  # exact, over all rows
    pit_distance: float | None  # Kolmogorov distance of the exact LOO-PIT from uniform
    compared: int = 0  # the rows, or cells of a table, that went through ArviZ
    elpd_exact: float | None = None  # over the compared rows
    elpd_psis: float | None = None
    max_pareto_k: float | None = None
    unreliable: int = 0  # compared rows with Pareto k above 0.7
    max_reliable_gap: float | None = None  # between PSIS and exact, over the other rows
    max_pit_gap: float | None = None  # between ArviZ's LOO-PIT and the exact one
    panel: Panel | None = field(default=None, metadata=BULKY, repr=False)

    def withhold_rows(self) -> "LeaveOneOut":
        """Each step of the curve marks one row's PIT, so only the tenths are kept."""
        if self.panel is None or (step := len(self.panel.x) // 10) < 2:
            return self
        tenths = replace(self.panel, x=self.panel.x[::step], y=self.panel.y[::step])
        return replace(self, panel=tenths)


@dataclass(frozen=True, kw_only=True)
class HiddenCause:
    """A hidden parent of `nodes` that depend on each other, against `arcs` added among them.

    Both log Bayes factors are against the DAG as given. `favoured` is "hidden", "arcs", "tie",
    "neither" or "untested". With `problems`, the hidden model's is probably too low.
    """

    nodes: tuple[str, ...]
    favoured: str
    detail: str
    dag: DAG | None = None  # with the hidden node, which comes last
    states: int | None = None
    log_bayes_factor: float | None = None
    se: float | None = None
    problems: tuple[str, ...] = ()
    arcs: tuple[Arc, ...] = ()
    arcs_log_bayes_factor: float | None = None


@dataclass(frozen=True)
class PredictiveCheck:
    """A statistic of a node's residuals, and its central 95% over replicated data sets."""

    node: str
    statistic: str
    observed: float
    low: float
    high: float
    tail_probability: float


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Assumptions(TableResult):
    """Which assumptions hold, which fail, and which arcs depend on that."""

    kind = "assumptions"

    dag: DAG
    findings: tuple[Finding, ...]
    relaxed: tuple[RelaxedFit, ...]
    arcs: tuple[ArcBayesFactor, ...]
    loo: dict[str, LeaveOneOut]
    predictive_checks: tuple[PredictiveCheck, ...]
    sorted_by: tuple[str, ...]
    false_alarm_rate: float
    threshold: float | None  # the p-value below which a finding is a violation
    quick: bool
    seed: int
    data_sha256: str
    advised_likelihood: tuple[str, ...]  # the findings' options, to add to those given
    next_step: str
    hidden_causes: tuple[HiddenCause, ...]
    constraints: dict[str, Any]
    settings: dict[str, Any]  # `group`, `ordered` and `effort`

    def withhold_rows(self) -> "Assumptions":
        kept = tuple(c for c in self.predictive_checks if c.statistic != LARGEST_RESIDUAL)
        return self if kept == self.predictive_checks else replace(self, predictive_checks=kept)

    @property
    def violations(self) -> tuple[Finding, ...]:
        return tuple(finding for finding in self.findings if finding.status == "violated")
