"""Writes a TAR, reads it back from the disk, and compares every member with the source."""

import platform
import tarfile
from collections import deque
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from dpxpres.containers import interface, source_files
from dpxpres.containers.interface import ChangedBytesError, Job, Packed, Source, Tap, require_same_files
from dpxpres.containers.tar import members, own_manifest, reader, writing
from dpxpres.system import hashing, uncached
from dpxpres.system.errors import VerificationError, some_of
from dpxpres.system.progress import Advance, PassProgress, unwatched
from dpxpres.system.storage import scratch_folder
from dpxpres.system.threads import READERS, Task, meanwhile
from dpxpres.system.uncached import Syncer
from dpxpres.system.units import count_text
from dpxpres.tools import sevenzip

_FINGERPRINT = "xxh128"  # It takes next to no time.


class Fingerprints:
    """Tells whether a new file reads back as it was written, and so whether a fault is the disk's or the source's.

    One thread calls `add` with all that it writes. Another follows, and calls `compare` with all that it reads.
    No fingerprint spans a multiple of `step`. So a read of that size is judged at once, before it is parsed.
    """

    def __init__(self, path: Path, step: int) -> None:
        self._path, self._step = path, step
        self._waiting: deque[tuple[range, str]] = deque()
        self._added = self._read = 0
        self._digest = hashing.new(_FINGERPRINT)

    def add(self, data: bytes | memoryview) -> None:
        rest = memoryview(data)
        while piece := rest[: self._step - self._added % self._step]:
            (digest := hashing.new(_FINGERPRINT)).update(piece)
            self._waiting.append((range(self._added, self._added + len(piece)), digest.hexdigest()))
            rest, self._added = rest[len(piece) :], self._added + len(piece)

    def compare(self, data: bytes | memoryview) -> None:
        rest = memoryview(data)
        while rest:
            if not self._waiting:
                raise ChangedBytesError(f"{self._path} goes on after the {self._read:,} bytes that were written.")
            span, written = self._waiting[0]
            self._digest.update(piece := rest[: span.stop - self._read])
            rest, self._read = rest[len(piece) :], self._read + len(piece)
            if self._read == span.stop:
                if self._digest.hexdigest() != written:
                    raise ChangedBytesError(f"{self._path} has changed in bytes {span[0]:,} to {span[-1]:,}.")
                self._waiting.popleft()
                self._digest = hashing.new(_FINGERPRINT)

    def require_all_compared(self) -> None:
        if self._waiting:
            raise ChangedBytesError(f"{self._path} has {self._read:,} of the {self._added:,} bytes written.")


class _Passes(NamedTuple):
    hashing: PassProgress
    writing: PassProgress
    checking: PassProgress


class _ReadBack(NamedTuple):
    reading: reader.TarPass
    size: int
    md5: str
    sha256: str


class _Written(NamedTuple):
    md5s: dict[str, str]  # Of the source's files.
    read_back: Task[_ReadBack]
    fingerprints: Fingerprints | None  # Of the bytes that were written, unless 7z wrote them.


