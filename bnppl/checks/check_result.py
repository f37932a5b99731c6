"""The result of a cross-check."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bnppl.arrays import Flags, Floats
from bnppl.checks.settings import Settings
from bnppl.errors import InputError
from bnppl.graph.dag import DAG
from bnppl.result import BULKY, Result, Verdict
from bnppl.samplers.estimate import NestedPath

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class FamilyEstimate:
    """`gap` is the estimate less the closed form, or less the other estimator if there is none."""

    log_evidence: float
    se: float
    gap: float
    verdict: Verdict
    problems: tuple[str, ...]
    blocks: int


@dataclass(frozen=True)
class Estimate:
    """One estimator's total. With a claim, `gap` is measured from the claim."""

    log_evidence: float
    se: float
    gap: float
    verdict: Verdict
    smallest_error_caught: float | None
    problems: tuple[str, ...]
    families: dict[str, FamilyEstimate]


@dataclass(frozen=True)
class Diagnostics:
    """The worst over all blocks. The first five are of the bridge's chains."""

    max_rhat: float | None
    min_ess: float | None
    min_ess_bulk: float | None
    min_ess_tail: float | None
    divergences: int
    min_weight_ess: float | None
    min_insertion_p: float | None
    blocks: int


@dataclass(frozen=True)
class MemberGap:
    """An equivalent DAG's sampled log evidence, less that of the DAG under test."""

    dag: DAG
    gap: float
    se: float
    verdict: Verdict
    problems: tuple[str, ...]


@dataclass(frozen=True)
class ClassCheck:
    """`max_gap` is between closed forms. The verdict counts only where equivalence is promised."""

    members: int
    tested: int
    max_gap: float | None
    verdict: Verdict
    promised: bool = True
    sampled: tuple[MemberGap, ...] = ()


@dataclass(frozen=True)
class Tie:
    """The whole-network model on raw rows against the sum of the blocks."""

    verdict: Verdict
    max_gap: float
    failed: dict[str, float]


@dataclass(frozen=True, eq=False)
class BlockTrace:
    """The chains of one block, in the sampler's own coordinates, the worst mixed first."""

    label: str
    draws: dict[str, Floats]  # (chain, draw)
    diverging: Flags
    max_rhat: float
    min_ess: float
    problems: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Posterior:
    """(chain, draw, ...) arrays by site, with the names and labels of their later axes."""

    values: dict[str, Floats]
    dims: dict[str, tuple[str, ...]]
    coords: dict[str, tuple[str, ...]]
    diverging: Flags  # in any block


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Check(Result):
    """`reasons` says, for any verdict but agree, what went wrong, where, and what to try."""

    kind = "check"

    verdict: Verdict
    reasons: tuple[str, ...]
    smallest_error_caught: float | None
    dag: DAG
    log_marginal_likelihood: float | None
    families: dict[str, float]
    claim: float | None
    estimates: dict[str, Estimate]
    equivalence: ClassCheck
    diagnostics: Diagnostics
    tie: Tie | None
    approximations: dict[str, float]
    settings: Settings
    seed: int
    data_sha256: str
    worst_blocks: tuple[BlockTrace, ...] = field(metadata=BULKY)
    nested_paths: dict[str, NestedPath] = field(metadata=BULKY)  # of the noisiest blocks
    posterior: Posterior | None = field(metadata=BULKY)

    @property
    def headline(self) -> str:
        from bnppl.checks.check_text import headline

        return headline(self)

    def summary(self) -> str:
        from bnppl.checks.check_text import summary

        return summary(self)

    def to_arviz(self) -> Any:
        """The bridge's posterior draws: an InferenceData in ArviZ 0.x, a DataTree in 1.x."""
        from bnppl.samplers.arviz_compat import inference_data

        if self.posterior is None:
            raise InputError("This check has no posterior draws. They come from --method bridge.")
        found = self.posterior
        safe = _netcdf_names([*found.values, *found.coords])
        return inference_data(
            {
                "posterior": {safe[name]: draws for name, draws in found.values.items()},
                "sample_stats": {"diverging": found.diverging},
            },
            {safe[axis]: list(labels) for axis, labels in found.coords.items()},
            {safe[name]: [safe[axis] for axis in axes] for name, axes in found.dims.items()},
        )

    def to_frame(self) -> pd.DataFrame:
        """One row for each family and estimator."""
        import pandas as pd

        fields = ("log_evidence", "se", "gap", "verdict")
        return pd.DataFrame(
            [
                (name, method, self.families.get(name), *(getattr(family, f) for f in fields))
                for method, estimate in self.estimates.items()
                for name, family in estimate.families.items()
            ],
            columns=["family", "method", "closed_form", *fields],
        )

    def figures(self) -> dict[str, Figure]:
        from bnppl.plots.check import check_figures

        return check_figures(self)

    def attachments(self) -> Mapping[str, Callable[[Path], object]]:
        from bnppl.plots.style import figure_files
        from bnppl.sheets import write_csv

        files: dict[str, Callable[[Path], object]] = {
            "families.csv": lambda path: write_csv(self.to_frame(), path)
        }
        if self.posterior is not None:
            files["draws.nc"] = lambda path: self.to_arviz().to_netcdf(str(path), engine="h5netcdf")
        return {**files, **figure_files(self.figures())}


def _netcdf_names(names: Sequence[str]) -> dict[str, str]:
    """netCDF reads a slash as a group, so it becomes the division sign that looks like it."""
    safe, taken = {}, {name for name in names if "/" not in name}
    for name in names:
        safe[name] = name.replace("/", "∕")
        while "/" in name and safe[name] in taken:
            safe[name] += "'"
        taken.add(safe[name])
    return safe
