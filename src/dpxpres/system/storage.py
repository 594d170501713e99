"""Changes files and folders so that each change is on the disk when the call returns.

Nothing is overwritten except through `replace`, `jot` and `amended`.
"""

import copy
import errno
import io
import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, Self

from dpxpres.system import audience, hashing, listings, locks, syscalls
from dpxpres.system.audience import EVERYONE, Audience
from dpxpres.system.errors import BusyError, StorageError, VerificationError
from dpxpres.system.progress import Advance, unwatched
from dpxpres.system.units import size_text

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

_FOLDER = os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW
_KEPT_OPEN = 32  # A process has too few descriptors to keep one for every level of a very deep folder.


def partial_name(path: Path) -> Path:
    """The hidden name under which `path` is written. It is fixed, so a rerun clears what a crash left."""
    name = path.name
    if len(os.fsencode(name)) > 240:
        name = hashing.md5_of(os.fsencode(name))
    return path.with_name(f".{name}.partial")


def in_rounds(targets: Iterable[Path]) -> Iterator[list[Path]]:
    """The files in rounds, each of which must be written before the next begins.

    Writing `a` clears away `.a.partial`, so a user's own file of that name comes in a later round than `a`.
    """
    waiting = list(targets)
    while waiting:
        hidden = set(map(partial_name, waiting))
        yield [path for path in waiting if path not in hidden]
        waiting = [path for path in waiting if path in hidden]


class _NewFile(io.FileIO):
    def __init__(self, path: Path, mode: int) -> None:
        super().__init__(syscalls.create(path, mode), "r+")
        self.name = str(path)
        self._path = path

    def write(self, data: "ReadableBuffer", /) -> int:
        return syscalls.write(self.fileno(), memoryview(data), self._path)


