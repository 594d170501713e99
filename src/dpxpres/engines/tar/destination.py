"""The folder that a TAR is restored into. Names have been through `names.tidy`, and no link is ever made."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import BinaryIO

from dpxpres import stopping
from dpxpres.storage import Storage, hashing
from dpxpres.storage.overlap import overlapped

_SYNC_BATCH = 64


class Destination:
    def __init__(self, into: Path, storage: Storage) -> None:
        self._into, self._storage = into, storage
        self._made = {""}

    def make_folder(self, name: str) -> None:
        missing = []
        while name not in self._made:
            missing.append(name)
            name = name.rpartition("/")[0]
        for name in reversed(missing):
            self._storage.make_folder(self._into / name)
            self._made.add(name)

    def new_file(self, name: str) -> AbstractContextManager[BinaryIO]:
        self.make_folder(name.rpartition("/")[0])
        return self._storage.new_file(self._into / name, durable=False)

    def blocks(self, name: str) -> Iterator[bytes]:
        with open(self._into / name, "rb") as file:
            while block := file.read(hashing.BLOCK):
                stopping.check()
                yield block

    def set_mtime(self, name: str, seconds: float) -> None:
        with suppress(OverflowError, ValueError, PermissionError):  # An absurd date, or a share that sets its own.
            self._storage.set_mtime(self._into / name, seconds)

    def settle(self, files: Iterable[str], folder_mtimes: Mapping[str, float]) -> None:
        """Date the folders and sync everything. One fsync after each small write would take far longer."""
        for name, seconds in folder_mtimes.items():
            self.set_mtime(name, seconds)
        names = [*files, *self._made]

        def sync(start: int) -> None:
            for name in names[start : start + _SYNC_BATCH]:
                stopping.check()
                self._storage.sync(self._into / name)

        for _ in overlapped(sync, range(0, len(names), _SYNC_BATCH)):
            pass
