"""What a user's local model is told about its node."""

import math
from typing import Any

import numpy as np

from bnppl.core.errors import InputError
from bnppl.data.table import Table

MAX_ROWS = MAX_CONFIGURATIONS = 1_000_000


class Node:
    """What a local model is told about its node. States count from 0.

    `parents` is (rows, parents), with the parents in the order of the table's columns, and
    `values` is the node's own column. `states` is the node's number of states and `parent_states`
    each parent's; both are 0 if continuous.
    """

    def __init__(
        self, names: tuple[str, ...], sizes: tuple[int, ...], parents: Any, values: Any
    ) -> None:
        self.parents, self.parent_states, self.states = parents, sizes[:-1], sizes[-1]
        self._names, self._values = names, values
        self._read: set[str] = set()  # which decides how the family is compiled

    @property
    def values(self) -> Any:
        """The node's observed values, for a prior that is centred or scaled on them."""
        self._read.add("values")
        return self._values

    @property
    def continuous_parents(self) -> Any:
        """The columns of `parents` that are continuous."""
        return self.parents[:, np.flatnonzero(np.equal(self.parent_states, 0))]

    @property
    def configurations(self) -> int:
        """The number of joint states of the categorical parents."""
        count = math.prod(states or 1 for states in self.parent_states)
        if count > MAX_CONFIGURATIONS:
            raise InputError(
                f"The parents of {self.name!r} have over {MAX_CONFIGURATIONS:,} configurations. "
                "Give it fewer parents."
            )
        return count

    @property
    def configuration(self) -> Any:
        """Each row's joint state of the categorical parents. The last parent varies fastest."""
        sizes = np.array([states or 1 for states in self.parent_states], int)
        strides = self.configurations // np.cumprod(sizes) * (sizes > 1)
        return (self.parents.astype(int) * strides).sum(axis=1)

    @property
    def name(self) -> str:
        self._read.add("names")
        return self._names[-1]

    @property
    def parent_names(self) -> tuple[str, ...]:
        self._read.add("names")
        return self._names[:-1]


def require_few_rows(table: Table) -> None:
    if table.rows > MAX_ROWS:
        raise InputError(
            f"A custom family takes at most {MAX_ROWS:,} rows; got {table.rows:,}. Use a sample."
        )
