"""Looks names up in a long folder without listing it again for each one, which would make a stage quadratic.

A short folder is listed every time. A long one's listing is kept while nobody else has changed it. On a local disk
the kernel reports any change. Elsewhere the folder's own times must show it, and a change that they hide shows
only once the listing has aged, or after `look_again`. This process's changes, which all pass through `syscalls`,
are entered as they are made.
"""

import bisect
import os
import stat
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from dpxpres.system.watches import watcher

FEWEST_KEPT = 100
_KEPT_SECONDS = 1.0
_KEPT_FOR_COST = 20  # Times as long as the listing took, if that is longer. So listing is a twentieth of a run.
_LONGEST_LEARNT_SECONDS = 10  # A file can be rewritten with no change to its folder.
_TICK_NS = 10_000_000  # Changes this close together may leave a folder with the same times.
_COARSE_NS = 10_000_000  # exFAT's times are multiples of this, and so are whole seconds.

_Stamp = tuple[int, int, int, int]
_Value = TypeVar("_Value")


@dataclass
class _Learnt:
    value: Any
    expires: float
    states: list[object]  # Of the files that it was learnt from.
    rewrites: int | None  # The watcher's count before `states` were taken. None unless it watches every file.


@dataclass(eq=False)
class _FolderListing:
    names: list[str]  # Sorted.
    files: set[str]  # The names that are not those of folders.
    stamp: _Stamp | None  # None for a listing that is not kept.
    is_watched: bool
    expires: float
    learnt: dict[object, _Learnt] = field(default_factory=dict)  # By `of_its_files`.


_kept: dict[str, _FolderListing] = {}
_long: set[str] = set()  # The folders that have ever been long.
_lock = threading.RLock()


def starting(folder: Path, *prefixes: str) -> list[str]:
    """The sorted names in a folder that start with any of the prefixes. One that ends in `/` is a whole name.

    Raises OSError as `os.listdir` does.
    """
    with _lock:
        names, found = _current(folder).names, set[str]()
        for prefix in prefixes:
            at = bisect.bisect_left(names, prefix.removesuffix("/"))
            while at < len(names) and f"{names[at]}/".startswith(prefix):
                found.add(names[at])
                at += 1
    return sorted(found)


def files(folder: Path) -> list[str]:
    """The sorted names of all that is in a folder and is no folder itself."""
    with _lock:
        return sorted(_current(folder).files)


def of_its_files(folder: Path, learn: Callable[[Path, list[str]], _Value]) -> _Value:
    """What `learn` finds out from a folder's `files`. Where they are many, it is kept as a listing is."""
    with _lock:
        listing, began = _current(folder), time.monotonic()
        if len(listing.files) < FEWEST_KEPT or not listing.stamp:
            return learn(folder, sorted(listing.files))
        if learn not in listing.learnt or began >= listing.learnt[learn].expires:
            is_watched = listing.is_watched and watcher().watch_files([f"{folder}/{one}" for one in listing.files])
            rewrites = watcher().rewrites() if is_watched else None
            states, found = _states(folder, listing), learn(folder, sorted(listing.files))
            expires = min(kept_until(began), time.monotonic() + _LONGEST_LEARNT_SECONDS)
            listing.learnt[learn] = _Learnt(found, expires, states, rewrites)
        value: _Value = listing.learnt[learn].value
        return value


def look_again(folder: Path) -> None:
    """Have the next answers show every name that has come, and every file that has been rewritten, until now.

    It costs nothing where the kernel vouches for no change. Otherwise it takes a listing and a stat of each file.
    """
    with _lock:
        if not (listing := _kept.get(os.fspath(folder))):
            return
        if not listing.is_watched:
            listing.expires = 0
        for learn, learnt in list(listing.learnt.items()):
            rewrites = None if learnt.rewrites is None else watcher().rewrites()
            if (rewrites is not None and rewrites == learnt.rewrites) or learnt.states == _states(folder, listing):
                learnt.rewrites = rewrites
            else:
                del listing.learnt[learn]


def _states(folder: Path, listing: _FolderListing) -> list[object]:
    states, start = list[object](), f"{folder}/"
    for name in listing.files:
        try:
            status = os.lstat(start + name)
            states.append((status.st_size, status.st_mtime_ns, status.st_ctime_ns))
        except OSError:
            states.append(None)
    return states


