"""Where a sequence's records, queues and outputs are.

Changing a record takes its sequence's lock, and reading one takes none.
"""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from dpxpres.formats import stored
from dpxpres.system import audience
from dpxpres.system.audience import Audience
from dpxpres.system.errors import DpxpresError, FormatError
from dpxpres.system.storage import Storage, free_name, listing
from dpxpres.tree import inventory
from dpxpres.tree.inventory import Inventory
from dpxpres.tree.layout import Layout, Place
from dpxpres.tree.names import Part
from dpxpres.tree.record import Deletion, Record, Route, now

# A finished record's name carries its sizes, so that totals over thousands take one listing of a NAS folder.
_FINISHED = re.compile(r"(.+)\.([0-9]{8}T[0-9]{12})\.([0-9]+)\.([0-9]+)\.json", re.DOTALL)


class UnreadPartError(DpxpresError, OSError):
    """A step needs another record of the film. It is handled like a record that the user may not open.

    A FormatError would be taken for a fault of the sequence in hand, or of its output.
    """


@contextmanager
def _needed() -> Iterator[None]:
    try:
        yield
    except FormatError as error:
        cure = "Restore it from a backup. Or give it up: `retry` its folder if that is held, or else remove it."
        raise UnreadPartError(
            f"Its film waits for a record that cannot be read. {error.problem}",
            "" if isinstance(error, stored.NewerFormatError) else cure,
            about="a record of its film",
        ) from None


class FinishedRecord(NamedTuple):
    name: str
    stamp: str
    source_size: int  # Both are 0 for a record that was set aside before its frames were deleted.
    output_size: int
    file_name: str


def _stamp(finished: FinishedRecord) -> str:
    return finished.stamp


def _prefixes(film: str | None) -> tuple[str, ...]:
    """How the file names of a film's records start."""
    return () if film is None else (f"{film}.", f"{film}_")


