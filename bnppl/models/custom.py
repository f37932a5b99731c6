"""A user's own local prior and likelihood, as blocks and as a whole-network model."""

from __future__ import annotations

import math
import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import handlers
from numpyro.distributions import Distribution

from bnppl.core.errors import InputError, require_whole
from bnppl.core.text import family_label
from bnppl.data.statistics import cell_counts
from bnppl.data.table import Table
from bnppl.graph.dag import DAG
from bnppl.problem import require_legal_family, table_and_dag
from bnppl.samplers import density
from bnppl.samplers.precision import float64
from bnppl.samplers.target import MODEL_LOCK, Block

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 1_000_000
MOST_CONFIGURATIONS = 1_000_000


@dataclass(frozen=True)
class CustomFamily:
    """A family of local distributions with their priors, to pass in place of a prior.

    `local(node)` samples one node's parameters with NumPyro and returns the node's distribution
    in each row. `log_marginal(frame)`, if the family has a closed form, returns log p(D^Y) for
    the columns Y of `frame`.
    """

    local: Callable[[Node], Distribution]
    log_marginal: Callable[[pd.DataFrame], float] | None = None

    def __post_init__(self) -> None:
        if not callable(self.local) or not (
            self.log_marginal is None or callable(self.log_marginal)
        ):
            raise InputError(
                "CustomFamily takes a function local(node), and optionally a function "
                f"log_marginal(frame); got {self.local!r} and {self.log_marginal!r}."
            )

    def __str__(self) -> str:
        return f"custom family {getattr(self.local, '__name__', type(self.local).__name__)}"


class Node:
    """What a local model is told about its node. States count from 0.

    `parents` is (rows, parents), with the parents in the order of the table's columns. `states`
    is the node's number of states and `parent_states` each parent's; both are 0 if continuous.
    """

    def __init__(self, layout: Layout, parents: Any) -> None:
        self.parents = parents
        self.states = layout.states
        self.parent_states = layout.parent_states
        self._names = layout.names
        self._names_read = False

    @property
    def continuous_parents(self) -> Any:
        """The columns of `parents` that are continuous."""
        return self.parents[:, np.flatnonzero(np.equal(self.parent_states, 0))]

    @property
    def configurations(self) -> int:
        """The number of joint states of the categorical parents."""
        count = math.prod(states or 1 for states in self.parent_states)
        if count > MOST_CONFIGURATIONS:
            raise InputError(
                f"The parents of {self.name!r} have over {MOST_CONFIGURATIONS:,} configurations. "
                "Give it fewer parents."
            )
        return count

    @property
    def configuration(self) -> Any:
        """Each row's joint state of the categorical parents. The last parent varies fastest."""
        sizes = np.array([states or 1 for states in self.parent_states], int)
        strides = self.configurations // np.cumprod(sizes) * (sizes > 1)
        return (self.parents.astype(int) * strides).sum(axis=1)

    @property
    def name(self) -> str:
        self._names_read = True
        return self._names[-1]

    @property
    def parent_names(self) -> tuple[str, ...]:
        self._names_read = True
        return self._names[:-1]


@dataclass(frozen=True)
class Layout:
    """One family's model, less its data. Equal layouts share a compilation."""

    local: Callable[[Node], Distribution] = field(compare=False)
    run: str
    states: int
    parent_states: tuple[int, ...]
    names: tuple[str, ...]  # parents, then node; empty when `local` never reads them

    def distribution(self, parents: Any) -> Distribution:
        return self.local(Node(self, parents))

    def log_likelihood(self, rows: Any) -> Any:
        """For each row of parents' values followed by the node's."""
        values = rows[:, -1].astype(int) if self.states else rows[:, -1]
        return self.distribution(rows[:, :-1]).log_prob(values)

    def __call__(self, rows: Any, weights: Any) -> None:
        numpyro.factor(
            "log likelihood", jnp.where(weights > 0, weights * self.log_likelihood(rows), 0)
        )


@dataclass(frozen=True, eq=False)
class CustomProblem:
    """A table, a DAG and a custom family, checked against each other."""

    table: Table  # complete, with one stored row for each observation
    dag: DAG
    family: CustomFamily
    notes: tuple[str, ...]
    # Compiled code is shared within one run only, since `local` may read globals that change.
    run: str = field(default_factory=secrets.token_hex)

    def header(self) -> dict[str, Any]:
        prior = {"summary": str(self.family), "closed_form": self.family.log_marginal is not None}
        return {"prior": prior, "rows": self.table.rows, "notes": self.notes}

    @property
    def separator(self) -> str:
        """A dot, repeated until no column's name can be taken for another node's parameter."""
        separator, names = ".", self.table.names
        while any(other.startswith(name + separator) for name in names for other in names):
            separator += "."
        return separator

    def columns(self, node: str, parents: Sequence[str]) -> tuple[str, ...]:
        """Parents in one fixed order, so that a parent set has the same model in every DAG."""
        return (*(name for name in self.table.names if name in parents), node)

    def layout(self, node: str, parents: Sequence[str]) -> Layout:
        names = self.columns(node, parents)
        *given, own = (len(self.table.states.get(name, ())) for name in names)
        named = Layout(self.family.local, self.run, own, tuple(given), names)
        reads_names = _inspect(named, self.table.observed_for(node).numbers(names))
        return named if reads_names else replace(named, names=())

    def blocks(self, node: str, parents: Sequence[str]) -> list[Block]:
        layout, names = self.layout(node, parents), self.columns(node, parents)
        table = self.table.observed_for(node)
        if not table.rows:
            return []
        rows, weights = table.numbers(names), table.weights
        if layout.states:
            # Repeated cells become weights, padded so that families of one shape compile once.
            cells = cell_counts(table, names)
            spare = 2 ** (len(cells.counts) - 1).bit_length() - len(cells.counts)
            rows = np.pad(cells.configurations, [(0, spare), (0, 0)], "edge").astype(float)
            weights = np.pad(cells.counts, (0, spare))
        return [Block(layout, {"rows": rows, "weights": weights})]


