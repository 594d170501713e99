"""The kernel's table of mounts."""

import os
import re
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

_SHARES = ("nfs", "nfs4", "cifs", "smb3", "lustre", "gfs2", "ocfs2")
# Only with these values does a client share its locks and look for other machines' writes.
_FOR_MANY_MACHINES = {"local_lock": ("none", "posix"), "cache": ("strict", "none")}
# The kernel shows these switches only when they are turned the unsafe way.
_FOR_ONE_MACHINE = ("nolock", "nocto", "nobrl", "localflock", "localflocks")


@dataclass(frozen=True)
class Mount:
    number: int
    point: Path
    kind: str  # The type of file system, such as `ext4` or `fuse.sshfs`.
    source: str  # The device or the share.
    shows: Path  # The folder of that file system which appears at `point`. It is `/` unless this is a bind mount.
    one_machine_option: str = ""  # The option, if there is one, that makes this share unsafe for two machines.


def of(path: Path) -> Mount:
    """The mount that a file or folder lies on. Links are followed."""
    real, number = os.path.join(os.path.realpath(path), ""), _number_of(path)
    above = [mount for folder, mount in _table() if real.startswith(folder)]
    unlisted = Mount(0, Path("/"), "", "", Path("/"))  # The root of a chroot.
    return max(above, key=lambda mount: (mount.number == number, len(mount.point.parts)), default=unlisted)


def one_machine_option(path: Path) -> str:
    """That of the path's mount. The storage is asked nothing unless some mount has such an option."""
    return of(path).one_machine_option if any(mount.one_machine_option for _, mount in _table()) else ""


def _table() -> list[tuple[str, Mount]]:
    with open("/proc/self/mountinfo", "rb", buffering=0) as table:
        return _parsed(table.read())


def _number_of(path: Path) -> int:
    """The path alone cannot tell a mount from one that a later mount has covered."""
    descriptor = os.open(path, os.O_PATH)
    try:
        with open(f"/proc/self/fdinfo/{descriptor}", "rb", buffering=0) as facts:
            found = re.search(rb"mnt_id:\s*(\d+)", facts.read())
    finally:
        os.close(descriptor)
    return int(found[1]) if found else 0


@lru_cache(maxsize=1)
def _parsed(table: bytes) -> list[tuple[str, Mount]]:
    """Each mount with its folder and a slash, the latest first. An automounter's placeholders are left out."""
    mounts = []
    for line in reversed(table.splitlines()):
        where, what = ([_unescaped(field) for field in half.split(b" ")] for half in line.split(b" - ", 1))
        if what[0] != "autofs":
            options = what[-1].split(",") if what[0] in _SHARES else []
            option = next(filter(_is_for_one_machine, options), "")
            mount = Mount(int(where[0]), Path(where[4]), what[0], what[1], Path(where[3]), option)
            mounts.append((os.path.join(mount.point, ""), mount))
    return mounts


def _is_for_one_machine(option: str) -> bool:
    key, _, value = option.partition("=")
    return value not in _FOR_MANY_MACHINES[key] if key in _FOR_MANY_MACHINES else option in _FOR_ONE_MACHINE


def _unescaped(field: bytes) -> str:
    return os.fsdecode(re.sub(rb"\\([0-7]{3})", lambda code: bytes([int(code[1], 8)]), field))
