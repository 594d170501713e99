"""The account of copies as an audit sees it, by the volumes that are mounted, and each copy's PREMIS file."""

import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

from dpxpres.archive import locations
from dpxpres.archive.account import AccountPage, CopyAccount, stored_name
from dpxpres.archive.audit import fixity
from dpxpres.archive.audit.fixity import AuditedFile
from dpxpres.archive.observations import AUDIT, KnownCopy, Location, Observation, Outcome, Standing
from dpxpres.formats import premis, stored
from dpxpres.system import ltfs
from dpxpres.system.errors import FormatError
from dpxpres.system.identity import Identity
from dpxpres.system.storage import Storage, free_name
from dpxpres.system.threads import each
from dpxpres.tree.layout import Layout
from dpxpres.tree.record import now

_SUMMARY_SECONDS = 60
_EVENTS = {
    Outcome.PROVED: ("fixity check", "success"),
    Outcome.UNPROVED: ("fixity check", "warning"),
    Outcome.FAILED: ("fixity check", "fail"),
    Outcome.MISSING: ("fixity check", "fail"),
    Outcome.FORGOTTEN: ("deaccession", "success"),
}


def premis_path(layout: Layout, file: Path, volume: str = "") -> Path:
    """`volume` is given where several may take turns at the path."""
    return layout.audit / "files" / f"{stored_name(file.name, f'{file}{volume}')}.premis.xml"


