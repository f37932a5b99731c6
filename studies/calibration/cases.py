"""Random problems, weighted toward the corners where samplers fail."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import bnppl
from bnppl.data.table import Categorical, Continuous, Table
from studies.calibration import families

Case = tuple[Table, bnppl.DAG, Any]
ROWS = (0, 1, 2, 5, 20, 60, 200, 1000, 10_000, 100_000)


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _random_dag(rng: np.random.Generator, order: Sequence[str], most_parents: int) -> bnppl.DAG:
    def parents(place: int) -> list[str]:
        count = rng.integers(min(place, most_parents) + 1)
        return [order[earlier] for earlier in rng.choice(place, count, replace=False)]

    return bnppl.DAG({node: parents(place) for place, node in enumerate(order)})


def _categorical(rng: np.random.Generator, rows: int, sizes: Sequence[int]) -> dict[str, Any]:
    """A chain of lopsided tables, so that empty cells and single-count rows are common."""
    columns, previous = {}, np.zeros(rows, int)
    for number, size in enumerate(sizes):
        table = rng.dirichlet(np.full(size, 0.4), max(sizes))
        previous = (rng.random((rows, 1)) > table.cumsum(1)[previous, :-1]).sum(1)
        columns[f"D{number}"] = Categorical(previous, tuple(f"s{k}" for k in range(size)))
    return columns


def _numbers(rng: np.random.Generator, rows: int, width: int) -> np.ndarray:
    mixing = np.triu(rng.normal(size=(width, width)), 1) + np.eye(width)
    return rng.normal(size=(rows, width)) @ mixing + rng.normal(0, 2, width)


def _continuous(values: np.ndarray) -> dict[str, Any]:
    return {f"X{number}": Continuous(column) for number, column in enumerate(values.T)}


def _dirichlet(rng: np.random.Generator) -> bnppl.DirichletPrior:
    return bnppl.DirichletPrior(_log_uniform(rng, 0.01, 1000))


def _normal_wishart(rng: np.random.Generator, table: Table) -> bnppl.NormalWishartPrior:
    from_sample = table.rows >= 5 and rng.random() < 0.5
    return bnppl.NormalWishartPrior(
        alpha_mu=_log_uniform(rng, 0.01, 100),
        alpha_w=len(table.continuous) + 1 + _log_uniform(rng, 0.5, 30),
        mean="sample" if from_sample else 0.0,
        scale="sample" if from_sample else _log_uniform(rng, 0.1, 10),
    )


def _any_prior(rng: np.random.Generator, table: Table, most_parents: int = 2) -> Case:
    order = [*rng.permutation(list(table.states)), *rng.permutation(table.continuous)]
    prior = bnppl.MixedPrior(_dirichlet(rng), _normal_wishart(rng, table))
    return table, _random_dag(rng, list(map(str, order)), most_parents), prior


def discrete(rng: np.random.Generator) -> Case:
    sizes = rng.integers(2, 5, rng.integers(2, 6))
    return _any_prior(rng, Table(_categorical(rng, rng.choice(ROWS), sizes)))


def many_states(rng: np.random.Generator) -> Case:
    sizes = [2, rng.choice([8, 12, 20, 60])]
    return _any_prior(rng, Table(_categorical(rng, rng.choice(ROWS[1:8]), sizes)))


def gaussian(rng: np.random.Generator) -> Case:
    values = _numbers(rng, rng.choice(ROWS), rng.integers(2, 7))
    return _any_prior(rng, Table(_continuous(values)), most_parents=4)


def weak_wishart(rng: np.random.Generator) -> Case:
    """α_W just above n − 1, where the variance's prior spans hundreds of orders of magnitude."""
    table, dag, _ = gaussian(rng)
    alpha_w = len(dag.nodes) - 1 + _log_uniform(rng, 0.01, 0.5)
    return table, dag, bnppl.NormalWishartPrior(alpha_w=alpha_w, mean=0.0, scale=1.0)


def collinear(rng: np.random.Generator) -> Case:
    values = _numbers(rng, rng.choice(ROWS[3:]), 4)
    values[:, 1] = values[:, 0] + _log_uniform(rng, 1e-8, 1e-2) * values[:, 1]
    return _any_prior(rng, Table(_continuous(values)), most_parents=3)


def unlike_scales(rng: np.random.Generator) -> Case:
    values = _numbers(rng, rng.choice(ROWS[3:]), 4) * 10 ** rng.uniform(-6, 6, 4)
    return _any_prior(rng, Table(_continuous(values)), most_parents=3)


def mixed(rng: np.random.Generator) -> Case:
    rows = rng.choice(ROWS[1:])
    return _any_prior(
        rng, Table(_categorical(rng, rows, [2, 3]) | _continuous(_numbers(rng, rows, 3)))
    )


def large_block(rng: np.random.Generator) -> Case:
    """One regression with 12 to 50 parameters."""
    width = rng.choice([11, 29, 49])
    values = rng.normal(size=(rng.choice(ROWS[5:8]), width))
    values[:, -1] += values[:, :-1] @ rng.normal(0, 0.5, width - 1)
    table = Table(_continuous(values))
    dag = bnppl.DAG({**dict.fromkeys(table.names[:-1], ()), table.names[-1]: table.names[:-1]})
    return table, dag, _normal_wishart(rng, table)


def custom(rng: np.random.Generator) -> Case:
    """A family that is written as a user would write it, so that its modes are searched for."""
    rows = rng.choice([10, 100])
    if rng.random() < 0.5:
        values, family = rng.poisson(rng.gamma(2, 3, (rows, 1)), (rows, 2)) * 1.0, families.COUNTS
    else:
        values, family = _numbers(rng, rows, 2), families.LINEAR
    return Table(_continuous(values)), bnppl.DAG({"X0": (), "X1": ("X0",)}), family


def real(rng: np.random.Generator, source: str | Path) -> Case:
    """A random DAG over up to seven of a real table's columns."""
    table = bnppl.read_table(source).complete()
    return _any_prior(rng, table.select(rng.permutation(table.names)[:7].tolist()))


MADE: dict[str, Callable[[np.random.Generator], Case]] = {
    "discrete": discrete,
    "many states": many_states,
    "gaussian": gaussian,
    "α_W near n − 1": weak_wishart,
    "collinear": collinear,
    "unlike scales": unlike_scales,
    "mixed": mixed,
    "large block": large_block,
    "custom family": custom,
}