def prepare_custom(data: Any, dag: Any, family: CustomFamily) -> CustomProblem:
    table, graph, notes = table_and_dag(data, dag)
    table = table.complete()
    if table.rows > MOST_ROWS:
        raise InputError(
            f"A custom family takes at most {MOST_ROWS:,} rows; got {table.rows:,}. Use a sample."
        )
    if table.counts is not None:
        rows = np.repeat(np.arange(table.stored_rows), table.counts)
        table = replace(table.take(rows), counts=None)
    for node, parents in graph.families:
        require_legal_family(table, node, parents)
    return CustomProblem(table, graph, family, (*table.all_notes, *notes))


def custom_model(data: Any, dag: Any, family: CustomFamily) -> Callable[..., None]:
    """The whole network on its raw rows. A parameter `b` of node `X` is the site `X.b`."""
    return whole_model(prepare_custom(data, dag, family))


def whole_model(problem: CustomProblem, nodes: Sequence[str] = ()) -> Callable[..., None]:
    """The network, or only the families of `nodes`."""
    table, dag = problem.table, problem.dag
    layouts = {node: problem.layout(node, dag.parents(node)) for node in nodes or dag.order}

    def model(simulate: int | None = None) -> None:
        """The model of the data, or with `simulate=N`, of N new rows."""
        if simulate is not None:
            require_whole("simulate", simulate, least=1)
        drawn: dict[str, Any] = {}
        for node in layouts:
            names, values = problem.columns(node, dag.parents(node)), None
            if simulate is None:
                rows = table.observed_for(node).numbers(names)
                parents: Any = jnp.asarray(rows[:, :-1])
                values = rows[:, -1].astype(int if node in table.states else float)
            else:
                given = [drawn[name] for name in names[:-1]]
                parents = jnp.column_stack([jnp.zeros((simulate, 0)), *given])
            with handlers.scope(prefix=node, divider=problem.separator):
                distribution = layouts[node].distribution(parents)
            if len(parents):
                with numpyro.plate(f"{node} (rows)", len(parents)):
                    drawn[node] = numpyro.sample(node, distribution, obs=values)

    return model


def _inspect(layout: Layout, rows: np.ndarray) -> bool:
    """Trace `local` once, to name its mistakes early. Returns whether it reads the names."""
    label, reads_names = family_label(layout.names[-1], layout.names[:-1]), []

    def model(parents: Any) -> None:
        node = Node(layout, parents)
        distribution = layout.local(node)
        reads_names.append(node._names_read)
        if not isinstance(distribution, Distribution):
            raise InputError(
                f"For {label}, local(node) must return the node's NumPyro distribution; "
                f"got {type(distribution).__name__}."
            )
        if distribution.event_shape or distribution.batch_shape not in ((), (1,), (len(rows),)):
            raise InputError(
                f"For {label}, local(node) must give one number for each of {len(rows):,} rows; "
                f"its distribution has the shape {distribution.shape()}."
            )
        _require_support(distribution, rows[:, -1], layout)

    with MODEL_LOCK, float64():
        density.measure(model, {"parents": jax.ShapeDtypeStruct(rows[:, :-1].shape, np.float64)})
    return any(reads_names)


def _require_support(distribution: Distribution, values: np.ndarray, layout: Layout) -> None:
    name, kind = layout.names[-1], type(distribution).__name__
    if layout.states and not distribution.is_discrete:
        raise InputError(
            f"{name!r} is categorical, and local(node) gives it a {kind} density. Return a "
            "discrete distribution, or read it with read_table(..., continuous=...)."
        )
    with jax.ensure_compile_time_eval():
        inside = distribution.support(values)  # type: ignore[misc]
    # A support that depends on the parameters cannot be judged here.
    if not isinstance(inside, jax.core.Tracer) and not np.all(inside):
        raise InputError(
            f"{name!r} has the value {values[np.argmin(inside)]:g}, which a {kind} cannot take. "
            "Return another distribution from local(node)."
        )
