"""Tells a person once of each trouble that an audit finds, and ends the troubles that are over."""

import os
import shlex
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from dpxpres.archive import locations
from dpxpres.archive.audit import checking
from dpxpres.archive.audit.audited_folders import AuditedFolders, is_gone
from dpxpres.archive.audit.ledger import Ledger
from dpxpres.archive.observations import KnownCopy, Outcome
from dpxpres.containers import verify, whole_file
from dpxpres.system.errors import DpxpresError, explain, some_of
from dpxpres.system.s3 import path_from
from dpxpres.system.units import count_text
from dpxpres.tree import troubles
from dpxpres.tree.stage_run import Run

Tried = dict[Path, DpxpresError | None]  # Each file that had its turn, with any error that prevented a verdict.

_MOST_TOLD_APART = 20  # Once this many files of a folder cannot be checked, further files are not reported.


def tell_of_damaged_histories(run: Run, ledger: Ledger) -> None:
    for error in ledger.damaged.values():
        _tell(run, "", error, error.problem)


def tell_of_failure(run: Run, ledger: Ledger, path: Path, note: str = "") -> None:
    """A replacement that fails too is a new trouble, or silence would suggest that it had passed.

    `note` is of a check that has just been made. The account may have less.
    """
    audited, stamp = ledger.files[path], None
    with suppress(OSError):
        stamp = checking.stamp(path)
    if stamp and audited.is_as_checked(stamp):  # Otherwise its trouble stays until the replacement is checked.
        problem = (note or audited.latest.note).replace(f"{audited.where.path} ", "It ", 1)
        cure = _by_store(run, path) + f"{verify.REPAIR} The next audit checks what you put in its place. "
        cure += "If it was changed on purpose, "
        _tell_of_copy(run, ledger, path, problem, cure + _say_so(run, path), f"failed {stamp[0]} {stamp[1]}")


def _tell_of_copy(run: Run, ledger: Ledger, path: Path, problem: str, cure: str, key: str) -> None:
    """Each volume that takes its turn at a path has troubles of its own."""
    audited = ledger.files[path]
    where = audited.labelled
    if where.uuid or where.given_label:
        problem += f" It is a copy{where.on_which}."
    if where.tape or ledger.shelved.get(path):
        key += f" {audited.volume_id}"
    stored = troubles.Waits(run.context.layout, run.context.storage).path(troubles.AUDIT, str(path), key)
    if checking.WITHHELD in problem and os.path.lexists(stored):  # That has the details, so it stays as it is.
        run.troubles.not_looked_at(stored)
    else:
        _tell(run, path, DpxpresError(problem, cure, about=audited.volume_id), key, names=[path.stem])


def note_confirmed_copies_that_have_gone(ledger: Ledger, in_audit: AuditedFolders) -> None:
    """They may have gone before any audit saw them."""
    for copy in ledger.unaudited:
        path = copy.where.path
        is_unseen = in_audit.covers(path) and path not in in_audit.files and path not in ledger.files
        if is_unseen and copy.is_good and has_gone(copy):
            ledger.add_to(copy, Outcome.MISSING, "It is gone.", path)


def has_gone(copy: KnownCopy) -> bool:
    """Whether its very volume is there without it."""
    with suppress(OSError):
        return locations.find_again(copy.where) is locations.Absent.GONE
    return False


def tell_of_lists(run: Run, ledger: Ledger, in_audit: AuditedFolders) -> None:
    """Tell of damaged lists, and of listed files that were gone before any audit saw them."""
    lookup = whole_file.Lookup(run.context.settings)
    for folder, below in in_audit.searched.items():
        found = lookup.faults(folder, below, in_audit.files)
        if faults := {str(path): fault for path, fault in found.items() if path not in ledger.files}:
            problem = some_of([fault.problem.rstrip(".") for fault in faults.values()], 3, ". ")
            about = f"volume {tape}" if (tape := locations.tape_at(folder)) else ""
            error = DpxpresError(f"{problem}.", next(iter(faults.values())).cure, about=about)
            _tell(run, folder, error, *[f"listed {path}{tape}" for path in faults][:_MOST_TOLD_APART])