@dataclass(frozen=True)
class Records:
    layout: Layout
    storage: Storage
    listed: tuple[FinishedRecord, ...] | None = None  # One film's, to spare a listing of all for each film.

    def path(self, name: str) -> Path:
        return self.layout.records / f"{name}.json"

    def load(self, name: str) -> Record | None:
        record = stored.read(Record, self.path(name), self.storage.read)
        if record and record.name != name:
            raise FormatError(f"{self.path(name)} is the record of {record.name}.")
        return record

    def save(self, record: Record) -> Record:
        self.storage_for(record).write(self.path(record.name), stored.render(record), replace=True)
        return record

    def forget(self, name: str) -> None:
        """Remove a record that has been saved under a new name."""
        self.storage.remove_file(self.path(name))

    def names(self, film: str | None = None) -> list[str]:
        """Those of the records that are not finished, of one film or of all."""
        names = (name.removesuffix(".json") for name in listing(self.layout.records, ".json", *_prefixes(film)))
        return [name for name in names if film is None or Part.of(name).film == film]

    def legible(self, film: str | None = None) -> Iterator[Record]:
        """All the records of a film, as `each_of`. Or those of the whole tree that can be read."""
        if film is not None:
            yield from self.each_of(self.names(film))
            return
        for name in self.names():
            with suppress(FormatError, PermissionError):  # One film must not stop the others.
                if record := self.load(name):
                    yield record

    def each_of(self, names: Iterable[str]) -> list[Record]:
        """The records of some parts of one film, read without their locks. Raises if any cannot be read."""
        with _needed():
            return list(filter(None, map(self.load, names)))

    def retire(self, record: Record) -> None:
        """Move a record among the finished ones, which frees its name for a later delivery."""
        sizes = "0.0"
        if record.deletion and record.assessment and record.output:
            sizes = f"{record.assessment.size}.{record.output.size}"
        self.storage.move(self.path(record.name), self._finished_path(record, sizes))

    def retire_a_copy(self, record: Record) -> None:
        """Keep the story of a hand-over among the finished records, before its sequence starts again."""
        if not any(earlier.key == record.key for earlier in self.finished_of_film(Part.of(record.name).film)):
            # The final name has the time in it, so no later run would clear what a crash left under that.
            copy = self.layout.finished_records / f".{record.key}.copy"
            # Only a whole folder starts again, so a deletion that had begun has removed nothing.
            self.storage_for(record).write(copy, stored.render(replace(record, deletion=None)), replace=True)
            self.storage.move(copy, self._finished_path(record, "0.0"))

    def _finished_path(self, record: Record, sizes: str) -> Path:
        return self.layout.finished_records / f"{record.name}.{now():%Y%m%dT%H%M%S%f}.{sizes}.json"

    def set_aside(self, name: str) -> None:
        """Keep a damaged record where nothing reads it."""
        self.storage.move(self.path(name), free_name(self.layout.finished_records / f"{name}.damaged"))

    def finished(self, film: str | None = None) -> list[FinishedRecord]:
        """Those of one film or of all."""
        file_names = listing(self.layout.finished_records, ".json", *_prefixes(film))
        matches = filter(None, map(_FINISHED.fullmatch, file_names))
        found = (FinishedRecord(match[1], match[2], int(match[3]), int(match[4]), match[0]) for match in matches)
        return [one for one in found if film is None or Part.of(one.name).film == film]

    def load_finished(self, finished: FinishedRecord, *only: str) -> Record | None:
        """`only` names the fields that are wanted, where very many records are read to be shown."""
        path = self.layout.finished_records / finished.file_name
        return stored.read(Record, path, only=only and ("name", "key", *only))

    def finished_of_film(self, film: str, *, in_full: bool = False) -> list[Record]:
        """A film's finished records, the oldest first.

        A damaged one still shows that its name may have gone to ingest, unless they are needed `in_full`.
        """
        found = []
        for finished in sorted(self.finished(film), key=_stamp):
            with _needed():
                try:
                    found.append(self.load_finished(finished))
                except FormatError as error:
                    if in_full or isinstance(error, stored.NewerFormatError):
                        raise
                    found.append(Record(finished.name, "", deletion=Deletion(now(), now())))
        return list(filter(None, found))

    def gone_to_ingest(self, film: str) -> list[Record]:
        """The finished records of a film whose file went to ingest."""
        return [one for one in self.finished_of_film(film) if one.hand_over or one.confirmation or one.deletion]

    def files_of(self, record: Record) -> Path:
        """The folder with its inventory, metadata and thumbnails. It outlives the frames."""
        return self.layout.assessments / record.key

    def limit_files(self, record: Record, allowed: Audience) -> None:
        """Close `files_of` the record to everyone else. Whatever is put there afterwards is hidden from them."""
        self.storage.make_folder(self.files_of(record))
        self.storage.limited_to(allowed).restrict(self.files_of(record))

    def begin_log(self, record: Record, log: Path) -> None:
        """An encoding log names the delivery's files, so it is closed before its first line."""
        storage = self.storage_for(record)
        if not log.exists():
            with storage.new_file(log, durable=False):
                pass
        storage.restrict(log)

    def storage_for(self, record: Record) -> Storage:
        """What writes a sequence's record, thumbnails and reports, for those who may open `files_of` it."""
        allowed = audience.of((), behind=[self.files_of(record)])
        if not allowed.is_public:
            allowed = replace(allowed, owner=self.files_of(record).stat().st_uid)
        return self.storage.limited_to(allowed)

    def pages_of(self, record: Record) -> list[Path]:
        """Its QC page under its name, and then under each former one. The time tells deliveries apart."""
        names, time = dict.fromkeys((record.name, *reversed(record.former_names))), record.key.rpartition(".")[2]
        return [self.layout.qc_files / f"{name}.{time}.html" for name in names]

    def written_page(self, record: Record) -> Path | None:
        return next(filter(os.path.isfile, self.pages_of(record)), None)

    def inventory_path(self, record: Record) -> Path:
        return self.files_of(record) / "inventory.jsonl"

    def load_inventory(self, record: Record) -> Inventory:
        path = self.inventory_path(record)
        listed = inventory.load(path)
        if record.assessment and listed.fingerprint != record.assessment.fingerprint:
            raise FormatError(f"The inventory {path} is not the one that its record describes.")
        return listed

    def save_inventory(self, record: Record, listed: Inventory) -> None:
        self.storage.make_folder(self.files_of(record))
        inventory.save(self.storage, self.inventory_path(record), listed)

    def was_handed_over(self, record: Record) -> bool:
        hand_over = record.hand_over
        if hand_over is None or hand_over.renamed:
            return hand_over is not None
        try:
            staged = os.lstat(self.layout.root / hand_over.staged)
        except FileNotFoundError:
            return hand_over.witness is None or hand_over.witness.exists()
        with suppress(FileNotFoundError):
            return bool(hand_over.ctime_ns) and os.path.samestat(staged, os.lstat(hand_over.target))
        return False


WAITING = {Route.FFV1: Place.WAIT_FFV1, Route.TAR: Place.WAIT_TAR}
QUEUE = {Route.FFV1: Place.COOK, Route.TAR: Place.WRAP}
ROUTE_AT = {place: route for places in (WAITING, QUEUE) for route, place in places.items()}


@dataclass(frozen=True)
class RoutePaths:
    """Where a route puts its outputs and their logs, and what it calls them."""

    route: Route
    outputs: Path
    failures: Path
    logs: Path
    suffix: str
    log_suffix: str
    failed_prefix: str
    oversize_prefix: str

    @property
    def queue(self) -> Place:
        return QUEUE[self.route]

    def output(self, name: str) -> Path:
        return self.outputs / f"{name}{self.suffix}"

    def log(self, name: str) -> Path:
        return self.outputs / f"{name}{self.log_suffix}"

    def work_folder(self, name: str, token: str) -> Path:
        return self.outputs / f".{name}.{token}.partial"


def paths_for(layout: Layout, route: Route) -> RoutePaths:
    if route is Route.FFV1:
        return RoutePaths(
            route, layout.mkv_cooked, layout.mkv_killed, layout.mkv_logs, ".mkv", ".mkv.txt", "fail_", "fail_"
        )
    return RoutePaths(
        route,
        layout.tarred_files,
        layout.tar_failures,
        layout.tar_logs,
        ".tar",
        ".tar.log",
        "failed_",
        "failed_oversize_",
    )
