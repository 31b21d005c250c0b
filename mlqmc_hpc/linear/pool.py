"""Workspaces that are slow to build, lent to one operator at a time."""

import weakref
from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")


class Pool(Generic[T]):
    def __init__(self) -> None:
        self._free: defaultdict[Hashable, list[T]] = defaultdict(list)

    def shared(self, key: Hashable, build: Callable[[], T]) -> T:
        """One for the length of a single solve."""
        if not (free := self._free[key]):
            free.append(build())
        return free[-1]

    def lend(self, key: Hashable, build: Callable[[], T], borrower: object) -> T:
        """One that nobody else gets for as long as the borrower lives."""
        free = self._free[key]
        item = free.pop() if free else build()
        weakref.finalize(borrower, free.append, item).atexit = False
        return item
