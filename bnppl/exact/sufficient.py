"""A table's sufficient statistics, computed on demand and kept for the next prior."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.data.table import Table
from bnppl.exact.counting import Codes, rows_by_cell
from bnppl.exact.histogram import CountHistogram
from bnppl.exact.importance import Precision
from bnppl.exact.repeated_cells import RepeatedCells
from bnppl.exact.scatter import Scatters
from bnppl.exact.sets import Subsets

_SUBSETS_AT_ONCE = 2**14
_CELLS_AT_ONCE = 2**22
_MERGE_ROWS_FROM = 200  # subsets
_SCATTER_NUMBERS_AT_ONCE = 2**20


Value = TypeVar("Value")

CACHE_BYTES = 2**27
_BYTES_OF_AN_ENTRY = 1024


class Cache:
    """Forgets the least recently used values. Each value tells its size as `nbytes`.

    The bound is in bytes, since one value can be a million times the size of another, and
    `functools.lru_cache` can only count them. Values are built outside the lock, so that threads
    do not wait for each other's counts.
    """

    def __init__(self) -> None:
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._lock = threading.Lock()
        self.nbytes = 0

    def get(self, key: Hashable, build: Callable[[], Value], key_bytes: int = 0) -> Value:
        with self._lock:
            if (entry := self._entries.get(key)) is not None:
                self._entries.move_to_end(key)
                return entry[0]
        value = build()
        size = _BYTES_OF_AN_ENTRY + key_bytes + value.nbytes  # type: ignore[attr-defined]
        with self._lock:
            if size <= CACHE_BYTES and key not in self._entries:
                self._entries[key] = value, size
                self.nbytes += size
                while self.nbytes > CACHE_BYTES:
                    self.nbytes -= self._entries.popitem(last=False)[1][1]
        return value


@dataclass(frozen=True, eq=False)
class Statistics:
    """The statistics of the rows in which no experiment set `node`; of all rows for None."""

    whole: Table
    cache: Cache
    node: str | None = None
    precision: Precision = "full"  # of the scores that are estimated
    logged: tuple[str, ...] = ()  # the columns that `whole` holds as logs

    @cached_property
    def table(self) -> Table:
        return self.whole if self.node is None else self.whole.observed_for(self.node)

    def histograms(self, subsets: Subsets) -> Iterator[CountHistogram]:
        """The counts of distinct sets of categorical variables, in consecutive parts."""
        for start in range(0, len(subsets), _SUBSETS_AT_ONCE):
            part = subsets[start : start + _SUBSETS_AT_ONCE]
            key = self.key("histogram", part.bits.tobytes())
            yield self.cache.get(key, partial(self._histogram, part), part.bits.nbytes)

    def repeated_cells(
        self, subsets: Subsets, log_shares: Sequence[Floats]
    ) -> Iterator[RepeatedCells]:
        """In consecutive parts. `log_shares` has the log probabilities of each column's states."""
        codes = self._counted_codes(subsets)
        step = max(1, _CELLS_AT_ONCE // max(codes.rows, 1))
        centre = np.concatenate(log_shares).tobytes()
        for start in range(0, len(subsets), step):
            part = subsets[start : start + step]
            key = self.key("repeated cells", centre, part.bits.tobytes())
            build = partial(RepeatedCells.of, codes, part, log_shares)
            yield self.cache.get(key, build, part.bits.nbytes + len(centre))

    def scatters(self, names: tuple[str, ...], given: Ints) -> Iterator[Scatters]:
        """The moments of `names` in each occupied cell of the columns numbered `given`."""
        if not self.table.stored_rows:
            return
        groups = rows_by_cell(self._codes, given) if len(given) else [None]
        step = max(1, _SCATTER_NUMBERS_AT_ONCE // len(names) ** 2)
        for start in range(0, len(groups), step):
            build = partial(Scatters.of, self.table, names, groups[start : start + step])
            yield self.cache.get(self.key("scatters", names, tuple(given), start), build)

    def key(self, *what: Hashable) -> Hashable:
        return self.node, self.logged, *what

    @property
    def _codes(self) -> Codes:
        return self.cache.get(self.key("codes"), lambda: Codes.of(self.table))

    def _histogram(self, subsets: Subsets) -> CountHistogram:
        return CountHistogram.of(self._counted_codes(subsets), subsets)

    def _counted_codes(self, subsets: Subsets) -> Codes:
        codes = self._codes
        # Rows repeat often enough to merge only if the joint table is not far larger than they.
        if len(subsets) >= _MERGE_ROWS_FROM and codes.log_states.sum() < 2 * np.log1p(codes.rows):
            codes = self.cache.get(self.key("merged"), codes.merged)
        return codes
