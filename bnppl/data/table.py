"""A typed, immutable table."""

from __future__ import annotations

import hashlib
import itertools
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from bnppl.core.arrays import Flags, Floats, Ints
from bnppl.core.errors import InputError, listing, suggestion
from bnppl.core.text import counted
from bnppl.data.doubts import Doubts
from bnppl.data.names import loose_match
from bnppl.data.spill import mapping_of, release

if TYPE_CHECKING:
    import pandas as pd

CHUNK_CELLS = 4_000_000
MAX_SHARE_DROPPED = 0.05  # of the rows, for missing cells, unless the user asks
_MANY_OF_A_STATE = 10  # rows; fewer can be most of a rare state by chance
DROPPED = "DROPPED"  # the start of the note on dropped rows


@dataclass(frozen=True, eq=False)
class Categorical:
    """`values` index into `states`, and -1 is a missing cell. States may be unseen."""

    values: Ints
    states: tuple[str, ...]
    notes: tuple[str, ...] = ()
    listed: bool = False  # whether the user listed the states, and so chose their order
    guess: str = ""  # the note on a type that was only guessed, which a prior may overrule
    ordered: bool = False  # whether the source declares that the states are in rising order

    @property
    def missing(self) -> Flags:
        return self.values < 0

    @property
    def has_missing(self) -> bool:
        return bool(np.minimum.reduce(self.values, initial=0) < 0)


@dataclass(frozen=True, eq=False)
class Continuous:
    """Finite numbers, with NaN for a missing cell."""

    values: Floats
    notes: tuple[str, ...] = ()
    guess: str = ""

    @property
    def missing(self) -> Flags:
        return np.isnan(self.values)

    @property
    def has_missing(self) -> bool:
        return bool(self.missing.any())


Column = Categorical | Continuous


