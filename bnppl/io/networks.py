"""The parameters in network files: tables of discrete ones, and pgmpy's linear-Gaussian JSON."""

import itertools
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.core.errors import InputError, listing, suggestion
from bnppl.graph import DAG
from bnppl.io.graphs.bif import parse_bif, spell
from bnppl.io.graphs.network_file import Entry, NetworkFile
from bnppl.io.graphs.objects import graph_from_json
from bnppl.io.graphs.text_files import parse_json

MAX_TABLE_CELLS = 10_000_000
MAX_NETWORK_CELLS = 20_000_000
MAX_PARENTS = 30
INTERCEPT = "(Intercept)"

States = Mapping[str, Sequence[str]]
Tables = Mapping[str, Floats]
Numbers = Mapping[str, float]


def require_tabulable(node: str, shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_TABLE_CELLS or len(shape) > MAX_PARENTS + 1:
        raise InputError(
            f"The probability table of {node!r} is too large: the limits are "
            f"{MAX_TABLE_CELLS:,} cells and {MAX_PARENTS} parents. Give it fewer parents."
        )


def read_bif(text: str) -> tuple[DAG, States, Tables]:
    return read_tables(parse_bif(text))


def read_tables(network: NetworkFile) -> tuple[DAG, States, Tables]:
    """The DAG, each node's states, and its table, with an axis for each parent and its own last."""
    dag, states = network.dag(), network.states
    shapes = {node: tuple(len(states[n]) for n in (*given, node)) for node, given in dag.families}
    for node, shape in shapes.items():
        require_tabulable(node, shape)
    # BIF's `default` rows let a small file ask for any amount of memory.
    if sum(map(math.prod, shapes.values())) > MAX_NETWORK_CELLS:
        raise InputError(
            f"The network's tables hold more than {MAX_NETWORK_CELLS:,} cells in all. "
            "Give its nodes fewer parents."
        )
    table = _bif_table if network.entries else _flat_table
    return dag, states, {node: table(network, node, shape) for node, shape in shapes.items()}


def _flat_table(network: NetworkFile, node: str, shape: tuple[int, ...]) -> Floats:
    start, words = f"The {network.format} file gives {node!r}", network.numbers[node]
    if not words or not all(shape):
        raise InputError(
            f"{start} no table over discrete states, so it can only serve as a structure. Convert "
            "every node to one with a plain probability table."
        )
    try:
        table = np.array(words, float).reshape(shape)
    except ValueError:
        raise InputError(
            f"{start} a table that is not {math.prod(shape):,} numbers: it has {len(words):,} "
            f"entries, starting with {listing(words, 3)}."
        ) from None
    if not network.holds_weights:
        return table
    with np.errstate(all="ignore"):
        totals = table.sum(axis=-1, keepdims=True)
    if not ((table >= 0) & (totals > 0) & (totals < np.inf)).all():
        raise InputError(f"{start} a row of weights that are all 0, or negative, or not finite.")
    return table / totals


def _bif_table(bif: NetworkFile, node: str, shape: tuple[int, ...]) -> Floats:
    """Rows are placed by their labels. `default` fills those that are not given."""
    parents = bif.parents[node]
    table, given = np.zeros(shape), np.zeros(shape[:-1], bool)
    default = None
    for entry in bif.entries[node]:
        values = _numbers(entry, node, table.size if entry.kind == "table" else shape[-1])
        row = _row(bif, node, entry) if entry.kind == "row" else ()
        if default is not None if entry.kind == "default" else given[row].any():
            raise _error(entry, node, "repeats probabilities that were already given")
        if entry.kind == "default":
            default = values
        else:
            table[row] = _unflatten(entry, node, values, shape) if entry.kind == "table" else values
            given[row] = True
    if default is not None:
        table[~given] = default
    elif not given.all():
        labels = [bif.states[p][k] for p, k in zip(parents, np.argwhere(~given)[0], strict=True)]
        row_name = f" in the row ({', '.join(labels)})" if labels else ""
        raise InputError(f"The BIF gives no probabilities for {node!r}{row_name}. Add them.")
    return table


def _error(entry: Entry, node: str, problem: str) -> InputError:
    return InputError(f"Line {entry.line} of the BIF, for {node!r}, {problem}.")


def _numbers(entry: Entry, node: str, expected: int) -> Floats:
    try:
        values = np.array([float(word) for word in entry.numbers.replace(",", " ").split()])
    except ValueError:
        found = entry.numbers.strip()[:40]
        raise _error(entry, node, f"needs numbers, then a semicolon; got {found!r}") from None
    if len(values) != expected:
        raise _error(entry, node, f"needs {expected} probabilities and has {len(values)}")
    if not ((values >= 0) & (values <= 1 + 1e-9)).all():
        raise _error(entry, node, "has a probability outside [0, 1]")
    return values


def _row(bif: NetworkFile, node: str, entry: Entry) -> tuple[int, ...]:
    parents = bif.parents[node]
    if len(entry.labels) != len(parents):
        raise _error(entry, node, f"needs a label for each of its parents ({listing(parents)})")
    row = []
    for parent, label in zip(parents, entry.labels, strict=True):
        if label not in bif.states[parent]:
            hint = suggestion(label, bif.states[parent])
            raise InputError(
                f"{_error(entry, node, f'gives {parent!r} the unknown state {label!r}')}{hint}"
            )
        row.append(bif.states[parent].index(label))
    return tuple(row)


def _unflatten(entry: Entry, node: str, values: Floats, shape: tuple[int, ...]) -> Floats:
    """In a flat table the node's own state changes slowest, and its last parent's fastest."""
    table = np.moveaxis(values.reshape(shape[-1], *shape[:-1]), 0, -1)
    standard, transposed = (
        np.abs(each.sum(axis=-1) - 1).max() for each in (table, values.reshape(shape))
    )
    if transposed <= rounding_allowance(shape[-1]) and standard > transposed + 1e-6:
        raise _error(
            entry,
            node,
            "has a flat table in which the node's own state changes fastest; in BIF it changes "
            "slowest. Write labelled rows such as `(a, b) 0.1, 0.9;`",
        )
    return table


def write_bif(dag: DAG, declared: States, tables: Tables) -> str:
    lines = ["network unknown {", "}"]
    labels = {node: list(map(spell, states)) for node, states in declared.items()}
    for node, states in labels.items():
        declaration = f"  type discrete [ {len(states)} ] {{ {', '.join(states)} }};"
        lines += [f"variable {spell(node)} {{", declaration, "}"]
    for node, parents in dag.families:
        given = f" | {', '.join(map(spell, parents))}" if parents else ""
        lines.append(f"probability ( {spell(node)}{given} ) {{")
        rows = tables[node].reshape(-1, len(labels[node])).tolist()
        for cell, row in zip(itertools.product(*(labels[p] for p in parents)), rows, strict=True):
            start = f"({', '.join(cell)})" if parents else "table"
            lines.append(f"  {start} {', '.join(map(repr, row))};")
        lines.append("}")
    return "\n".join(lines) + "\n"


def read_gaussian_json(text: str) -> tuple[DAG, Numbers, Mapping[str, Numbers], Numbers]:
    """The DAG, the intercepts, the coefficients and the variances."""
    content = parse_json(text)
    if not isinstance(content, dict) or not isinstance(content.get("cpds"), dict):
        raise InputError('A linear-Gaussian network needs the keys "nodes", "arcs" and "cpds".')
    intercepts, coefficients, variances = {}, {}, {}
    for node, cpd in content["cpds"].items():
        given = cpd.get("coefficients") if isinstance(cpd, dict) else None
        if not isinstance(given, dict) or INTERCEPT not in given or "variance" not in cpd:
            raise InputError(
                f'{node!r} needs a "variance", and "coefficients" that include "{INTERCEPT}".'
            )
        coefficients[node] = {key: _unboxed(value) for key, value in given.items()}
        intercepts[node] = coefficients[node].pop(INTERCEPT)
        variances[node] = _unboxed(cpd["variance"])
    return graph_from_json(content).to_dag()[0], intercepts, coefficients, variances


def _unboxed(value: Any) -> Any:
    """R writes every number as a list of one."""
    return value[0] if isinstance(value, list) and len(value) == 1 else value


def write_gaussian_json(
    dag: DAG, intercepts: Numbers, coefficients: Mapping[str, Numbers], variances: Numbers
) -> str:
    cpds = {}
    for node, slopes in coefficients.items():
        if INTERCEPT in slopes:
            raise InputError(f"This format reserves the name {INTERCEPT!r}. Rename that node.")
        terms = {INTERCEPT: intercepts[node], **slopes}
        cpds[node] = {
            "coefficients": {key: [value] for key, value in terms.items()},
            "variance": [variances[node]],
            "parents": list(slopes),
        }
    content = {"nodes": dag.nodes, "arcs": dag.arcs, "cpds": cpds}
    return json.dumps(content, indent=2) + "\n"


def rounding_allowance(states: int) -> float:
    """How far from 1 a row may sum: what rounding to two decimals can do, up to 0.05."""
    return min(0.005 * max(states, 2), 0.05) + 1e-9
