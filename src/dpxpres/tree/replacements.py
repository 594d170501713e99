"""The files that were packed afresh to take a lost one's place. They are rare, so one list has them all."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from dpxpres.formats import stored
from dpxpres.system.storage import Storage
from dpxpres.tree.layout import Layout

_LOCK_SECONDS = 120


@dataclass(frozen=True)
class Replacement:
    at: datetime
    file_name: str
    original_md5: str
    md5: str
    size: int
    evidence: str  # A sentence: what shows that it holds the same files, or who says so.


@dataclass(frozen=True)
class Replacements:
    every: tuple[Replacement, ...] = ()

    def of(self, file_name: str, original_md5: str) -> list[Replacement]:
        return [one for one in self.every if (one.file_name, one.original_md5) == (file_name, original_md5)]

    def original_of(self, file_name: str, md5: str) -> str:
        """The MD5 itself, unless it is a replacement's."""
        return next((one.original_md5 for one in self.every if (one.file_name, one.md5) == (file_name, md5)), md5)


def _path(layout: Layout) -> Path:
    return layout.audit / "replacements.json"


def load(layout: Layout) -> Replacements:
    cure = "Restore it from a backup. Or remove it, and record each replacement again."
    return stored.read(Replacements, _path(layout), cure=cure) or Replacements()


def add(layout: Layout, storage: Storage, replacement: Replacement) -> None:
    storage.make_folder(layout.audit)
    with storage.lock(layout.locks / "account.lock", wait=_LOCK_SECONDS):
        storage.write(_path(layout), stored.render(Replacements((*load(layout).every, replacement))), replace=True)