def tell_of_what_lasts(run: Run, ledger: Ledger, in_audit: AuditedFolders, tried: Tried) -> None:
    """Record the faults that remain, whether or not their files had a turn, and clear the rest."""
    gone, bare = in_audit.absences(ledger.expected())
    for path in gone:
        if (known := ledger.files[path]).outcome is not Outcome.MISSING:
            ledger.add_to(known, Outcome.MISSING, "It is gone.", path)
        cure = f"Put it back from another copy. {_by_store(run, path)}"
        cure += f"If it was removed on purpose, {_say_so(run, path)}"
        _tell_of_copy(run, ledger, path, "It is gone.", cure, "gone")
    for folder, former_files in bare.items():
        for path, known in ((path, ledger.files[path]) for path in former_files):
            if known.outcome is not Outcome.MISSING and has_gone(known) and locations.has_its_folder(known.where):
                ledger.add_to(known, Outcome.MISSING, "It is gone.", path)
        _tell_of_bare_folder(run, in_audit, folder, former_files)
    for folder, cause in in_audit.unreadable.items():
        _tell(run, folder, explain(cause), cause.problem if isinstance(cause, DpxpresError) else "unreadable")
    _tell_of_unchecked(run, in_audit, {file: error for file, error in tried.items() if error})
    checked = {file for file, error in tried.items() if error is None}
    for path in sorted(in_audit.files - checked):
        audited = ledger.files.get(path)
        if audited and audited.outcome is Outcome.FAILED:
            tell_of_failure(run, ledger, path)
        elif is_gone(path) and not (audited and audited.outcome is Outcome.FORGOTTEN):
            _tell(run, path, DpxpresError("It is a link that leads nowhere.", "Mount what it leads to."), "gone")

    _keep_those_of_other_volumes(run, ledger, checked | set(gone))

    def was_looked_at(subject: str) -> bool:
        path = path_from(subject)
        is_out_of_sight = any(
            path != folder and path.is_relative_to(folder) for folder in (*bare, *in_audit.unreadable)
        )
        return not subject or (
            in_audit.covers(path) and not is_out_of_sight and (path in checked or path not in in_audit.files)
        )

    run.troubles.end_the_rest(run.context, troubles.AUDIT, was_looked_at)


def _keep_those_of_other_volumes(run: Run, ledger: Ledger, judged: set[Path]) -> None:
    """And end those that a tape had in another drive, once its files have been judged in this one."""
    store = troubles.Waits(run.context.layout, run.context.storage)
    shelved = {one.volume_id for group in ledger.shelved.values() for one in group}
    here = {one.volume_id for one in ledger.files.values()}
    on_tape = {
        (path.name, one.volume_id) for path, one in ledger.files.items() if path in judged and one.where.tape
    }
    current = {(str(path), one.volume_id) for path, one in ledger.files.items()}
    current |= {(str(path), one.volume_id) for path, group in ledger.shelved.items() for one in group}
    for stored in store.paths(troubles.AUDIT):
        if (wait := store.get(stored)) and wait.cause:
            volume = wait.cause.about
            if (os.path.basename(wait.subject), volume) in on_tape and (wait.subject, volume) not in current:
                store.end(stored)
            elif volume in shelved and volume not in here:
                run.troubles.not_looked_at(stored)


def _tell_of_bare_folder(run: Run, in_audit: AuditedFolders, folder: Path, former_files: Sequence[Path]) -> None:
    problem = f"The folder {'holds no .mkv or .tar file' if os.path.isdir(folder) else 'is missing'}"
    if former_files:
        names = some_of([file.name for file in former_files], 3)
        problem += f", where there had been {count_text(len(former_files), 'file')}: {names}"
    leave_out = "leave it out of the audit's command, and " if folder in in_audit.folders else ""
    cure = f"Mount its volume, or check the path. If it was emptied on purpose, {leave_out}{_say_so(run, folder)}"
    _tell(run, folder, DpxpresError(f"{problem}.", cure), "bare")


def _tell_of_unchecked(run: Run, in_audit: AuditedFolders, errors: Mapping[Path, DpxpresError]) -> None:
    """One message for each audited folder, since a lost cluster or a stale mount stops every check."""
    by_folder = defaultdict(list)
    for file in sorted(errors.keys() & in_audit.files):
        by_folder[next(filter(file.is_relative_to, in_audit.folders))].append(file)
    for folder, files in by_folder.items():
        first, paths = errors[files[0]], list(map(str, files))
        problem = f"{count_text(len(files), 'file')} could not be checked: {some_of(paths, 3)}. {first.problem}"
        error = DpxpresError(problem, first.cure)
        _tell(run, folder, error, *paths[:_MOST_TOLD_APART], names=[paths[0], files[0].stem])


def _by_store(run: Run, path: Path) -> str:
    settings = run.context.settings
    if settings.make_copies and any(map(path.is_relative_to, settings.copy_dirs)):
        return "If this tree made the file, the next `dpxpres store` replaces it from a good copy. "
    return ""


def _say_so(run: Run, path: Path) -> str:
    words = ["dpxpres", "--root", str(run.context.layout.root), "audit", "--forget", str(path)]
    return f"say so: {shlex.join(words)}"


def _tell(run: Run, subject: Path | str, error: DpxpresError, *keys: str, names: Sequence[str] = ()) -> None:
    """It is as closed as the files and sequences in `names`. A copy may be more open than its film."""
    told = run.troubles.new
    run.troubles.report(run.context, troubles.AUDIT, str(subject), error, keys=keys, names=names)
    if run.troubles.new > told:
        run.tell_hooks()
