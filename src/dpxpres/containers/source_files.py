"""Reads the files that an inventory lists. A missing, linked or resized one raises SourceChangedError.

One read can be wrong, and an output made from it would pass every check of its own. So two must agree.
"""

import errno
import os
import stat
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from pathlib import Path

from dpxpres.containers.ffv1.hashes import Hasher
from dpxpres.containers.interface import Source
from dpxpres.formats import ebml, frames
from dpxpres.qc.gauge import Gauge
from dpxpres.system import buffers, hashing, uncached
from dpxpres.system.errors import FormatError, ReadsDisagreeError, SourceChangedError, some_of
from dpxpres.system.progress import Advance, unwatched
from dpxpres.system.threads import READERS, Task, begun, meanwhile, overlapped
from dpxpres.tree import inventory
from dpxpres.tree.inventory import Entry

_CURE = "Let the delivery finish, then try again."
_BATCH_FILES = 64
_FEWEST_READERS = 4  # A read past the cache gets no read-ahead, so several must be under way.


@contextmanager
def descriptor_of(path: str, size: int, *, direct: bool = False) -> Iterator[int]:
    flags = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK  # A pipe must not block.
    try:
        descriptor = uncached.open_direct(path, flags) if direct else os.open(path, flags)
    except OSError as error:
        if error.errno in (errno.ENOENT, errno.ELOOP, errno.ENOTDIR):
            raise SourceChangedError(f"{path} has gone, or become a link, since it was listed.", _CURE) from None
        raise
    try:
        status = os.fstat(descriptor)
        if not stat.S_ISREG(status.st_mode) or status.st_size != size:
            raise _resized(path, size)
        yield descriptor
    finally:
        os.close(descriptor)


def _resized(path: str, size: int) -> SourceChangedError:
    return SourceChangedError(f"{path} is no longer the {size:,} bytes that were listed.", _CURE)


def blocks(source: Source, entry: Entry) -> Iterator[bytes]:
    """The file's bytes, exactly `entry.size` of them."""
    path, left = f"{source.folder}/{entry.path}", entry.size
    with descriptor_of(path, entry.size) as descriptor:
        try:
            while block := os.pread(descriptor, min(left + 1, hashing.BLOCK), entry.size - left):
                if len(block) > left:  # It has grown.
                    break
                left -= len(block)
                yield block
        except OSError as error:
            raise OSError(error.errno, error.strerror, path) from None
    if left or block:
        raise _resized(path, entry.size)


def read_into(into: memoryview, path: str, descriptor: int, size: int, start: int = 0) -> None:
    """Fill `into` from an open source file of `size` bytes."""
    uncached.fetch_ahead(descriptor, start, len(into))
    while into:
        try:
            count = os.preadv(descriptor, [into], start)
        except OSError as error:
            raise OSError(error.errno, error.strerror, path) from None
        if not count:
            raise _resized(path, size)
        into, start = into[count:], start + count


class FirstRead:
    """Takes checksums of the bytes that are packed, for the vendor's lists. Threads may add different files."""

    def __init__(self, algorithms: Iterable[str] = ()) -> None:
        self._algorithms = tuple(algorithms)
        self._begun: dict[str, tuple[hashing.Digests, int]] = {}
        self._whole: dict[str, dict[str, str]] = {}

    def add(self, entry: Entry, data: bytes | memoryview) -> None:
        """Take the file's next bytes."""
        if self._algorithms and entry.path not in self._whole:
            digests, done = self._begun.pop(entry.path, (hashing.Digests(self._algorithms), 0))
            digests.update(data)
            if done + len(data) == entry.size:
                self._whole[entry.path] = digests.hexdigests()
            else:
                self._begun[entry.path] = digests, done + len(data)

    def checksums(self, path: str) -> dict[str, str]:
        """Empty unless the whole file was added."""
        return self._whole.get(path, {})


class SourceFile:
    """An open source file. `take` reads on from the start and hashes what it returns; no other read does."""

    def __init__(self, descriptor: int, path: str, size: int) -> None:
        self.path = path
        self.size = size
        self.read = ebml.from_file(descriptor, path)
        self._descriptor = descriptor
        self._offset = 0
        self._digest = hashing.new("md5")

    def take(self, count: int) -> bytes:
        data = self.read(self._offset, count) if count else b""
        if len(data) != count:
            raise _resized(self.path, self.size)
        self._offset += count
        self._digest.update(data)
        return data

    def stretch(self, start: int, count: int, pool: buffers.Buffers) -> memoryview:
        read_into(data := pool.take(count), self.path, self._descriptor, self.size, start)
        return data

    def take_pieces(self, count: int, piece: int = hashing.BLOCK) -> Iterator[bytes]:
        for done in range(0, count, piece):
            yield self.take(min(piece, count - done))

    def md5(self) -> str:
        return self._digest.hexdigest()

    @property
    def format(self) -> frames.Format:
        return frames.by_name(self.path) or frames.DPX

    def frame_header(self, start: bytes | memoryview | None = None) -> frames.Header:
        """`start` is as much of the file as has been read already."""

        def read(offset: int, count: int) -> bytes:
            if start is None or len(start) < min(offset + count, self.size):
                return self.read(offset, count)
            return bytes(start[offset : offset + count])

        try:
            header = self.format.parse(read, self.size)
        except FormatError as error:
            raise FormatError(f"{self.path} {error.problem}.", "Replace it with a good copy.") from None
        self.require_whole(header)
        return header

    def require_whole(self, header: frames.Header) -> None:
        if self.size < header.least_size:
            raise FormatError(
                f"{self.path} is truncated: it has {self.size:,} bytes of the {header.least_size:,} it needs.",
                "Replace it with a good copy.",
            )


