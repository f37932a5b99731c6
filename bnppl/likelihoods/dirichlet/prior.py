"""The Dirichlet prior on the joint distribution of categorical variables."""

from __future__ import annotations

import functools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from bnppl.core.arrays import Flags, Floats, Ints
from bnppl.core.errors import InputError, require_choice, require_finite, require_size
from bnppl.core.text import family_label, some
from bnppl.data.declared_states import with_states
from bnppl.data.retyping import settled
from bnppl.data.statistics import cell_counts, distinct_rows, require_dense_fits
from bnppl.data.table import Categorical, Table
from bnppl.graph import Family
from bnppl.likelihoods import by_node, prior_network
from bnppl.likelihoods.dirichlet.untestable import untestable
from bnppl.likelihoods.hyperparameters import Hyperparameter
from bnppl.likelihoods.prior_network import title
from bnppl.likelihoods.protocol import LocalPrior, Prior, register, require_one_type

if TYPE_CHECKING:
    from bnppl.networks.discrete import DiscreteNetwork


MAX_REUSED_SHARE = 0.1
_CELLS_AT_ONCE = 2**19
MARGINALS: Any = "marginals"  # in place of a network: the columns' own frequencies


class LocalRule(NamedTuple):
    """A rule that sets α_ijk family by family, so that no joint prior implies it."""

    title: str
    formula: str
    fixed: float | None  # None spreads α over the parent configurations that occur
    source: str


LOCAL_RULES = {
    "k2": LocalRule("K2", "1", 1.0, "Cooper and Herskovits, 1992"),
    "bdj": LocalRule("BDJ", "1/2", 0.5, "Suzuki, 2017"),
    "bds": LocalRule("BDs", "α/(r·q̃), where q̃ parent configurations occur", None, "Scutari, 2016"),
}


@dataclass(frozen=True)
class DirichletPrior(Prior):
    """A Dirichlet prior for categorical columns. The default is BDeu with α = 1.

    Args:
        ess: The equivalent sample size α, which is spread over a prior joint distribution p.
            "NODE=α", or a dict, gives nodes their own. A list can hold both, as in [5, "A=20"].
            "auto" chooses α by the evidence.
        local: "bde" derives every α_ijk from p, and is likelihood equivalent. The others are not:
            "k2" sets each to 1, "bdj" to 1/2, and "bds" spreads α evenly over the parent
            configurations that occur in the data.
        network: A discrete network, or the path of one, that gives p. Without one, p is uniform.
            With "marginals", p is the product of the columns' own frequencies.
        network_weight: The share of p that comes from the network. The rest is uniform.
        floor: Raises each of the network's conditional probabilities to at least this value.
        ess_by_node: The nodes' own values, once they are read out of `ess`.
    """

    ess: float = 1.0
    local: Literal["bde", "bds", "bdj", "k2"] = "bde"
    network: DiscreteNetwork | None = None
    network_weight: float = 1.0
    floor: float | None = None
    ess_by_node: by_node.OwnValues = ()

    from_statistics = True

    def restricted(self, table: Table) -> Collection[str]:
        return table.states

    def typed(self, table: Table) -> Table:
        return settled(table, table.columns, ())

    def __post_init__(self) -> None:
        vars(self).update(by_node.read_values(self, "ess", 1.0))
        require_choice("`local`", self.local, ("bde", *LOCAL_RULES))
        if self.ess_by_node and self.local in LOCAL_RULES and LOCAL_RULES[self.local].fixed:
            raise InputError(
                f"`local='{self.local}'` has no α, so `ess` cannot give a node its own. Drop one."
            )
        if self.network is None:
            if self.floor is not None or self.network_weight != 1:
                option = "`network_weight`" if self.floor is None else "`floor`"
                raise InputError(f"{option} needs a discrete `network`.")
            return
        if self.network != MARGINALS:
            vars(self).update(network=prior_network.as_network(self.network, "DiscreteNetwork"))
        if self.local in LOCAL_RULES:
            raise InputError(
                f"`local='{self.local}'` sets every α_ijk by its own rule, so it cannot use "
                "`network`. Give one of the two."
            )
        if not 0 <= require_finite("`network_weight`", self.network_weight) <= 1:
            raise InputError(f"`network_weight` must be from 0 to 1; got {self.network_weight!r}.")
        if self.floor is not None and require_size("`floor`", self.floor) >= 0.5:
            raise InputError(f"`floor` must be below 0.5, such as 1e-6; got {self.floor!r}.")

    @property
    def centred_on_data(self) -> bool:
        """Whether p is the product of the columns' own frequencies."""
        if self.network is None or self.network == MARGINALS:
            return self.network is not None
        from bnppl.networks.discrete import ColumnFrequencies

        return isinstance(self.network, ColumnFrequencies)

    @property
    def stated_network(self) -> DiscreteNetwork | None:
        """The network, if it came from the user and not from the table."""
        return None if self.centred_on_data else self.network

    def for_estimates(self, rows: int) -> DirichletPrior:
        """With α small enough for intervals to keep their coverage.

        A centre that comes from the rows counts them twice, so it may add only a few of them.
        """
        most = max(1.0, float(int(MAX_REUSED_SHARE * rows)))
        return replace(self, ess=most) if self.centred_on_data and self.ess > most else self

    def resolve(
        self, states: Mapping[str, tuple[str, ...]], table: Table | None = None
    ) -> Dirichlet:
        """Bind to these variables. With a `table`, a cell it holds may not be impossible."""
        if self.network is not None:
            prior_network.require_overlap(self.network, states)
            for name, labels in states.items():
                if tuple(labels) != self.network.states.get(name, tuple(labels)):
                    raise InputError(
                        f"The states of {name!r} must be those of {title(self.network)}, in its "
                        f"order: {self.network.states[name]}; got {labels}."
                    )
        empty = {name: Categorical(np.zeros(0, int), labels) for name, labels in states.items()}
        return Dirichlet(self, table or Table(empty))


