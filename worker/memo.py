"""A small cache for work that is too costly to do twice, even in two threads at once."""

import threading
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")


class Memo(Generic[T]):
    """Holds the `size` values used last. Room is made first, as a value may fill the memory."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._values: dict[Hashable, T] = {}
        self._lock = threading.Lock()

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
        with self._lock:
            if key in self._values:
                value = self._values.pop(key)
            else:
                if len(self._values) == self._size:
                    del self._values[next(iter(self._values))]
                value = compute()
            self._values[key] = value
            return value
