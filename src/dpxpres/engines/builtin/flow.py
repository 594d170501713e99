"""Keeps reading, hashing, coding and writing going at once, with a bounded amount of work in hand."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from typing import Self, TypeVar, cast

from dpxpres import stopping
from dpxpres.progress import Advance
from dpxpres.storage import hashing
from dpxpres.storage.overlap import overlapped

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def in_order(
    work: Callable[[_Item], _Result], items: Iterable[_Item], threads: int
) -> "closing[Generator[_Result]]":
    """`overlapped`, with no thread left running once the block ends."""
    return closing(cast("Generator[_Result]", overlapped(work, items, threads)))


def off_main_thread(work: Callable[[Advance], _Result], advance: Advance) -> _Result:
    """A signal raises in the main thread, and FFmpeg's callbacks into Python would swallow that."""
    abandoned = threading.Event()

    def watched(amount: int) -> None:
        if abandoned.is_set():
            raise stopping.Stopped
        advance(amount)

    with ThreadPoolExecutor(1) as thread:
        try:
            return thread.submit(work, watched).result()
        finally:
            abandoned.set()


def share(advance: Advance, whole: int, part: int) -> Advance:
    """Turn amounts that add up to `whole` into amounts that add up to `part`. For one thread."""
    done = reported = 0

    def scaled(amount: int) -> None:
        nonlocal done, reported
        done += amount
        before, reported = reported, done * part // max(whole, 1)
        advance(reported - before)

    return scaled


class BackgroundMd5:
    """Hashes on a thread of its own: MD5 cannot be split, so it sets the pace on a large machine."""

    def __init__(self) -> None:
        self._digest = hashing.new("md5")
        self._thread = ThreadPoolExecutor(1)
        self._pending: deque[Future[None]] = deque()
        self._small = bytearray()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._thread.shutdown(cancel_futures=True)

    def update(self, data: bytes | memoryview) -> None:
        large = len(data) >= hashing.BLOCK
        if not large:
            self._small += data
        if large or len(self._small) >= hashing.BLOCK:
            self._submit(self._small)
            self._small = bytearray()
        if large:
            self._submit(data)

    def _submit(self, data: bytes | bytearray | memoryview) -> None:
        self._pending.append(self._thread.submit(self._digest.update, data))
        if len(self._pending) > 4:
            self._pending.popleft().result()

    def hexdigest(self) -> str:
        self._submit(self._small)
        while self._pending:
            self._pending.popleft().result()
        return self._digest.hexdigest()
