"""What every source of a table yields: batches of cells that have no type yet."""

import numbers
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, pairwise
from typing import Any

import numpy as np

from bnppl.core.arrays import Flags, Ints

# Past these limits, a file is refused as soon as that shows.
MAX_STATES = 10_000
MAX_COLUMNS = 50_000
MAX_LINE_CHARACTERS = 2**24
# Counts are added as floats, which hold every whole number up to here.
MAX_OBSERVATIONS = 2**53


@dataclass(frozen=True, eq=False)
class RawColumn:
    """A cell is `labels[code]`. Where the code is -1 it is in `numbers`, or else it is empty.

    Everything later is worked out once for each distinct label, not once for each cell.
    """

    codes: Ints | None = None  # None: no cell is a label
    labels: Sequence[str] = ()
    numbers: np.ndarray | None = None  # NaN where the cell is no number
    declared: bool = False  # the labels are the states of a categorical type
    values: Sequence[float] = ()  # the number behind each label, if the file codes its labels
    ordered: bool = False  # the source declares an order of the states

    @classmethod
    def of_text(cls, cells: Sequence[str]) -> "RawColumn":
        code = {label: number for number, label in enumerate(dict.fromkeys(cells))}
        return cls(np.fromiter(map(code.__getitem__, cells), np.int32, len(cells)), list(code))

    @classmethod
    def of_objects(cls, cells: Sequence[Any]) -> "RawColumn":
        kinds = set(map(type, cells))
        if kinds <= {str, np.str_}:
            return cls.of_text(list(map(str, cells)) if np.str_ in kinds else cells)
        if kinds <= {float, np.float64}:
            return cls(numbers=np.array(cells, float))
        number_kinds = {k for k in kinds if issubclass(k, numbers.Real) and k is not bool}
        # Integers that a float would round stay as text.
        is_number = [
            type(cell) in number_kinds and (isinstance(cell, float) or not abs(cell) > 2**53)
            for cell in cells
        ]
        pairs = list(zip(cells, is_number, strict=True))
        text = cls.of_text(["" if number else as_text(cell) for cell, number in pairs])
        if not any(is_number):
            return text
        values = np.array([cell if number else np.nan for cell, number in pairs], float)
        return cls(np.where(is_number, -1, text.codes), text.labels, values)  # type: ignore[arg-type]

    def __len__(self) -> int:
        return len(self.codes if self.codes is not None else self.numbers)  # type: ignore[arg-type]

    def take(self, rows: Flags | Ints | slice) -> "RawColumn":
        return replace(
            self,
            codes=None if self.codes is None else self.codes[rows],
            numbers=None if self.numbers is None else self.numbers[rows],
        )

    def text_at(self, row: int) -> str:
        if self.codes is not None and self.codes[row] >= 0:
            return self.labels[self.codes[row]].strip()
        return "" if self.numbers is None else spell(self.numbers[row])

    def equals(self, text: str, rows: Ints) -> Flags:
        """Whether the cells in these rows are this text, apart from spaces around them."""
        if self.codes is None:
            same = np.full(len(rows), text == "")
        else:
            matches = [label.strip("\ufeff").strip() == text for label in self.labels]
            same = np.array([*matches, text == ""])[self.codes[rows]]
        return same if self.numbers is None else same & np.isnan(self.numbers[rows])


def spell(number: Any) -> str:
    """A number as a label: whole numbers have no point, and NaN is empty."""
    if number != number:
        return ""
    return (
        str(int(number)) if -1e16 < float(number) < 1e16 and number == int(number) else str(number)
    )


def as_text(cell: Any) -> str:
    if type(cell) is str:
        return cell
    if cell is None or type(cell).__name__ in ("NAType", "NaTType", "MaskedConstant"):
        return ""
    if isinstance(cell, bytes):
        return cell.decode(errors="surrogateescape")
    if isinstance(cell, float | np.floating):
        return spell(cell)
    if isinstance(cell, list | tuple | set | frozenset | np.ndarray):
        # The variables that an experiment set may come as a collection.
        return ";".join(sorted(map(str, cell.flat if isinstance(cell, np.ndarray) else cell)))
    return str(cell)


@dataclass(frozen=True, eq=False)
class Batch:
    columns: Sequence[RawColumn]
    row_numbers: Ints  # the number of each row, as its source counts them
    is_last: bool = False

    def take(self, rows: Flags | Ints | slice) -> "Batch":
        return Batch([column.take(rows) for column in self.columns], self.row_numbers[rows])


@dataclass
class Hints:
    """What the reader has learnt of the columns, by position. A source may save work with it."""

    plain_numbers: set[int] = field(default_factory=set)
    ignored: set[int] = field(default_factory=set)


@dataclass(eq=False)
class Source:
    name: str  # as it reads in a sentence
    header: Sequence[str]
    batches: Iterator[Batch]
    unit: str = "row"  # what `Batch.row_numbers` count
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)  # may grow until the last batch
    omissions: list[str] = field(default_factory=list)  # notes on rows that were left out
    hints: Hints = field(default_factory=Hints)
    # By column: why it cannot be read, notes on it, and how many states the file says it had.
    faults: dict[str, str] = field(default_factory=dict)
    remarks: dict[str, list[str]] = field(default_factory=dict)
    state_counts: dict[str, int] = field(default_factory=dict)
    whole: Sequence[RawColumn] = ()  # the columns of the only batch, if they are in memory
    weights: str | None = None  # the column that the file declares as its case weights
    sample_size: int | None = None  # of a covariance matrix, if the file records it


def numbered(batches: Iterable[Sequence[RawColumn]]) -> Iterator[Batch]:
    """Batches whose rows count from 1."""
    first = 1
    for columns, following in pairwise(chain(batches, [None])):
        assert columns is not None
        rows = len(columns[0]) if columns else 0
        yield Batch(columns, np.arange(first, first + rows), is_last=following is None)
        first += rows
