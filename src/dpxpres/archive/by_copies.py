"""`confirm_by: copies`: every folder in `copy_dirs` holds a copy of its own that matches.

The answer comes from the account, so a copy that was read once counts while its tape is on the shelf.
"""

import itertools
import os
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from dpxpres.archive import copies, locations, looking
from dpxpres.archive.account import CopyAccount
from dpxpres.archive.answers import Answer, Differs, Waiting
from dpxpres.archive.observations import KnownCopy, Location, Outcome
from dpxpres.system import ltfs
from dpxpres.system.errors import DpxpresError, explain
from dpxpres.system.s3 import S3Path
from dpxpres.system.s3_requests import S3Error
from dpxpres.tree import volumes
from dpxpres.tree.context import Awaited, Context
from dpxpres.tree.record import Confirmation, Record, now

BY = "copies"
_SUFFIXES = (".mkv", ".tar")

_Found = tuple[KnownCopy, Location]  # A copy, and the path by which one folder of copy_dirs has it.


@dataclass
class _CopyFolder:
    """One folder of `copy_dirs`, as it is in this run."""

    files: dict[str, list[Path]] = field(default_factory=dict)
    obstacle: str = ""


class Copies:
    """Lists each folder once, for all the sequences that wait."""

    fault: DpxpresError | None = None

    def __init__(self, context: Context, names: Sequence[str], account: CopyAccount) -> None:
        self._context, self._account, self._folders = context, account, context.settings.copy_dirs
        self._file_names = [f"{name}{suffix}" for name in names for suffix in _SUFFIXES]
        self._listings: dict[Path, _CopyFolder] = {}

    def ask(self, record: Record) -> tuple[Record, Answer]:
        """The copies that were already known have just been looked at again."""
        stored, output = record.confirmation, record.output
        if output is None or (stored and stored.by != BY):
            return record, stored or Waiting("no file of it was handed over.")
        look = looking.CopyLook(self._context, self._account, record)
        remarks = self.search(look)
        known = {folder: _known_in(folder, look.standing.copies) for folder in remarks}
        good = {folder: _counting(known[folder]) for folder in known}
        if chosen := self._one_each([good[folder] for folder in self._folders]):
            read = " and ".join(
                f"{where.path}{where.on_which} on {copy.latest.at:%Y-%m-%d}" for copy, where in chosen
            )
            evidence = f"Every folder of copy_dirs has a copy with the MD5 {output.md5}: dpxpres read {read}."
            return record, stored or Confirmation(now(), now(), BY, evidence, output.md5)
        lacking = [one for one in known if not self._one_each([good[one]] * self._folders.count(one))]
        answers = [_why_not(folder, known[folder], good[folder], remarks[folder]) for folder in lacking]
        if differing := [answer for answer in answers if isinstance(answer, Differs)]:
            return record, differing[0]
        same = "the copies that were found are one and the same file, or nothing shows that they are not"
        reason = f"waits for its copies: {'; '.join(map(str, answers)) or same}."
        return record, Waiting(reason, withdraws=True, awaited=Awaited.COPIES)

    def search(self, look: looking.CopyLook) -> dict[Path, str | Differs]:
        """Read the files of the output's name that are new in each folder. Gives why each may have no copy."""
        assert look.record.output is not None
        name = look.record.output.file_name
        return {folder: self._look_in(folder, look, name) for folder in dict.fromkeys(self._folders)}

    def find(self, folder: Path, _file_names: Collection[str]) -> dict[str, list[Path]]:
        """Like `copies.find`, from this run's one listing of the folder."""
        return self._listing(folder).files

    def lacking(self, known: Sequence[KnownCopy]) -> list[Path]:
        """The entries of `copy_dirs` that have no copy of their own among those that are known."""
        served: list[list[_Found]] = []
        lacking = []
        for folder in self._folders:
            if self._one_each([*served, good := _counting(_known_in(folder, known))]):
                served.append(good)
            else:
                lacking.append(folder)
        return lacking

    def place_on_tape(self, name: str) -> tuple[str, str, int]:
        """A key that sorts sequences as their copies lie on the first tape in `copy_dirs` that has one."""
        found = (path for folder in self._tapes() for path in self._files_of(name, folder))
        return next(map(ltfs.place, found), ltfs.NO_PLACE)

    def read_further_tapes(self, names: Sequence[str]) -> None:
        """Read what is new on each tape but the first in its own order. Errors are left for `ask` to meet."""
        context = self._context
        for folder in self._tapes()[1:]:
            found = [(path, name) for name in names for path in self._files_of(name, folder)]
            for path, name in ltfs.in_order(found, lambda one: one[0]):
                with suppress(DpxpresError, OSError), context.claim(name):
                    record = context.records.load(name)
                    if not (record and record.output and context.records.was_handed_over(record)):
                        continue
                    if record.output.file_name == path.name and not record.confirmation:
                        look = looking.CopyLook(context, self._account, record)
                        # A file that has only moved on this tape is recognised when its old path is looked at.
                        if any(copy.where.tape == ltfs.tape_of(folder) for copy in look.standing.copies):
                            continue
                        look.at_listed(locations.of(path, folder), BY)
                        self._account.save()

    def _tapes(self) -> list[Path]:
        return [folder for folder in dict.fromkeys(self._folders) if ltfs.tape_of(folder)]

    def _files_of(self, name: str, folder: Path) -> list[Path]:
        return [path for suffix in _SUFFIXES for path in self._listing(folder).files.get(name + suffix, ())]

    def _look_in(self, folder: Path, look: looking.CopyLook, file_name: str) -> str | Differs:
        """Read what is new there. Returns why the folder may have no copy."""
        listing = self._listing(folder)
        remark: str | Differs = listing.obstacle
        for path in listing.files.get(file_name, ()):
            try:
                with suppress(FileNotFoundError):  # Its tape has just been taken out.
                    seen = look.at_listed(locations.of(path, folder), BY)
                    if seen and seen.outcome is Outcome.FORGOTTEN:
                        remark = seen.note.rstrip(".")
            except S3Error as error:
                return str(error).rstrip(".")
            except OSError as error:
                return Differs(f"A copy cannot be read: {explain(error).problem}")
        return remark

    def _listing(self, folder: Path) -> _CopyFolder:
        if folder not in self._listings:
            listing = self._listings[folder] = _CopyFolder()

            def note(error: OSError) -> None:
                listing.obstacle = f"{error.filename} cannot be listed ({error.strerror})"

            is_there = isinstance(folder, S3Path) or os.path.isdir(folder)
            if not is_there or volumes.is_unmounted(self._context.layout, folder):
                listing.obstacle = f"{folder} is not mounted"
            else:
                listing.files = copies.find(folder, self._file_names, note)
        return self._listings[folder]

    def _one_each(self, candidates: Sequence[Sequence[_Found]]) -> tuple[_Found, ...]:
        """A separate copy for each folder, or none. A folder that is listed twice needs two tapes or disks."""

        def are_two(one: _Found, other: _Found) -> bool:
            (first, here), (second, there) = one, other
            on_one_volume = here.volume == there.volume and here.folder.resolve() == there.folder.resolve()
            on_one_volume |= bool(here.tape) and here.tape == there.tape
            return (
                first != second and not on_one_volume and looking.are_apart(self._context.storage, first, second)
            )

        choices = itertools.product(*candidates)
        return next((one for one in choices if all(are_two(*two) for two in itertools.combinations(one, 2))), ())


def _known_in(folder: Path, known: Sequence[KnownCopy]) -> list[_Found]:
    places = ((copy, next((one for one in copy.places if one.folder == folder), None)) for copy in known)
    return [(copy, where) for copy, where in places if where]


def _counting(known: Sequence[_Found]) -> list[_Found]:
    return [(copy, where) for copy, where in known if copy.is_good and copy.is_accepted]


def _why_not(
    folder: Path, known: Sequence[_Found], good: Sequence[_Found], remark: str | Differs
) -> str | Differs:
    satisfied = {where.volume for _, where in good}
    for latest in (copy.latest for copy, where in known if where.volume not in satisfied):
        if latest.outcome in (Outcome.FAILED, Outcome.UNREADABLE):
            return Differs(latest.sentence)
        if latest.outcome in (Outcome.UNFINISHED, Outcome.MISSING):
            remark = remark or latest.sentence.removeprefix("The copy ").rstrip(".")
    return remark or (
        f"{folder} has to hold one more, on another tape or disk" if good else f"{folder} has none yet"
    )