@functools.lru_cache(maxsize=4)
def _floored(network: DiscreteNetwork, floor: float) -> DiscreteNetwork:
    """Priors that differ only in α or the weight share one network, and so its marginals."""
    return network.with_floor(floor)


@register(DirichletPrior)
class Dirichlet(LocalPrior):
    """A `DirichletPrior` bound to a table's categorical columns."""

    spec: DirichletPrior

    @classmethod
    def bind(cls, spec: DirichletPrior, table: Table) -> Dirichlet:
        require_one_type(spec, table.continuous, "continuous", "categorical")
        return cls.of_categorical(spec, table)

    @classmethod
    def of_categorical(cls, spec: DirichletPrior, table: Table) -> Dirichlet:
        """The table takes on the states that a prior network declares."""
        by_node.require_chosen("ess", spec.ess)
        if spec.centred_on_data and not table.states:
            spec = DirichletPrior()
        elif spec.network == MARGINALS:
            from bnppl.networks.discrete import ColumnFrequencies

            spec = replace(spec, network=ColumnFrequencies.of(table))
        elif spec.network is not None:
            prior_network.require_column_type(table, spec.network, table.states, "categorical")
            table = with_states(table, spec.network.states, "the prior network")
        if spec.ess_by_node:
            own = by_node.in_use("ess", spec.ess_by_node, table, table.states, "categorical")
            spec = replace(spec, ess_by_node=own)
        return cls(spec, table)

    @property
    def states(self) -> Mapping[str, tuple[str, ...]]:
        return self.table.states

    nodes = states

    @property
    def rule(self) -> LocalRule | None:
        return LOCAL_RULES.get(self.spec.local)

    @functools.cached_property
    def by_node(self) -> by_node.NodeSettings:
        return by_node.settings(self.spec, "ess")

    def ess(self, node: str | None) -> float:
        return self.by_node.get("ess", {}).get(node or "", self.spec.ess)

    def for_node(self, node: str) -> Dirichlet:
        if not self.by_node:
            return self
        return replace(self, spec=replace(self.spec, ess=self.ess(node), ess_by_node=()))

    @property
    def joint(self) -> bool:
        """Whether all local priors are derived from one prior on the joint distribution."""
        return self.rule is None and not self.by_node

    @property
    def likelihood_equivalent(self) -> bool:
        return self.joint or (self.rule is None and len(set(map(self.ess, self.states))) == 1)

    @property
    def depends_on_data(self) -> bool:
        return self.counts_configurations or self.spec.centred_on_data

    @property
    def counts_configurations(self) -> bool:
        """Whether α_ijk depends on which parent configurations occur, as in BDs."""
        return self.rule is not None and self.rule.fixed is None

    @property
    def has_product_centre(self) -> bool:
        """Whether p(y) is a product over the variables, so that many subsets are scored at once."""
        spec = self.spec
        return spec.centred_on_data and spec.network_weight == 1 and spec.floor is None

    def hyperparameters(self) -> list[Hyperparameter]:
        if self.rule and self.rule.fixed:
            return []
        # With a centre that fits the data, no α is customary, so the range follows the stated one.
        low, high = (self.spec.ess,) * 2 if self.spec.centred_on_data else (0.1, 1000)
        ess = Hyperparameter.around(
            "ess", low, high, 0, self.spec.ess, varied_by_default=True, by_node=True
        )
        weight = Hyperparameter("network_weight", 0, 1, None, self.spec.network_weight)
        return [ess] if self.spec.network is None else [ess, weight]

    def scoring_seconds(self, families: int, subsets: int, max_parents: int) -> float:
        if self.has_product_centre:
            states = np.mean([math.log(len(labels)) for labels in self.states.values()])
            size = min(max_parents + 1, len(self.states) / 2)
            return subsets * 5e-8 * min(math.exp(size * states), self.table.stored_rows / 6)
        return 0.0 if self.spec.network is None else subsets * 4e-4

    def untestable(self, nodes: Ints, parents: Flags) -> Flags:
        if not self.spec.centred_on_data or self.spec.network is None:
            return super().untestable(nodes, parents)
        names, members = self.table.names, parents.copy()
        members[np.arange(len(nodes)), nodes] = True
        shares = [self.spec.network.tables.get(name, np.ones(1)) for name in names]
        return untestable(shares, members, self.table.rows, self.spec.ess)

    def warnings(self, families: Sequence[Family]) -> Iterator[str]:
        if not (self.spec.centred_on_data and families):
            return
        names = self.table.names
        nodes = np.array([names.index(node) for node, _ in families])
        flags = self.untestable(nodes, np.array([np.isin(names, [*own]) for _, own in families]))
        if wide := [family_label(*family) for family in compress(families, flags)]:
            yield (
                f"Hardly any two rows share a configuration of the parents in {some(wide, 3)}. The "
                "data cannot test those arcs, and this prior favours them. Merge rare states."
            )

    def log_concentration(self, names: Sequence[str], configurations: Ints) -> Floats:
        """log α·p(y) for each row y of `configurations`; -inf marks a structural zero."""
        return self._log_concentration(names, configurations, None)

    def log_local(
        self, node: str, parents: Sequence[str], configurations: Ints, occupied: int | None = None
    ) -> Floats:
        """The logarithm of `local`, which does not underflow in a very wide family.

        `occupied` is BDs's q̃, which is counted in the table unless it is given.
        """
        rows, states = len(configurations), len(self.states[node])
        if self.rule is not None:
            return np.full((rows, states), self._log_by_rule(node, parents, occupied))
        values, step = np.empty((rows, states)), max(1, _CELLS_AT_ONCE // states)
        for start in range(0, rows, step):
            cells = extended(configurations[start : start + step], states)
            values[start : start + step] = self.log_cells(node, parents, cells).reshape(-1, states)
        return values

    def log_cells(
        self, node: str, parents: Sequence[str], cells: Ints, occupied: int | None = None
    ) -> Floats:
        """log α_ijk of these cells alone. Each holds the parents' states and then the node's."""
        if self.rule is not None:
            return np.full(len(cells), self._log_by_rule(node, parents, occupied))
        return self._log_concentration([*parents, node], cells.astype(np.intp, copy=False), node)

    def log_totals(
        self, node: str, parents: Sequence[str], configurations: Ints, occupied: int | None = None
    ) -> Floats:
        """log α_ij, the sum of α_ijk over the node's states, for each parent configuration."""
        if self.rule is not None:
            total = self._log_by_rule(node, parents, occupied) + math.log(len(self.states[node]))
            return np.full(len(configurations), total)
        return self._log_concentration(parents, configurations.astype(np.intp, copy=False), node)

    def _log_by_rule(self, node: str, parents: Sequence[str], occupied: int | None) -> float:
        """The one log α_ijk that K2, BDJ or BDs gives to all the cells of a family."""
        assert self.rule is not None
        if self.counts_configurations and occupied is None:
            occupied = len(cell_counts(self.table.observed_for(node), parents).counts)
        spread = self.ess(node) / len(self.states[node]) / (occupied or 1)
        return math.log(self.rule.fixed or spread)

    def local(self, node: str, parents: Sequence[str], configurations: Ints) -> Floats:
        """α_ijk = α·p(x_i = k, pa_i = j), with a row for each given parent configuration."""
        require_dense_fits(self.table, node, len(configurations))
        return np.exp(self.log_local(node, parents, configurations))

    def _log_concentration(self, names: Sequence[str], cells: Ints, node: str | None) -> Floats:
        spec, network, weight = self.spec, self.spec.network, self.spec.network_weight
        log_ess, log_sizes = (
            math.log(self.ess(node)),
            [math.log(len(self.states[n])) for n in names],
        )
        log_uniform = -sum(log_sizes)
        if network is None or weight == 0:
            return np.full(len(cells), log_ess + log_uniform)
        if spec.floor is not None:
            network = _floored(network, spec.floor)
        known = [index for index, name in enumerate(names) if name in network.states]
        log_p = network.marginals.log_probability([names[k] for k in known], cells[:, known])
        log_p = log_p - sum(size for index, size in enumerate(log_sizes) if index not in known)
        if weight < 1:
            log_p = np.logaddexp(math.log(weight) + log_p, math.log1p(-weight) + log_uniform)
        elif (impossible := np.isneginf(log_p)).any():
            table = self.table if node is None else self.table.observed_for(node)
            _require_unseen(network, table, [names[k] for k in known], cells[impossible][:, known])
        return log_ess + log_p

    @property
    def notes(self) -> tuple[str, ...]:
        spec = self.spec
        if (rule := self.rule) is not None:
            unused = " It does not use `ess`." if rule.fixed and spec.ess != 1 else ""
            return (
                f"{rule.title} sets every α_ijk to {rule.formula}. This prior "
                f"{'does not depend' if rule.fixed else 'depends'} on the data. It is not "
                f"likelihood equivalent, so equivalent DAGs can score differently.{unused}",
            )
        notes = () if self.likelihood_equivalent else (by_node.equivalence_note(self.by_node),)
        if spec.network is None or spec.centred_on_data:
            return notes
        coverage = prior_network.coverage_notes(spec.network, self.table, self.states, "uniform")
        return (*notes, *spec.network.notes, *coverage)

    def describe(self) -> dict[str, Any]:
        spec = self.spec
        values = {"ess": spec.ess, "local_prior": spec.local, "states": dict(self.states)}
        values |= by_node.described(self.by_node)
        if spec.network is None:
            return values
        mixing = {"network_weight": spec.network_weight, "floor": spec.floor}
        return {
            **values,
            "discrete_network": prior_network.describe_network(spec.network),
            **mixing,
        }

    def __str__(self) -> str:
        spec = self.spec
        if self.rule and self.rule.fixed:
            return self.rule.title
        alpha = f"α = {spec.ess:g}{by_node.summary(self.by_node)}"
        if spec.network is None:
            return f"{self.rule.title if self.rule else 'BDeu'}, {alpha}"
        weight = f", weight {spec.network_weight:g}" if spec.network_weight != 1 else ""
        floor = f", floor {spec.floor:g}" if spec.floor is not None else ""
        centre = "the columns' frequencies" if spec.centred_on_data else title(spec.network)
        return f"BDe, {alpha}, from {centre}{weight}{floor}"


def extended(configurations: Ints, states: int) -> Ints:
    """Each configuration, followed in turn by each state of one more variable."""
    return np.column_stack(
        [np.repeat(configurations, states, axis=0), np.tile(np.arange(states), len(configurations))]
    )


def _require_unseen(
    network: DiscreteNetwork, table: Table, names: Sequence[str], impossible: Ints
) -> None:
    codes, weights = table.codes(names), table.weights
    complete = (codes >= 0).all(axis=1)
    cells, index = distinct_rows(np.concatenate([impossible, codes[complete]]))
    counts = np.bincount(index[len(impossible) :], weights[complete], len(cells))
    for cell in index[: len(impossible)]:
        if counts[cell]:
            raise InputError(
                f"The cell {network.describe_cell(names, cells[cell])} occurs in "
                f"{counts[cell]:,.0f} of the rows, but has probability 0 in {title(network)}. "
                "Correct the rows or the network, or lift the zeros with `floor=1e-6`."
            )
