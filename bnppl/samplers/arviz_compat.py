"""Every call to ArviZ but its plots, in the forms of both ArviZ 0.x and 1.x."""

import functools
import importlib
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import platformdirs

from bnppl.core.arrays import Flags, Floats
from bnppl.core.errors import temporary_warning_filters
from bnppl.core.withholding import Withheld
from bnppl.samplers.pointwise import PointwiseLikelihood


@functools.cache
def arviz() -> Any:
    """The ArviZ module, without the notice that 0.x prints on import."""
    with temporary_warning_filters():
        warnings.simplefilter("ignore", FutureWarning)
        try:
            return importlib.import_module("arviz")
        except OSError:
            # 0.x notes the notice's date in the user's cache, and fails if it cannot write there.
            usual = platformdirs.user_cache_dir
            with tempfile.TemporaryDirectory() as spare:
                platformdirs.user_cache_dir = lambda *_, **__: spare
                try:
                    return importlib.import_module("arviz")
                finally:
                    platformdirs.user_cache_dir = usual


def is_legacy() -> bool:
    return bool(arviz().__version__.startswith("0."))


def inference_data(
    groups: Mapping[str, Mapping[str, Any]],
    coords: Mapping[str, Sequence[Any]] | None = None,
    dims: Mapping[str, Sequence[str]] | None = None,
) -> Any:
    """An InferenceData (0.x) or DataTree (1.x) from arrays by group and name."""
    if is_legacy():
        return arviz().from_dict(**groups, coords=coords, dims=dims)
    return arviz().from_dict(groups, coords=coords, dims=dims)


def psis_loo(
    observed: Floats, log_likelihood: Floats, replicated: Floats, *, with_pit: bool
) -> tuple[Floats, Floats, Floats]:
    """Each row's elpd, Pareto k and PIT, from independent draws shaped (draws, rows)."""
    az = arviz()
    data = inference_data(
        {
            "posterior": {"fit": log_likelihood.sum(axis=1)[None]},
            "log_likelihood": {"x": log_likelihood[None]},
            "posterior_predictive": {"x": replicated[None]},
            "observed_data": {"x": observed},
        }
    )
    with temporary_warning_filters(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # large Pareto k is counted and reported with the result
        loo = az.loo(data, pointwise=True, reff=1.0)
        if not with_pit:
            pit = np.zeros(0)
        else:
            pit = az.loo_pit(data, y="x") if is_legacy() else az.loo_pit(data)["x"]
    elpd = loo.loo_i if is_legacy() else loo.elpd_i
    return np.asarray(elpd), np.asarray(loo.pareto_k), np.asarray(pit)


@dataclass(frozen=True, eq=False)
class PosteriorDraws:
    """(chain, draw, ...) arrays by site, with the names and labels of their later axes."""

    values: dict[str, Floats]
    dims: dict[str, tuple[str, ...]]
    coords: dict[str, tuple[str, ...]]
    diverging: Flags  # in any block
    log_likelihood: PointwiseLikelihood | Withheld | None = None
    # By axis, the positions of parameters that describe just a row or two.
    tiny_groups: dict[str, tuple[int, ...]] = field(default_factory=dict)

    def withhold_rows(self) -> "PosteriorDraws":
        """The draws of the tiny groups centre on their rows' values, so they become NaN."""
        if not self.tiny_groups:
            return self
        values = dict(self.values)
        for site, axes in self.dims.items():
            if axes and axes[0] in self.tiny_groups:
                values[site] = np.array(values[site])
                values[site][:, :, self.tiny_groups[axes[0]]] = np.nan
        return replace(self, values=values, tiny_groups={})

    def to_arviz(self, for_netcdf: bool) -> Any:
        """netCDF reads a slash as a group, so there it becomes the division sign."""
        terms, step = {}, 1
        if isinstance(self.log_likelihood, PointwiseLikelihood):
            terms, step = self.log_likelihood.expanded(), self.log_likelihood.step
        names = list(dict.fromkeys([*self.values, *self.coords, *terms]))
        safe, taken = {}, {"chain", "draw", *(name for name in names if "/" not in name)}
        for name in names:
            safe[name] = name.replace("/", "∕") if for_netcdf or not is_legacy() else name
            while ("/" in name or name in ("chain", "draw")) and safe[name] in taken:
                safe[name] += "'"
            taken.add(safe[name])
        groups: dict[str, dict[str, Any]] = {
            "posterior": {safe[name]: draws[:, ::step] for name, draws in self.values.items()},
            "sample_stats": {"diverging": self.diverging[:, ::step]},
        }
        if terms:
            groups["log_likelihood"] = {safe[name]: values for name, values in terms.items()}
        return inference_data(
            groups,
            {safe[axis]: list(labels) for axis, labels in self.coords.items()},
            {safe[name]: [safe[axis] for axis in axes] for name, axes in self.dims.items()},
        )
