"""Writes a folder as a GNU TAR stream: its folders, its files, and last their manifest."""

import os
import stat
import tarfile
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace

from dpxpres.containers import source_files
from dpxpres.containers.interface import Source
from dpxpres.containers.source_files import FirstRead
from dpxpres.containers.tar import members, own_manifest
from dpxpres.system import buffers
from dpxpres.system.errors import SourceChangedError
from dpxpres.system.progress import Advance
from dpxpres.system.threads import overlapped
from dpxpres.tree import access
from dpxpres.tree.inventory import Entry, Inventory

_MOST_THREADS = 4  # More gain nothing: hashing the whole file on one thread sets the pace.
_NAME_FIELD = 100


@dataclass(frozen=True, slots=True)
class _Content:
    """Some bytes of a source file, not yet read."""

    entry: Entry
    span: range

    def __len__(self) -> int:
        return len(self.span)

    def __getitem__(self, cut: slice) -> "_Content":
        return _Content(self.entry, self.span[cut])


@dataclass(slots=True)
class _OpenFile:
    unread: int
    descriptor: int | None = None
    lock: threading.Lock = field(default_factory=threading.Lock)
    closing: ExitStack = field(default_factory=ExitStack)


_Part = bytes | _Content
_Block = tuple[memoryview, list[tuple[Entry, memoryview]]]  # Its bytes, and those of them that each file gave.


def exact_size(name: str, inventory: Inventory) -> int:
    """The size of the TAR of the folder `name`. One that 7z writes is no larger."""
    size = sum(_member_size(f"{name}/{path}".rstrip("/") + "/", 0) for path in _folders(inventory))
    manifest = 0
    for entry in inventory.files:
        size += _member_size(f"{name}/{entry.path}", entry.size)
        manifest += own_manifest.line_size(f"{name}/{entry.path}")
    size += _member_size(own_manifest.name_for(name), manifest)
    return members.ended(size)


def _folders(inventory: Inventory) -> list[str]:
    """Every folder, parents first, from "" for the top. A folder is not listed for the sake of its junk."""
    return access.folders_in(replace(inventory, junk=()))


def header(name: str, size: int, mtime: int, *, is_folder: bool = False, is_public: bool = True) -> bytes:
    """A member's header in GNU format, which 7z and tar also write. It takes any size, and any bytes as a name."""
    member = tarfile.TarInfo(name)
    member.size, member.mtime = size, mtime
    member.type, member.mode = (tarfile.DIRTYPE, 0o755) if is_folder else (tarfile.REGTYPE, 0o644)
    member.mode &= 0o777 if is_public else 0o700
    return member.tobuf(tarfile.GNU_FORMAT)


def write_members(
    source: Source, write: Callable[[memoryview], object], threads: int, advance: Advance, first: FirstRead
) -> None:
    """Write all that comes before the manifest, in aligned blocks. Only `first` hashes anything."""
    with closing(_blocks(source, threads)) as blocks:
        for block, contents in blocks:
            write(block)
            for entry, data in contents:
                first.add(entry, data)
            advance(len(block))


class _OpenFiles:
    """Opens each source file once, however many threads read it, and closes it when all of it has been read.

    On FUSE, a second opening would drop what has been fetched for the first.
    """

    def __init__(self, source: Source) -> None:
        self._folder = source.folder
        self._files: dict[str, _OpenFile] = {}

    def read_into(self, into: memoryview, part: _Content) -> None:
        path, size = f"{self._folder}/{part.entry.path}", part.entry.size
        file = self._files.setdefault(path, _OpenFile(size))
        with file.lock:
            if file.descriptor is None:
                file.descriptor = file.closing.enter_context(source_files.descriptor_of(path, size))
        source_files.read_into(into, path, file.descriptor, size, part.span.start)
        with file.lock:
            file.unread -= len(into)
            if not file.unread:
                self._files.pop(path).closing.close()

    def close(self) -> None:
        for file in self._files.values():
            file.closing.close()


def _blocks(source: Source, threads: int) -> Generator[_Block]:
    """The members, in blocks. Several blocks are filled at once."""
    pool, files = buffers.Buffers(large_pages=False), _OpenFiles(source)

    def filled(parts: list[_Part]) -> _Block:
        block = rest = pool.take_aligned(sum(map(len, parts)))
        contents = []
        for part in parts:
            into, rest = rest[: len(part)], rest[len(part) :]
            if isinstance(part, bytes):
                into[:] = part
            else:
                files.read_into(into, part)
                contents.append((part.entry, into))
        return block, contents

    with closing(files):
        yield from overlapped(filled, _in_blocks(_parts(source)), min(threads, _MOST_THREADS) + 1, ahead=0)


def ending(top: str, md5s: dict[str, str], size: int) -> bytes:
    """The manifest and the end mark, to follow `size` bytes of members."""
    manifest = own_manifest.render(top, md5s)
    member = (
        header(own_manifest.name_for(top), len(manifest), int(time.time())) + manifest + _filling(len(manifest))
    )
    return member.ljust(members.ended(size + len(member)) - size, b"\0")


def _parts(source: Source) -> Iterator[_Part]:
    headers = _folder_headers(source)
    yield own_manifest.marked(next(headers), source.timecodes_jump)
    yield from headers
    for entry in source.inventory.files:
        yield header(
            f"{source.folder.name}/{entry.path}",
            entry.size,
            entry.mtime_ns // 10**9,
            is_public=source.audience.is_public,
        )
        yield _Content(entry, range(entry.size))
        yield _filling(entry.size)


def _in_blocks(parts: Iterable[_Part]) -> Iterator[list[_Part]]:
    """Cut and group the parts so that each group but the last is `members.CHUNK` bytes."""
    block: list[_Part] = []
    room = members.CHUNK
    for part in parts:
        while len(part) > room:
            yield [*block, part[:room]] if room else block
            part, block, room = part[room:], [], members.CHUNK
        block.append(part)
        room -= len(part)
    yield block


def _folder_headers(source: Source) -> Iterator[bytes]:
    for path in _folders(source.inventory):
        folder = source.folder / path
        status = os.stat(folder, follow_symlinks=not path) if os.path.lexists(folder) else None
        if status is None or not stat.S_ISDIR(status.st_mode):
            raise SourceChangedError(f"{folder} has gone, or become a link, since it was listed.")
        yield header(
            f"{source.folder.name}/{path}",
            0,
            int(status.st_mtime),
            is_folder=True,
            is_public=source.audience.is_public,
        )


def _member_size(name: str, size: int) -> int:
    length = len(os.fsencode(name))
    long_name = tarfile.BLOCKSIZE + members.padded(length + 1) if length > _NAME_FIELD else 0
    return long_name + tarfile.BLOCKSIZE + members.padded(size)


def _filling(size: int) -> bytes:
    return bytes(members.padded(size) - size)
