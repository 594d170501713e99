"""Kernel locks. They end with their holder, so none is ever stale and none expires.

These call flock directly because an encoder must inherit the descriptor: if dpxpres is killed and the
encoder lives on, so does the lock. Lock files are never removed, as that would let two holders in.
"""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from dpxpres import stopping
from dpxpres.errors import BusyError

# `is_held` takes the lock for an instant; that must not turn a real run away.
_GRACE_SECONDS = 0.1

_inherited: ContextVar[tuple[tuple[int, Path], ...]] = ContextVar("inherited_locks", default=())


@contextmanager
def exclusive(path: Path, *, wait: float = 0, inherited: bool = False) -> Iterator[None]:
    """Hold `path` against other threads, processes and machines, waiting up to `wait` seconds for it.

    With `inherited`, programs that this thread starts with `keeps_locks` hold it too.
    """
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        deadline = time.monotonic() + wait + _GRACE_SECONDS
        while not _take(descriptor, fcntl.LOCK_EX, path):
            if time.monotonic() > deadline:
                raise BusyError(f"Another run holds {path}.", "Try again when it has finished.")
            stopping.check()
            time.sleep(0.02)
        token = _inherited.set((*_inherited.get(), (descriptor, path)) if inherited else _inherited.get())
        try:
            yield
        finally:
            _inherited.reset(token)
    finally:
        os.close(descriptor)


def inherited_descriptors() -> tuple[int, ...]:
    return tuple(descriptor for descriptor, _ in _inherited.get())


def require_kept() -> None:
    """Raise BusyError if this thread has lost an inherited lock, as a machine that was cut off does.

    NFS fails reads through a lock whose lease has run out; and someone may have removed the lock's file.
    """
    for descriptor, path in _inherited.get():
        try:
            os.pread(descriptor, 1, 0)
            kept = os.path.samestat(os.fstat(descriptor), os.stat(path))
        except OSError:
            kept = False
        if not kept:
            raise BusyError(f"This run has lost its lock, {path}.", "Run again.")


def is_held(path: Path) -> bool:
    """Look without waiting and without creating anything."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except FileNotFoundError:
        return False
    try:
        return not _take(descriptor, fcntl.LOCK_SH, path)
    finally:
        os.close(descriptor)


def _take(descriptor: int, kind: int, path: Path) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):  # SMB reports a held lock as EACCES.
        return False
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    return True