class TarEngine:
    name = "tar"

    def __init__(self, tool: str = "builtin", stall_seconds: float | None = 900, vector: str = "auto") -> None:
        self._vector = vector
        self._by_7z = tool == "7z"
        self.shares_its_read = not self._by_7z
        self._stall_seconds = stall_seconds

    def obstacle(self, source: Source) -> str | None:
        if source.inventory.irregular:
            return f"links and special files are never followed or stored ({some_of(source.inventory.irregular)})"
        if self._by_7z and source.folder.is_symlink():
            return "it is a link to a folder, and 7z would store the link"
        return None

    def pack(self, job: Job) -> Packed:
        listed = job.source.inventory
        expected = writing.exact_size(job.source.folder.name, listed)
        third = listed.size // 3
        passes = _Passes(
            PassProgress(job.advance, third, sum(entry.size for entry in listed.files if entry.md5 is None)),
            PassProgress(job.advance, third, expected),
            PassProgress(job.advance, listed.size - 2 * third, expected),
        )
        with ExitStack() as stack:
            if self._by_7z:
                versions = {"7z": sevenzip.PROGRAM.version()}
                written = self._write_by_7z(job, passes, stack)
            else:
                written = self._write(job, expected, passes, stack)
                versions = {"tarfile": platform.python_version()}
            passes.hashing.finish()
            passes.writing.finish()
            with interface.checking("7z" if self._by_7z else "dpxpres"):
                found = written.read_back.result()
                _require_whole(job, written, found)
        passes.checking.finish()
        job.log(f"Read back: every member matches its source. The TAR's MD5 is {found.md5}.")
        return Packed(found.size, found.md5, written.md5s, versions, sha256=found.sha256)

    def _write(self, job: Job, size: int, passes: _Passes, stack: ExitStack) -> _Written:
        """The first read of the source fills the TAR, and the second or a list gives the MD5s that it must match.

        The whole file's MD5 takes longest, so reading back follows the writing, as far as that is synced.
        """
        syncer, fingerprints = Syncer(job.storage, job.output), Fingerprints(job.output, members.CHUNK)
        with job.storage.new_file(job.output) as file, syncer:
            growing = members.Growing(syncer, size)
            read_back = stack.enter_context(self._reading_back(job, passes, growing, fingerprints.compare))
            out = uncached.Writer(file)

            def write(data: bytes | memoryview) -> None:
                fingerprints.add(data)
                out.write(data)
                syncer.wrote(out.written)

            first = source_files.FirstRead(job.lists.algorithms if job.lists else ())
            writing.write_members(job.source, write, job.threads, _until_failed(read_back, passes.writing), first)
            source = job.vouched_for(first.checksums)
            hashed = _until_failed(read_back, passes.hashing)
            with source_files.second_read(source, job.threads, self._vector, hashed) as second:
                md5s = second.result()
            write(writing.ending(job.source.folder.name, md5s, out.written))
        _log_written(job, md5s)
        syncer.complete()
        return _Written(md5s, read_back, fingerprints)

    def _write_by_7z(self, job: Job, passes: _Passes, stack: ExitStack) -> _Written:
        top = job.source.folder.name
        # 7z cannot add to a TAR without rewriting it, so the manifest takes a pass of its own beforehand.
        md5s = source_files.md5s(job.source, min(job.threads, READERS), passes.hashing, vector=self._vector)
        with source_files.read_again(job.source, md5s, job.threads, self._vector), scratch_folder() as scratch:
            manifest, junk = scratch / own_manifest.name_for(top), scratch / "junk"
            job.storage.write(manifest, own_manifest.render(top, md5s))
            job.storage.write(junk, sevenzip.exclusions([f"{top}/{path}" for path in job.source.inventory.junk]))
            sevenzip.write_tar(job.output, job.source.folder, manifest, junk, self._stall_seconds)
        with job.storage.amended(job.output) as file:
            marked = own_manifest.marked(file.read(tarfile.BLOCKSIZE), job.source.timecodes_jump, by_7z=True)
            file.seek(0)
            file.write(marked)
        _log_written(job, md5s)
        return _Written(md5s, stack.enter_context(self._reading_back(job, passes)), None)

    def _reading_back(
        self, job: Job, passes: _Passes, growing: members.Growing | None = None, tap: Tap | None = None
    ) -> AbstractContextManager[Task[_ReadBack]]:
        def read_back(advance: Advance) -> _ReadBack:
            with (
                # `members.reading` gives the hashing one thread, which is enough for one checksum.
                hashing.Digests(job.algorithms, threaded=len(job.algorithms) > 1) as digests,
                members.reading(job.output, advance, digests, growing, tap) as stream,
            ):
                reading = reader.read(stream, vector=self._vector, gauge=job.gauge)
                found = digests.hexdigests()
                return _ReadBack(reading, stream.tell(), found["md5"], found.get("sha256", ""))

        return meanwhile(read_back, passes.checking)


def _until_failed(read_back: Task[_ReadBack], advance: Advance) -> Advance:
    """An `Advance` that ends its pass once the reading back has failed, as the rest could take hours."""

    def report(amount: int) -> None:
        with interface.checking("dpxpres"):
            read_back.raise_if_failed()
        advance(amount)

    return report


def _log_written(job: Job, md5s: dict[str, str]) -> None:
    job.log(f"Wrote {count_text(len(md5s), 'file')} and their manifest: {job.output.stat().st_size:,} bytes.")


def _require_whole(job: Job, written: _Written, found: _ReadBack) -> None:
    top, reading = job.source.folder.name, found.reading
    missing = [path for path in job.source.inventory.empty_folders if f"{top}/{path}" not in reading.folders]
    if reading.stated is None or missing:
        raise VerificationError(f"{job.output} lacks {some_of(missing) or 'its manifest'}.")
    if job.output.stat().st_size != found.size:
        raise VerificationError(f"{job.output} is not the {found.size:,} bytes that were read back.")
    stored = {path: reading.md5s.get(f"{top}/{path}", md5) for path, md5 in written.md5s.items()}
    if written.fingerprints:
        written.fingerprints.require_all_compared()  # So the TAR holds just what the first read gave.
        source_files.require_as_listed(job.source, stored)
        source_files.require_agreement(job.source, stored, written.md5s)
    elif any(entry.md5 not in (None, stored[entry.path]) for entry in job.source.inventory.files):
        # 7z read the source for itself, and stored other bytes than were proven. See whether the source changed.
        now = source_files.md5s(_unproven(job.source), READERS, unwatched, uncached=True)
        source_files.require_as_listed(job.source, now)
    require_same_files(job.output, reading.proved(), written.md5s)


def _unproven(source: Source) -> Source:
    files = tuple(entry._replace(md5=None) for entry in source.inventory.files)
    return replace(source, inventory=replace(source.inventory, files=files))
