"""Write large samples of a network, and work out their scores without bnppl's reader or scorer."""

import math
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from scipy.special import gammaln, multigammaln

import bnppl

STEP = 250_000


def coronary_network() -> Any:
    return bnppl.posterior("example:coronary", likelihood="conjugate").network()


def gaussian_chain(size: int) -> Any:
    names = [f"X{number}" for number in range(size)]
    dag = "[X0]" + "".join(f"[{b}|{a}]" for a, b in pairwise(names))
    return _Chain(bnppl.DAG.parse(dag))


class _Chain:
    """A random walk, with a variable for each step."""

    def __init__(self, dag: bnppl.DAG) -> None:
        self.dag = dag

    def sample(self, rows: int, seed: int) -> bnppl.Table:
        steps = np.random.default_rng(seed).normal(size=(rows, len(self.dag.nodes)))
        return bnppl.read_table(steps.cumsum(axis=1).round(5), names=self.dag.nodes)


class Sampler:
    """Files that grow, and the dense counts or sums of products of their rows."""

    def __init__(self, network: Any, folder: Path, formats: Sequence[str], seed: int) -> None:
        self.network, self.seed, self.rows = network, seed, 0
        self.paths = [folder / f"sample.{suffix}" for suffix in formats]
        self.sums: dict[str, Any] = {}
        self.batches: list[pa.Table] = []  # kept only for Parquet, which cannot be appended to

    def grow_to(self, rows: int) -> float:
        """Add rows to the files, and return the score that they should get by default."""
        while self.rows < rows:
            table = self.network.sample(min(STEP, rows - self.rows), self.seed + self.rows)
            self._write(table)
            self._add(table)
            self.rows += table.rows
        if self.batches:
            whole = pa.concat_tables(self.batches)
            pyarrow.parquet.write_table(whole, self.paths[1], store_schema=False)
        return self._bdeu() if table.states else self._bge()

    def _write(self, table: bnppl.Table) -> None:
        batch = pa.table(table.to_frame())
        with self.paths[0].open("ab") as file:
            if not self.rows:
                file.write(",".join(table.names).encode() + b"\n")
            style = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
            pyarrow.csv.write_csv(batch, file, style)
        if len(self.paths) > 1:
            self.batches.append(batch)

    def _add(self, table: bnppl.Table) -> None:
        for node, parents in self.network.dag.families:
            family = [*parents, node]
            if table.states:
                shape = [len(table.states[name]) for name in family]
                cells = np.ravel_multi_index(table.codes(family).T, shape)
                new = np.bincount(cells, minlength=math.prod(shape)).reshape(-1, shape[-1])
            else:
                values = np.column_stack([np.ones(table.rows), table.numbers(family)])
                new = values.T @ values
            self.sums[node] = self.sums.get(node, 0) + new

    def _bdeu(self) -> float:
        total = 0.0
        for counts in self.sums.values():
            cell, row = 1 / counts.size, 1 / len(counts)
            total += (gammaln(cell + counts) - gammaln(cell)).sum()
            total -= (gammaln(row + counts.sum(axis=1)) - gammaln(row)).sum()
        return total

    def _bge(self) -> float:
        """With the default prior: α_μ = 1, α_W = n + 2, and the sample's means and variances."""
        m = self.rows

        def log_marginal(scatter: np.ndarray) -> float:
            size = len(scatter)
            alpha, prior = size + 2, np.diag(np.diag(scatter)) / (m - 1) / 2
            if not size:
                return 0.0
            return (
                -size / 2 * (m * math.log(math.pi) + math.log(1 + m))
                + multigammaln((alpha + m) / 2, size)
                - multigammaln(alpha / 2, size)
                + alpha / 2 * np.linalg.slogdet(prior)[1]
                - (alpha + m) / 2 * np.linalg.slogdet(prior + scatter)[1]
            )

        scatters = (s[1:, 1:] - np.outer(s[0, 1:], s[0, 1:]) / m for s in self.sums.values())
        return sum(log_marginal(s) - log_marginal(s[:-1, :-1]) for s in scatters)
