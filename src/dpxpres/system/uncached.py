"""Reads, writes and syncs a file on its storage, and not through the copy that this machine holds in memory."""

import errno
import fcntl
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, Protocol, Self

from dpxpres.system import buffers, ltfs, signals, syscalls
from dpxpres.system.errors import DpxpresError
from dpxpres.system.progress import Advance
from dpxpres.system.s3 import ObjectFile, S3Path

if TYPE_CHECKING:
    from concurrent.futures import Future

    from dpxpres.system.storage import Storage

ALIGNMENT = 1 << 16  # A direct read's offset and length must be whole blocks of the device.
_LEAST_READ = 1 << 20
_DIRECT = os.O_DIRECT
_READ_AHEAD = 128 << 10  # The most that Linux is sure to fetch for one piece of advice.
EVERY = 16 << 20  # The bytes from one sync of a growing file to the next.
_MOST_AHEAD = 64 << 20
_GATHERED = 8 << 20


def forget_cached(descriptor: int, offset: int = 0, length: int = 0) -> None:
    """Drop a synced file from the page cache, so that reading it back reads the disk."""
    with suppress(OSError):
        os.posix_fadvise(descriptor, offset, length, os.POSIX_FADV_DONTNEED)


def read_no_further(descriptor: int) -> None:
    """Stop the kernel from reading on past what is asked for."""
    with suppress(OSError):
        os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_RANDOM)


def fetch_ahead(descriptor: int, start: int, count: int) -> None:
    """Have the kernel ask for all of a stretch at once. By itself it asks for a little more at each round trip."""
    if count > _READ_AHEAD:
        start, count = start - start % ALIGNMENT, count + start % ALIGNMENT
        with suppress(OSError):
            for done in range(0, count, _READ_AHEAD):
                # Large requests where it allows them, since FUSE drops advice once a few dozen are waiting.
                length = _READ_AHEAD if done % _LEAST_READ else _LEAST_READ
                os.posix_fadvise(descriptor, start + done, min(length, count - done), os.POSIX_FADV_WILLNEED)


def open_direct(path: Path | str, flags: int) -> int:
    """Like `os.open`, with direct I/O where the file system allows it. CIFS ignores a request that comes later."""
    with suppress(OSError):  # A fault that is not the flag's comes again.
        return os.open(path, flags | _DIRECT)
    return os.open(path, flags)


def opened(path: Path | str) -> BinaryIO:
    """A file for an `UncachedReader`."""
    return open(path, "rb", buffering=0, opener=open_direct)


class UncachedReader:
    """Reads past the cache: directly if `open_direct` could arrange that, or else by emptying the cache first.

    The file may be growing. Its descriptor is of no use for other reads afterwards.
    """

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._forgotten = 0  # Where reads are not direct, the cache was emptied as far as this.
        self._direct = bool(fcntl.fcntl(descriptor, fcntl.F_GETFL) & _DIRECT)

    def read_into(self, into: memoryview, offset: int) -> int:
        """Fill an aligned buffer from `offset`, and return the number of bytes read."""
        if self._direct:
            try:
                return os.preadv(self._descriptor, [into], offset)
            except OSError as error:
                if error.errno != errno.EINVAL:  # Some file systems accept the flag, and then refuse the read.
                    raise
            if offset >= os.fstat(self._descriptor).st_size:
                return 0
            # Clearing the flag is not enough, as a FUSE server keeps the one that it was opened with.
            with open(f"/proc/self/fd/{self._descriptor}", "rb", buffering=0) as plain:
                os.dup2(plain.fileno(), self._descriptor, inheritable=False)
            self._direct = False
        if offset + len(into) > self._forgotten:
            self._forget_new_pages()
        return os.preadv(self._descriptor, [into], offset)

    def leave_nothing_cached(self) -> None:
        if not self._direct:
            forget_cached(self._descriptor)

    def _forget_new_pages(self) -> None:
        if (size := os.fstat(self._descriptor).st_size) > self._forgotten:
            # Unwritten pages cannot be dropped. A read-only mount has none, and may refuse the fsync.
            with suppress(OSError):
                os.fsync(self._descriptor)
            forget_cached(self._descriptor)
            self._forgotten = size


def blocks(descriptor: int, block: int, pool: buffers.Buffers | None = None) -> Iterator[memoryview]:
    """The whole of a file from `open_direct`."""
    size = os.fstat(descriptor).st_size
    length, offset = _whole_blocks(min(block, size + 1)), 0
    reader, pool = UncachedReader(descriptor), pool or buffers.Buffers()
    while count := reader.read_into(into := pool.take_aligned(length), offset):
        yield into[:count]
        offset += count
        if offset == size and count < len(into):
            break
    reader.leave_nothing_cached()  # Or a later, plain read would only repeat this one.


class _Source(Protocol):
    def read_into(self, into: memoryview, offset: int, /) -> int: ...


class Window:
    """Reads any part of a file past the cache, for one thread that mostly moves forwards. Its views stay valid."""

    def __init__(self, reader: _Source, name: str, *, large_pages: bool = True) -> None:
        self._reader, self._name = reader, name
        self._pool = buffers.Buffers(keeps_huge=False, large_pages=large_pages)
        self._start, self._held = 0, memoryview(b"")

    def read(self, offset: int, count: int) -> memoryview:
        """`count` bytes from `offset`, or fewer at the end of the file."""
        if not self._start <= offset <= self._start + len(self._held) - count:
            start, kept = offset - offset % ALIGNMENT, memoryview(b"")
            if self._start <= offset < self._start + len(self._held):  # What is held is not read again.
                start = max(self._start, start - ALIGNMENT)  # A parser may yet step back to an element's head.
                kept = self._held[start - self._start : len(self._held) - len(self._held) % ALIGNMENT]
            self._start, self._held = start, memoryview(b"")
            self._held = self._fetch(start, max(_LEAST_READ, _whole_blocks(offset + count) - start), kept)
        return self._held[offset - self._start :][:count]

    def _fetch(self, start: int, length: int, kept: memoryview) -> memoryview:
        into, filled = self._pool.take_aligned(length), len(kept)
        buffers.copy(kept, into[:filled])
        try:
            while filled < length and (count := self._reader.read_into(into[filled:], start + filled)):
                filled += count
        except DpxpresError:
            raise
        except OSError as error:
            raise OSError(error.errno, error.strerror, self._name) from None
        return into[:filled]


