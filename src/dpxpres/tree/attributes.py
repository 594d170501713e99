"""Saves a delivery's extended attributes before it is deleted, as no output holds them.

The file is in the form that `setfattr --restore` reads. On a share, a Mac's resource forks are such attributes.
"""

import base64
import errno
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from dpxpres.system import audience, threads
from dpxpres.system.errors import StorageError
from dpxpres.system.storage import Storage

FILE_NAME = "extended_attributes.txt"
# Samba gives every file its DOS flags, and each attribute that is read costs a round trip.
_OF_NO_SUBSTANCE = ("user.DOSATTRIB",)
_NEEDS_ESCAPE = re.compile(rb"[\0-\x1f\\=]")


def save(storage: Storage, folder: Path, paths: Sequence[str], file: Path) -> bool:
    """Add those of these paths in `folder` to `file`. Returns whether there are any.

    What `file` has already stays, as a deletion that was interrupted has taken some files away.
    """
    found = [*filter(None, threads.each(lambda path: _of(folder, path), paths))] if _are_kept_in(folder) else []
    if found:
        earlier: list[bytes] = []
        with suppress(FileNotFoundError):
            earlier = [block + b"\n\n" for block in file.read_bytes().split(b"\n\n") if block]
        storage.make_folder(file.parent)  # A folder that the old scripts packed has none yet.
        storage = storage.limited_to(audience.of((), behind=[folder]))
        storage.write(file, b"".join(dict.fromkeys((*earlier, *found))), replace=True)
    return bool(found)


def _are_kept_in(folder: Path) -> bool:
    """Asking of the folder spares a round trip for each frame on a share that keeps none."""
    try:
        os.listxattr(folder)
        os.getxattr(folder, "user.dpxpres")  # NFS 3 lists none, and says only here that it keeps none.
    except OSError as error:
        return error.errno != errno.ENOTSUP
    return True


def _of(folder: Path, path: str) -> bytes:
    """Only the namespace `user` holds data. The others say who may use a file on this machine."""
    file = os.path.join(folder, path)
    try:
        names = [name for name in os.listxattr(file) if name.startswith("user.") and name not in _OF_NO_SUBSTANCE]
        lines = [b"%s=%s\n" % (_escaped(name), _encoded(os.getxattr(file, name))) for name in sorted(names)]
    except OSError as error:
        if error.errno == errno.ENOTSUP:  # As on one disk of a pool.
            return b""
        raise StorageError(
            f"The extended attributes of {file} cannot be read ({error.strerror}), so its frames are kept.",
            "Let this user read them. Or save them on the server, and remove them there.",
            about=folder.name,
        ) from None
    return b"# file: %s\n%s\n" % (_escaped(path or "."), b"".join(lines)) if lines else b""


def _encoded(value: bytes) -> bytes:
    return b"0s" + base64.b64encode(value) if value else b'""'  # setfattr passes over an empty Base64 value.


def _escaped(text: str) -> bytes:
    return _NEEDS_ESCAPE.sub(lambda found: b"\\%03o" % found[0][0], os.fsencode(text))
