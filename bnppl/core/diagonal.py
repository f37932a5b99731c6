"""A diagonal matrix in a result, too wide to hold as rows."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Diagonal(Sequence[list[float]]):
    """Reads like the list of its rows, which are made on demand."""

    entries: tuple[float, ...]

    def __len__(self) -> int:
        return len(self.entries)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[row] for row in range(len(self))[index]]
        row = [0.0] * len(self)
        row[index] = self.entries[index]
        return row

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Diagonal):
            return self.entries == other.entries
        return self.to_plain() == other

    def to_plain(self) -> list[list[float]]:
        return list(self)

    def to_json(self, margin: str) -> str:
        """A row to a line. Repeating the text of a zero is far faster than encoding each."""
        rows = (
            f"\n{margin}  [{'0.0, ' * row}{json.dumps(entry)}{', 0.0' * (len(self) - row - 1)}]"
            for row, entry in enumerate(self.entries)
        )
        return f"[{','.join(rows)}\n{margin}]"