class Storage:
    """Writers of one path must exclude each other with a lock; readers need none."""

    _audience = EVERYONE

    def limited_to(self, allowed: Audience) -> Self:
        """A storage whose new files and folders are closed to everyone else from the start."""
        limited = copy.copy(self)
        limited._audience &= allowed
        return limited

    def restrict(self, path: Path) -> None:
        """Apply this storage's limit to what exists already, such as a file that an outside program wrote."""
        audience.restrict(path, self._audience)

    def skips(self, action: str, *more: str) -> bool:
        """Ask before work that storage does not do itself, such as an encode. A dry run says it, and skips it."""
        return False

    def read(self, path: Path) -> bytes:
        """A small file's content. A dry run gives back what it has pretended to write."""
        return path.read_bytes()

    def lock(self, path: Path, *, wait: float = 0, inherited: bool = False) -> AbstractContextManager[None]:
        """Hold the kernel lock on `path`, or raise BusyError. See `locks.exclusive`."""
        return locks.exclusive(path, wait=wait, inherited=inherited)

    def make_folder(self, path: Path, *, below: Path | None = None) -> None:
        """Make `path` if it is missing. Its parent must exist, or else the ancestor given as `below`.

        There is no plain "make parents": on an unmounted NAS that would grow a tree on the wrong disk.
        """
        if path.is_dir():
            return
        if below is not None and below in path.parent.parents:
            self.make_folder(path.parent, below=below)
        try:
            syscalls.mkdir(path)
        except FileExistsError:
            if not path.is_dir():
                raise
        self.restrict(path)
        self.sync(path.parent)

    @contextmanager
    def new_file(self, path: Path, *, durable: bool = True) -> Iterator[BinaryIO]:
        """Create `path`, seekable and readable, and fsync it at the end. An error removes it again.

        A kill leaves it half written, so use it under a name or in a folder that marks it as unfinished.
        """
        file = io.BufferedRandom(_NewFile(path, audience.first_mode(self._audience)))
        try:
            self.restrict(path)
            yield file
            file.flush()
            if durable:
                syscalls.fsync(file.fileno(), path)
            file.close()
        except BaseException:
            with suppress(OSError):
                file.raw.close()
            with suppress(OSError):
                syscalls.unlink(path)
            raise

    @contextmanager
    def _new_partial(self, partial: Path, *, durable: bool = True) -> Iterator[BinaryIO]:
        """A `new_file`, in the place of any that a crash left. Looking for one first would cost a round trip."""
        with ExitStack() as stack:
            try:
                file = stack.enter_context(self.new_file(partial, durable=durable))
            except FileExistsError:
                self.remove_file(partial)
                file = stack.enter_context(self.new_file(partial, durable=durable))
            yield file

    @contextmanager
    def amended(self, path: Path) -> Iterator[BinaryIO]:
        """Change an unfinished file that an outside program wrote, and fsync it at the end."""
        with open(path, "r+b") as file:
            yield file
        self.sync(path)

    @contextmanager
    def atomic_file(self, path: Path, *, replace: bool = False) -> Iterator[BinaryIO]:
        """Write a file that appears whole or not at all: hidden name, fsync, rename, fsync the folder."""
        locks.require_kept()
        partial = partial_name(path)
        with self._new_partial(partial) as file:
            yield file
        try:
            if replace:
                self.replace(partial, path)
            else:
                self.move(partial, path)
        except BaseException:
            with suppress(OSError):
                syscalls.unlink(partial)
            raise

    def write(self, path: Path, content: bytes | str, *, replace: bool = False) -> None:
        with self.atomic_file(path, replace=replace) as file:
            file.write(as_bytes(content))

    def jot(self, path: Path, content: bytes) -> None:
        """Replace a file whole, with no fsync: for news that no decision rests on."""
        partial = partial_name(path)
        with self._new_partial(partial, durable=False) as file:
            file.write(content)
        syscalls.replace(partial, path)

    def append(self, path: Path, content: bytes | str) -> None:
        """Add to a log. Not fsynced: no decision rests on a log of ours."""
        descriptor = syscalls.open_to_append(path)
        try:
            rest = memoryview(as_bytes(content))
            while rest:
                rest = rest[syscalls.write(descriptor, rest, path) :]
        finally:
            os.close(descriptor)

    def copy(self, source: Path, target: Path, *, md5: str | None = None, advance: Advance = unwatched) -> str:
        """Copy to a `target` that appears only once it has been read back and compared. Returns the MD5.

        The copy is closed to those who may not use the source.
        """
        digest, partial = hashing.new("md5"), partial_name(target)
        locks.require_kept()
        with open(source, "rb") as original, self.limited_to(audience.of([source]))._new_partial(partial) as file:
            while block := original.read(hashing.BLOCK):
                digest.update(block)
                file.write(block)
                advance(len(block))
            if md5 not in (None, digest.hexdigest()):
                raise VerificationError(f"{source} has the MD5 {digest.hexdigest()}, not {md5}: it has changed.")
        try:
            # Until a file is closed, LTFS serves its last block from memory, even after an fsync.
            if hashing.md5_file(partial, uncached=True) != digest.hexdigest():
                raise StorageError(
                    f"The copy of {source} in {target.parent} reads back differently.", "Check that disk."
                )
            self.move(partial, target)
        except BaseException:
            with suppress(OSError):
                syscalls.unlink(partial)
            raise
        return digest.hexdigest()

    def link(self, source: Path, target: Path) -> bool:
        """Give a synced file a second name. Returns False where the file systems do not allow that."""
        try:
            syscalls.link(source, target)
        except OSError as error:
            if error.errno in (errno.EXDEV, errno.EPERM, errno.EACCES, errno.ENOTSUP, errno.ENOSYS, errno.EMLINK):
                return False
            raise
        self.sync(target.parent)
        return True

    def move(self, source: Path, target: Path) -> None:
        """Rename a file or folder. Fails with EEXIST rather than overwrite, and EXDEV rather than copy."""
        self.move_all([(source, target)])

    def move_all(self, moves: Iterable[tuple[Path | str, Path | str]]) -> None:
        """Rename many, syncing each folder once: the receiving ones first."""
        locks.require_kept()
        receiving, giving = {}, {}
        for source, target in moves:
            syscalls.rename(source, target)
            receiving[os.path.dirname(target)] = giving[os.path.dirname(source)] = True
        for folder in receiving | giving:
            self.sync(Path(folder))

    def replace(self, source: Path, target: Path) -> None:
        """Rename a synced file over an earlier version of itself."""
        locks.require_kept()
        syscalls.replace(source, target)
        self.sync(target.parent)

    def sync(self, path: Path) -> None:
        """Fsync a folder, or a file that an outside program wrote."""
        descriptor = os.open(path, os.O_RDONLY)
        try:
            syscalls.fsync(descriptor, path)
        finally:
            os.close(descriptor)

    def set_mtime(self, path: Path, nanoseconds: int) -> None:
        os.utime(path, ns=(nanoseconds, nanoseconds), follow_symlinks=False)

    def set_attribute(self, path: Path, name: str, value: bytes) -> None:
        os.setxattr(path, name, value)

    def clock(self, lock: Path) -> float:
        """The time by the clock that stamps files beside a lock that we hold: a NAS's may differ from ours."""
        try:
            os.utime(lock)
        except PermissionError:  # Another user's file, which we can only read.
            lock = lock.with_name(f"{lock.name}.clock")
            self.jot(lock, b"")
        return os.stat(lock).st_ctime

    def remove_file(self, path: Path) -> None:
        """Remove a file or a link, if it is there."""
        if os.path.lexists(path):
            locks.require_kept()
            with suppress(FileNotFoundError):
                syscalls.unlink(path)
            self.sync(path.parent)

    def remove_empty_folder(self, path: Path) -> None:
        """Remove a folder if it is there and holds nothing."""
        if path.is_dir() and not os.listdir(path):
            syscalls.rmdir(path)
            self.sync(path.parent)

    def remove_tree(self, path: Path, *, last: str = "") -> None:
        """Remove a folder and its contents, if it is there. Links are removed, never followed.

        `last` names a file at its top that stays until all else has gone.
        """
        if not os.path.lexists(path):
            return
        if not stat.S_ISDIR(os.lstat(path).st_mode):
            self.remove_file(path)
            return
        locks.require_kept()
        _empty(path, last)
        syscalls.rmdir(path)
        self.sync(path.parent)

    def require_space(self, folder: Path, size: int) -> None:
        free = free_space(folder)
        if free < size:
            raise StorageError(
                f"{folder} has {size_text(free)} free, and up to {size_text(size)} is needed.",
                "Free some space there and run again.",
            )


