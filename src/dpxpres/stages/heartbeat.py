"""How far a running attempt is, kept in a file for `status` to read from any machine."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from dpxpres.errors import FormatError
from dpxpres.formats import stored
from dpxpres.layout import Layout
from dpxpres.sequence.record import now
from dpxpres.storage import Storage
from dpxpres.storage.disk import partial_name

_SECONDS = 3


@dataclass(frozen=True)
class Beat:
    at: datetime
    done: int
    total: int


class Heart:
    def __init__(self, layout: Layout, storage: Storage, name: str, total: int, check: Callable[[], None]) -> None:
        """`check` runs before each beat, and raises to end the attempt."""
        self._path, self._storage, self._total, self._check = _path(layout, name), storage, total, check
        self._lock = threading.Lock()
        self._done = 0
        self._due = time.monotonic() + _SECONDS

    def advance(self, amount: int) -> None:
        with self._lock:
            self._done += amount
            if time.monotonic() < self._due:
                return
            self._due = time.monotonic() + _SECONDS
            self._check()
            with suppress(OSError):
                beat = stored.render(Beat(now(), self._done, self._total))
                self._storage.jot(self._path, beat)


def read(layout: Layout, name: str) -> Beat | None:
    try:
        return stored.read(Beat, _path(layout, name))
    except FormatError:
        return None


def remove(layout: Layout, storage: Storage, name: str) -> None:
    storage.remove_file(partial_name(_path(layout, name)))
    storage.remove_file(_path(layout, name))


def _path(layout: Layout, name: str) -> Path:
    return layout.runs / f"progress.{name}.json"
