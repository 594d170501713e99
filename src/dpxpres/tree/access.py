"""Who may read a sequence or hear of its files, and whether this user may move and delete it."""

import os
import pwd
import shlex
import stat
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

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


class Subject(NamedTuple):
    """What a message is about, and who may read it."""

    name: str
    allowed: audience.Audience


def subject(layout: Layout, *names: str) -> Subject:
    """Of a message about all of these. It goes by the name of the first that is private."""
    found = Subject("", audience.EVERYONE)
    for name in names:
        if not (allowed := audience_for_news(layout, name)).is_public:
            found = Subject(found.name or name, found.allowed & allowed)
    return found


def audience_for_news(layout: Layout, subject: str) -> audience.Audience:
    """Those who may be told of the files in a sequence, a film, or an archive that is given by its path.

    A record is as closed as its delivery. Until there is one, the hold or the folder speaks for it.
    """
    if os.path.isabs(subject):
        return (readers_of(subject) if subject.lower().endswith((".mkv", ".tar")) else None) or audience.EVERYONE
    if not subject or "/" in subject:
        return audience.EVERYONE
    witnesses = (
        layout.records / f"{subject}.json",
        layout.errors_log(subject),
        layout.sequence(Place.ASSESS, subject),
    )
    return next(filter(None, map(readers_of, witnesses)), None) or _of_records(layout, subject)


def audience_for_a_hold(layout: Layout, place: Place, name: str) -> audience.Audience:
    """Every file is looked at only where no record says who may read them."""
    folder = layout.sequence(place, name)
    if of_record := readers_of(layout.records / f"{name}.json"):
        return of_record & audience.of((), behind=[folder])
    return _of_folder(folder)


def audience_for_a_film(layout: Layout, film: str) -> audience.Audience:
    """Those who may read every folder that has had one of its names, whether or not that is still in the tree."""
    allowed = _of_records(layout, film)
    for place in Place:
        for name in layout.names_of_film(place, film):
            allowed &= _of_folder(layout.sequence(place, name))
    return allowed


def audience_for_everything(layout: Layout) -> audience.Audience:
    """Those who may read every delivery that the tree has assessed or holds."""
    return audience.of((), behind=[*_inside(layout.assessments), *_inside(layout.holds)])


def _inside(folder: Path) -> list[Path]:
    try:
        return [folder, *(folder / name for name in listing(folder, ""))]
    except PermissionError:
        return [folder]


def _of_records(layout: Layout, name: str) -> audience.Audience:
    """The readers of every record of a sequence or film, finished or not."""
    allowed = audience.EVERYONE
    for folder in layout.records, layout.finished_records:
        with suppress(OSError):
            for file in listing(folder, ".json", f"{name}.", f"{name}_"):
                allowed &= readers_of(folder / file) or audience.EVERYONE
    return allowed


def _of_folder(folder: Path) -> audience.Audience:
    if folder.is_symlink() or not folder.is_dir():
        return audience.EVERYONE
    try:
        return audience.Audience(audience_of(folder, inventory.take(folder, with_permissions=True)).readers)
    except (OSError, SourceChangedError):
        return audience.Audience(frozenset())


def readers_of(path: Path | str) -> audience.Audience | None:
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