class Ledger:
    def __init__(self, layout: Layout, storage: Storage) -> None:
        self._layout, self._storage, self._account = layout, storage, CopyAccount(layout, storage)
        self.files: dict[Path, AuditedFile] = {}  # Those on the volumes that are there now.
        self.shelved: dict[Path, list[AuditedFile]] = defaultdict(list)  # The rest, by the paths that they had.
        self.unaudited: list[KnownCopy] = []  # Copies that only `confirm` or `clean-up` has seen.
        self.damaged: dict[Path, FormatError] = {}  # By the stored file.
        self._summarised = time.monotonic()
        storage.make_folder(layout.audit / "files", below=layout.script_logs)
        self._take_over_earlier_audits()
        for page in filter(None, each(self._load, self._account.paths())):
            self._enter(page)

    def _take_over_earlier_audits(self) -> None:
        earlier = self._account.earlier_audits
        for path in earlier.paths():
            try:
                if (found := earlier.read(path)) and found[0].where:
                    account = CopyAccount(self._layout, self._storage)
                    account.take_over(found[0].where.path.name, found)
                    account.save()
                self._storage.remove_file(path)
            except stored.NewerFormatError:
                raise
            except FormatError as error:
                self.damaged[path] = error

    def _load(self, path: Path) -> AccountPage | None:
        try:
            return self._account.read(path)
        except stored.NewerFormatError:
            raise
        except FormatError as error:
            self.damaged[path] = error
            return None

    def _enter(self, page: AccountPage) -> None:
        for copy in Standing(page.observations).copies:
            by_path = defaultdict(list)
            for one in copy.history:
                if one.by == AUDIT and one.where:
                    by_path[None if copy.where.tape else one.where.path].append(one)  # Any drive may have a tape.
            for audited in (AuditedFile(tuple(history)) for history in by_path.values()):
                self.shelved[audited.where.path].append(audited)
            if not by_path and copy.is_accepted and copy.latest.outcome is not Outcome.FORGOTTEN:
                self.unaudited.append(copy)

    @property
    def every(self) -> list[AuditedFile]:
        return [*self.files.values(), *(one for group in self.shelved.values() for one in group)]

    def see_what_is_mounted(self, folders: Sequence[Path]) -> None:
        """Put in `files` the copies that these folders should have now, each under the path that leads to it."""
        every, self.files, self.shelved = self.every, {}, defaultdict(list)
        drives = [
            (tape, one, ltfs.top(one)) for one in folders if (tape := locations.tape_at(one)) and one.exists()
        ]
        given, in_place = set(folders), dict[tuple[Path, str, str], bool]()

        def is_mounted(where: Location) -> bool:
            """One look at a folder serves for all of its files, unless something has changed there."""
            if (key := (where.path.parent, where.parent_id, where.mount_id)) not in in_place:
                in_place[key] = locations.is_in_place(where)
            return in_place[key] or not locations.is_on_another_volume(where)

        for audited in sorted(every, key=lambda one: one.latest.at, reverse=True):
            where, path = audited.where, audited.where.path
            is_here = not given.isdisjoint((path, *path.parents)) and is_mounted(where)
            for tape, folder, top in () if is_here else drives:
                real = top / where.on_volume
                if tape == where.tape and real.is_relative_to(folder.resolve()) and (where.real or real.exists()):
                    path, is_here = folder / real.relative_to(folder.resolve()), True
            if is_here and path not in self.files:
                self.files[path] = audited
            else:
                self.shelved[where.path].append(audited)

    def expected(self) -> list[Path]:
        return [path for path, one in self.files.items() if one.is_expected]

    def history_of(self, file: Path) -> tuple[Observation, ...]:
        """What anyone has found at that path since it was last forgotten, the oldest first."""
        seen = [one for one in self._account.named(file.name) if one.where and one.where.path == file]
        return tuple(takewhile(lambda one: one.outcome is not Outcome.FORGOTTEN, reversed(seen)))[::-1]

    def can_add(self, file: Path) -> bool:
        """A damaged page may hold the news that keeps some frames from deletion, so only a person replaces it."""
        stored_in = (self._account.path_for(file.name), *self._account.earlier_audits.paths_for(file.name))
        return self.damaged.keys().isdisjoint(stored_in)

    def add(
        self,
        where: Location,
        outcome: Outcome,
        note: str,
        md5: str,
        file: Identity | None = None,
        contents: str = "",
    ) -> None:
        """Add the check of a file that is there."""
        known = self.files.get(where.path)
        if known and known.where.tape not in ("", where.tape):  # The tape was changed during this audit.
            self.see_what_is_mounted([where.folder])
            known = self.files.get(where.path)
        others = () if known else tuple(one.where for one in self.shelved.get(where.path, ()))
        seen = Observation(now(), AUDIT, outcome, note, md5, where, file, apart_from=others, contents=contents)
        self.files[where.path] = self._extended(known, seen)

    def add_to(self, copy: KnownCopy, outcome: Outcome, note: str, path: Path | None = None) -> None:
        """Add news of a copy that was not read. `path` is its key in `files`, if it is to be there."""
        md5 = "" if outcome is Outcome.FORGOTTEN else copy.latest.md5
        known = copy if isinstance(copy, AuditedFile) else None
        others = () if known else tuple(one.where for one in self.shelved.get(copy.where.path, ()))
        seen = Observation(now(), AUDIT, outcome, note, md5, copy.where, None if known else copy.file, "", others)
        audited = self._extended(known, seen)
        if path:
            self.files[path] = audited
        else:
            self.shelved[copy.where.path] = [
                *(one for one in self.shelved[copy.where.path] if one != copy),
                audited,
            ]

    def ask_for_a_new_copy(self, lost: KnownCopy) -> None:
        """`store` looks at a finished film only when it is marked."""
        self._account.mark_to_mend(lost.where.path.name)

    def _extended(self, known: AuditedFile | None, seen: Observation) -> AuditedFile:
        """The account is written last. After a kill in between, the check is made again."""
        if time.monotonic() - self._summarised > _SUMMARY_SECONDS:
            self.summarise()
        assert seen.where is not None
        name = seen.where.path.name
        if copy := Standing(tuple(self._account.named(name))).copy_at(seen.where):
            seen = replace(seen, where=replace(seen.where, given_label=copy.labelled.given_label))
        audited = AuditedFile((*(known.history if known else ()), self._account.add_named(name, seen)))
        first, where = audited.history[0], audited.history[0].where
        assert where is not None
        takes_turns = where.real and (where.tape or first.apart_from)
        events = premis_path(self._layout, where.path, where.volume if takes_turns else "")
        if not known and events.exists():  # Its history was lost, and this may be all that is left.
            self._storage.move(events, free_name(events.with_name(f"{events.name}.earlier")))
        self._storage.write(events, _document(audited), replace=True)
        self._account.save()
        return audited

    def summarise(self) -> None:
        fixity.summarise(self._layout, self._storage, self.every)
        self._summarised = time.monotonic()


def _document(audited: AuditedFile) -> bytes:
    path, size = audited.where.path, audited.file.size if audited.file else 0
    described = premis.FileObject(str(path), size, {"md5": audited.md5} if audited.md5 else {}, (), path.name)
    events = (
        premis.PremisEvent(
            _EVENTS[check.outcome][0],
            check.at,
            _EVENTS[check.outcome][1],
            f"dpxpres audit, entry {number} for this file{check.where.on_which if check.where else ''}",
            check.note,
            (premis.Agent("dpxpres", check.by_version),),
            (premis.Link(str(path)),),
        )
        for number, check in enumerate(audited.history, 1)
    )
    return premis.document([described], events)
