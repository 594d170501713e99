"""Who may read a sequence or hear of its files, and whether this user may move and delete it."""

import os
import pwd
import shlex
import stat
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from dpxpres.system import audience
from dpxpres.system.errors import SourceChangedError
from dpxpres.system.storage import listing
from dpxpres.tree import inventory
from dpxpres.tree.inventory import Inventory
from dpxpres.tree.layout import Layout, Place


def user() -> str:
    with suppress(KeyError):
        return pwd.getpwuid(os.geteuid()).pw_name
    return str(os.geteuid())


def folders_in(listed: Inventory) -> list[str]:
    """Every folder of a sequence by its relative path, with "" for the top."""
    inside = (f"{path}/" for path in listed.empty_folders)
    return folders_above((*inside, *(entry.path for entry in listed.files), *listed.junk))


def folders_above(paths: Iterable[str]) -> list[str]:
    """The folders that these relative paths lie in, parents first."""
    found = {"", *(path.rpartition("/")[0] for path in paths)}
    for path in list(found):
        while path := path.rpartition("/")[0]:
            found.add(path)
    return sorted(found)


def audience_of(folder: Path, listed: Inventory) -> audience.Audience:
    """Those who may use all of a delivery. Limit to them the storage that writes anything made from it."""
    base = os.path.join(folder, "")
    of_folders = audience.of((), behind=(base + path for path in folders_in(listed)))
    if listed.permissions is None:
        return of_folders & audience.of(base + entry.path for entry in listed.files)
    return of_folders & audience.given(listed.permissions)


def audience_for_news(layout: Layout, subject: str) -> audience.Audience:
    """Those who may be told of the files in a sequence, a film, or an archive that is given by its path.

    A record is as closed as its delivery. Until there is one, the hold or the folder speaks for it.
    """
    if os.path.isabs(subject):
        return (_readers(subject) if subject.endswith((".mkv", ".tar")) else None) or audience.EVERYONE
    if not subject or "/" in subject:
        return audience.EVERYONE
    witnesses = (
        layout.records / f"{subject}.json",
        layout.errors_log(subject),
        layout.sequence(Place.ASSESS, subject),
    )
    if found := next(filter(None, map(_readers, witnesses)), None):
        return found
    with suppress(OSError):
        parts = listing(layout.records, ".json", f"{subject}_")
        return audience.of((), behind=(layout.records / name for name in parts))
    return audience.EVERYONE


def audience_for_a_hold(layout: Layout, place: Place, name: str) -> audience.Audience:
    """Every file is looked at only where no record says who may read them."""
    folder = layout.sequence(place, name)
    if of_record := _readers(layout.records / f"{name}.json"):
        return of_record & audience.of((), behind=[folder])
    if folder.is_symlink() or not folder.is_dir():
        return audience.EVERYONE
    try:
        return audience.Audience(audience_of(folder, inventory.take(folder, with_permissions=True)).readers)
    except (OSError, SourceChangedError):
        return audience.Audience(frozenset())


def _readers(path: Path | str) -> audience.Audience | None:
    """None if there is no such file."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    readers = audience.Audience(audience.given([audience.Permissions.of(path, status)]).readers)
    return readers if readers.is_public or stat.S_ISDIR(status.st_mode) else replace(readers, owner=status.st_uid)


def may_change(folder: Path) -> bool:
    """Whether files can be moved out of it. Moving the folder itself to another place takes the same right."""
    if not os.access(folder, os.R_OK | os.W_OK | os.X_OK):
        return False
    status, me = os.lstat(folder), os.geteuid()
    if not status.st_mode & stat.S_ISVTX or me in (0, status.st_uid):
        return True
    with os.scandir(folder) as children:  # In a sticky folder, only a file's owner may remove it.
        return all(child.stat(follow_symlinks=False).st_uid == me for child in children)


def undeletable(folder: Path, inside: Iterable[str]) -> tuple[str, ...]:
    """Those of its folders that cannot be emptied. Our own read-only ones can: deletion makes them writable."""
    found = []
    for path in inside:
        with suppress(FileNotFoundError):
            if not may_change(folder / path) and os.lstat(folder / path).st_uid != os.geteuid():
                found.append(path)
    return tuple(found)


def mending_command(folder: Path, at_fault: Iterable[Path]) -> str:
    chmod = shlex.join(["chmod", "-R", "u+rwX", str(folder)])
    with suppress(OSError):
        if all(os.lstat(path).st_uid == os.geteuid() for path in at_fault):
            return chmod
    return f"{shlex.join(['sudo', 'chown', '-R', user(), str(folder)])} && sudo {chmod}"
