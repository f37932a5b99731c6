"""A Bayesian network over categorical variables, with its probabilities."""

import hashlib
import math
import os
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bnppl.core.arrays import Floats, Ints
from bnppl.core.errors import InputError, listing, require_whole, suggestion
from bnppl.core.files import write_text
from bnppl.core.text import counted
from bnppl.data.table import Categorical, Table
from bnppl.graph import DAG
from bnppl.io.graphs.read import GraphSource, read_dag
from bnppl.io.graphs.xml_networks import write_xmlbif
from bnppl.io.networks import rounding_allowance, write_bif
from bnppl.networks.inference import Marginals

MAX_SAMPLED_CELLS = 2_000_000_000


def sample_generator(rows: int, columns: int, seed: int) -> np.random.Generator:
    if require_whole("The number of rows", rows) * columns > MAX_SAMPLED_CELLS:
        raise InputError(
            f"A sample may hold at most {MAX_SAMPLED_CELLS:,} cells. Draw it in parts, each with "
            "its own seed."
        )
    return np.random.default_rng(require_whole("The seed", seed))


def require_nodes(dag: DAG, given: Collection[str], what: str) -> None:
    if odd := [n for n in dag.nodes if n not in given] or sorted(set(given) - set(dag.nodes)):
        raise InputError(
            f"The {what} must cover the DAG's nodes and no others; see {listing(odd)}."
        )


def draw_states(probabilities: Floats, row: Ints, rng: np.random.Generator) -> Ints:
    """For each entry of `row`, a state drawn from that row of `probabilities`."""
    cumulative = np.cumsum(probabilities, axis=1)
    uniform = rng.random(len(row))
    states = np.zeros(len(row), np.min_scalar_type(-probabilities.shape[1] - 1))
    for threshold in (cumulative / cumulative[:, -1:]).T[:-1]:
        states += uniform >= threshold[row]
    return states


