"""One run of `audit`, and `audit --forget`."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from dpxpres.archive import locations, replacing
from dpxpres.archive.audit import checking, reporting
from dpxpres.archive.audit.audited_folders import AuditedFolders, is_gone
from dpxpres.archive.audit.checking import Due, FileCheck
from dpxpres.archive.audit.ledger import Ledger
from dpxpres.archive.observations import KnownCopy, Location, Outcome
from dpxpres.archive.volumes import require_lasting
from dpxpres.containers import tape_order, whole_file
from dpxpres.system import identity, ltfs
from dpxpres.system.audience import EVERYONE
from dpxpres.system.errors import DpxpresError, UsageError, explain
from dpxpres.system.identity import Identity
from dpxpres.system.s3 import S3Path, absolute, path_from
from dpxpres.system.units import count_text
from dpxpres.tools import execution
from dpxpres.tree import access, volumes
from dpxpres.tree.context import Context
from dpxpres.tree.stage_run import Run
from dpxpres.tree.troubles import AUDIT, Waits

_AT_ONCE = 256  # Files given to the executor together. Their checksum files are read only then.
_CORES = 8


def run(context: Context, folders: Sequence[Path], seconds: float | None) -> int:
    """Returns the exit code. Raises BusyError while another audit is running on the tree."""
    deadline = None if seconds is None else time.time() + seconds
    folders = list(dict.fromkeys(absolute(folder) for folder in folders))
    this = Run(context)
    with _ledger(context) as ledger:
        reporting.tell_of_damaged_histories(this, ledger)
        volumes.remember(context.layout, context.storage, *folders)
        in_audit = _look(context, ledger, folders)
        searched = [one for below in in_audit.searched.values() for one in below]
        lookup = whole_file.Lookup(context.settings)
        # A short audit would spend its time on the ends of files that it never reaches.
        with tape_order.prepared([*in_audit.files], lookup, searched, ends=deadline is None):
            in_audit.add_listed(lookup)
            tried: reporting.Tried = {}
            for tape, files in _by_tape(_in_turn(in_audit, ledger), may_stop=deadline is not None).items():
                tried |= _check(this, ledger, in_audit, lookup, files, deadline, is_tape=bool(tape))
            if tried:  # Hours may have passed.
                in_audit = _look(context, ledger, folders)
                in_audit.add_listed(lookup)
            reporting.note_confirmed_copies_that_have_gone(ledger, in_audit)
            reporting.tell_of_lists(this, ledger, in_audit)
        reporting.tell_of_what_lasts(this, ledger, in_audit, tried)
        done = sum(error is None for error in tried.values())
        context.note(f"Checked {done:,} of {count_text(len(in_audit.files), 'file')}.")
    this.tell_hooks()
    return 1 if this.troubles.new else 0


def _look(context: Context, ledger: Ledger, folders: Sequence[Path]) -> AuditedFolders:
    ledger.see_what_is_mounted(folders)
    return AuditedFolders.look_at(folders, context.layout)


def forget(context: Context, paths: Sequence[Path]) -> list[Path]:
    """Note that files were removed or replaced on purpose. A folder means those of its files that are gone."""
    store, forgotten = Waits(context.layout, context.storage), []
    with _ledger(context) as ledger:
        given = [absolute(path) for path in paths]
        ledger.see_what_is_mounted(given)
        troubles = {path: wait for path in store.paths(AUDIT) if (wait := store.get(path))}
        # Other tapes may have had a copy at the same path, so of those only one that is bad or gone is meant.
        others = [
            one
            for one in ledger.unaudited
            if (one.bad_since or reporting.has_gone(one)) and not locations.is_on_another_volume(one.where)
        ]
        known = [*ledger.expected(), *(one.where.path for one in others)]
        for path in given:
            meant = [one for one in known if one == path or (one.is_relative_to(path) and is_gone(one))]
            if not meant and all(path_from(wait.subject) != path for wait in troubles.values()):
                raise UsageError(
                    f"No audit has seen {path} on this volume, or any file below it that is now gone.",
                    "Give the path as `dpxpres status` shows it, with its tape loaded. For a whole tape or disk "
                    "that is lost, give --volume.",
                )
            forgotten += meant
        note = "An operator said that it was removed or replaced on purpose."
        for file in dict.fromkeys(forgotten):
            for copy in filter(None, (*(one for one in others if one.where.path == file), ledger.files.get(file))):
                ledger.add_to(copy, Outcome.FORGOTTEN, note, file)
            context.write_log(context.layout.stage_log(context.stage), f"{file}: {note}")
        here = {one.volume_id for one in ledger.files.values()}
        shelved = {one.volume_id for one in ledger.every} - here
        left = [
            *ledger.expected(),
            *(one.where.path for one in ledger.every if one.is_expected and not _is_below(one.where.path, given)),
        ]
        for stored, wait in troubles.items():
            subject = path_from(wait.subject)
            is_meant = any(subject.is_relative_to(path) or path.is_relative_to(subject) for path in given)
            is_meant = is_meant and not (wait.cause and wait.cause.about in shelved)
            if subject.is_absolute() and is_meant and not any(path.is_relative_to(subject) for path in left):
                store.end(stored)
    return list(dict.fromkeys(forgotten))


def _is_below(path: Path, folders: Sequence[Path]) -> bool:
    return any(map(path.is_relative_to, folders))


def forget_volume(context: Context, name: str) -> list[Path]:
    """Note that a whole tape or disk is lost or retired. `name` is its label or its UUID."""
    store, note = Waits(context.layout, context.storage), f"An operator said that {name} is lost or retired."
    with _ledger(context) as ledger:
        copies: list[KnownCopy] = [*(one for one in ledger.every if one.is_expected), *ledger.unaudited]
        meant = [one for one in copies if name and name in (one.labelled.volume_name, one.where.uuid)]
        if not meant:
            raise UsageError(f"No copy is known on {name}.", "Give its label or UUID as `dpxpres where` shows it.")
        if len(uuids := sorted({one.where.uuid for one in meant} - {""})) > 1:
            raise UsageError(f"{len(uuids)} volumes are called {name}.", f"Give one UUID: {', '.join(uuids)}.")
        for copy in meant:
            ledger.add_to(copy, Outcome.FORGOTTEN, note)
            ledger.ask_for_a_new_copy(copy)
            context.write_log(context.layout.stage_log(context.stage), f"{copy.where.path}: {note}")
        ended = {(str(one.where.path), one.where.volume_id) for one in meant}
        for stored in store.paths(AUDIT):
            if (wait := store.get(stored)) and wait.cause and (wait.subject, wait.cause.about) in ended:
                store.end(stored)
    return [one.where.path for one in meant]


@contextmanager
def _ledger(context: Context) -> Iterator[Ledger]:
    with context.storage.lock(context.layout.stage_lock(context.stage)):
        ledger = Ledger(context.layout, context.storage)
        try:
            yield ledger
        finally:
            ledger.summarise()


def _in_turn(in_audit: AuditedFolders, ledger: Ledger) -> list[Path]:
    """First the files that are new, changed or back again, and then the least recently checked."""

    def last_check(file: Path) -> tuple[int, float]:
        known = ledger.files.get(file)
        if known is None or not known.is_expected:
            return 1, 0
        try:
            is_changed = not known.is_as_checked(checking.stamp(file))
        except OSError:
            is_changed = False
        return 0 if is_changed or known.outcome is Outcome.MISSING else 2, known.latest.at.timestamp()

    return sorted(ltfs.in_order(sorted(filter(ledger.can_add, in_audit.files))), key=last_check)


def _by_tape(in_turn: Sequence[Path], *, may_stop: bool) -> dict[str, list[Path]]:
    """Each tape's files as they lie on it, and under "" all the others, still in turn.

    An audit that may stop early starts at the tape's most urgent file, or it would never reach the last ones.
    """
    groups: dict[str, list[Path]] = {}
    for file in in_turn:
        groups.setdefault(ltfs.tape_of(file), []).append(file)
    for tape in filter(None, groups):
        files = ltfs.in_order(groups[tape])
        first = files.index(groups[tape][0]) if may_stop else 0
        groups[tape] = files[first:] + files[:first]
    return groups


def _check(
    this: Run,
    ledger: Ledger,
    in_audit: AuditedFolders,
    lookup: whole_file.Lookup,
    files: Sequence[Path],
    deadline: float | None,
    *,
    is_tape: bool,
) -> reporting.Tried:
    """Returns the files that were tried, each with the error that prevented a verdict, if any."""
    context, settings = this.context, this.context.settings
    tried: reporting.Tried = {}
    task = partial(checking.check, settings, deadline)
    scheduler, jobs = (None, 1) if is_tape else (settings.scheduler, settings.jobs)  # A tape has one reader.
    stocked = (folder for folder in in_audit.folders if any(file.is_relative_to(folder) for file in files))
    needs = execution.Needs(sources=tuple(one for one in stocked if not isinstance(one, S3Path)), cores=_CORES)
    with execution.executor(scheduler, jobs, needs) as executor:
        for start in range(0, len(files), _AT_ONCE):
            if deadline is not None and time.time() >= deadline:
                break
            due = []
            for file in files[start : start + _AT_ONCE]:
                try:
                    with suppress(FileNotFoundError):
                        require_lasting(settings, file)
                        due.append(_due(file, lookup, ledger))
                except (DpxpresError, OSError) as error:
                    tried[file] = explain(error)
            for outcome in executor.run(task, due):
                file, verdict = outcome.item.file, outcome.result
                if isinstance(verdict, DpxpresError):
                    tried[file] = verdict
                elif verdict:
                    if verdict.outcome is Outcome.FAILED:
                        verdict = _as_replacement(context, ledger, file, verdict)
                    _add_and_tell(this, ledger, in_audit, file, verdict)
                    tried[file] = None
    return tried


def _add_and_tell(this: Run, ledger: Ledger, in_audit: AuditedFolders, file: Path, verdict: FileCheck) -> None:
    """Anyone may read the account, so the details of a private file go only to its closed log and trouble."""
    about = access.subject(this.context.layout, str(file), file.stem)
    readers = EVERYONE if isinstance(file, S3Path) else access.readers_of(file)
    is_public = about.allowed.is_public and readers is not None and readers.is_public
    stored = (
        verdict if is_public or not verdict.for_others else replace(verdict, note=verdict.for_others, summary="")
    )
    _add(ledger, in_audit, file, stored)
    told = stored if about.allowed.is_public else verdict  # By the name alone, a log may take it to be public.
    if told.outcome is Outcome.FAILED:
        reporting.tell_of_failure(this, ledger, file, told.note)
    else:
        this.context.note(f"{file}: {told.summary or told.note}", about=about)


def _as_replacement(context: Context, ledger: Ledger, file: Path, failed: FileCheck) -> FileCheck:
    """Only after a person has said that it was changed on purpose, as damage too may spare the files inside."""
    if not (known := ledger.files.get(file)) or known.is_expected:
        return failed
    try:
        added, verified = replacing.record(context, file)
    except (DpxpresError, OSError) as error:
        note = f"{failed.note} It cannot replace the original: {explain(error)}"
        return replace(failed, note=note, for_others=f"It cannot replace the original. {checking.WITHHELD}")
    proved = replace(failed, outcome=Outcome.PROVED, md5=added.md5, contents=replacing.contents_digest(verified))
    return replace(
        proved, note=added.evidence, for_others=f"It replaces the original, and has the MD5 {added.md5}."
    )


def _add(ledger: Ledger, in_audit: AuditedFolders, file: Path, verdict: FileCheck) -> None:
    """The file may have changed or left since its check, of which only the size and mtime are then known."""
    folder = next((one for one in in_audit.folders if one in file.parents), file.parent)
    where = Location(file, folder)
    checked = Identity(verdict.size, verdict.mtime_ns // 1000, 0, 0, 0, 0, "", is_relayed=True)
    with suppress(OSError):
        where, found = locations.of(file, folder), identity.of(file)
        checked = found if (found.size, found.modified) == (checked.size, checked.modified) else checked
    first = ledger.files[file].md5 if file in ledger.files else ""
    ledger.add(where, verdict.outcome, verdict.note, verdict.md5 or first, checked, verdict.contents)


def _due(file: Path, lookup: whole_file.Lookup, ledger: Ledger) -> Due:
    expected, known = lookup.of(file), ledger.files.get(file)
    if known and known.md5:
        first = whole_file.stating("the record of its first audit", {"md5": known.md5})
        first = lookup.or_a_replacement(file, first)
        first = replace(first, proves=known.was_proved_at_first)
        expected = replace(expected, statements=(*expected.statements, first))
    return Due(file, expected, ledger.history_of(file) if isinstance(file, S3Path) else ())