@contextmanager
def opened(folder: Path, entry: Entry) -> Iterator[SourceFile]:
    path = f"{folder}/{entry.path}"
    with descriptor_of(path, entry.size) as descriptor:
        yield SourceFile(descriptor, path, entry.size)


def stored_name(folder: Path, path: str) -> bytes:
    return os.fsencode(f"{folder.name}/{path}")


def md5s(
    source: Source,
    threads: int,
    advance: Advance,
    *,
    uncached: bool = False,
    vector: str = "auto",
    gauge: Gauge | None = None,
) -> dict[str, str]:
    """The MD5 of every listed file, by its path inside the folder. A file with a proven MD5 is not read."""
    files = [entry for entry in source.inventory.files if entry.md5 is None]
    # A gauge keeps a whole frame in memory, so files are then hashed one at a time.
    hasher, pool = Hasher("off" if gauge else vector), buffers.Buffers()

    def chunks(entry: Entry) -> Generator[bytes | memoryview]:
        read = _uncached_blocks(source, entry, pool) if uncached else blocks(source, entry)
        for block in gauge.passing(f"{source.folder.name}/{entry.path}", read) if gauge else read:
            yield block
            advance(len(block))

    def digest(batch: Sequence[Entry]) -> list[str]:
        with ExitStack() as stack:
            streams = (begun(chunks(entry), readers) if reads_ahead else closing(chunks(entry)) for entry in batch)
            return hasher.md5s(
                [(entry.size, stack.enter_context(one)) for entry, one in zip(batch, streams, strict=True)]
            )

    size = hasher.lanes * max(1, min(_BATCH_FILES, len(files) // threads) // hasher.lanes)
    # A thread would read its lanes in turn. Where the files are worth it, each lane has a read under way instead.
    reads_ahead = uncached and hasher.lanes > 1 and sum(one.size for one in files) > len(files) * hashing.BLOCK
    if reads_ahead:
        size, threads = hasher.lanes, max(1, threads // 2)  # Each lane now holds two blocks.
    batches = (files[start : start + size] for start in range(0, len(files), size))
    with ThreadPoolExecutor(threads * hasher.lanes) as readers:
        found = iter([md5 for batch in overlapped(digest, batches, threads) for md5 in batch])
    return {entry.path: entry.md5 or next(found) for entry in source.inventory.files}


def _uncached_blocks(source: Source, entry: Entry, pool: buffers.Buffers) -> Iterator[memoryview]:
    path = f"{source.folder}/{entry.path}"
    with descriptor_of(path, entry.size, direct=True) as descriptor:
        try:
            yield from uncached.blocks(descriptor, hashing.BLOCK, pool)
        except OSError as error:
            raise OSError(error.errno, error.strerror, path) from None


def second_read(
    source: Source, threads: int, vector: str, advance: Advance = unwatched, gauge: Gauge | None = None
) -> AbstractContextManager[Task[dict[str, str]]]:
    """Take the source's MD5s from its storage, in the background. Start it only once the first read is over."""
    readers = min(max(threads, _FEWEST_READERS), READERS)
    return meanwhile(
        lambda advance: md5s(source, readers, advance, uncached=True, vector=vector, gauge=gauge), advance
    )


@contextmanager
def read_again(source: Source, first: Mapping[str, str], threads: int, vector: str) -> Iterator[None]:
    """Read the source a second time while the block runs, and raise unless that read agrees with `first`."""
    require_as_listed(source, first)
    with second_read(source, threads, vector) as second:
        yield
        require_agreement(source, first, second.result())


def require_agreement(source: Source, first: Mapping[str, str], second: Mapping[str, str]) -> None:
    if differing := [path for path, md5 in first.items() if second[path] != md5]:
        inventory.require_unchanged(source.folder, source.inventory)
        raise ReadsDisagreeError(
            f"Two reads of {source.folder} gave different bytes for {some_of(differing)}.",
            "Nothing wrote to the folder, so suspect this machine's memory, the network or the storage. "
            "The source is untouched: try again, and have them tested if it happens twice.",
        )


def require_as_listed(source: Source, found: Mapping[str, str]) -> None:
    """Raise SourceChangedError if an MD5 in `found` differs from one that the inventory already holds."""
    if changed := [entry.path for entry in source.inventory.files if entry.md5 and entry.md5 != found[entry.path]]:
        raise SourceChangedError(
            f"{source.folder} has changed since it was listed, or was read wrongly: {some_of(changed)}.",
            "Try again. If it happens twice, compare those files with their checksums.",
        )
