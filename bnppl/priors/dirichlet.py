"""The Dirichlet prior on the joint distribution of categorical variables."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.core.errors import InputError, require_choice, require_finite, require_size
from bnppl.data.statistics import distinct_rows
from bnppl.data.table import Table
from bnppl.priors.prior_network import (
    as_network,
    describe_network,
    marginal_notes,
    require_covered,
    title,
)

if TYPE_CHECKING:
    from bnppl.networks.discrete import DiscreteNetwork


@dataclass(frozen=True)
class DirichletPrior:
    """BDe's prior: the equivalent sample size `ess`, spread over a prior joint distribution p.

    p is uniform (BDeu) unless there is a `network`, or the path of one. Then p is
    `network_weight` parts that network and the rest uniform, and `floor` first raises each of the
    network's conditional probabilities to at least that value.

    `local="k2"` sets every α_ijk to 1 instead. No joint prior implies that.
    """

    ess: float = 1.0
    local: Literal["bde", "k2"] = "bde"
    network: DiscreteNetwork | None = None
    network_weight: float = 1.0
    floor: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "ess", require_size("`ess`", self.ess))
        require_choice("`local`", self.local, ("bde", "k2"))
        if self.network is None:
            if self.floor is not None or self.network_weight != 1:
                option = "`network_weight`" if self.floor is None else "`floor`"
                raise InputError(f"{option} needs a discrete `network`.")
            return
        object.__setattr__(self, "network", as_network(self.network, "DiscreteNetwork"))
        if self.local == "k2":
            raise InputError(
                "`local='k2'` sets every α_ijk to 1, so it cannot use `network`. "
                "Give one of the two."
            )
        if not 0 <= require_finite("`network_weight`", self.network_weight) <= 1:
            raise InputError(f"`network_weight` must be from 0 to 1; got {self.network_weight!r}.")
        if self.floor is not None and require_size("`floor`", self.floor) >= 0.5:
            raise InputError(f"`floor` must be below 0.5, such as 1e-6; got {self.floor!r}.")

    def resolve(
        self, states: Mapping[str, tuple[str, ...]], table: Table | None = None
    ) -> Dirichlet:
        """Bind to these variables. With a `table`, a cell it holds may not be impossible."""
        if self.network is not None:
            require_covered(self.network, states)
            for name, labels in states.items():
                if tuple(labels) != self.network.states[name]:
                    raise InputError(
                        f"The states of {name!r} must be those of {title(self.network)}, in its "
                        f"order: {self.network.states[name]}; got {labels}."
                    )
        return Dirichlet(self, states, table if self.network is not None else None)


@functools.lru_cache(maxsize=4)
def _floored(network: DiscreteNetwork, floor: float) -> DiscreteNetwork:
    """Priors that differ only in α or the weight share one network, and so its marginals."""
    return network.with_floor(floor)


@dataclass(frozen=True, eq=False)
class Dirichlet:
    """A `DirichletPrior` bound to variables and their states."""

    spec: DirichletPrior
    states: Mapping[str, tuple[str, ...]]
    table: Table | None = None

    def log_concentration(self, names: Sequence[str], configurations: Ints) -> Floats:
        """log α·p(y) for each row y of `configurations`; -inf marks a structural zero."""
        return self._log_concentration(names, configurations, None)

    def log_local(self, node: str, parents: Sequence[str], configurations: Ints) -> Floats:
        """The logarithm of `local`, which does not underflow in a very wide family."""
        rows, states = len(configurations), len(self.states[node])
        if self.spec.local == "k2":
            return np.zeros((rows, states))
        cells = np.column_stack(
            [np.repeat(configurations, states, axis=0), np.tile(np.arange(states), rows)]
        ).astype(np.intp, copy=False)
        return self._log_concentration([*parents, node], cells, node).reshape(rows, states)

    def local(self, node: str, parents: Sequence[str], configurations: Ints) -> Floats:
        """α_ijk = α·p(x_i = k, pa_i = j), with a row for each given parent configuration."""
        return np.exp(self.log_local(node, parents, configurations))

    def _log_concentration(self, names: Sequence[str], cells: Ints, node: str | None) -> Floats:
        spec, network, weight = self.spec, self.spec.network, self.spec.network_weight
        log_uniform = -sum(math.log(len(self.states[name])) for name in names)
        if network is None or weight == 0:
            return np.full(len(cells), math.log(spec.ess) + log_uniform)
        if spec.floor is not None:
            network = _floored(network, spec.floor)
        log_p = network.marginals.log_probability(names, cells)
        if weight < 1:
            log_p = np.logaddexp(math.log(weight) + log_p, math.log1p(-weight) + log_uniform)
        elif self.table is not None and (impossible := np.isneginf(log_p)).any():
            table = self.table if node is None else self.table.observed_for(node)
            _require_unseen(network, table, names, cells[impossible])
        return math.log(spec.ess) + log_p

    @property
    def notes(self) -> tuple[str, ...]:
        spec = self.spec
        if spec.local == "k2":
            unused = " It does not use `ess`." if spec.ess != 1 else ""
            return (f"K2 sets every α_ijk to 1, so equivalent DAGs can score differently.{unused}",)
        if spec.network is None:
            return ()
        return (*spec.network.notes, *marginal_notes(spec.network, len(self.states)))

    def describe(self) -> dict[str, Any]:
        spec = self.spec
        values = {"ess": spec.ess, "local_prior": spec.local, "states": dict(self.states)}
        if spec.network is None:
            return values
        return {
            **values,
            "discrete_network": describe_network(spec.network),
            "network_weight": spec.network_weight,
            "floor": spec.floor,
        }

    def __str__(self) -> str:
        spec = self.spec
        if spec.network is None:
            return "K2" if spec.local == "k2" else f"BDeu, α = {spec.ess:g}"
        weight = f", weight {spec.network_weight:g}" if spec.network_weight != 1 else ""
        floor = f", floor {spec.floor:g}" if spec.floor is not None else ""
        return f"BDe, α = {spec.ess:g}, from {title(spec.network)}{weight}{floor}"


def _require_unseen(
    network: DiscreteNetwork, table: Table, names: Sequence[str], impossible: Ints
) -> None:
    codes, weights = table.codes(names), table.weights
    complete = (codes >= 0).all(axis=1)
    cells, place = distinct_rows(np.concatenate([impossible, codes[complete]]))
    counts = np.bincount(place[len(impossible) :], weights[complete], len(cells))
    for cell in place[: len(impossible)]:
        if counts[cell]:
            raise InputError(
                f"The cell {network.describe_cell(names, cells[cell])} occurs in "
                f"{counts[cell]:,.0f} of the rows, but has probability 0 in {title(network)}. "
                "Correct the rows or the network, or lift the zeros with `floor=1e-6`."
            )
