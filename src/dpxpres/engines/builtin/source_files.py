"""Reading the files of a source folder, each exactly as its inventory has it."""

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dpxpres.errors import FormatError, SourceChangedError
from dpxpres.formats import dpx, ebml
from dpxpres.sequence.inventory import Entry
from dpxpres.storage import hashing

_CURE = "Wait until the folder has stopped changing, and run again."


class SourceFile:
    """`take` goes through the file once, from its start, and hashes what it hands out."""

    def __init__(self, descriptor: int, path: str, size: int) -> None:
        self.path = path
        self.size = size
        self.read = ebml.from_file(descriptor, path)
        self._offset = 0
        self._digest = hashing.new("md5")

    def take(self, count: int) -> bytes:
        data = self.read(self._offset, count) if count else b""
        if len(data) != count:
            raise SourceChangedError(f"{self.path} became shorter while it was being read.", _CURE)
        self._offset += count
        self._digest.update(data)
        return data

    def take_pieces(self, count: int, piece: int = hashing.BLOCK) -> Iterator[bytes]:
        for done in range(0, count, piece):
            yield self.take(min(piece, count - done))

    def md5(self) -> str:
        return self._digest.hexdigest()

    def frame_header(self, start: bytes | None = None) -> dpx.Header:
        try:
            header = dpx.parse_header(self.read(0, dpx.HEADER_BYTES) if start is None else start)
        except FormatError as error:
            raise FormatError(f"{self.path} {error.problem}.", "Replace it with a good copy.") from None
        self.require_whole(header)
        return header

    def require_whole(self, header: dpx.Header) -> None:
        if self.size < header.image_end:
            raise FormatError(
                f"{self.path} is truncated: it has {self.size:,} bytes of the {header.image_end:,} it needs.",
                "Replace it with a good copy.",
            )


@contextmanager
def opened(folder: Path, entry: Entry) -> Iterator[SourceFile]:
    path = f"{folder}/{entry.path}"
    try:
        # Without O_NONBLOCK, a pipe put in the file's place would be waited on for ever.
        descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
    except OSError as error:
        if error.errno in (errno.ENOENT, errno.ELOOP):
            raise SourceChangedError(f"{path} is gone, or has become a link.", _CURE) from None
        raise
    try:
        status = os.fstat(descriptor)
        if not stat.S_ISREG(status.st_mode) or status.st_size != entry.size:
            raise SourceChangedError(f"{path} has changed since its folder was listed.", _CURE)
        yield SourceFile(descriptor, path, entry.size)
    finally:
        os.close(descriptor)


def stored_name(folder: Path, path: str) -> bytes:
    return os.fsencode(f"{folder.name}/{path}")
