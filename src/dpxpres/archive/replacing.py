"""Records a file that was packed afresh as the replacement of one whose frames are gone."""

import os
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from dpxpres.archive import sidecars
from dpxpres.archive.account import CopyAccount
from dpxpres.archive.observations import Outcome
from dpxpres.containers import verify, whole_file
from dpxpres.containers.interface import Contents, require_same_files
from dpxpres.system import hashing
from dpxpres.system.errors import DpxpresError, FormatError, VerificationError
from dpxpres.tree import access, replacements
from dpxpres.tree.context import Context
from dpxpres.tree.inventory import has_junk_name
from dpxpres.tree.record import Record, now
from dpxpres.tree.replacements import Replacement


@dataclass(frozen=True)
class _Lost:
    """A file that has had the name, and what is known of the files inside it."""

    md5: str
    record: Record | None = None
    contents: set[str] = field(default_factory=set)


def contents_digest(contents: Contents) -> str:
    """The same for any two archives that hold the same files under the same names. Empty if none was read."""
    lines = sorted(f"{md5} {name}\0" for name, md5 in contents.md5s.items() if not has_junk_name(name))
    return hashing.md5_of(os.fsencode("".join(lines))) if lines else ""


def record(context: Context, file: Path, *, on_trust: bool = False) -> tuple[Replacement, verify.Verified]:
    """Read the file whole, and raise unless it is intact and is shown to hold the original's files."""
    known = replacements.load(context.layout)
    if not (originals := _originals(context, file.name, known)):
        raise DpxpresError(
            f"No file called {file.name} is known whose frames are deleted.",
            "Give the new file the old one's name. If the frames are still in the tree, run `dpxpres retry`.",
        )
    verified = verify.verify(file, None, context.settings, whole_file.Lookup(None).of(file), algorithms=["md5"])
    verified.require_proved(file)
    md5 = verified.digests["md5"]
    if any(md5 == one.md5 for one in originals):
        raise DpxpresError(f"{file} is the original file, and no replacement.", "Confirm it as a copy.")
    if earlier := next((one for one in known.every if (one.file_name, one.md5) == (file.name, md5)), None):
        return earlier, verified
    verdicts = [(one, *_compared(context, one, file, verified)) for one in originals]
    original, is_same, why = next((verdict for verdict in verdicts if verdict[1]), verdicts[0])
    if not is_same and not on_trust:
        command = f"dpxpres confirm {file.stem} --copy PATH --replacement --trust"
        raise VerificationError(why, f"If it is to stand for the original all the same, say so: `{command}`.")
    if not is_same:
        is_public = access.subject(context.layout, str(file.absolute()), file.stem).allowed.is_public
        why = why if is_public else "Its files are not shown to be the original's."  # Anyone may read this.
        why = f"That is on the word of {access.user()}. {why}"
    evidence = f"{file}, with the MD5 {md5}, replaces the file with the MD5 {original.md5}. {why}"
    added = Replacement(now(), file.name, original.md5, md5, file.stat().st_size, evidence)
    replacements.add(context.layout, context.storage, added)
    if original.record and original.record.assessment:
        sidecars.update_premis(context, original.record)
    context.write_log(context.layout.stage_log(context.stage), evidence)
    return added, verified


def _originals(context: Context, file_name: str, known: replacements.Replacements) -> list[_Lost]:
    """The latest first. One whose frames are still there is left out: it must not let them be deleted."""
    found, name = dict[str, _Lost](), Path(file_name).stem
    for seen in CopyAccount(context.layout, context.storage).named(file_name):
        has_passed = seen.md5 and seen.outcome in (Outcome.PROVED, Outcome.UNPROVED)
        if has_passed and known.original_of(file_name, seen.md5) == seen.md5:
            found.setdefault(seen.md5, _Lost(seen.md5)).contents.update(filter(None, [seen.contents]))
    finished = sorted((one for one in context.records.finished() if one.name == name), key=lambda one: one.stamp)
    for one in filter(None, [*map(context.records.load_finished, finished), context.records.load(name)]):
        if one.output and one.output.file_name == file_name:
            audited = found.pop(md5 := one.output.md5, _Lost(md5))
            if one.deletion:
                found[md5] = replace(audited, record=one)
    return list(found.values())[::-1]


def holds_the_files_of(context: Context, original: Record, file: Path, contents: Contents) -> bool:
    """Whether the file is shown to hold just what the record's stored inventory lists."""
    return _compared(context, _Lost("", original), file, contents)[0]


def _compared(context: Context, original: _Lost, file: Path, contents: Contents) -> tuple[bool, str]:
    """Whether the file is shown to hold the original's files, and a sentence that says how, or why not."""
    with suppress(FormatError):
        listed = context.records.load_inventory(original.record).files if original.record else ()
        if listed and all(entry.md5 for entry in listed):
            try:
                require_same_files(file, contents, {entry.path: entry.md5 or "" for entry in listed})
            except VerificationError as error:
                return False, error.problem
            return True, "It holds every file of the stored inventory, by path and MD5, and no other."
    if contents_digest(contents) in original.contents:
        return True, "It holds the files that an audit found in the original, by path and MD5, and no other."
    if original.contents:
        return False, f"{file} does not hold the files that an audit found in the original."
    return False, f"Nothing shows which files the original of {file} held."
