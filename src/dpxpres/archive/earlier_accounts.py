"""Turns what earlier releases knew of copies into observations: a record's confirmation and copies, and audits."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path

from dpxpres.archive.observations import AUDIT, TAPE, Location, Observation, Outcome, difference, shortened
from dpxpres.formats import stored
from dpxpres.system.identity import Identity
from dpxpres.system.storage import listing
from dpxpres.tree.layout import Layout
from dpxpres.tree.record import Copy, Output, Record

_COPY_READ = re.compile(r" had the copy (.+) read, and it has the MD5 ", re.DOTALL)
_DISK = re.compile(r"\d+\.\d+")  # Any other medium was known by a tape's UUID.


def in_record(record: Record, known: Sequence[Observation]) -> Iterator[Observation]:
    """What the record holds and `known` lacks."""
    if (output := record.output) is None:
        return
    times = {one.at for one in known}
    yield from (_of_copy(copy, output) for copy in record.copies if copy.at not in times)
    proof = record.confirmation
    heard = (one for one in known if one.outcome is Outcome.CONFIRMED and one.md5 == output.md5)
    if proof and not any((one.by, one.note) == (proof.by, proof.evidence) for one in heard):
        if proof.by == "copy" and (match := _COPY_READ.search(proof.evidence)):
            where = Location(path := Path(match[1]), path.parent)
            if not any(one.where and one.where.path == path and one.by == proof.by for one in known):
                yield Observation(proof.at, proof.by, Outcome.PROVED, proof.evidence, output.md5, where)
        yield Observation(proof.at, proof.by, Outcome.CONFIRMED, proof.evidence, output.md5)


def _of_copy(copy: Copy, output: Output) -> Observation:
    md5, outcome = output.md5, Outcome.FAILED if copy.is_finished else Outcome.UNFINISHED
    note = f"{copy.path} may still be being written."
    if copy.is_finished:
        note = difference(copy.path, copy.file.size, copy.md5, output)
    if copy.fault:
        outcome, note = Outcome.UNREADABLE, copy.fault
    elif copy.md5 == md5:
        outcome, note = Outcome.PROVED, f"The copy {copy.path} has the MD5 {md5}."
    where = Location(copy.path, copy.folder, copy.medium)
    if copy.file.tape:
        where = _on_tape(copy.path, copy.folder, copy.file.tape)
    return Observation(copy.at, "copies", outcome, note, md5, where, copy.file, copy.md5)


def _on_tape(path: Path, folder: Path, uuid: str) -> Location:
    return Location(path, folder, volume=uuid, label=uuid, kind=TAPE, uuid=uuid)


@dataclass(frozen=True)
class FixityCheck:
    at: datetime
    outcome: Outcome
    note: str
    by_version: str = ""


@dataclass(frozen=True)
class Audited:
    """One path's whole history."""

    path: Path
    checks: tuple[FixityCheck, ...] = ()
    md5: str = ""  # Since it was last forgotten.
    size: int = 0
    mtime_ns: int = 0  # With `size`, as the last check found them.


@dataclass(frozen=True)
class _Media:
    """Release 0.2 audited only one tape or disk at each folder, and kept its identity here."""

    by_folder: Mapping[str, str]


class EarlierAudits:
    """The first audit after the upgrade moves these into the account."""

    def __init__(self, layout: Layout) -> None:
        self._folder = layout.audit / "files"

    def paths(self) -> list[Path]:
        return [self._folder / name for name in listing(self._folder, ".json")]

    @cached_property
    def _by_name(self) -> Mapping[str, list[Path]]:
        found = defaultdict(list)
        for path in self.paths():
            found[path.name.rsplit(".", 2)[0]].append(path)
        return found

    @cached_property
    def _tapes(self) -> Mapping[Path, str]:
        cure = "Restore it from a backup. Or remove it, and then audit each tape again."
        media = (stored.read(_Media, self._folder.with_name("media.json"), cure=cure) or _Media({})).by_folder
        return {Path(folder): medium for folder, medium in media.items() if not _DISK.fullmatch(medium)}

    def paths_for(self, name: str) -> list[Path]:
        return self._by_name.get(shortened(name), [])

    def named(self, name: str) -> list[Observation]:
        """Raises if a history cannot be read, as it may hold the news that keeps some frames from deletion."""
        found = (one for path in self.paths_for(name) for one in self.read(path))
        return [one for one in found if one.where and one.where.path.name == name]

    def read(self, path: Path) -> list[Observation]:
        cure = "Restore it from a backup, or remove it to start that file's history again."
        if (audited := stored.read(Audited, path, cure=cure)) is None:
            return []
        where, md5, found = Location(audited.path, audited.path.parent), audited.md5, list[Observation]()
        for folder in filter(self._tapes.get, audited.path.parents):
            where = _on_tape(audited.path, folder, self._tapes[folder])
        file = Identity(audited.size, audited.mtime_ns // 1000, 0, 0, 0, 0, "", is_relayed=True)
        for check in reversed(audited.checks):
            md5 = "" if check.outcome is Outcome.FORGOTTEN else md5
            seen = Observation(
                check.at, AUDIT, check.outcome, check.note, md5, where, file, "", (), check.by_version
            )
            found.append(seen)
        return found[::-1]