def with_values(column: Column, values: np.ndarray) -> Column:
    if isinstance(column, Categorical):
        return Categorical(
            values, column.states, column.notes, column.listed, column.guess, column.ordered
        )
    return Continuous(values, column.notes, column.guess)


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
    # Columns that are no variables, such as IDs and dates, but can still group the rows.
    identifiers: Mapping[str, Column] = field(default_factory=dict)
    doubts: Doubts = field(default_factory=Doubts)
    omissions: tuple[str, ...] = ()  # those of `notes` that say data were left out or reinterpreted
    selected_from: tuple[str, ...] = ()  # the names before any `select`
    # The rows of a covariance matrix are made up to have its moments. Its means may be unknown.
    from_covariance: bool = False
    has_means: bool = True
    # Set by a command that has settled the table and runs others on it: the model that it chose.
    settled_as: tuple[str, ...] | None = None

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(self.columns)

    @property
    def all_columns(self) -> dict[str, Column]:
        """The variables, and the columns that were set aside."""
        return {**self.identifiers, **self.columns}

    @cached_property
    def states(self) -> dict[str, tuple[str, ...]]:
        """The states of each categorical column."""
        return {n: c.states for n, c in self.columns.items() if isinstance(c, Categorical)}

    @cached_property
    def continuous(self) -> tuple[str, ...]:
        return tuple(n for n, c in self.columns.items() if isinstance(c, Continuous))

    @property
    def stored_rows(self) -> int:
        return len(next(iter(self.columns.values())).values) if self.columns else 0

    @cached_property
    def rows(self) -> int:
        """The number of observations."""
        return self.stored_rows if self.counts is None else int(self.counts.sum())

    @property
    def weights(self) -> Floats:
        return np.ones(self.stored_rows) if self.counts is None else self.counts.astype(float)

    @property
    def all_notes(self) -> tuple[str, ...]:
        """The table's notes, then its columns'. What several columns share is said once."""
        concerned: dict[str, list[str]] = {}
        for name, column in self.columns.items():
            for note in filter(None, (column.guess, *column.notes)):
                text = note.removeprefix(f"{name!r}: ")
                concerned.setdefault(text, []).extend([name] * (text != note))
        shared = (
            f"{listing(names)}: {text}" if names else text for text, names in concerned.items()
        )
        return tuple(dict.fromkeys((*self.notes, *shared)))

    @property
    def intervention_targets(self) -> tuple[frozenset[str], ...]:
        """The distinct sets of variables that were set together in a row, smallest first.

        The empty set is among them if some row is observational. Without experiments: ().
        """
        if not self.intervened:
            return ()
        marks = np.column_stack(list(self.intervened.values()))[self.weights > 0]
        packed = np.packbits(marks, axis=1)
        _, rows = np.unique(packed.view(f"V{packed.shape[1]}"), return_index=True)
        targets = (frozenset(itertools.compress(self.intervened, marks[row])) for row in rows)
        return tuple(sorted(targets, key=lambda names: (len(names), sorted(names))))

    @property
    def on_disk(self) -> bool:
        """Whether the columns lie in a temporary file. If so, prefer to work by `chunks`."""
        return any(mapping_of(column.values) for column in self.columns.values())

    def chunks(self, rows: int | None = None) -> Iterator[Table]:
        """The table in runs of stored rows, of which only one need be in memory at a time."""
        rows = rows or max(1, CHUNK_CELLS // max(1, len(self.columns)))
        for start in range(0, self.stored_rows, rows):
            yield self._rows(slice(start, start + rows))
            release(column.values for column in self.columns.values())

    def each_column(self, names: Iterable[str]) -> Iterator[tuple[str, Column]]:
        """These columns, of which only one need be in memory at a time."""
        for name in names:
            yield name, (column := self.columns[name])
            if not column.values.flags.writeable:  # as a mapped one is not
                release([column.values])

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

    def matched(self, names: Iterable[str]) -> Table:
        """Rename columns to those `names` that differ from them only in case or spacing."""
        wanted, known = dict.fromkeys(names), {**self.columns, **self.unreadable}
        spare = [name for name in known if name not in wanted]
        renamed = {
            match: name
            for name in wanted
            if name not in known and (match := loose_match(name, spare)) is not None
        }
        if not renamed:
            return self

        def rename(by_name: Mapping[str, Any]) -> dict[str, Any]:
            return {renamed.get(name, name): value for name, value in by_name.items()}

        note = f"Matched {listing(renamed.values())} to the columns {listing(renamed)}."
        fields = ("columns", "intervened", "unreadable", "identifiers")
        changes: dict[str, Any] = {name: rename(getattr(self, name)) for name in fields}
        changes["doubts"] = self.doubts.renamed(renamed)
        return replace(self, **changes, notes=(*self.notes, note))

    def grouping(self, name: str) -> Categorical:
        """Any column as labels of the rows, including one of IDs, dates or numbers."""
        column = self.identifiers.get(name) or self.select([name]).columns[name]
        if isinstance(column, Categorical):
            return column
        values, codes = np.unique(column.values, return_inverse=True)
        labels = tuple(f"{value:.15g}" for value in values[~np.isnan(values)])
        return Categorical(np.where(column.missing, -1, codes), labels)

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
        # Weights and subjects bear on every column, so they stay at hand while in doubt.
        doubted = {
            name: column
            for name in (self.doubts.weights, self.doubts.subjects)
            if name and name not in wanted
            if (column := self.columns.get(name) or self.identifiers.get(name))
        }
        return replace(
            self,
            columns={n: c for n, c in self.columns.items() if n in wanted},
            intervened={n: rows for n, rows in self.intervened.items() if n in wanted},
            unreadable={},
            identifiers=doubted,
            selected_from=self.selected_from or self.names,
        )

    def take(self, rows: Flags | Ints | slice) -> Table:
        """Keep these stored rows. Every column keeps all of its states."""
        if self.from_covariance:  # only all of its rows together mean anything
            kept = np.unique(np.arange(self.stored_rows)[rows])
            if 0 < len(kept) < self.stored_rows:
                self.require_rows("A subset of the observations")
        return self._rows(rows)

    def _rows(self, rows: Flags | Ints | slice) -> Table:
        return replace(
            self,
            columns={n: with_values(c, c.values[rows]) for n, c in self.columns.items()},
            identifiers={n: with_values(c, c.values[rows]) for n, c in self.identifiers.items()},
            counts=None if self.counts is None else self.counts[rows],
            intervened={name: was_set[rows] for name, was_set in self.intervened.items()},
        )

    def observed_for(self, node: str) -> Table:
        """The rows that inform a node's family: those in which no experiment set it."""
        return self.take(~self.intervened[node]) if node in self.intervened else self

    def complete(self) -> Table:
        """Drop the rows that have a missing cell, with a note."""
        names = self.incomplete
        return self.without_rows(names).noting_drop(self.rows, names) if names else self

    @property
    def incomplete(self) -> list[str]:
        """The columns that have a missing cell."""
        return [name for name, column in self.each_column(self.names) if column.has_missing]

    @property
    def hidden(self) -> list[str]:
        """The categorical columns in which every cell is missing."""
        return [n for n in self.states if self.stored_rows and self.columns[n].missing.all()]

    @cached_property
    def incomplete_rows(self) -> int:
        """The number of observations that have a missing cell."""
        return self.rows - sum(part.without_rows(part.names).rows for part in self.chunks())

    @property
    def can_spare_incomplete_rows(self) -> bool:
        """Whether they are few, and do not hold most of the rows of any state."""
        if self.incomplete_rows > MAX_SHARE_DROPPED * self.rows:
            return False
        lost = np.zeros(self.stored_rows, bool)
        for _, column in self.each_column(self.incomplete):
            lost |= column.missing
        weights = None if self.counts is None else self.counts[lost]
        for _, column in self.each_column(self.states):
            dropped = np.bincount(column.values[lost].astype(int) + 1, weights)[1:]
            for state in np.flatnonzero(dropped >= _MANY_OF_A_STATE):
                rows = column.values == state
                total = rows.sum() if self.counts is None else self.counts[rows].sum()
                if 2 * dropped[state] > total:
                    return False
        return True

    def without_rows(self, incomplete: Sequence[str]) -> Table:
        """Drop the rows that have a missing cell in one of these columns."""
        return self.take(
            ~reduce(np.logical_or, (self.columns[name].missing for name in incomplete))
        )

    def noting_drop(self, rows_before: int, incomplete: Sequence[str]) -> Table:
        """Record that these rows are what is left after those with missing cells were dropped."""
        if self.rows == 0:
            raise InputError(
                f"Every row of {self.source} has a missing cell in {listing(incomplete)}. "
                "Leave the emptiest columns out, or see whether `missing='marginalize'` applies."
            )
        note = drop_note(rows_before - self.rows, rows_before, incomplete)
        return replace(self, notes=(*self.notes, note))

    def require_rows(self, purpose: str) -> None:
        if self.from_covariance:
            raise InputError(
                f"{purpose} needs the rows of the data, but {self.source} is a covariance matrix. "
                "Give the observations themselves."
            )

    def to_frame(self) -> pd.DataFrame:
        """One row for each observation, with categorical types that hold every state."""
        import pandas as pd

        self.require_rows("A data frame")
        columns: dict[str, Any] = {name: column.values for name, column in self.columns.items()}
        for name, states in self.states.items():
            columns[name] = pd.Categorical.from_codes(columns[name], list(states))
        frame = pd.DataFrame(columns)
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
            release([values])
        return digest.hexdigest()

    def __repr__(self) -> str:
        return (
            f"Table({counted(self.rows, 'row')}; categorical: {listing(self.states) or 'none'}; "
            f"continuous: {listing(self.continuous) or 'none'})"
        )


def drop_note(dropped: int, rows: int, incomplete: Sequence[str]) -> str:
    return (
        f"{DROPPED} {dropped:,} of {counted(rows, 'row')} for a missing cell in "
        f"{listing(incomplete)}."
    )


def split_by_kind(table: Table, names: Sequence[str]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The categorical names, then the continuous ones."""
    states = table.states
    return tuple(n for n in names if n in states), tuple(n for n in names if n not in states)
