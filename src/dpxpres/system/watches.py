"""Has the kernel report changes to folders and files (inotify), which spares looking at them again and again.

Only a local disk is watched. On a network or FUSE mount, the kernel does not hear of another machine's changes.
It is not safe for threads: `listings`, its one user, holds a lock.
"""

import functools
import os
import struct
from collections import defaultdict
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path

from dpxpres.system import mounts

_LOCAL = {"ext2", "ext3", "ext4", "xfs", "btrfs", "zfs", "f2fs", "exfat", "vfat", "tmpfs", "overlay"}
_NAME_COMES_OR_GOES = 0x40 | 0x80 | 0x100 | 0x200  # IN_MOVED_FROM, IN_MOVED_TO, IN_CREATE, IN_DELETE
_FILE_CHANGES = 0x2 | 0x4 | 0x8 | 0x2000000  # IN_MODIFY, IN_ATTRIB, IN_CLOSE_WRITE, IN_DONT_FOLLOW
_EVENT = struct.Struct("iIII")  # The watch's number, what happened, a cookie and the length of the name.
_EVENTS_WERE_LOST = -1
_UNKNOWN_NAMES = "/"


class Watcher:
    def __init__(self, descriptor: int, add_watch: Callable[[int, bytes, int], int]) -> None:
        self._descriptor, self._add_watch = descriptor, add_watch
        # By their watch's number. A folder may have several paths.
        self._folders = defaultdict[int, set[str]](set)
        self._names = defaultdict[str, set[str]](set)
        self._rewrites = 0

    def watch_folder(self, folder: str) -> bool:
        """Returns whether `changed_names` will tell of every change from now on."""
        with suppress(OSError):
            if mounts.of(Path(folder)).kind in _LOCAL and (number := self._add(folder, _NAME_COMES_OR_GOES)) >= 0:
                self._folders[number].add(folder)
                self.changed_names(folder)
                return True
        return False

    def changed_names(self, folder: str) -> set[str]:
        """Those that have come, gone or been replaced since the last call."""
        self._read_events()
        return self._names.pop(folder, set())

    def watch_files(self, files: Collection[str]) -> bool:
        """For those in a watched folder. Returns whether `rewrites` will tell of every change from now on.

        Each file has a watch of its own, as its folder's would miss a write through a hard link elsewhere.
        """
        with suppress(OSError):
            allowed = int(Path("/proc/sys/fs/inotify/max_user_watches").read_bytes())
            leaves_room_for_others = 2 * len(files) <= allowed
            return leaves_room_for_others and all(self._add(file, _FILE_CHANGES) >= 0 for file in files)
        return False

    def rewrites(self) -> int:
        """A count that rises whenever any watched file may have changed."""
        self._read_events()
        return self._rewrites

    def _add(self, path: str, events: int) -> int:
        return self._add_watch(self._descriptor, os.fsencode(path), events)

    def _read_events(self) -> None:
        with suppress(BlockingIOError):
            while True:
                events, at = os.read(self._descriptor, 1 << 14), 0
                while at < len(events):
                    number, _, _, length = _EVENT.unpack_from(events, at)
                    at += _EVENT.size + length
                    self._note(number, os.fsdecode(events[at - length : at].rstrip(b"\0")))

    def _note(self, number: int, name: str) -> None:
        self._rewrites += number not in self._folders
        is_lost = number == _EVENTS_WERE_LOST
        for folder in set[str]().union(*self._folders.values()) if is_lost else self._folders.get(number, ()):
            self._names[folder].add(name or _UNKNOWN_NAMES)


@functools.cache
def watcher() -> Watcher:
    """This process's own. Where the kernel refuses one, it can watch nothing."""
    import ctypes

    library = ctypes.CDLL(None)
    return Watcher(library.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC), library.inotify_add_watch)
