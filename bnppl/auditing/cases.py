"""The tables that an audit runs on, and the families that it asks for."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.data.table import Categorical, Column, Continuous, Table
from bnppl.graph import Family
from bnppl.likelihoods.binding import MixedPrior
from bnppl.likelihoods.dirichlet.prior import DirichletPrior
from bnppl.likelihoods.normal_wishart.prior import NormalWishartPrior
from bnppl.theory.reversals import Reversal

Rng = np.random.Generator

_STATES = (2, 3, 2, 4, 3)
_MAX_COLUMNS_ASKED = 40


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    description: str
    table: Table
    wide: bool = False  # ask for one family of all the columns, not for many small ones

    @property
    def reversals(self) -> list[Reversal]:
        states = self.table.states
        return [arc for arc in self._neighbours() if (arc.tail in states) == (arc.head in states)]

    @property
    def families(self) -> list[Family]:
        chain = [arc.before[1] for arc in self._neighbours()]
        both_ways = [family for arc in self.reversals for family in (*arc.before, *arc.after)]
        roots = [] if self.wide else [(name, ()) for name in self._order]
        return list(dict.fromkeys([*roots, *chain, *both_ways]))

    @property
    def _order(self) -> tuple[str, ...]:
        """Categorical columns first, so that any column may have those before it as parents."""
        order = (*self.table.states, *self.table.continuous)
        if self.wide or len(order) <= _MAX_COLUMNS_ASKED:
            return order
        return order[: _MAX_COLUMNS_ASKED // 2] + order[-_MAX_COLUMNS_ASKED // 2 :]

    def _neighbours(self) -> Iterator[Reversal]:
        order = self._order
        if self.wide:
            yield Reversal(order[-2], order[-1], order[:-2])
            return
        for index in range(len(order) - 1):
            yield Reversal(order[index], order[index + 1], ())
            if index:
                yield Reversal(order[index], order[index + 1], order[max(0, index - 3) : index])


def _names(count: int, prefix: str) -> list[str]:
    return [f"{prefix}{number}" for number in range(1, count + 1)]


def _codes(rng: Rng, rows: int, states: Sequence[int] = _STATES) -> Ints:
    """(columns, rows). Each column leans on the one before it, and every state occurs."""
    codes = np.array([rng.integers(0, size, rows) for size in states])
    for index, size in enumerate(states):
        if index:
            copied = rng.random(rows) < 0.3
            codes[index, copied] = codes[index - 1, copied] % size
        codes[index, :size] = rng.permutation(size)[:rows]
    return codes


def _categorical(codes: Ints, states: Sequence[int] = _STATES) -> dict[str, Column]:
    return {
        name: Categorical(values, tuple(_names(size, "s")))
        for name, values, size in zip(_names(len(codes), "D"), codes, states, strict=True)
    }


def _discrete(rng: Rng, rows: int, states: Sequence[int] = _STATES) -> dict[str, Column]:
    return _categorical(_codes(rng, rows, states), states)


def _repeating(rng: Rng, columns: int, states: int) -> dict[str, Column]:
    """Wide rows that recur with another last value, and that differ in a single early one."""
    codes = np.tile(_codes(rng, 50, [states] * columns), 4)
    codes[0], codes[-1] = rng.integers(0, states, (2, 200))
    return _categorical(codes, [states] * columns)


def _duplicated(rng: Rng) -> dict[str, Column]:
    return _categorical(_codes(rng, 500)[[0, 1, 0, 3, 1]])


def _awkward_labels(rng: Rng) -> dict[str, Column]:
    labels = [
        ("False", "True"),
        ("None", "NA", "nan"),
        ("<5", "12+"),
        ("1", "01", "1.0", "10"),
        ("a/b", "a b", "é"),
    ]
    columns = zip(_names(5, "D"), _codes(rng, 500), labels, strict=True)
    return {name: Categorical(values, states) for name, values, states in columns}


def _numbers(rng: Rng, rows: int = 100, columns: int = 5) -> Floats:
    """(columns, rows) of multiples of 1/4, so that an offset changes no digit."""
    ability = rng.normal(size=rows)
    return np.round(200 + 40 * ability + rng.normal(0, 40, (columns, rows))) / 4


def _continuous(values: Floats) -> dict[str, Column]:
    return dict(zip(_names(len(values), "X"), map(Continuous, values), strict=True))


def _with_first(rng: Rng, factor: float, offset: float = 0) -> dict[str, Column]:
    values = _numbers(rng)
    values[0] = values[0] * factor + offset
    return _continuous(values)


def _mixed(rng: Rng, rows: int, states: Sequence[int]) -> dict[str, Column]:
    codes = _codes(rng, rows, states)
    return {**_categorical(codes, states), **_continuous(_numbers(rng, rows, 5) + 5 * codes[0])}


Recipes = Mapping[str, tuple[str, Callable[[Rng], dict[str, Column]]]]

_DISCRETE: Recipes = {
    "ordinary": ("2,000 rows, 2 to 4 states", lambda rng: _discrete(rng, 2000)),
    "large": ("50,000 rows", lambda rng: _discrete(rng, 50_000)),
    "sparse": ("12 rows: most parent configurations never occur", lambda rng: _discrete(rng, 12)),
    "unseen-state": (
        "declared states that never occur",
        lambda rng: _categorical(_codes(rng, 2000), (3, 3, 2, 5, 3)),
    ),
    "constant": ("a column with one state", lambda rng: _discrete(rng, 500, (2, 1, 2, 4, 3))),
    "duplicate": ("columns that copy others", _duplicated),
    "many-states": ("a column with 150 states", lambda rng: _discrete(rng, 2000, (2, 150, 3))),
    "labels": ("labels such as None, NA, False and <5", _awkward_labels),
    "12-parents": ("12 parents of 3 states, 200 rows", lambda rng: _repeating(rng, 13, 3)),
    "64-parents": ("64 binary parents, 200 rows", lambda rng: _repeating(rng, 65, 2)),
}
_GAUSSIAN: Recipes = {
    "ordinary": ("100 rows of 5 correlated columns", lambda rng: _continuous(_numbers(rng))),
    "large": ("50,000 rows", lambda rng: _continuous(_numbers(rng, 50_000))),
    "few-rows": ("3 rows, fewer than the columns", lambda rng: _continuous(_numbers(rng, 3))),
    "offset": ("every column offset by 1e9", lambda rng: _continuous(_numbers(rng) + 1e9)),
    "small-units": ("a column times 1e-8", lambda rng: _with_first(rng, 1e-8)),
    "constant": ("a constant column", lambda rng: _with_first(rng, 0, 7)),
    "duplicate": (
        "a column that copies another",
        lambda rng: _continuous(_numbers(rng)[[0, 0, 2, 3, 4]]),
    ),
    "large-duplicate": (
        "a column that copies another, all times 1e8",
        lambda rng: _continuous(_numbers(rng)[[0, 0, 2, 3, 4]] * 1e8),
    ),
    "25-parents": ("25 parents, 200 rows", lambda rng: _continuous(_numbers(rng, 200, 26))),
    "64-parents": ("64 parents, 200 rows", lambda rng: _continuous(_numbers(rng, 200, 65))),
}
_MIXED: Recipes = {
    "ordinary": ("300 rows of both kinds", lambda rng: _mixed(rng, 300, (2, 3))),
    "sparse": ("12 rows: configurations with no row or one", lambda rng: _mixed(rng, 12, (4, 4))),
}


def cases_for(prior: DirichletPrior | NormalWishartPrior | MixedPrior, seed: int) -> list[Case]:
    """The built-in tables of the kinds that this prior covers."""
    parts = (prior.dirichlet, prior.normal_wishart) if isinstance(prior, MixedPrior) else (prior,)
    if networks := [part.network for part in parts if part.network is not None]:
        return [
            Case(f"network/{name}", f"{rows:,} rows drawn from the prior network", table)
            for name, rows in (("ordinary", 2000), ("few-rows", 12))
            for table in [_side_by_side([network.sample(rows, seed) for network in networks])]
        ]
    kinds = {"discrete": _DISCRETE, "gaussian": _GAUSSIAN, "mixed": _MIXED}
    only = {DirichletPrior: "discrete", NormalWishartPrior: "gaussian"}.get(type(prior))
    rng = partial(np.random.default_rng, seed)
    return [
        Case(f"{kind}/{name}", description, Table(make(rng())), wide=name.endswith("-parents"))
        for kind in ([only] if only else kinds)
        for name, (description, make) in kinds[kind].items()
    ]


def _side_by_side(tables: Sequence[Table]) -> Table:
    columns = {name: column for table in tables for name, column in table.columns.items()}
    return replace(tables[0], columns=columns)