@contextmanager
def window(path: Path, *, large_pages: bool = True) -> Iterator[Window]:
    with path.open("rb", buffering=0) if isinstance(path, S3Path) else opened(path) as file:
        reader = file if isinstance(file, ObjectFile) else UncachedReader(file.fileno())
        yield Window(reader, str(path), large_pages=large_pages)


class Writer:
    """Fills a new, empty file, directly for as long as it is given aligned blocks and the file system allows it.

    A file that is written once and read back from the disk gains nothing from the cache, and filling that
    costs more CPU time than hashing does.

    Direct I/O is not asked for at an opening: mergerfs would keep it for good, and refuse the unaligned end.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._descriptor, self._path = file.fileno(), Path(file.name)
        self._flags, self._direct = fcntl.fcntl(self._descriptor, fcntl.F_GETFL), _DIRECT
        self.written = 0

    def write(self, data: bytes | memoryview) -> None:
        rest = memoryview(data)
        while rest:
            if len(rest) < ALIGNMENT:
                self._direct = 0
            piece = rest[: len(rest) - len(rest) % ALIGNMENT] if self._direct else rest
            try:
                fcntl.fcntl(self._descriptor, fcntl.F_SETFL, self._flags | self._direct)
                count = syscalls.write(self._descriptor, piece, self._path)
            except OSError as error:
                if error.errno != errno.EINVAL or not self._direct:
                    raise
                self._direct = 0
                continue
            rest, self.written = rest[count:], self.written + count

    def end(self) -> None:
        """Leave the file fit for plain reads and writes."""
        fcntl.fcntl(self._descriptor, fcntl.F_SETFL, self._flags)


class Gatherer:
    """Stands in for a new, empty file, and gathers its writes into blocks for a `Writer`, until `flush` or `seek`.

    FUSE waits for each megabyte of a plain write before it sends the next, but sends all of a direct one at once.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._writer = file, Writer(file)
        self._block: memoryview | None = memoryview(buffers.aligned(_GATHERED, large_pages=False))
        self._held = 0

    def write(self, data: bytes | memoryview) -> None:
        if self._block is None:
            self._file.write(data)
            return
        rest = memoryview(data)
        while piece := rest[: _GATHERED - self._held]:
            buffers.copy(piece, self._block[self._held :][: len(piece)])
            rest, self._held = rest[len(piece) :], self._held + len(piece)
            if self._held == _GATHERED:
                self._writer.write(self._block)
                self._held = 0

    def tell(self) -> int:
        return self._file.tell() if self._block is None else self._writer.written + self._held

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> None:
        self.flush()
        self._file.seek(offset, whence)

    def flush(self) -> None:
        if self._block is not None:
            held, self._block = self._block[: self._held], None
            self._writer.write(held)
            self._writer.end()
            self._file.seek(self._writer.written)
        self._file.flush()


def _whole_blocks(size: int) -> int:
    return size + -size % ALIGNMENT


class Syncer:
    """Syncs an output as it grows, so that the cores do not idle through one long flush at its end.

    One thread writes the file and calls `wrote`. Another may follow it, reading what `wait_for` allows.
    On tape it allows nothing before the file is complete, as the one drive would turn between the two.
    """

    def __init__(self, storage: "Storage", path: Path) -> None:
        from concurrent.futures import ThreadPoolExecutor  # An idle run loads this module.

        self._storage, self._path = storage, path
        self._thread = ThreadPoolExecutor(1)
        self._running: Future[None] | None = None
        self._asked = self._synced = 0
        self._complete, self._is_on_tape = False, bool(ltfs.tape_of(path.parent))
        self._changed = threading.Condition()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self._thread.shutdown()
        if kind is None and self._running:
            self._running.result()

    def wrote(self, total: int) -> None:
        """Say that `total` bytes have been flushed to the file. Raises the error of an earlier sync.

        It waits for a disk that has fallen behind, as more unwritten pages would only take memory.
        """
        if self._running and (self._running.done() or total - self._asked >= _MOST_AHEAD):
            self._running.result()
            self._running = None
        if not (self._running or self._is_on_tape) and total - self._asked >= EVERY:
            self._running, self._asked = self._thread.submit(self._sync, total), total

    def _sync(self, total: int) -> None:
        self._storage.sync(self._path)
        with self._changed:
            self._synced = total
            self._changed.notify_all()
        with open(self._path, "rb") as file:  # It would push everything else out of the cache.
            forget_cached(file.fileno(), 0, total)

    def complete(self) -> None:
        """Say that the file has been closed, and so synced to its end."""
        with self._changed:
            self._complete = True
            self._changed.notify_all()

    def wait_for(self, end: int, advance: Advance) -> None:
        """Wait until the file is synced as far as `end`, or is complete. `advance` may raise to end the wait."""
        with self._changed:
            while not self._complete and self._synced < end:
                advance(0)
                self._changed.wait(signals.WAKE_SECONDS)
