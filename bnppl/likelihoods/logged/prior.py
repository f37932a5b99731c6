"""A local prior for a table in which some columns are log-transformed."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bnppl.core.errors import InputError
from bnppl.data.table import Continuous, Table
from bnppl.graph import Family
from bnppl.likelihoods.normal_wishart.prior import NormalWishart
from bnppl.likelihoods.normal_wishart.sample_moments import deviations, sample_mean
from bnppl.likelihoods.protocol import LocalPrior, Route


@dataclass(frozen=True, eq=False)
class Logged(LocalPrior):
    """`spec` is the prior of the logs. Scores are densities of the columns as they were read."""

    spec: LocalPrior
    names: tuple[str, ...]

    @property
    def likelihood_equivalent(self) -> bool | None:
        return self.spec.likelihood_equivalent

    def has(self, route: Route) -> bool:
        return super().has(route) and self.spec.has(route)

    def sampled(self, node: str) -> bool:
        return self.spec.sampled(node)

    def warnings(self, families: Sequence[Family]) -> Iterable[str]:
        return self.spec.warnings(families)

    def scoring_seconds(self, families: int, subsets: int, max_parents: int) -> float:
        return self.spec.scoring_seconds(families, subsets, max_parents)

    def logs(self, table: Table) -> Table:
        return with_logs(table, self.names)


def with_logs(table: Table, names: Collection[str]) -> Table:
    columns = dict(table.columns)
    for name in names:
        values = columns[name].values
        if (values <= 0).any():
            raise InputError(
                f"`likelihood` takes the log of {name!r}, which holds {np.nanmin(values):g}. "
                "Add a constant to the column, or group it into levels and use ordinal."
            )
        columns[name] = Continuous(np.log(values), columns[name].notes)
    return replace(table, columns=columns)


def log_jacobian(logs: Table, node: str) -> float:
    """What turns the density of a node's logs into that of its values."""
    rows = logs.observed_for(node)
    return -float(rows.weights @ rows.columns[node].values)


def on_logs(prior: NormalWishart, logs: Table) -> NormalWishart:
    """The prior that says of each column's logs what `prior` says of the column itself.

    Both are measured from the sample mean, in sample standard deviations. So a Bayes factor for
    the transform compares shapes, and not units.
    """
    shrink = deviations(logs) / deviations(prior.table)
    mean = sample_mean(logs) + shrink * (prior.mean - sample_mean(prior.table))
    factors = shrink**2 if prior.compact_scale.ndim == 1 else np.outer(shrink, shrink)
    return replace(prior, table=logs, mean=mean, compact_scale=prior.compact_scale * factors)
