"""The Dirichlet prior on the joint distribution of categorical variables."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from bnppl.arrays import Floats, Ints
from bnppl.errors import require_choice, require_positive


@dataclass(frozen=True)
class DirichletPrior:
    """BDe's prior: equivalent sample size `ess`, spread evenly over the joint states (BDeu).

    `local="k2"` sets every α_ijk to 1 instead. No joint prior implies that.
    """

    ess: float = 1.0
    local: Literal["bde", "k2"] = "bde"

    def __post_init__(self) -> None:
        require_positive("--ess", self.ess)
        require_choice("--local-prior", self.local, ("bde", "k2"))

    def resolve(self, states: Mapping[str, tuple[str, ...]]) -> Dirichlet:
        return Dirichlet(self, states)


@dataclass(frozen=True, eq=False)
class Dirichlet:
    """A `DirichletPrior` bound to variables and their states."""

    spec: DirichletPrior
    states: Mapping[str, tuple[str, ...]]

    def log_concentration(self, names: Sequence[str], configurations: Ints) -> Floats:
        """log α·p(y) for each row y of `configurations`; -inf marks a structural zero."""
        log_cells = sum(math.log(len(self.states[name])) for name in names)
        return np.full(len(configurations), math.log(self.spec.ess) - log_cells)

    def local(self, node: str, parents: Sequence[str], configurations: Ints) -> Floats:
        """α_ijk = α·p(x_i = k, pa_i = j), with a row for each given parent configuration."""
        rows, states = len(configurations), len(self.states[node])
        if self.spec.local == "k2":
            return np.ones((rows, states))
        cells = np.column_stack(
            [np.repeat(configurations, states, axis=0), np.tile(np.arange(states), rows)]
        )
        return np.exp(self.log_concentration([*parents, node], cells)).reshape(rows, states)

    @property
    def notes(self) -> tuple[str, ...]:
        if self.spec.local == "k2":
            return ("K2 sets every α_ijk to 1, so equivalent DAGs can score differently.",)
        return ()

    def describe(self) -> dict[str, Any]:
        return {"ess": self.spec.ess, "local_prior": self.spec.local, "states": dict(self.states)}

    def __str__(self) -> str:
        return "K2" if self.spec.local == "k2" else f"BDeu, α = {self.spec.ess:g}"
