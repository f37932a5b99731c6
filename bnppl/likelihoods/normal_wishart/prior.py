"""The normal-Wishart prior on the joint distribution of continuous variables."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.core.errors import InputError, require_choice, require_finite, require_size
from bnppl.data.retyping import settled
from bnppl.data.table import Table
from bnppl.graph import Family
from bnppl.io.graphs.text_files import from_json
from bnppl.likelihoods import by_node, prior_network
from bnppl.likelihoods.hyperparameters import Hyperparameter
from bnppl.likelihoods.normal_wishart import values
from bnppl.likelihoods.normal_wishart.sample_moments import deviations, sample_mean, sample_variance
from bnppl.likelihoods.normal_wishart.values import ByVariable
from bnppl.likelihoods.normal_wishart.warnings import split_warnings
from bnppl.likelihoods.protocol import LocalPrior, Prior, register, require_one_type
from bnppl.networks.regression_prior import RegressionPrior

if TYPE_CHECKING:
    from bnppl.networks.gaussian import GaussianNetwork

_MAX_RECORDED_ROWS = 200  # a wider diagonal T_0 is recorded without its zeros
_STRENGTHS = ("alpha_mu", "alpha_w")


@dataclass(frozen=True)
class NormalWishartPrior(Prior):
    """BGe's prior, for n continuous columns.

    Args:
        alpha_mu: α_μ, the equivalent sample size for the mean.
        alpha_w: α_W, the Wishart's degrees of freedom. The default is n + 2, or n + α_μ + 1 with
            the preset "bidag". Both also take "NODE=VALUE" or a dict, as `ess` does.
        mean: μ_0: "sample" (the default), a number, a vector or a mapping from names.
        scale: T_0: "sample" (the default), a number t for t·I, a matrix or a DataFrame. Without
            names, vectors and matrices follow the order of the table's columns. Both also take
            the path of a JSON file.
        preset: Takes another tool's defaults for `mean` and `scale`.
        formula: "1995" and "2002" are wrong formulas once in print, kept as negative controls.
        network: A Gaussian network, or the path of one, that sets both μ_0 and T_0.
        scale_factor: Multiplies whichever T_0 results.
        alpha_mu_by_node, alpha_w_by_node: The nodes' own values, once they are read out of those.
    """

    alpha_mu: float = 1.0
    alpha_w: float | None = None
    mean: Any = None
    scale: Any = None
    preset: Literal["bnlearn", "bidag"] | None = None
    formula: Literal["2014", "1995", "2002"] = "2014"
    network: GaussianNetwork | None = None
    scale_factor: float = 1.0
    alpha_mu_by_node: by_node.OwnValues = ()
    alpha_w_by_node: by_node.OwnValues = ()

    from_statistics = True

    def __post_init__(self) -> None:
        checked = {
            **by_node.read_values(self, "alpha_mu", 1.0),
            **by_node.read_values(self, "alpha_w", None),
            "mean": _checked("`mean`", self.mean, require_finite, values.mean_vector),
            "scale": _checked("`scale`", self.scale, require_size, values.scale_matrix),
            "formula": str(self.formula),
            "scale_factor": require_size("scale_factor", self.scale_factor),
        }
        vars(self).update(checked)
        require_choice("`preset`", self.preset, (None, "bnlearn", "bidag"))
        require_choice("`formula`", self.formula, ("2014", "1995", "2002"))
        if self.network is not None:
            object.__setattr__(
                self, "network", prior_network.as_network(self.network, "GaussianNetwork")
            )
            for option in (n for n in ("mean", "scale", "preset") if getattr(self, n) is not None):
                raise InputError(
                    f"A Gaussian `network` sets both μ_0 and T_0, so it conflicts with "
                    f"`{option}`. Give one of the two."
                )

    def typed(self, table: Table) -> Table:
        return settled(table, (), table.columns)

    @property
    def uses_sample_mean(self) -> bool:
        by_default = self.mean is None and self.network is None and self.preset != "bidag"
        return by_default or self.mean == "sample"

    @property
    def uses_sample_scale(self) -> bool:
        by_default = self.scale is None and self.network is None and self.preset is None
        return by_default or self.scale == "sample"

    def resolve(self, table: Table) -> NormalWishart:
        if not (self.alpha_mu_by_node or self.alpha_w_by_node):
            return self._resolve(table)
        own: dict[str, Any] = {
            key: by_node.in_use(name, getattr(self, key), table, table.continuous, "continuous")
            for name in _STRENGTHS
            for key in [f"{name}_by_node"]
        }
        bound = replace(self, **own)._resolve(table)
        for node in dict.fromkeys(node for nodes in bound.by_node.values() for node in nodes):
            try:
                bound.for_node(node)
            except InputError as error:
                raise InputError(f"For {node!r}: {error}") from None
        return bound

    def _resolve(self, table: Table) -> NormalWishart:
        names = table.continuous
        if not table.has_means and not self.uses_sample_mean:
            raise InputError(
                f"A prior mean other than the sample's needs the means of the data, and "
                f"{table.source} has only covariances. Add a row named mean to the matrix, or use "
                "`mean='sample'`."
            )
        if self.network is not None:
            prior_network.require_overlap(self.network, names)
        alpha_w, weight = self.strength(len(names))
        mean = self._mean(table, names)
        with np.errstate(over="ignore", invalid="ignore"):
            scale = self._scale(table, names) * weight * self.scale_factor
        variances = scale if scale.ndim == 1 else scale.diagonal()
        for name, variance in zip(names, variances.tolist(), strict=True):
            if not 1e-300 <= variance <= 1e300:
                raise InputError(
                    f"T_0 is {variance:g} for {name!r}, beyond the range of floating point. "
                    "Rescale the column, or bring `alpha_mu` and `alpha_w` nearer their defaults."
                )
        return NormalWishart(self, table, names, self.alpha_mu, alpha_w, mean, scale)

    def strength(self, n: int) -> tuple[float, float]:
        """α_W for n variables, and the factor that turns a stated covariance into T_0."""
        by_default = n + 1.0 + (self.alpha_mu if self.preset == "bidag" else 1)
        alpha_w = by_default if self.alpha_w is None else self.alpha_w
        if not alpha_w > n - 1:
            raise InputError(
                f"`alpha_w` must be above n − 1 = {n - 1}, n being the number of continuous "
                f"variables; got {alpha_w:g}. The default is {by_default:g}."
            )
        if isinstance(self.scale, float | ByVariable):
            return alpha_w, 1.0
        if not alpha_w > n + 1:
            source = "`scale='sample'`" if self.uses_sample_scale else f"`preset='{self.preset}'`"
            raise InputError(
                f"`alpha_w` must be above n + 1 = {n + 1} with "
                f"{source if self.network is None else '`network`'}, which sets T_0 in "
                f"proportion to α_W − n − 1; got {alpha_w:g}. Raise it, or state T_0 with a number "
                "for `scale`."
            )
        # With this factor, that covariance is the one of the prior predictive distribution.
        return alpha_w, self.alpha_mu / (self.alpha_mu + 1) * (alpha_w - n - 1)

    def _mean(self, table: Table, names: tuple[str, ...]) -> Floats:
        if self.network is not None:
            known, mean = np.isin(names, self.network.dag.nodes), np.zeros(len(names))
            mean[known] = self.network.mean(np.compress(known, names).tolist())
            if absent := prior_network.uncovered(self.network, names):
                mean[~known] = sample_mean(table.select(absent))
            return mean
        if self.uses_sample_mean:
            return sample_mean(table)
        if isinstance(self.mean, ByVariable):
            return self.mean.over(names, "`mean`")
        return np.full(len(names), self.mean or 0.0)

    def _scale(self, table: Table, names: tuple[str, ...]) -> Floats:
        """T_0 or the covariance that sets it, as a vector where it is diagonal by construction."""
        if isinstance(self.scale, ByVariable):
            return self.scale.over(names, "`scale`")
        if isinstance(self.scale, float):
            return np.full(len(names), self.scale)
        if self.network is None:
            return sample_variance(table) if self.uses_sample_scale else np.ones(len(names))
        known, covariance = np.isin(names, self.network.dag.nodes), np.zeros((len(names),) * 2)
        covariance[np.ix_(known, known)] = values.require_positive_definite(
            self.network.covariance(np.compress(known, names).tolist()),
            f"The covariance of {prior_network.title(self.network)}",
        )
        if absent := prior_network.uncovered(self.network, names):
            covariance[~known, ~known] = sample_variance(table.select(absent))
        return covariance


def _checked(option: str, value: Any, as_number: Any, as_array: Any) -> Any:
    if value is None or isinstance(value, ByVariable):
        return value
    if isinstance(value, str) and value == "sample":
        return value
    if isinstance(value, str | os.PathLike):
        if not os.path.exists(value):
            raise InputError(
                f"{option} must be 'sample' or a number, or name a JSON file; got {value!r}."
            )
        return from_json(value, lambda content: values.labelled(content, option.strip("`")))
    return as_number(option, value) if isinstance(value, numbers.Number) else as_array(value)


@register(NormalWishartPrior)
@dataclass(frozen=True, eq=False)
class NormalWishart(LocalPrior):
    """A `NormalWishartPrior` with every value resolved: μ_0 is `mean` and T_0 is `scale`."""

    spec: NormalWishartPrior
    table: Table
    names: tuple[str, ...]
    alpha_mu: float
    alpha_w: float
    mean: Floats
    compact_scale: Floats  # T_0, or only its diagonal

    rescalable = True

    @classmethod
    def bind(cls, spec: NormalWishartPrior, table: Table) -> NormalWishart:
        require_one_type(spec, table.states, "categorical", "continuous")
        return spec.resolve(table)

    @property
    def nodes(self) -> tuple[str, ...]:
        return self.names

    @property
    def scale(self) -> Floats:
        return self.scale_of(range(len(self.names)))

    def scale_of(self, positions: Sequence[int]) -> Floats:
        """T_0^YY, for the variables Y at these positions."""
        scale = self.compact_scale
        if scale.ndim == 1:
            return np.diag(scale.take(positions))
        return scale[np.ix_(positions, positions)]

    @property
    def depends_on_data(self) -> bool:
        return self.spec.uses_sample_mean or self.spec.uses_sample_scale or bool(self.uncovered)

    @property
    def uncovered(self) -> list[str]:
        """The columns that a prior network leaves to the default."""
        return prior_network.uncovered(self.spec.network, self.names) if self.spec.network else []

    @cached_property
    def by_node(self) -> by_node.NodeSettings:
        return by_node.settings(self.spec, *_STRENGTHS)

    def for_node(self, node: str) -> NormalWishart:
        """A T_0 that is derived from α_μ and α_W follows the node's own."""
        if not self.by_node:
            return self
        own: dict[str, Any] = {name: v[node] for name, v in self.by_node.items() if node in v}
        spec = replace(self.spec, **own, alpha_mu_by_node=(), alpha_w_by_node=())
        alpha_w, weight = spec.strength(len(self.names))
        scale = self.compact_scale * (weight / self.spec.strength(len(self.names))[1])
        return replace(
            self, spec=spec, alpha_mu=spec.alpha_mu, alpha_w=alpha_w, compact_scale=scale
        )

    @property
    def joint(self) -> bool:
        """Whether all local priors are derived from one prior on the joint distribution."""
        return not self.by_node

    @cached_property
    def likelihood_equivalent(self) -> bool:
        every = map(self.for_node, self.names)
        return self.joint or len({(own.alpha_mu, own.alpha_w) for own in every}) == 1

    def hyperparameters(self) -> list[Hyperparameter]:
        spec, n, around = self.spec, len(self.names), Hyperparameter.around
        mean, spread = sample_mean(self.table), deviations(self.table)
        floor = n + 1 if self.alpha_w > n + 1 else n - 1  # a stated T_0 allows the lower one
        level = None if spec.uses_sample_mean or np.ptp(self.mean) else float(self.mean[0])
        ends = [*(mean - 2 * spread), *(mean + 2 * spread), *([] if level is None else [level])]
        spherical = isinstance(spec.scale, float) or (spec.scale is None and spec.preset)
        t = float(self.compact_scale.flat[0] / spec.scale_factor) if spherical else None
        freedom = floor + 0.1, floor + 100, floor
        every = [
            around("alpha_mu", 0.01, 100, 0, self.alpha_mu, varied_by_default=True, by_node=True),
            around("alpha_w", *freedom, self.alpha_w, lower_floors=(n - 1.0,), by_node=True),
            Hyperparameter("prior_mean", float(min(ends)), float(max(ends)), None, level),
            Hyperparameter("mean_shift", -3, 3, None, 0.0),
            around("prior_scale", spread.min() ** 2 / 100, spread.max() ** 2 * 100, 0, t),
            around("scale_factor", 0.01, 100, 0, spec.scale_factor),
        ]
        return [own for own in every if self.table.has_means or "mean" not in own.name]

    def varied(self, setting: Mapping[str, float]) -> NormalWishartPrior:
        """The prior that these values would give as options: a T_0 derived from α_W follows it."""
        direct: dict[str, Any] = {name: v for name, v in setting.items() if name in vars(self.spec)}
        spec = replace(self.spec, **direct)
        if spec.network is not None and len(direct) < len(setting):
            bound = spec.resolve(self.table)
            spec = replace(
                spec, network=None, mean=bound.mean, scale=bound.scale / spec.scale_factor
            )
        mean, scale = setting.get("prior_mean", spec.mean), setting.get("prior_scale", spec.scale)
        spec = replace(spec, mean=mean, scale=scale)
        if "mean_shift" in setting:
            shift = setting["mean_shift"] * deviations(self.table)
            spec = replace(spec, mean=spec.resolve(self.table).mean + shift)
        return spec

    def scoring_seconds(self, families: int, subsets: int, max_parents: int) -> float:
        """Each configuration of a subset's categorical variables has a scatter matrix."""
        table = self.table
        share = min((max_parents + 1) / len(table.names), 0.6)
        log_cells = sum(math.log(len(states)) for states in table.states.values())
        groups = min(math.exp(min(log_cells * share, 50)), table.stored_rows)
        return subsets * groups * 2e-6 if table.states else 0.0

    @cached_property
    def _position(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.names)}

    def positions(self, names: Sequence[str]) -> list[int]:
        return [self._position[name] for name in names]

    def local(self, node: str, parents: Sequence[str]) -> RegressionPrior:
        """The prior that Theorem 7 gives a node with these continuous parents."""
        if self.by_node:
            return self.for_node(node).local(node, parents)
        family = self.positions([*parents, node])
        root = np.asarray(np.linalg.cholesky(self.scale_of(family)).T, np.float64)
        return RegressionPrior(
            shape=(self.alpha_w - len(self.names) + len(parents) + 1) / 2,
            rate=root[-1, -1] ** 2 / 2,
            coefficients=np.linalg.solve(root[:-1, :-1], root[:-1, -1]).astype(np.float64),
            parent_root=root[:-1, :-1],
            mean=self.mean[family[-1]],
            parent_mean=self.mean[family[:-1]],
            alpha_mu=self.alpha_mu,
        )

    @property
    def notes(self) -> tuple[str, ...]:
        spec, notes = self.spec, []
        sampled = ["means"] * spec.uses_sample_mean + ["variances"] * spec.uses_sample_scale
        if sampled:
            options = ["`mean`"] * spec.uses_sample_mean
            options += ["`scale`"] * spec.uses_sample_scale
            advice = f" For one that does not, set {' and '.join(options)}."
            notes.append(
                f"The prior depends on the data: it uses the sample {' and '.join(sampled)}."
                + advice * self.table.has_means
            )
        if spec.preset and spec.scale is None:
            notes.append(
                f"`preset='{spec.preset}'` sets T_0 = t·I, so results depend on the units."
            )
        if spec.formula != "2014":
            notes.append(f"The {spec.formula} formula is WRONG. It is here as a negative control.")
        if spec.network is not None:
            default = "the sample mean and variance"
            notes += prior_network.coverage_notes(spec.network, self.table, self.names, default)
        if not self.likelihood_equivalent:
            notes.append(by_node.equivalence_note(self.by_node))
        return tuple(notes)

    def warnings(self, families: Sequence[Family]) -> Iterable[str]:
        return split_warnings(self, families)

    def describe(self) -> dict[str, Any]:
        spec, scale = self.spec, self.compact_scale
        wide = scale.ndim == 1 and len(scale) > _MAX_RECORDED_ROWS
        described = {
            "alpha_mu": self.alpha_mu,
            "alpha_w": self.alpha_w,
            "variables": self.names,
            "mean": self.mean,
            "scale": {"diagonal": scale} if wide else self.scale,
            "formula": spec.formula,
            "preset": spec.preset,
            **by_node.described(self.by_node),
        }
        if spec.network is None:
            return described
        return {**described, "gaussian_network": prior_network.describe_network(spec.network)}

    def __str__(self) -> str:
        spec = self.spec
        name = "BGe" if spec.formula == "2014" else f"BGe ({spec.formula} formula)"
        start = f"{name}, α_μ = {self.alpha_mu:g}, α_W = {self.alpha_w:g}"
        start += by_node.summary(self.by_node)
        factor = f" × {spec.scale_factor:g}" if spec.scale_factor != 1 else ""
        if spec.network is not None:
            return f"{start}, μ_0 and T_0{factor} from {prior_network.title(spec.network)}"
        mean = "given μ_0" if isinstance(spec.mean, ByVariable) else f"μ_0 = {self.mean[0]:g}"
        scale = f"T_0 = {self.compact_scale.flat[0]:g}·I"
        if spec.uses_sample_scale or isinstance(spec.scale, ByVariable):
            scale = ("sample scale" if spec.uses_sample_scale else "given T_0") + factor
        return f"{start}, {'sample mean' if spec.uses_sample_mean else mean}, {scale}"