def require_free(path: Path) -> None:
    if os.path.lexists(path):
        raise StorageError(
            f"{path} exists, and nothing is ever overwritten.", "Move it away or choose another place."
        )


def free_name(path: Path) -> Path:
    """`path`, or else `NAME.2.ext`, `NAME.3.ext`: the first that is not taken."""
    candidate, count = path, 1
    while os.path.lexists(candidate):
        count += 1
        candidate = path.with_name(f"{path.stem}.{count}{path.suffix}")
    return candidate


def listing(folder: Path, suffix: str, *prefixes: str) -> list[str]:
    """The sorted names with that ending in a folder of ours, which may not have been made yet.

    With `prefixes`, only those that start with one of them, which costs little however long the folder is.
    """
    try:
        names = listings.starting(folder, *prefixes) if prefixes else os.listdir(folder)
        return sorted(name for name in names if name.endswith(suffix) and not name.startswith("."))
    except FileNotFoundError:
        return []


def is_full(error: BaseException) -> bool:
    return getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT)


def free_space(folder: Path) -> int:
    status = os.statvfs(folder)
    return status.f_bavail * status.f_frsize


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A private folder outside any tree, removed afterwards. A dry run may use it too."""
    import tempfile

    with tempfile.TemporaryDirectory(prefix="dpxpres-") as folder:
        yield Path(folder)


@contextmanager
def workplace(storage: Storage, target: Path, *, resumes: bool = False) -> Iterator[Path]:
    """A hidden, locked folder beside `target` to build it in, for a command that works outside any tree.

    It is emptied before and after. With `resumes`, what a failed run left in it is kept for the next run.
    """
    hidden = partial_name(target)
    work, lock = hidden / "work", hidden / "lock"
    if hidden.is_symlink():
        raise StorageError(f"{hidden} is a link, and links are never followed.", "Remove it.")
    storage.make_folder(hidden)
    finished = False
    try:
        with storage.lock(lock, inherited=True):
            if not lock.exists():
                raise BusyError(f"Another run has just been writing {target}.", "Run again.")
            try:
                if not resumes:
                    storage.remove_tree(work)
                storage.make_folder(work)
                yield work
                finished = True
            finally:
                if finished or not resumes:
                    storage.remove_tree(work)
                    storage.remove_file(lock)
    finally:
        with suppress(OSError):
            storage.remove_empty_folder(hidden)


def as_bytes(content: bytes | str) -> bytes:
    return content if isinstance(content, bytes) else content.encode("utf-8", "surrogateescape")


@dataclass
class _Level:
    path: Path
    descriptor: int | None
    waiting: list[tuple[str, bool]]  # Each name, and whether it is a folder. They are taken from the end.

    def close(self) -> None:
        descriptor, self.descriptor = self.descriptor, None
        if descriptor is not None:
            os.close(descriptor)


def _empty(top: Path, last: str = "") -> None:
    """Remove all that is in a folder, however deep. `last` names a file in `top` that is removed last.

    It works by descriptor, so that swapping a folder for a link cannot lead it outside.
    """
    levels = [_Level(top, None, [])]
    try:
        levels[0].descriptor = os.open(top, _FOLDER)
        levels[0].waiting = _entries(levels[0].descriptor, last)
        while levels[-1].waiting or len(levels) > 1:
            level = levels[-1]
            if not level.waiting:
                levels.pop().close()
                with _naming(level.path.parent, level.path.name):
                    syscalls.rmdir(level.path.name, _innermost(levels))
                continue
            name, is_folder = level.waiting.pop()
            with _naming(level.path, name):
                if is_folder:
                    levels.append(_Level(level.path / name, None, []))
                    levels[-1].waiting = _entries(_innermost(levels))
                else:
                    syscalls.unlink(name, _innermost(levels))
    finally:
        for level in levels:
            level.close()


def _innermost(levels: list[_Level]) -> int:
    """The last level's descriptor. If it is closed, it is opened from the nearest open level above it."""
    depth = len(levels) - 1
    while (descriptor := levels[depth].descriptor) is None:
        depth -= 1
    for above in range(depth, len(levels) - 1):
        level, parent = levels[above + 1], descriptor
        level.descriptor = descriptor = os.open(level.path.name, _FOLDER, dir_fd=parent)
        if os.fstat(descriptor).st_dev != os.fstat(parent).st_dev:
            raise StorageError(
                f"{level.path} is another file system, mounted inside a folder to delete.", "Unmount it."
            )
        if above > _KEPT_OPEN and above % _KEPT_OPEN:  # The few that stay open shorten the way back down.
            levels[above].close()
    return descriptor


def _entries(descriptor: int, last: str = "") -> list[tuple[str, bool]]:
    mode = os.fstat(descriptor).st_mode
    if not mode & stat.S_IWUSR:  # Copies from discs arrive read-only.
        with suppress(OSError):
            os.fchmod(descriptor, mode | stat.S_IRWXU)
    with os.scandir(descriptor) as listing:
        entries = [(entry.name, entry.is_dir(follow_symlinks=False)) for entry in listing]
    return sorted(entries, key=lambda entry: entry[0] == last)[::-1]


@contextmanager
def _naming(folder: Path, name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(folder / name)) from None
