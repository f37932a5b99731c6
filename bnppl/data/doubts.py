"""What the reader could not settle about a table, kept until an analysis shows if it matters."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace


@dataclass(frozen=True)
class Doubts:
    """`bnppl.data.screening` settles these, or turns them into questions."""

    # By column, the numbers that seem to mark a missing cell.
    missing_codes: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    # The `na_values` that marks all of those, and the words that the file already uses.
    na_values: tuple[str, ...] = ()
    weights: str | None = None  # the column that seems to hold frequencies or case weights
    is_frequency_table: bool = False  # beyond doubt, with `weights` as its counts
    subjects: str | None = None  # the column that seems to name subjects with several rows
    is_covariance: bool = False
    # The type of each column that the user named in `categorical`, `continuous` or `states`.
    declared: Mapping[str, str] = field(default_factory=dict)

    def renamed(self, new_names: Mapping[str, str]) -> "Doubts":
        return replace(
            self,
            missing_codes={new_names.get(n, n): codes for n, codes in self.missing_codes.items()},
            weights=self.weights and new_names.get(self.weights, self.weights),
            subjects=self.subjects and new_names.get(self.subjects, self.subjects),
            declared={new_names.get(name, name): kind for name, kind in self.declared.items()},
        )


def says_none(value: str | None, columns: Collection[str]) -> bool:
    """Whether `counts` or `group` says that there is no such column. A column's name wins."""
    return isinstance(value, str) and value.lower() == "none" and value not in columns