class DiscreteNetwork:
    """A DAG, each node's states and each node's conditional probability table.

    `tables[node]` has an axis for each parent, in the order of `dag.parents(node)`, and last an
    axis for the node. It may also be given with one row for each parent configuration, the last
    parent changing fastest. Rows that were rounded are rescaled to sum to 1.
    """

    def __init__(
        self,
        dag: GraphSource,
        states: Mapping[str, Sequence[object]],
        tables: Mapping[str, ArrayLike],
        *,
        name: str | None = None,
    ) -> None:
        self.dag, self.name = read_dag(dag), name
        require_nodes(self.dag, states, "states")
        require_nodes(self.dag, tables, "tables")
        self.states = {node: tuple(map(str, states[node])) for node in self.dag.nodes}
        for node, labels in self.states.items():
            if not labels or len(set(labels)) < len(labels) or isinstance(states[node], str):
                raise InputError(f"{node!r} needs a list of distinct states; got {states[node]!r}.")
        self.tables: dict[str, Floats] = {}
        rounded = []
        for node in self.dag.nodes:
            table = self._checked(node, tables[node])
            totals = table.sum(axis=-1, keepdims=True)
            rounded += [node] if np.abs(totals - 1).max() > 1e-5 else []
            self.tables[node] = table / totals
            self.tables[node].flags.writeable = False
        note = f"Rescaled the network's rounded rows to sum to 1, for {listing(rounded)}."
        self.notes: tuple[str, ...] = (note,) if rounded else ()

    def _checked(self, node: str, given: ArrayLike) -> Floats:
        parents = self.dag.parents(node)
        shape = tuple(len(self.states[name]) for name in (*parents, node))
        try:
            table = np.asarray(given, float)
        except (TypeError, ValueError):
            raise InputError(f"The table of {node!r} must be an array of numbers.") from None
        if table.shape not in (shape, (math.prod(shape[:-1]), shape[-1])):
            raise InputError(
                f"The table of {node!r} must have the shape {shape}, with the axes "
                f"{listing((*parents, node))}; got {table.shape}."
            )
        table = table.reshape(shape)
        valid = ((table >= 0) & (table <= 1 + 1e-9)).all(axis=-1, keepdims=True)
        totals = np.where(valid, table, 0).sum(axis=-1)
        for row in np.argwhere(np.abs(totals - 1) > rounding_allowance(shape[-1]))[:1]:
            where = f" given {self.describe_cell(parents, row)}" if parents else ""
            raise InputError(
                f"The probabilities of {node!r}{where} must lie in [0, 1] and sum to 1; "
                f"got {listing(table[tuple(row)].tolist())}."
            )
        return table

    def describe_cell(self, names: Sequence[str], codes: Sequence[int] | Ints) -> str:
        return ", ".join(f"{n} = {self.states[n][k]}" for n, k in zip(names, codes, strict=True))

    @cached_property
    def marginals(self) -> Marginals:
        return Marginals(self.dag, self.tables)

    @cached_property
    def digest(self) -> str:
        """SHA-256 of the structure, states and probabilities."""
        digest = hashlib.sha256(ascii((self.dag, self.states)).encode())
        for table in self.tables.values():
            digest.update(table.astype("<f8").tobytes())
        return digest.hexdigest()

    def probability(self, cell: Mapping[str, object]) -> float:
        """The marginal probability that these variables take these states."""
        codes = []
        for node, label in cell.items():
            self.dag.parents(node)  # names an unknown node
            if str(label) not in self.states[node]:
                hint = suggestion(str(label), self.states[node])
                raise InputError(f"The network's {node!r} has no state {label!r}.{hint}")
            codes.append(self.states[node].index(str(label)))
        return math.exp(self.marginals.log_probability(list(cell), np.array([codes]))[0])

    def with_floor(self, floor: float) -> "DiscreteNetwork":
        """Raise each conditional probability to at least `floor`, then rescale its row."""
        raised = {node: np.maximum(table, floor) for node, table in self.tables.items()}
        tables = {node: table / table.sum(-1, keepdims=True) for node, table in raised.items()}
        return DiscreteNetwork(self.dag, self.states, tables, name=self.name)

    def sample(self, rows: int, seed: int = 0) -> Table:
        """Independent rows. Every column keeps all the network's states."""
        rng = sample_generator(rows, len(self.states), seed)
        codes: dict[str, Ints] = {}
        for node in self.dag.order:
            row = np.zeros(rows, np.intp)
            for parent in self.dag.parents(node):
                row *= len(self.states[parent])
                row += codes[parent]
            codes[node] = draw_states(
                self.tables[node].reshape(-1, len(self.states[node])), row, rng
            )
        columns = {node: Categorical(codes[node], states) for node, states in self.states.items()}
        return Table(columns, source="the sample")

    def to_bif(self) -> str:
        return write_bif(self.dag, self.states, self.tables)

    def to_xmlbif(self) -> str:
        """XMLBIF, which pgmpy and pyAgrum open whatever the labels are."""
        return write_xmlbif(self.dag, self.states, self.tables)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write XMLBIF if the name ends in .bifxml, .xmlbif or .xml, and otherwise BIF."""
        is_xml = os.fspath(path).lower().endswith((".bifxml", ".xmlbif", ".xml"))
        write_text(path, self.to_xmlbif() if is_xml else self.to_bif())

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "marginals"}

    def __repr__(self) -> str:
        sizes = counted(len(self.states), "node"), counted(len(self.dag.arcs), "arc")
        return f"DiscreteNetwork({', '.join(sizes)})"


class ColumnFrequencies(DiscreteNetwork):
    """The network without arcs in which each column has its own observed frequencies."""

    @classmethod
    def of(cls, table: Table) -> "ColumnFrequencies":
        """Half a count is added to each state, so that none is impossible."""
        shares = {}
        for name, column in table.each_column(table.states):
            size = len(table.states[name]) + 1  # a missing cell is counted first, and dropped
            counts = np.bincount(column.values.astype(np.intp) + 1, table.counts, size)[1:] + 0.5
            shares[name] = counts / counts.sum()
        return cls(DAG(dict.fromkeys(shares, ())), table.states, shares, name="marginals")
