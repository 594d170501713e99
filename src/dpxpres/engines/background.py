"""Doing two things at once, so that neither the disk nor a core waits for the other."""

import itertools
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from typing import Generic, TypeVar, cast

from dpxpres.progress import Advance
from dpxpres.storage.overlap import overlapped

_Item = TypeVar("_Item")


def ahead(items: Generator[_Item, None, None]) -> Generator[_Item, None, None]:
    """The same items, made by another thread a little before they are wanted. None is not an item."""
    made = overlapped(lambda _: next(items, None), itertools.count(), threads=1)
    with closing(items), closing(cast(Generator[_Item | None, None, None], made)):
        while (item := next(made)) is not None:
            yield item


class _Abandoned(BaseException):
    pass


class Task(Generic[_Item]):
    def __init__(self, pool: ThreadPoolExecutor, work: Callable[[], _Item]) -> None:
        self._future = pool.submit(work)

    def result(self) -> _Item:
        return self._future.result()

    def raise_if_failed(self) -> None:
        if self._future.done():
            self._future.result()


@contextmanager
def meanwhile(work: Callable[[Advance], _Item], advance: Advance) -> Iterator[Task[_Item]]:
    """Run `work` in another thread. Leaving the block stops it at its next report of progress."""
    left = threading.Event()

    def report(amount: int) -> None:
        if left.is_set():
            raise _Abandoned
        advance(amount)

    with ThreadPoolExecutor(1) as pool:
        try:
            yield Task(pool, lambda: work(report))
        finally:
            left.set()
