"""A folder as a GNU TAR stream: its folders, its files, and last their manifest. The source is read once."""

import os
import stat
import tarfile
import time
from collections.abc import Generator, Iterator
from contextlib import closing
from typing import BinaryIO

from dpxpres.engines import source_files
from dpxpres.engines.background import ahead
from dpxpres.engines.interface import Source
from dpxpres.engines.tar import own_manifest
from dpxpres.errors import SourceChangedError
from dpxpres.progress import Advance
from dpxpres.sequence.inventory import Entry, Inventory
from dpxpres.storage import hashing

_BATCH_BYTES = 4 << 20
_WRITE_BACK_BYTES = 32 << 20
_NAME_FIELD = 100

# A file's start, then its blocks.
_Piece = Entry | bytes


def exact_size(name: str, inventory: Inventory) -> int:
    """The size of the TAR of the folder `name`. One that 7z writes is no larger."""
    size = sum(_member_size(f"{name}/{path}".rstrip("/") + "/", 0) for path in folders(inventory))
    manifest = 0
    for entry in inventory.files:
        size += _member_size(f"{name}/{entry.path}", entry.size)
        manifest += own_manifest.line_size(f"{name}/{entry.path}")
    size += _member_size(own_manifest.name_for(name), manifest)
    return size + _ending(size)


def folders(inventory: Inventory) -> list[str]:
    """Every folder, parents first, from "" for the top."""
    found = {""}
    for path in (*inventory.empty_folders, *{entry.path.rpartition("/")[0] for entry in inventory.files}):
        while path not in found:
            found.add(path)
            path = path.rpartition("/")[0]
    return sorted(found)


def header(name: str, size: int, mtime: int, *, is_folder: bool = False) -> bytes:
    """GNU's form, like 7z's and tar's own, takes any size and any bytes for a name."""
    member = tarfile.TarInfo(name)
    member.size, member.mtime = size, mtime
    member.type, member.mode = (tarfile.DIRTYPE, 0o755) if is_folder else (tarfile.REGTYPE, 0o644)
    return member.tobuf(tarfile.GNU_FORMAT)


def write(source: Source, file: BinaryIO, advance: Advance) -> dict[str, str]:
    """Returns the MD5 of each source file. Reading, hashing and writing each have a thread."""
    md5s: dict[str, str] = {}
    written = flushed = 0
    with closing(ahead(_stream(source, md5s))) as stream:
        for parts in stream:
            chunk = b"".join(parts)  # Here, to spare the hashing thread, which sets the pace.
            written += file.write(chunk)
            advance(len(chunk))
            if written - flushed >= _WRITE_BACK_BYTES:  # Sets the disk writing now, and not only at the fsync.
                hashing.forget_cached(file.fileno(), flushed, written - flushed)
                flushed = written
    file.write(bytes(_ending(written)))
    return md5s


def _stream(source: Source, md5s: dict[str, str]) -> Generator[list[bytes], None, None]:
    top = source.folder.name
    yield list(_folder_headers(source))
    path, left, digest = "", 0, hashing.new("md5")
    with closing(ahead(_batches(source))) as batches:
        for batch in batches:
            parts = []
            for piece in batch:
                if isinstance(piece, bytes):
                    digest.update(piece)
                    parts.append(piece)
                    left -= len(piece)
                else:
                    path, left, digest = piece.path, piece.size, hashing.new("md5")
                    padding = bytes(-piece.size % tarfile.BLOCKSIZE)
                    parts.append(header(f"{top}/{path}", piece.size, piece.mtime_ns // 10**9))
                if not left:
                    md5s[path] = digest.hexdigest()
                    parts.append(padding)
            yield parts
    manifest = own_manifest.render(top, md5s)
    heading = header(own_manifest.name_for(top), len(manifest), int(time.time()))
    yield [heading, manifest, bytes(-len(manifest) % tarfile.BLOCKSIZE)]


def _batches(source: Source) -> Generator[list[_Piece], None, None]:
    """Handing each tiny file from thread to thread would cost more than reading it."""
    batch: list[_Piece] = []
    size = 0
    for entry in source.inventory.files:
        batch.append(entry)
        size += tarfile.BLOCKSIZE
        for block in source_files.blocks(source, entry):
            batch.append(block)
            size += len(block)
            if size >= _BATCH_BYTES:
                yield batch
                batch, size = [], 0
    yield batch


def _folder_headers(source: Source) -> Iterator[bytes]:
    for path in folders(source.inventory):
        folder = source.folder / path
        status = os.stat(folder, follow_symlinks=not path) if os.path.lexists(folder) else None
        if status is None or not stat.S_ISDIR(status.st_mode):
            raise SourceChangedError(f"{folder} has gone, or become a link, since it was listed.")
        yield header(f"{source.folder.name}/{path}", 0, int(status.st_mtime), is_folder=True)


def _member_size(name: str, size: int) -> int:
    length = len(os.fsencode(name))
    long_name = tarfile.BLOCKSIZE + _padded(length + 1) if length > _NAME_FIELD else 0
    return long_name + tarfile.BLOCKSIZE + _padded(size)


def _padded(size: int) -> int:
    return size + -size % tarfile.BLOCKSIZE


def _ending(size: int) -> int:
    """Two empty blocks, and more to fill the last record."""
    return 2 * tarfile.BLOCKSIZE + -(size + 2 * tarfile.BLOCKSIZE) % tarfile.RECORDSIZE
