"""A cache with a bound on its memory."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Value = TypeVar("Value")

CACHE_BYTES = 2**27
_BYTES_OF_AN_ENTRY = 1024


class Cache:
    """Forgets the least recently used values. Each value tells its size as `nbytes`."""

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
