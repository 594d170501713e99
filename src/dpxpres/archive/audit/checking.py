"""The check of one file, as a task for this machine or a cluster. It writes nothing, so it may run twice."""

import time
from dataclasses import dataclass, replace
from pathlib import Path

from dpxpres.archive.observations import AUDIT, Observation, Outcome
from dpxpres.archive.replacing import contents_digest
from dpxpres.archive.volumes import s3
from dpxpres.config import Settings
from dpxpres.containers import verify
from dpxpres.containers.whole_file import Expected
from dpxpres.system.errors import FormatError, VerificationError, explain, is_bad_medium, some_of
from dpxpres.system.s3 import S3Path

# A server's stored CRC stays the same while the bytes decay. But downloads are paid for, so they are kept rare.
UNREAD_SECONDS = 365 * 24 * 3600
_NOT_DOWNLOADED = "It was not downloaded."  # In a stored note, this tells a look at the CRC from a reading.
WITHHELD = "It is private, so the details are for those who may read it: `dpxpres verify` gives them."
_FAILED_IN_PRIVATE = f"It has failed its check. {WITHHELD}"


@dataclass(frozen=True)
class Due:
    file: Path
    expected: Expected
    history: tuple[Observation, ...] = ()  # Of an object in S3.


@dataclass(frozen=True)
class FileCheck:
    outcome: Outcome
    note: str  # It may name the files inside.
    size: int
    mtime_ns: int
    md5: str = ""
    contents: str = ""
    summary: str = ""  # Shown in place of a note that lists every checksum which the file matches.
    for_others: str = ""  # The note with none of a reader's own words. Empty if it has none anyway.


def stamp(file: Path) -> tuple[int, int] | None:
    try:
        status = file.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return status.st_size, status.st_mtime_ns


def check(settings: Settings, deadline: float | None, due: Due, threads: int) -> FileCheck | None:
    """None if the time is up, or the file has left or is being written. Raises if there can be no verdict."""
    if (deadline is not None and time.time() >= deadline) or not (before := stamp(due.file)):
        return None
    if isinstance(due.file, S3Path) and (by_crc := _by_crc(due.file, due.history, before)):
        return by_crc
    try:
        verified = verify.verify(due.file, None, settings, due.expected, algorithms=["md5"], threads=threads)
    except (FormatError, VerificationError, OSError) as error:
        if isinstance(error, OSError) and not is_bad_medium(error):
            raise
        verdict = FileCheck(Outcome.FAILED, str(explain(error)), *before, for_others=_FAILED_IN_PRIVATE)
    else:
        if verified.proved:
            note = f"It matches {some_of([*verified.inside, *verified.matched])}."
        elif due.expected.statements:
            note = "It has not changed since its first audit, but no checksum shows that it was right then."
        else:
            note = "It was read whole, and its MD5 is kept for the next check."
        outcome = Outcome.PROVED if verified.proved else Outcome.UNPROVED
        verdict = FileCheck(outcome, " ".join((note, *verified.warnings)), *before, verified.digests["md5"])
        if verified.warnings:
            verdict = replace(verdict, for_others=f"{note} There are warnings. {WITHHELD}")
        if verified.proved:
            summary = " ".join(("proved.", *verified.warnings))
            verdict = replace(verdict, contents=contents_digest(verified), summary=summary)
    return verdict if stamp(due.file) == before else None


def _by_crc(file: S3Path, history: tuple[Observation, ...], before: tuple[int, int]) -> FileCheck | None:
    """The verdict of the CRC64NVME that an object had when it was proved. None if the object must be read."""
    proofs = [one for one in history if one.outcome is Outcome.PROVED and one.file and one.file.crc64nvme]
    if not (proofs and (then := proofs[-1].file) and (head := file.head()) and (crc := head.crc64nvme)):
        return None
    if (head.size, crc) != (then.size, then.crc64nvme):
        note = f"{file} has the CRC64NVME {crc}, but had {then.crc64nvme} when it was proved."
        return FileCheck(Outcome.FAILED, note, *before)
    readings = (one.at.timestamp() for one in proofs if one.by == AUDIT and not one.note.endswith(_NOT_DOWNLOADED))
    is_due = time.time() - max([head.modified, *readings]) > UNREAD_SECONDS
    if (is_due and not head.is_archived) or s3.has_failed_with(crc, file, history):
        return None
    note = f"Its server reports the CRC64NVME {crc}, as when it was proved. {_NOT_DOWNLOADED}"
    return FileCheck(Outcome.PROVED, note, *before, proofs[-1].md5)
