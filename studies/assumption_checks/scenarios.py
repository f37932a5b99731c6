"""Simulated tables: some meet every assumption, and some break exactly one at a known node."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import bnppl
from bnppl.core.arrays import Floats, Ints
from bnppl.data.table import Categorical, Column, Continuous, Table

NODES = "ABCDEF"
STATES = ("a", "b", "c")
NULL_KINDS = (
    "gaussian",
    "gaussian, stated prior",
    "discrete",
    "discrete, counts",
    "mixed",
    "experiment",
)
NULL_ROWS = (50, 200, 500, 2000)
ESS, ALPHA_W = 10.0, 12.0
PLANTED_ROWS = 500


@dataclass(frozen=True)
class Case:
    table: Table
    dag: bnppl.DAG
    prior: Any


def _table(values: dict[str, Any], group: Ints, **extra: Any) -> Table:
    columns: dict[str, Column] = {
        name: Categorical(v, STATES) if v.dtype.kind == "i" else Continuous(v)
        for name, v in {**values, "site": group}.items()
    }
    return Table(columns, **extra)


def _draw_states(rng: np.random.Generator, probabilities: Floats) -> Ints:
    return (rng.random((len(probabilities), 1)) > probabilities.cumsum(axis=1)[:, :-1]).sum(axis=1)


def null_case(kind: str, rows: int, rng: np.random.Generator) -> Case:
    """A random DAG with at most two parents a node, and rows drawn independently from it.

    Tables of probabilities come from the BDeu prior that is then used. Regressions come from the
    stated normal-Wishart prior, or else have ordinary coefficients and meet a data-scaled prior.
    """
    categorical = {"discrete": 6, "discrete, counts": 6, "mixed": 2, "experiment": 2}.get(kind, 0)
    values: dict[str, Any] = {}
    parents, intervened = {}, {}
    for place, node in enumerate(NODES):
        size = min(place, int(rng.integers(3)))
        parents[node] = [NODES[at] for at in sorted(rng.choice(place, size, replace=False))]
        discrete = [p for p in parents[node] if NODES.index(p) < categorical]
        row = sum((values[p] * 3**at for at, p in enumerate(discrete)), np.zeros(rows, int))
        count = 3 ** len(discrete)
        if place < categorical:
            theta = rng.dirichlet(np.full(3, ESS / (3 * count)), count)
            values[node] = _draw_states(rng, theta[row])
        else:
            x = np.column_stack(
                [np.ones(rows), *(values[p] for p in parents[node] if p not in discrete)]
            )
            sd, beta = _regressions(rng, count, x.shape[1], kind == "gaussian, stated prior")
            values[node] = (beta[row] * x).sum(axis=1) + sd[row] * rng.standard_normal(rows)
        if kind == "experiment" and node in "BD":
            intervened[node] = rng.random(rows) < 0.25
            values[node][intervened[node]] = 1
    table = _table(values, rng.integers(3, size=rows), intervened=intervened)
    if kind == "discrete, counts":
        _, first, counts = np.unique(
            table.codes(table.names), axis=0, return_index=True, return_counts=True
        )
        table = replace(table.take(first), counts=counts)
    stated = bnppl.NormalWishartPrior(alpha_w=ALPHA_W, mean=0.0, scale=ALPHA_W)
    gaussian = stated if kind == "gaussian, stated prior" else bnppl.NormalWishartPrior()
    return Case(table, bnppl.DAG(parents), bnppl.MixedPrior(bnppl.DirichletPrior(ESS), gaussian))


def _regressions(
    rng: np.random.Generator, count: int, terms: int, stated: bool
) -> tuple[Floats, Floats]:
    if stated:  # the local prior of Theorem 7, for T_0 = ALPHA_W·I and α_μ = 1
        sd = np.sqrt(ALPHA_W / 2 / rng.gamma((ALPHA_W - len(NODES) + terms) / 2, size=count))
        spread = np.append(1, np.full(terms - 1, ALPHA_W**-0.5))
        return sd, sd[:, None] * spread * rng.standard_normal((count, terms))
    signs = rng.choice([-1, 1], (count, terms))
    return rng.uniform(0.7, 1.4, count), signs * rng.uniform(0.3, 1.0, (count, terms))


PLANTED_DAG = bnppl.DAG.parse("[A][B][C|A][D|C][E|B:D]")
TARGET = "D"


@dataclass(frozen=True)
class Rows:
    """What a planted fault at D can draw on."""

    rng: np.random.Generator
    b: Floats  # a non-descendant that is no parent
    c: Floats  # the parent, with variance 1
    noise: Floats
    late: Floats  # 1 in the second half of the table
    odd_site: Floats  # 1 in one group of three


@dataclass(frozen=True)
class Planted:
    assumption: str
    size: str
    disturbance: Callable[[Rows], Floats] = lambda rows: rows.noise
    discrete: bool = False
    conflicting: bool = False


PLANTED = {
    "t noise": Planted(
        "normality", "3 degrees of freedom", lambda r: r.rng.standard_t(3, len(r.c))
    ),
    "growing variance": Planted(
        "constant_variance", "sd × 1.35 for each sd of the parent", lambda r: 1.35**r.c * r.noise
    ),
    "quadratic term": Planted("linearity", "0.25 · parent²", lambda r: 0.25 * r.c**2 + r.noise),
    "missing arc": Planted("independence", "coefficient 0.3", lambda r: 0.3 * r.b + r.noise),
    "mid-table shift": Planted("drift", "0.6 sd", lambda r: 0.6 * r.late + r.noise),
    "group effect": Planted(
        "groups", "0.6 sd in one group of three", lambda r: 0.6 * r.odd_site + r.noise
    ),
    "conflicting prior": Planted(
        "prior_conflict", "mean 6 sd off, α_μ = 10, α_W = 20", conflicting=True
    ),
    "missing arc, discrete": Planted("independence", "log odds 1.4", lambda r: 1.4 * r.b, True),
    "mid-table shift, discrete": Planted("drift", "log odds 1.4", lambda r: 1.4 * r.late, True),
    "group effect, discrete": Planted(
        "groups", "log odds 1.4 in one group of three", lambda r: 1.4 * r.odd_site, True
    ),
    "conflicting prior, discrete": Planted(
        "prior_conflict", "log odds 3 off, α = 100", lambda r: 3 + 0 * r.b, True, True
    ),
}


def planted_case(planted: Planted, rng: np.random.Generator, rows: int = PLANTED_ROWS) -> Case:
    """PLANTED_DAG with unit noise or binary nodes, and the fault at TARGET."""

    def node(mean: Floats | float, sd: float = 1.0) -> Any:
        if planted.discrete:
            return (rng.logistic(size=rows) < mean).astype(int)
        return mean + sd * rng.standard_normal(rows)

    centre = 0.5 * planted.discrete
    a, b, site = node(0.0), node(0.0), rng.integers(3, size=rows)
    c = node(0.6 * (a - centre), 0.8)
    late, odd_site = (np.arange(rows) >= rows // 2) * 1.0, (site == 2) * 1.0
    fault = planted.disturbance(Rows(rng, b - centre, c, rng.standard_normal(rows), late, odd_site))
    d = node(0.7 * (c - centre) + fault, 0.0)
    table = _table({"A": a, "B": b, "C": c, "D": d, "E": node(0.5 * (b - d))}, site)
    prior: Any = bnppl.NormalWishartPrior()
    if planted.discrete:
        binary = {n: Categorical(table.codes([n])[:, 0], STATES[:2]) for n in PLANTED_DAG.nodes}
        table = replace(table, columns={**table.columns, **binary})
        prior = bnppl.DirichletPrior(100.0 if planted.conflicting else ESS)
    elif planted.conflicting:
        mean = {name: 6.0 * (name == TARGET) for name in PLANTED_DAG.nodes}
        prior = bnppl.NormalWishartPrior(alpha_mu=10, alpha_w=20, mean=mean, scale=15.0)
    return Case(table, PLANTED_DAG, prior)