def version(folder: Path) -> object:
    """Something that stays equal until another process, or a person, adds or removes a name in the folder."""
    with _lock:
        listing = _current(folder)
        return listing if listing.stamp else listing.names


def _current(folder: Path) -> _FolderListing:
    key = os.fspath(folder)
    kept = _kept.pop(key, None)
    if not (kept and _is_unchanged(key, kept)):
        kept = _take(key)
    elif not kept.is_watched and time.monotonic() >= kept.expires:
        fresh = _take(key)
        kept.expires = fresh.expires
        kept = kept if (fresh.names, fresh.files) == (kept.names, kept.files) else fresh
    if kept.stamp:
        _kept[key] = kept
    return kept


def _is_unchanged(folder: str, listing: _FolderListing) -> bool:
    return listing.stamp == _stamp(folder) and not (listing.is_watched and watcher().changed_names(folder))


def _take(folder: str) -> _FolderListing:
    began, stamp = time.monotonic(), _stamp(folder)
    is_watched = folder in _long and watcher().watch_folder(folder)
    if stamp and not is_watched and (_is_coarse(stamp) or abs(time.time_ns() - stamp[-1]) < _TICK_NS):
        stamp = None
    with os.scandir(folder) as children:
        is_folder = {child.name: child.is_dir(follow_symlinks=False) for child in children}
    if len(is_folder) < FEWEST_KEPT:
        stamp = None
    elif folder not in _long:
        _long.add(folder)
        return _take(folder)  # A watch must begin before the listing.
    names, others = sorted(is_folder), {name for name, is_one in is_folder.items() if not is_one}
    return _FolderListing(names, others, stamp, is_watched, kept_until(began))


def kept_until(began: float) -> float:
    """When a look at very many things, which has just ended, is to be made again. Both are monotonic times."""
    return began + max(_KEPT_SECONDS, _KEPT_FOR_COST * (time.monotonic() - began))


def _stamp(folder: str) -> _Stamp | None:
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)  # NFS asks its server only when one opens.
        try:
            status = os.fstat(descriptor)
        finally:
            os.close(descriptor)
        return status.st_dev, status.st_ino, status.st_ctime_ns, status.st_mtime_ns
    return None


def _is_coarse(stamp: _Stamp) -> bool:
    """Such times, as on sshfs, are the same after our own change as after another's a moment later."""
    return stamp[-1] % _COARSE_NS == 0


@contextmanager
def changing(*paths: Path | str) -> Iterator[None]:
    """Enter in the kept listings what the system call inside does to these names."""
    # Not `_kept`, which lacks a listing while another thread works on it.
    folders = _long.intersection(map(os.path.dirname, paths))
    if not folders:
        yield
        return
    with _lock:
        # They are put back only if all goes well.
        listings = {folder: one for folder in folders if (one := _kept.pop(folder, None))}
        listings = {folder: one for folder, one in listings.items() if _is_unchanged(folder, one)}
        began = time.time_ns()
        yield
        for folder, listing in listings.items():
            with suppress(OSError):
                if not (stamp := _stamp(folder)):
                    continue
                ours = [path for path in paths if os.path.dirname(path) == folder]
                # The events are read first, so that a change after `_enter` has looked is still to be reported.
                reported = watcher().changed_names(folder) if listing.is_watched else None
                changes = [_enter(listing, path) for path in ours]
                if reported is not None:
                    is_sound = reported <= {*map(os.path.basename, ours)}
                else:  # Its times must show a change, unless the last one was only a moment before.
                    shows = stamp != listing.stamp or not any(changes) or abs(began - stamp[-1]) < _COARSE_NS
                    is_sound = shows and not _is_coarse(stamp)
                if is_sound:
                    listing.stamp, _kept[folder] = stamp, listing


def _enter(listing: _FolderListing, path: Path | str) -> bool:
    """Returns whether the name has come or gone."""
    name, names, count = os.path.basename(path), listing.names, len(listing.names)
    del names[bisect.bisect_left(names, name) : bisect.bisect_right(names, name)]
    was_a_file = name in listing.files
    listing.files.discard(name)
    with suppress(FileNotFoundError):
        if not stat.S_ISDIR(os.lstat(path).st_mode):
            listing.files.add(name)
        bisect.insort(names, name)
    if was_a_file or name in listing.files:
        listing.learnt.clear()
    return len(names) != count
