"""Threads that overlap reading, writing and computing. On a NAS each read is mostly waiting.

Every command loads this module, so `concurrent.futures` is imported only when a thread is wanted.
"""

import itertools
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Generic, TypeVar

from dpxpres.system import signals
from dpxpres.system.progress import Advance, unwatched

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

READERS = 8
_SLOW_READ_SECONDS = 100e-6
_SHORTEST_BATCH, _LONGEST_BATCH = 1, 256
_SLOW_BATCHES = 3  # In a row. One alone may only mean that the machine is busy.
_ROUND_TRIP_SECONDS = 1e-3  # Starting a few threads takes about as long.

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def cpu_count() -> int:
    return len(os.sched_getaffinity(0))


def overlapped(
    work: Callable[[_Item], _Result], items: Iterable[_Item], threads: int = READERS, *, ahead: int | None = None
) -> Generator[_Result, None, None]:
    """Like `map`, in order, with a bounded number of items in flight. Closing it ends its threads.

    That number is one for each thread and `ahead` more, or else two for each thread.
    """
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(threads)
    pending: deque[Future[_Result]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) >= threads + (threads if ahead is None else ahead):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def each(read: Callable[[_Item], _Result], items: Sequence[_Item]) -> Iterator[_Result]:
    """Like `map`, for one small read of each item. It turns to threads once the storage proves slow.

    From a local cache a read takes microseconds, and threads would only fight over the interpreter.
    A stop signal ends only a long run of reads, since clearing up after one makes short ones.
    """

    def read_batch(span: range) -> list[_Result]:
        if span.start >= _LONGEST_BATCH:
            signals.check()
        return [read(item) for item in items[span.start : span.stop]]

    rest, length, slow = range(len(items)), _SHORTEST_BATCH, 0
    while rest and slow < _SLOW_BATCHES:
        started, worked = time.perf_counter(), time.thread_time()
        results = read_batch(rest[:length])
        waited = time.perf_counter() - started - (time.thread_time() - worked)
        yield from results
        rest, slow = rest[length:], slow + 1 if waited > length * _SLOW_READ_SECONDS else 0
        length = length if slow else min(2 * length, _LONGEST_BATCH)
    if rest:
        length = max(1, min(len(rest) // (8 * READERS), _LONGEST_BATCH // 4))
        batches = (rest[start : start + length] for start in range(0, len(rest), length))
        for results in overlapped(read_batch, batches, 2 * READERS):
            yield from results


def side_by_side(look: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """Like `map`, for a handful of looks that change nothing. Once one has had to wait, the rest go together.

    So a look may be made before an earlier one.
    """
    results, rest = [], deque(items)
    while rest:
        started, worked = time.perf_counter(), time.thread_time()
        results.append(look(rest.popleft()))
        if len(rest) > 1 and time.perf_counter() - started - (time.thread_time() - worked) > _ROUND_TRIP_SECONDS:
            return [*results, *overlapped(look, rest)]
    return results


def ahead(items: Generator[_Item, None, None], count: int = 1) -> Generator[_Item, None, None]:
    """Yield `items`, which another thread produces `count` ahead of need. No item may be None."""
    made = overlapped(lambda _: next(items, None), itertools.count(), threads=1, ahead=count)
    with closing(items), closing(made):
        while (item := next(made)) is not None:
            yield item


@contextmanager
def begun(items: Generator[_Item, None, None], pool: "Executor") -> Iterator[Iterator[_Item]]:
    """Like `ahead`, for many streams that share one pool. The first item is begun at once."""
    from concurrent.futures import wait

    coming = pool.submit(next, items, None)

    def rest() -> Iterator[_Item]:
        nonlocal coming
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item

    with closing(items):
        try:
            yield rest()
        finally:
            wait([coming])


class _Abandoned(BaseException):
    pass


class Task(Generic[_Item]):
    """Work that runs in another thread. A stop signal ends the wait for its result."""

    def __init__(self, future: "Future[_Item]") -> None:
        self._future = future

    def result(self) -> _Item:
        from concurrent.futures import wait

        while not self._future.done():
            signals.check()
            wait([self._future], signals.WAKE_SECONDS)
        return self._future.result()

    def raise_if_failed(self) -> None:
        if self._future.done():
            self._future.result()


@contextmanager
def meanwhile(work: Callable[[Advance], _Item], advance: Advance = unwatched) -> Iterator[Task[_Item]]:
    """Run `work` in another thread. Leaving the block stops the work when it next reports progress."""
    from concurrent.futures import ThreadPoolExecutor

    left = threading.Event()

    def report(amount: int) -> None:
        if left.is_set():
            raise _Abandoned
        advance(amount)

    with ThreadPoolExecutor(1) as pool:
        try:
            yield Task(pool.submit(work, report))
        finally:
            left.set()
