"""The check of one file, as a task for this machine or a cluster. It writes nothing, so it may run twice."""

import time
from dataclasses import dataclass, replace
from pathlib import Path

from dpxpres.archive.observations import Observation, Outcome
from dpxpres.archive.replacing import contents_digest
from dpxpres.config import Settings
from dpxpres.containers import verify
from dpxpres.containers.whole_file import Expected
from dpxpres.system import identity
from dpxpres.system.errors import FormatError, VerificationError, explain, is_bad_medium, some_of


@dataclass(frozen=True)
class Due:
    file: Path
    expected: Expected
    proof: Observation | None = None  # Of an object in S3, with the CRC64NVME that it had then.


@dataclass(frozen=True)
class FileCheck:
    outcome: Outcome
    note: str
    size: int
    mtime_ns: int
    md5: str = ""
    contents: str = ""
    summary: str = ""  # Shown in place of a note that lists every checksum which the file matches.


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
    if due.proof and due.proof.file and (crc := identity.of(due.file).crc64nvme):
        then = due.proof.file
        if (before[0], crc) == (then.size, then.crc64nvme):
            note = f"Its server reports the CRC64NVME {crc}, as when it was proved. It was not downloaded."
            return FileCheck(Outcome.PROVED, note, *before, due.proof.md5)
        note = f"{due.file} has the CRC64NVME {crc}, but had {then.crc64nvme} when it was proved."
        return FileCheck(Outcome.FAILED, note, *before)
    try:
        verified = verify.verify(due.file, None, settings, due.expected, algorithms=["md5"], threads=threads)
    except (FormatError, VerificationError, OSError) as error:
        if isinstance(error, OSError) and not is_bad_medium(error):
            raise
        verdict = FileCheck(Outcome.FAILED, str(explain(error)), *before)
    else:
        if verified.proved:
            note = f"It matches {some_of([*verified.inside, *verified.matched])}."
        elif due.expected.statements:
            note = "It has not changed since its first audit, but no checksum shows that it was right then."
        else:
            note = "It was read whole, and its MD5 is kept for the next check."
        outcome = Outcome.PROVED if verified.proved else Outcome.UNPROVED
        verdict = FileCheck(outcome, " ".join((note, *verified.warnings)), *before, verified.digests["md5"])
        if verified.proved:
            summary = " ".join(("proved.", *verified.warnings))
            verdict = replace(verdict, contents=contents_digest(verified), summary=summary)
    return verdict if stamp(due.file) == before else None
