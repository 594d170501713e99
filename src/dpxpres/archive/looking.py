"""Looks at a handed-over file and its copies, reads those that are new or changed, and notes what it finds."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path

from dpxpres.archive import checksums, copies, locations, volumes
from dpxpres.archive.account import CopyAccount
from dpxpres.archive.ingest_folder import IngestFolder
from dpxpres.archive.locations import Absent
from dpxpres.archive.observations import (
    OWN_FILE,
    READERS,
    STORE,
    KnownCopy,
    Location,
    Observation,
    Outcome,
    Standing,
    difference,
)
from dpxpres.archive.volumes import s3
from dpxpres.system import hashing, identity, progress
from dpxpres.system.errors import StorageError
from dpxpres.system.identity import Identity
from dpxpres.system.s3 import S3Path
from dpxpres.system.s3_requests import S3Error
from dpxpres.system.storage import Storage
from dpxpres.tree.context import Context
from dpxpres.tree.record import Output, Record, now

AGAIN = "clean-up"  # Who looks again at a copy that only `audit` has read.
_FRESH = timedelta(days=1)


@dataclass(frozen=True)
class CopyLook:
    """At one record's file. The caller saves the account."""

    context: Context
    account: CopyAccount
    record: Record
    find: Callable[[Path, Collection[str]], Mapping[str, list[Path]]] | None = None  # In place of a new search.
    ingest_folder: IngestFolder | None = None  # Where one listing serves many records.

    @property
    def standing(self) -> Standing:
        return self.account.of(self.record)

    @property
    def _output(self) -> Output:
        assert self.record.output is not None
        return self.record.output

    def at_all_that_is_known(self) -> None:
        if self.record.output and self.record.hand_over:
            self.at_own_file()
            self.at_known_copies()

    def at_own_file(self, *, just_sent: bool = False) -> None:
        """While it lies anywhere below the ingest folder, it is read again whenever its size or times change."""
        sent, output, last = self.record.hand_over, self._output, self.standing.own_file
        assert sent is not None
        settings = self.context.settings
        folder = self.ingest_folder or IngestFolder(settings.ingest_dir)
        path = sent.file if just_sent else folder.find(sent, last.file if last else None, settings.settle_seconds)
        if path is None:
            return
        with suppress(FileNotFoundError, NotADirectoryError):  # Ingest may take it at any moment.
            found, md5 = identity.of(path), ""
            if last and _is_unchanged(found, last.file):
                return
            if just_sent and not last and found.size == output.size and found.modified == sent.mtime_ns // 1000:
                md5 = output.md5
            elif found.size == output.size:
                if self.context.storage.skips(f"read {path}"):
                    return
                with progress.meter(f"Reading {path}", found.size) as advance:
                    md5 = hashing.md5_file(path, advance, uncached=True)
            outcome, note = Outcome.PROVED, f"{path} is the file that was handed over."
            if md5 != output.md5:
                outcome, note = Outcome.FAILED, f"{path} has changed since it was handed over."
            where = Location(path, path.parent)
            self._add(Observation(now(), OWN_FILE, outcome, note, output.md5, where, found))

    def at_known_copies(self, *, in_buckets: bool = True) -> None:
        for copy in self.standing.copies:
            if copy.latest.outcome is Outcome.FORGOTTEN or (copy.where.kind == volumes.BUCKET and not in_buckets):
                continue
            by = _reader_of(copy)
            path = locations.find_again(copy.where)
            if path is Absent.GONE:
                self._has_gone(copy, by)
            elif isinstance(path, Path):
                with suppress(FileNotFoundError):  # Its tape has just been taken out.
                    self._at_copy(copy.where, by, path)

    def for_decay(self) -> None:
        """Decay changes no size or time, so read one copy again unless one has been proved lately.

        A disk is preferred to a tape. An object in a bucket is read only by `audit`.
        """
        good = [copy for copy in self.standing.copies if copy.is_good and copy.where.kind != volumes.BUCKET]
        if any(now() - copy.latest.at < _FRESH for copy in self.standing.copies if copy.is_good):
            return
        for copy in sorted(good, key=lambda one: one.where.kind == volumes.TAPE):
            if isinstance(path := locations.find_again(copy.where), Path):
                self.keep(self.read(copy.where, _reader_of(copy), path))
                return

    def _has_gone(self, copy: KnownCopy, by: str) -> None:
        """It may only have moved within the folder that it was found in."""
        where = copy.where
        if copy.latest.outcome is not Outcome.MISSING:
            note = f"The copy {where.path} has gone."
            self._add(Observation(now(), by, Outcome.MISSING, note, self._output.md5, where))
        for path in (self.find or copies.find)(where.folder, [where.path.name]).get(where.path.name, ()):
            found = locations.of(path, where.folder)
            if (known := self.standing.copy_at(found)) is None or known.latest.outcome is Outcome.MISSING:
                self._at_copy(found, by, path)

    def at_listed(self, where: Location, by: str) -> Observation | None:
        """At a file that a search has found, after `at_known_copies`. None in a dry run."""
        known = self.standing.copy_at(where)
        is_in_this_folder = known and any(place.folder == where.folder for place in known.places)
        was_just_seen = known and known.is_accepted and known.latest.outcome is not Outcome.FORGOTTEN
        if known and was_just_seen and is_in_this_folder and _is_unchanged(identity.of(where.path), known.file):
            return known.latest
        return self._at_copy(where, by, where.path, is_new=not is_in_this_folder)

    def _at_copy(self, where: Location, by: str, path: Path, *, is_new: bool = False) -> Observation | None:
        """What is now known of the file there. It is read only if it is new or has changed."""
        known, found = self.standing.copy_at(where), identity.of(path)
        is_known = bool(known and not is_new and _is_unchanged(found, known.file) and _needs_no_reading(known, by))
        is_asked = by != AGAIN and not (is_known and self.record.deletion and path == where.file)
        if is_asked and (why := copies.why_no_copy(self.context, self.record, path)):
            note = f"{where.path} is no copy: {why}."
            refusal = Observation(now(), by, Outcome.FORGOTTEN, note, self._output.md5, where)
            return self._add(replace(refusal, outcome=Outcome.MISSING)) if known and known.is_accepted else refusal
        if known and is_known:
            if known.latest.outcome is Outcome.UNFINISHED and self._has_settled(known.latest):
                note = difference(where.path, found.size, known.latest.found_md5, self._output)
                return self._add(replace(known.latest, at=now(), outcome=Outcome.FAILED, note=note))
            return known.latest
        if self.context.storage.skips(f"read {path}"):
            return None
        return self.keep(self.read(where, by, path))

    def read(self, where: Location, by: str, path: Path, *, waits: bool = True) -> Observation:
        """Compare a copy with our file. `waits` allows for one that differs because it is still being written."""
        output, found, known = self._output, identity.of(path), self.standing.copy_at(where)
        earlier = checksums.earlier_files(self.context, self.record)
        replacing = {one.md5: one.size for one in self.account.replacements.of(output.file_name, output.md5)}
        seen = Observation(now(), by, Outcome.UNFINISHED, "", output.md5, where, found)
        try:
            is_of_our_size = found.size in (output.size, *(one.size for one in earlier), *replacing.values())
            md5 = self._md5_of(path, found) if is_of_our_size else ""
        except (FileNotFoundError, S3Error):
            raise
        except OSError as error:
            note = f"The copy {where.path} cannot be read: {error.strerror}."
            return replace(seen, outcome=Outcome.UNREADABLE, note=note)
        seen = replace(seen, at=now(), found_md5=md5 or "")
        if md5 and md5 in (output.md5, *replacing):
            note, apart = f"The copy {where.path} has the MD5 {md5}.", tuple(self._apart_from(where, path))
            return replace(seen, outcome=Outcome.PROVED, note=note, md5=md5, apart_from=apart)
        was_good = bool(known and known.last_proved)
        if not was_good and any(md5 == one.md5 for one in earlier):
            return replace(seen, outcome=Outcome.FORGOTTEN, note=f"{where.path} is an earlier file of this name.")
        if md5 is None:
            note = f"{where.path} is still being written."
            return replace(seen, outcome=Outcome.FAILED if was_good else Outcome.UNFINISHED, note=note)
        # One look cannot tell a short file from a growing one.
        if was_good or not waits or (found.size >= output.size and self._has_settled(seen)):
            return replace(seen, outcome=Outcome.FAILED, note=difference(where.path, found.size, md5, output))
        return replace(seen, note=f"{where.path} may still be being written.")

    def _md5_of(self, path: Path, found: Identity) -> str | None:
        if not isinstance(path, S3Path):
            return copies.read(self.context, path, found)
        assert self.record.hand_over is not None
        return s3.read(path, found, self._output.md5, self.standing.observations, self.record.hand_over.file)

    def at_new_copy(self, where: Location, found: Identity, samples: str, md5: str) -> Observation:
        """Add a copy that `store` has just written and proved. `md5` is our file's, or its replacement's."""
        if why := copies.why_no_copy(self.context, self.record, where.path):
            raise StorageError(f"{where.path} was written, but is no copy: {why}.", about=str(where.folder))
        note, apart = (
            f"The copy {where.path} was written, and has the MD5 {md5}.",
            self._apart_from(where, where.path),
        )
        seen = Observation(now(), STORE, Outcome.PROVED, note, md5, where, found, md5, tuple(apart))
        return self.keep(replace(seen, samples=samples))

    def keep(self, seen: Observation) -> Observation:
        """Add a reading. A good copy takes the place of one that has gone from its folder, or has become it."""
        assert seen.where is not None and seen.file is not None
        self._add(seen)
        for copy in self.standing.copies if seen.outcome is Outcome.PROVED else ():
            is_replaced = copy.where.folder == seen.where.folder and copy.where.mount_id == seen.where.mount_id
            if copy.latest.outcome is Outcome.MISSING and (
                is_replaced or (copy.file and copy.file.may_be(seen.file))
            ):
                note = f"The copy {copy.where.path} is now at {seen.where.path}."
                self._add(Observation(now(), seen.by, Outcome.FORGOTTEN, note, seen.md5, copy.where))
        return seen

    def _add(self, seen: Observation) -> Observation:
        """The same bad news on every run is kept once."""
        known = self.standing.copy_at(seen.where) if seen.where else None
        last = known and known.latest
        is_repeated = last and (last.outcome, last.note, last.file) == (seen.outcome, seen.note, seen.file)
        if seen.outcome is Outcome.PROVED or not is_repeated:
            self.account.add(self.record, seen)
        return seen

    def _apart_from(self, where: Location, path: Path) -> Iterator[Location]:
        """This is stored, as the two may never be mounted together again."""
        for other in self.standing.copies:
            if other.is_good and not other.is_at(where):
                with suppress(OSError):
                    there = locations.find_again(other.where)
                    if isinstance(there, Path) and copies.are_separate(self.context.storage, path, there):
                        yield other.where

    def _has_settled(self, seen: Observation) -> bool:
        assert seen.file is not None
        last_change = min(seen.file.changed / 1e6, seen.at.timestamp())
        return now().timestamp() - last_change >= self.context.settings.settle_seconds


