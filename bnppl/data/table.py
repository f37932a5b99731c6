"""A typed, immutable table."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from bnppl.arrays import Flags, Floats, Ints
from bnppl.errors import InputError, listing, suggestion
from bnppl.text import counted

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Categorical:
    """`values` index into `states`, and -1 is a missing cell. States may be unseen."""

    values: Ints
    states: tuple[str, ...]
    notes: tuple[str, ...] = ()

    @property
    def missing(self) -> Flags:
        return self.values < 0


@dataclass(frozen=True, eq=False)
class Continuous:
    """Finite numbers, with NaN for a missing cell."""

    values: Floats
    notes: tuple[str, ...] = ()

    @property
    def missing(self) -> Flags:
        return np.isnan(self.values)


Column = Categorical | Continuous


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Typed columns of equal length. Make one with `bnppl.read_table`."""

    columns: Mapping[str, Column]
    # How many observations each stored row stands for. None means one each.
    counts: Ints | None = None
    # For each variable that an experiment set, the stored rows in which it was set.
    intervened: Mapping[str, Flags] = field(default_factory=dict)
    # Columns that cannot be variables, with the error to give if one is asked for.
    unreadable: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    source: str = "the table"
    example_dag: str | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.columns)

    @property
    def states(self) -> dict[str, tuple[str, ...]]:
        """The states of each categorical column."""
        return {n: c.states for n, c in self.columns.items() if isinstance(c, Categorical)}

    @property
    def continuous(self) -> tuple[str, ...]:
        return tuple(n for n, c in self.columns.items() if isinstance(c, Continuous))

    @property
    def stored_rows(self) -> int:
        return len(next(iter(self.columns.values())).values) if self.columns else 0

    @property
    def rows(self) -> int:
        """The number of observations."""
        return self.stored_rows if self.counts is None else int(self.counts.sum())

    @property
    def weights(self) -> Floats:
        return np.ones(self.stored_rows) if self.counts is None else self.counts.astype(float)

    @property
    def all_notes(self) -> tuple[str, ...]:
        per_column = (note for column in self.columns.values() for note in column.notes)
        return tuple(dict.fromkeys((*self.notes, *per_column)))

    def codes(self, names: Sequence[str]) -> Ints:
        """Categorical columns as a (stored rows, names) array of state numbers."""
        return self._stack(names, np.int64)

    def numbers(self, names: Sequence[str]) -> Floats:
        """Continuous columns as a (stored rows, names) array."""
        return self._stack(names, np.float64)

    def _stack(self, names: Sequence[str], dtype: type) -> np.ndarray:
        stacked: np.ndarray = np.empty((self.stored_rows, len(names)), dtype, order="F")
        for position, name in enumerate(names):
            stacked[:, position] = self.columns[name].values
        return stacked

    def select(self, names: Iterable[str]) -> Table:
        """Keep these columns, in the table's order."""
        wanted = dict.fromkeys(names)
        for name in wanted:
            if name in self.unreadable:
                raise InputError(self.unreadable[name])
            if name not in self.columns:
                raise InputError(
                    f"There is no column {name!r} in {self.source}."
                    f"{suggestion(name, self.columns)} Its columns are {listing(self.columns, 12)}."
                )
        return replace(
            self,
            columns={n: c for n, c in self.columns.items() if n in wanted},
            intervened={n: rows for n, rows in self.intervened.items() if n in wanted},
            unreadable={},
        )

    def take(self, rows: Flags | Ints | slice) -> Table:
        """Keep these stored rows. Every column keeps all of its states."""
        return replace(
            self,
            columns={n: replace(c, values=c.values[rows]) for n, c in self.columns.items()},  # type: ignore[arg-type]
            counts=None if self.counts is None else self.counts[rows],
            intervened={name: was_set[rows] for name, was_set in self.intervened.items()},
        )

    def observed_for(self, node: str) -> Table:
        """The rows that inform a node's family: those in which no experiment set it."""
        return self.take(~self.intervened[node]) if node in self.intervened else self

    def complete(self) -> Table:
        """Drop the rows that have a missing cell, with a note."""
        holed = [name for name, column in self.columns.items() if column.missing.any()]
        if not holed:
            return self
        kept = self.take(~np.any([self.columns[name].missing for name in holed], axis=0))
        if kept.rows == 0:
            raise InputError(
                f"Every row of {self.source} has a missing cell in {listing(holed)}. "
                "Leave the emptiest columns out, or use --missing marginalize."
            )
        note = (
            f"DROPPED {self.rows - kept.rows:,} of {counted(self.rows, 'row')} for a missing cell "
            f"in {listing(holed)}. `check --missing marginalize` keeps them."
        )
        return replace(kept, notes=(*self.notes, note))

    def to_frame(self) -> pd.DataFrame:
        """One row for each observation, with categorical types that hold every state."""
        import pandas as pd

        frame = pd.DataFrame(
            {
                name: pd.Categorical.from_codes(column.values, list(column.states))
                if isinstance(column, Categorical)
                else column.values
                for name, column in self.columns.items()
            }
        )
        if self.counts is None:
            return frame
        return frame.loc[frame.index.repeat(self.counts)].reset_index(drop=True)

    def digest(self) -> str:
        """SHA-256 of the table as it was read, whatever file format held it."""
        layout = [self.names, self.states, sorted(self.intervened)]
        digest = hashlib.sha256(json.dumps(layout).encode())
        marks = [self.intervened[name] for name in sorted(self.intervened)]
        for values in (*(column.values for column in self.columns.values()), self.weights, *marks):
            digest.update(np.asarray(values, "<f8").tobytes())
        return digest.hexdigest()

    def __repr__(self) -> str:
        return (
            f"Table({counted(self.rows, 'row')}; categorical: {listing(self.states) or 'none'}; "
            f"continuous: {listing(self.continuous) or 'none'})"
        )
