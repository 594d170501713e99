"""The one account of every copy: a file of observations for each file name, which outlives the sequence's record.

Observations are only ever added, under one lock that is held for a moment. Reading takes no lock.
"""

import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from pathlib import Path

from dpxpres import __version__
from dpxpres.archive.earlier_accounts import EarlierAudits, in_record
from dpxpres.archive.observations import AUDIT, OWN_FILE, PERSONS, Observation, Outcome, Standing, shortened
from dpxpres.formats import stored
from dpxpres.system import hashing
from dpxpres.system.storage import Storage, listing
from dpxpres.tree import replacements
from dpxpres.tree.layout import Layout
from dpxpres.tree.record import Record, now
from dpxpres.tree.replacements import Replacements

_LOCK_SECONDS = 120
_LEFT = (Outcome.MISSING, Outcome.FORGOTTEN)  # Our own file is meant to leave the ingest folder.


@dataclass(frozen=True)
class AccountPage:
    name: str
    observations: tuple[Observation, ...] = ()


class CopyAccount:
    """What is added waits in memory until `save`, so that on a full disk the save alone can be tried again."""

    def __init__(self, layout: Layout, storage: Storage) -> None:
        self._layout, self._storage = layout, storage
        self.earlier_audits = EarlierAudits(layout)
        self._marks = layout.account / "bad_news"
        self._to_mend = layout.account / "to_mend"
        self._unsaved: dict[str, list[Observation]] = defaultdict(list)

    @cached_property
    def replacements(self) -> Replacements:
        return replacements.load(self._layout)

    def of(self, record: Record) -> Standing:
        """What is known of a record's output. Another file of that name, or an earlier hand-over, is left out."""
        output, sent = record.output, record.hand_over
        if output is None and record.deletion:  # The log alone was trusted.
            words = Standing(tuple(self.named(_name_for(record)))).words
            return Standing(tuple(word for word in words if not word.md5 and word.at >= record.deletion.at))
        if output is None or sent is None:
            return Standing(())
        found = self.named(output.file_name)
        found = _merged(found, in_record(record, found))
        others = {one.where.path for one in found if one.where and one.where.path.name != output.file_name}
        for path in sorted(others):  # `audit` knows a copy by the name that it has now.
            found = _merged(found, [one for one in self.named(path.name) if one.where and one.where.path == path])

        md5s = {output.md5, *(one.md5 for one in self.replacements.of(output.file_name, output.md5))}

        def is_about_it(one: Observation) -> bool:
            if one.where is None or one.by == OWN_FILE:
                return one.md5 in (output.md5, "") and one.at >= sent.at
            return one.md5 in md5s if one.md5 else one.at >= sent.at

        own_paths = {one.where.path for one in found if one.where and one.by == OWN_FILE}

        def attributed(one: Observation) -> Observation:
            """`audit` may have been given the ingest folder."""
            paths = (one.where.path, one.where.file) if one.where else ()
            is_our_own = sent.file in paths or any(path in own_paths for path in paths)
            return replace(one, by=OWN_FILE) if is_our_own else one

        seen = (one for one in map(attributed, found) if one.by != OWN_FILE or one.outcome not in _LEFT)
        return Standing(tuple(filter(is_about_it, seen)))

    def objection(self, record: Record) -> Observation | None:
        """What has withdrawn the record's confirmation, even if no `clean-up` has acted on that yet."""
        return self.of(record).objection_to(record.confirmation) if record.confirmation else None

    def named(self, name: str) -> list[Observation]:
        """Every observation of the files that have had this name, the oldest first."""
        earlier = self.earlier_audits.named(name)  # First, as an audit may be moving them into the account.
        page = self.read(self.path_for(name))
        return _merged(_merged(page.observations if page else (), earlier), self._unsaved.get(name, ()))

    def hear(self, record: Record, by: str, outcome: Outcome, note: str) -> bool:
        """Add what a log, a command or a person says of a record's output. Returns whether that is news.

        The outcome is CONFIRMED, DOUBTED, FAILED or MISSING. The record may be a finished one: `status` then shows
        the bad news, and cron reports it once, so the caller need only `save`.
        """
        if record.output is None and not record.deletion:
            return False
        before = [(word.outcome, word.note) for word in self.of(record).words if word.by == by]
        if is_news := by in PERSONS or before[-1:] != [(outcome, note)]:
            self.add(record, Observation(now(), by, outcome, note, record.output.md5 if record.output else ""))
        return is_news

    def add(self, record: Record, *observations: Observation) -> None:
        """Add observations of a record's output, after any that an earlier release kept in the record itself."""
        name = _name_for(record)
        if record.output:
            self.take_over(name, in_record(record, self.named(name)))
        for one in observations:
            self.add_named(name, replace(one, at=max(one.at, record.hand_over.at)) if record.hand_over else one)

    def add_named(self, name: str, observation: Observation) -> Observation:
        """It is dated after all that is known, so that a clock that is behind cannot bury bad news."""
        at = max([observation.at, *(one.at + timedelta(microseconds=1) for one in self.named(name)[-1:])])
        self._unsaved[name].append(dated := replace(observation, at=at, by_version=__version__))
        return dated

    def take_over(self, name: str, observations: Iterable[Observation]) -> None:
        """Add an earlier release's observations, with their own dates."""
        if added := list(observations):
            self._unsaved[name] += added

    def save(self) -> None:
        for name in list(self._unsaved):
            self._storage.make_folder(self._layout.account)
            with self._storage.lock(self._layout.locks / "account.lock", wait=_LOCK_SECONDS):
                if any(one.outcome.is_bad and one.by != AUDIT for one in self._unsaved[name]):
                    self._storage.make_folder(self._marks)
                    self._storage.write(self._marks / self.path_for(name).name, b"", replace=True)
                if any(one.outcome.is_bad and one.where and one.by != OWN_FILE for one in self._unsaved[name]):
                    self.mark_to_mend(name)
                page = self.read(self.path_for(name)) or AccountPage(name)
                page = AccountPage(name, tuple(_merged(page.observations, self._unsaved[name])))
                self._storage.write(self.path_for(name), stored.render(page), replace=True)
            del self._unsaved[name]

    def path_for(self, name: str) -> Path:
        return self._layout.account / f"{stored_name(name, name)}.json"

    def paths(self) -> list[Path]:
        return [self._layout.account / name for name in listing(self._layout.account, ".json")]

    def paths_with_bad_news(self) -> list[Path]:
        """The pages that have ever had bad news, other than an audit's. An empty file marks each."""
        return [self._layout.account / name for name in listing(self._marks, ".json")]

    def paths_to_mend(self) -> list[Path]:
        """The pages with a copy that is bad or lacking. An empty file marks each until `store` has mended it."""
        return [self._layout.account / name for name in listing(self._to_mend, ".json")]

    def mark_to_mend(self, name: str) -> None:
        if not (mark := self._to_mend / self.path_for(name).name).exists():
            self._storage.make_folder(self._to_mend, below=self._layout.script_logs)
            self._storage.write(mark, b"", replace=True)

    def unmark(self, name: str, judged: Sequence[Observation]) -> None:
        """Remove the mark, unless something has been added since `named` gave the observations `judged`."""
        if (mark := self._to_mend / self.path_for(name).name).exists():
            with self._storage.lock(self._layout.locks / "account.lock", wait=_LOCK_SECONDS):
                if self.named(name) == list(judged):
                    self._storage.remove_file(mark)

    def read(self, path: Path) -> AccountPage | None:
        cure = "Restore it from a backup. Or remove it, and then confirm or audit that file's copies again."
        return stored.read(AccountPage, path, self._storage.read, cure=cure)


def _name_for(record: Record) -> str:
    """Nothing says whether the old scripts made a Matroska file or a TAR of a folder."""
    return record.output.file_name if record.output else f"{record.name}.trusted"


def stored_name(name: str, whole: str | Path) -> str:
    """The digest keeps apart names that are long or differ only in case, and copies that share a name."""
    return f"{shortened(name)}.{hashing.md5_of(os.fsencode(whole))}"


def _merged(known: Sequence[Observation], more: Iterable[Observation]) -> list[Observation]:
    """Each one once, in the order of time."""
    keys = {_key(one) for one in known}
    added = [one for one in more if _key(one) not in keys]
    return sorted([*known, *added], key=lambda one: one.at) if added else list(known)


def _key(one: Observation) -> tuple[object, ...]:
    return one.at, one.by, one.outcome, one.where and one.where.path