def _reader_of(copy: KnownCopy) -> str:
    return next((one.by for one in reversed(copy.history) if one.by in READERS), AGAIN)


def _needs_no_reading(known: KnownCopy, by: str) -> bool:
    """For a copy that has not changed since the latest observation."""
    latest = known.latest
    if known.is_good:
        return by == AGAIN or known.is_accepted
    if latest.outcome is Outcome.FORGOTTEN:
        return bool(latest.found_md5)  # It is an earlier file of the name.
    return latest.outcome in (Outcome.FAILED, Outcome.UNFINISHED)


def _is_unchanged(found: Identity, earlier: Identity | None) -> bool:
    """The audits of earlier releases stored no ctime."""
    return earlier is not None and found.is_unchanged_since(
        replace(earlier, changed=earlier.changed or found.changed)
    )


def is_as_last_seen(copy: KnownCopy) -> bool:
    """Whether it is unchanged or on the shelf. This reads and writes nothing."""
    with suppress(OSError):
        path = locations.find_again(copy.where)
        if isinstance(path, Absent):
            return path is Absent.SHELVED
        if path != copy.where.file and copies.passing_folder(path.parent):
            return False
        return copy.file is None or _is_unchanged(identity.of(path), copy.file)
    return False


def are_apart(storage: Storage, one: KnownCopy, other: KnownCopy) -> bool:
    """Whether two good copies are shown to be two files, although either may be on the shelf."""
    first, last = sorted((one, other), key=lambda copy: _last_reading(copy).at)
    if any(first.is_at(where) for where in _last_reading(last).apart_from):
        return True
    paths = [locations.find_again(copy.where) for copy in (one, other)]
    if isinstance(paths[0], Path) and isinstance(paths[1], Path):
        return copies.are_separate(storage, paths[0], paths[1])
    if volumes.are_distinct(one.where, other.where):
        return True
    # A share that is not mounted could be a view of the other copy. A tape or a disk could not.
    shelved = [copy.file for copy, path in zip((one, other), paths, strict=True) if isinstance(path, Absent)]
    are_media = all(file and (file.tape or not file.is_relayed) for file in shelved)
    return bool(are_media and one.file and other.file and not one.file.may_be(other.file))


def _last_reading(copy: KnownCopy) -> Observation:
    return next((one for one in reversed(copy.history) if one.found_md5), copy.latest)
