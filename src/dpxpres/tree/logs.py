"""Writes the tree's logs. One that all sequences share never says more of a private one than its name."""

import logging
from contextlib import suppress
from pathlib import Path

from dpxpres.system import audience
from dpxpres.system.errors import printable
from dpxpres.system.storage import Storage
from dpxpres.tree import access
from dpxpres.tree.layout import Layout
from dpxpres.tree.record import now


def write(layout: Layout, storage: Storage, log: Path, message: str, level: int, prefix: str = "") -> None:
    """A message about a sequence starts with its name and a colon."""
    label = f"{logging.getLevelName(level)}: " if level >= logging.WARNING else ""

    def add(path: Path, text: str) -> None:
        storage.append(path, f"{now():%Y-%m-%d %H:%M:%S} {label}{prefix}{printable(text)}\n")

    with suppress(OSError):  # A full disk must not stop the clean-up that would free it.
        is_shared = log.parent in (layout.script_logs, layout.current_errors)
        subject = subject_of(message) if is_shared else ""
        allowed = access.audience_for_news(layout, subject)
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


def subject_of(message: str) -> str:
    subject, colon, _ = message.partition(": ")
    return subject if colon else ""


def _is_as_closed(storage: Storage, log: Path, allowed: audience.Audience) -> bool:
    storage.append(log, b"")  # The umask decides who may read a new one.
    readers = audience.of((), behind=[log])
    return (readers & allowed).readers == readers.readers
