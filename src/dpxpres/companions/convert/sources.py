"""The files to convert, and what each one is."""

import logging
import os
import stat
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

from dpxpres.formats.siegfried import Identification
from dpxpres.system import audience, hashing, progress
from dpxpres.system.audience import Audience
from dpxpres.system.errors import ToolError, UsageError, some_of
from dpxpres.tools import siegfried
from dpxpres.tree import inventory

log = logging.getLogger(__name__)

_BATCH = 200
_END_BYTES = 1 << 16


@dataclass(frozen=True)
class ConversionSource:
    path: Path  # Absolute.
    name: str  # Relative to the folder being converted, with "/".
    format: Identification
    problem: str = ""  # Why it could not be read.
    is_in_folder: bool = False  # A folder is being converted, and not this file alone.

    @property
    def title(self) -> str:
        return os.path.splitext(os.path.basename(self.name))[0]

    @property
    def audience(self) -> Audience:
        """Those who may read it, through the folder being converted if it lies in one."""
        return audience.of([self.path], behind=self.path.parents[: self.name.count("/") + self.is_in_folder])

    @property
    def extension(self) -> str:
        return os.path.splitext(self.name)[1][1:]


@dataclass(frozen=True)
class Stamp:
    """Shows most changes to a file without reading a terabyte, and survives a move. `Content` shows the rest."""

    size: int
    mtime_ns: int
    ends_md5: str


def stamp(path: Path) -> Stamp:
    with open(path, "rb") as file:
        status = os.fstat(file.fileno())
        start = file.read(_END_BYTES)
        file.seek(max(len(start), status.st_size - _END_BYTES))
        return Stamp(status.st_size, status.st_mtime_ns, hashing.md5_of(start + file.read(_END_BYTES)))


@dataclass(frozen=True)
class Content:
    """A file's checksum. It holds while the file's change time does, which no program can set back."""

    sha256: str
    ctime_ns: int


def content(path: Path, known: Content | None = None) -> Content:
    """The file is read, unless its change time is still that of `known`."""
    status = os.stat(path)
    if known and known.ctime_ns == status.st_ctime_ns:
        return known
    return Content(_sha256(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns), status.st_ctime_ns)


@lru_cache(maxsize=256)
def _sha256(path: Path, *_version: int) -> str:
    """One reading serves all the copies of a source."""
    return hashing.sha256_file(path)


def find(path: Path, leaving_out: Sequence[Path] = ()) -> list[ConversionSource]:
    """`path` itself, or every regular file below it that is in none of the folders `leaving_out`."""
    real, mode = path.resolve(), os.stat(path).st_mode
    if stat.S_ISREG(mode):
        return _identified([(real, path.name)])
    if not stat.S_ISDIR(mode):
        raise UsageError(f"{path} is neither a file nor a folder.")
    inside = tuple(f"{folder.relative_to(real)}/" for folder in leaving_out if real in folder.parents)
    listed = inventory.take(real)
    if irregular := [name for name in listed.irregular if not name.startswith(inside)]:
        log.warning("Links and special files in %s are passed over: %s.", path, some_of(irregular))
    names = [entry.path for entry in listed.files if not entry.path.startswith(inside)]
    found: list[ConversionSource] = []
    with progress.meter(f"Identifying {real.name}", len(names), "files") as advance:
        for start in range(0, len(names), _BATCH):
            batch = names[start : start + _BATCH]
            found += [
                replace(one, is_in_folder=True) for one in _identified([(real / name, name) for name in batch])
            ]
            advance(len(batch))
    return found


def _identified(files: list[tuple[Path, str]]) -> list[ConversionSource]:
    try:
        formats = siegfried.identify([path for path, _ in files])
    except ToolError as error:
        if len(files) == 1:
            return [ConversionSource(*files[0], Identification(None), str(error))]
        half = len(files) // 2  # One unreadable file must not stop its neighbours.
        return _identified(files[:half]) + _identified(files[half:])
    return [ConversionSource(*file, format) for file, format in zip(files, formats, strict=True)]
