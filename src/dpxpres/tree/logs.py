"""Writes the tree's logs. One that all sequences share never says more of a private one than its name."""

import logging
import re
from contextlib import suppress
from pathlib import Path

from dpxpres.system import audience
from dpxpres.system.errors import printable
from dpxpres.system.storage import Storage
from dpxpres.tree import access
from dpxpres.tree.layout import Layout
from dpxpres.tree.record import now

_LONGEST_NAME = 255


def write(
    layout: Layout,
    storage: Storage,
    log: Path,
    message: str,
    level: int,
    prefix: str = "",
    about: access.Subject | None = None,
) -> None:
    """Without `about`, a message about a sequence has to start with its name and a colon."""
    label = f"{logging.getLevelName(level)}: " if level >= logging.WARNING else ""

    def add(path: Path, text: str) -> None:
        storage.append(path, f"{now():%Y-%m-%d %H:%M:%S} {label}{prefix}{printable(text)}\n")

    with suppress(OSError):  # A full disk must not stop the clean-up that would free it.
        is_shared = log.parent in (layout.script_logs, layout.current_errors)
        subject, allowed = (about or subject_of(layout, message)) if is_shared else access.subject(layout)
        if allowed.is_public or _is_as_closed(storage, log, allowed):
            add(log, message)
            return
        private, closed = layout.private_logs / f"{Path(subject).name}.{log.name}", storage.limited_to(allowed)
        add(log, f"{subject}: see {private.relative_to(layout.root)}")
        storage.make_folder(private.parent)
        with suppress(FileExistsError), closed.new_file(private, durable=False):
            pass
        closed.restrict(private)
        add(private, message)


def subject_of(layout: Layout, message: str) -> access.Subject:
    """A name may have a colon in it, so whatever comes before any colon may be the name."""
    openings = (message[: colon.start()] for colon in re.finditer(": ", message))
    return access.subject(layout, *sorted((one for one in openings if _may_be_named(one)), key=len, reverse=True))


def _may_be_named(opening: str) -> bool:
    return len(opening.rpartition("/")[2]) <= _LONGEST_NAME


def _is_as_closed(storage: Storage, log: Path, allowed: audience.Audience) -> bool:
    storage.append(log, b"")  # The umask decides who may read a new one.
    readers = audience.of((), behind=[log])
    return (readers & allowed).readers == readers.readers
