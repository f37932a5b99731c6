"""A linear-Gaussian Bayesian network, with its parameters."""

import hashlib
import math
import os
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.core.errors import InputError, listing, require_finite, require_positive
from bnppl.core.files import write_text
from bnppl.core.text import counted
from bnppl.data.table import Continuous, Table
from bnppl.io.graphs.read import GraphSource, read_dag
from bnppl.io.networks import write_gaussian_json
from bnppl.networks.discrete import require_nodes, sample_generator


class GaussianNetwork:
    """x_i ~ Normal(intercepts[i] + Σ_j coefficients[i][j] · x_j, variances[i]), j a parent of i."""

    def __init__(
        self,
        dag: GraphSource,
        intercepts: Mapping[str, float],
        coefficients: Mapping[str, Mapping[str, float]],
        variances: Mapping[str, float],
        *,
        name: str | None = None,
    ) -> None:
        self.dag, self.name = read_dag(dag), name
        require_nodes(self.dag, intercepts, "intercepts")
        require_nodes(self.dag, variances, "variances")
        require_nodes(self.dag, {*self.dag.nodes, *coefficients}, "coefficients")
        self.intercepts: dict[str, float] = {}
        self.coefficients: dict[str, dict[str, float]] = {}
        self.variances: dict[str, float] = {}
        for node, parents in self.dag.families:
            given = coefficients.get(node, {})
            if not isinstance(given, Mapping) or set(given) != set(parents):
                raise InputError(
                    f"{node!r} needs a coefficient for each of its parents "
                    f"({listing(parents) or 'it has none'}) and no other; got {given!r}."
                )
            self.intercepts[node] = require_finite(f"The intercept of {node!r}", intercepts[node])
            self.variances[node] = require_positive(f"The variance of {node!r}", variances[node])
            self.coefficients[node] = {
                parent: require_finite(f"The coefficient of {parent!r} in {node!r}", given[parent])
                for parent in parents
            }

    @cached_property
    def _reduced_form(self) -> dict[str, Floats]:
        """Each variable as its mean, then its loadings on independent standard normal noises."""
        forms: dict[str, Floats] = {}
        for index, node in enumerate(self.dag.order, start=1):
            form = forms[node] = np.zeros(len(self.variances) + 1)
            form[0], form[index] = self.intercepts[node], math.sqrt(self.variances[node])
            with np.errstate(over="ignore", invalid="ignore"):
                for parent, slope in self.coefficients[node].items():
                    form += slope * forms[parent]
            if not np.abs(form).max() < 1e150:
                raise InputError(
                    f"The mean or variance of {node!r} overflows. Rescale the network."
                )
        return forms

    @cached_property
    def digest(self) -> str:
        """SHA-256 of the structure and parameters."""
        parameters = (self.intercepts, self.coefficients, self.variances)
        return hashlib.sha256(ascii(parameters).encode()).hexdigest()

    def _forms(self, names: Sequence[str] | None) -> Floats:
        self.dag.ancestral_set(names or ())  # names an unknown node
        return np.array([self._reduced_form[name] for name in names or self.dag.nodes])

    def mean(self, names: Sequence[str] | None = None) -> Floats:
        """The mean of these variables, or of all in the order of `dag.nodes`."""
        return self._forms(names)[:, 0]

    def covariance(self, names: Sequence[str] | None = None) -> Floats:
        loadings = self._forms(names)[:, 1:]
        return loadings @ loadings.T

    def sample(self, rows: int, seed: int = 0) -> Table:
        """Independent rows."""
        rng = sample_generator(rows, len(self.variances), seed)
        self.mean()  # refuses a network that overflows
        values: dict[str, Floats] = {}
        for node in self.dag.order:
            values[node] = rng.normal(self.intercepts[node], math.sqrt(self.variances[node]), rows)
            for parent, slope in self.coefficients[node].items():
                values[node] += slope * values[parent]
        return Table({n: Continuous(values[n]) for n in self.dag.nodes}, source="the sample")

    def to_json(self) -> str:
        return write_gaussian_json(self.dag, self.intercepts, self.coefficients, self.variances)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write linear-Gaussian JSON, which `read_network` reads back."""
        write_text(path, self.to_json())

    def __repr__(self) -> str:
        sizes = counted(len(self.variances), "node"), counted(len(self.dag.arcs), "arc")
        return f"GaussianNetwork({', '.join(sizes)})"
