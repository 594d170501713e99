"""Defines what every engine and reader offers, and the checks and errors that they share."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Protocol

from dpxpres.qc.gauge import Gauge
from dpxpres.system.audience import Audience
from dpxpres.system.errors import FormatError, VerificationError, some_of
from dpxpres.system.progress import Advance, unwatched
from dpxpres.system.storage import Storage
from dpxpres.tree import access, scans
from dpxpres.tree.findings import Check, Finding
from dpxpres.tree.inventory import Inventory, has_junk_name

Tap = Callable[[bytes | memoryview], object]


@dataclass(frozen=True)
class Source:
    """A folder to pack, and the operator's decisions about it. Names in an output start with `folder.name`."""

    folder: Path  # Absolute.
    inventory: Inventory  # Exactly these files are packed. An MD5 in it is proven, and counts as one read.
    accept_gaps: bool = False
    fps: Fraction | None = None
    findings: Sequence[Finding] = ()  # Of its inspection.

    @property
    def timecodes_jump(self) -> bool:
        """Inside a scan, and not just from one folder to the next."""
        jumps = {path for finding in self.findings if finding.check is Check.TIMECODE for path in finding.files}
        return bool(jumps and jumps - {scan.frames[0].path for scan in scans.find(self.inventory.files)[0]})

    @cached_property
    def audience(self) -> Audience:
        return access.audience_of(self.folder, self.inventory)


@dataclass(frozen=True)
class CodecOptions:
    """The settings that reach the codec."""

    vector: str = "auto"
    cross_check: str = "sample"


DEFAULTS = CodecOptions()


Checksums = Callable[[str], Mapping[str, str]]  # Gives those that one read found for a path, by algorithm.


@dataclass(frozen=True)
class OwedLists:
    """The vendor's lists, where their check waits for the read that packs the source."""

    algorithms: tuple[str, ...]  # What that read is to compute.
    check: Callable[[Checksums], Inventory]  # Returns the inventory with the proven MD5s, or raises.


@dataclass(frozen=True)
class Job:
    source: Source
    output: Path  # A new file, alone in a private folder that the caller removes whatever happens.
    storage: Storage
    threads: int
    log: Callable[[str], None]  # Takes one line for the sequence's own log.
    advance: Advance = unwatched  # Over the whole job, check included, it totals the inventory's size.
    wants_sha256: bool = False
    on_written: Callable[[Path], None] | None = None  # May be given the output once it is whole, before its check.
    gauge: Gauge = field(default_factory=Gauge)  # Is shown every file, in a read that is made anyway.
    lists: OwedLists | None = None

    def vouched_for(self, first_read: Checksums) -> Source:
        """Check any owed lists. A file whose MD5 the result has needs no second read. Raises ListMismatchError."""
        return replace(self.source, inventory=self.lists.check(first_read)) if self.lists else self.source

    @property
    def algorithms(self) -> tuple[str, ...]:
        """The checksums to take of the whole output, all from one read."""
        return ("md5", "sha256") if self.wants_sha256 else ("md5",)


@dataclass(frozen=True)
class Packed:
    """An output that is fsynced, and whose bytes were read back and rebuilt every file of the source."""

    size: int
    md5: str  # The MD5 of the whole output, as read back.
    source_md5s: Mapping[str, str]  # By path inside the folder, each agreed by two separate reads.
    versions: Mapping[str, str]  # By the name of each program and library that wrote it.
    warnings: tuple[str, ...] = ()
    alerts: tuple[str, ...] = ()  # What must reach a person, although the output is intact.
    sha256: str = ""  # Where the job wants it: of the same read as `md5`.


@dataclass(frozen=True)
class Contents:
    """The files that an output holds. The manifest that dpxpres adds to a TAR is not counted among them."""

    md5s: Mapping[str, str] = field(repr=False)  # By name as stored: the folder's name, "/", the path inside it.
    size: int  # The files' total size, or 0 if they were only listed.
    warnings: tuple[str, ...] = ()
    proved: bool = True  # False where the output holds no hashes to compare the rebuilt files with.
    doubts: tuple[str, ...] = ()  # Those of the warnings that other proof of the whole file would answer.
    objections: tuple[str, ...] = ()  # Phrases on where files that match their stored MD5s fail an enclosed list.


class Engine(Protocol):
    name: str
    shares_its_read: bool  # It checks a job's `lists`. An outside program reads the source for itself.

    def obstacle(self, source: Source) -> str | None:
        """Why this engine cannot carry the folder, as a phrase, or None. Reads at most a few headers."""

    def pack(self, job: Job) -> Packed:
        """Write, sync, read back and compare.

        Raises UnsupportedError when another engine should be tried, ToolError when a program gave no
        verdict, SourceChangedError, VerificationError, FormatError or OSError.
        """


class Reader(Protocol):
    """Reads one kind of output, whichever engine or program wrote it."""

    def listing(self, file: Path) -> Contents:
        """The names and hashes that the file states, without decoding anything."""

    def verify(
        self,
        file: Path,
        advance: Advance = unwatched,
        *,
        tap: Tap | None = None,
        threads: int | None = None,
        gauge: Gauge | None = None,
    ) -> Contents:
        """Rebuild every file in memory and compare it with its stored hash.

        `advance` totals the file's size, and `tap` is given every byte of the file, in order.
        `gauge` is shown each rebuilt file.
        """

    def restore(
        self, file: Path, into: Path, storage: Storage, advance: Advance = unwatched, *, tap: Tap | None = None
    ) -> Contents:
        """Verify, writing each file under its stored name in `into`, an empty folder, and nowhere else."""


def require_same_files(file: Path, contents: Contents, source_md5s: Mapping[str, str]) -> None:
    """Raise unless `file` holds exactly the source's files, by path inside the folder and MD5."""
    tops = {name.partition("/")[0] for name in contents.md5s}
    inside_one_folder = len(tops) == 1 and all("/" in name for name in contents.md5s)
    held = {name.partition("/")[2] if inside_one_folder else name: md5 for name, md5 in contents.md5s.items()}
    found = [
        f"{path} differs" if path in held else f"{path} is missing from it"
        for path, md5 in source_md5s.items()
        if held.get(path) != md5
    ]
    found += [
        f"{path} is not in the source" for path in held if path not in source_md5s and not has_junk_name(path)
    ]
    if found:
        raise VerificationError(f"{file} does not match its source: {some_of(found)}.")


class ChangedBytesError(VerificationError):
    """A new file fails a checksum that its writer took in memory, so its bytes changed afterwards."""


@contextmanager
def checking(writer: str) -> Iterator[None]:
    """Turn a reader's error into a VerificationError whose cure suits a new file, written by `writer`.

    The disk is blamed only on proof that bytes changed. Any other fault may be the writer's own.
    """
    try:
        yield
    except ChangedBytesError as error:
        cure = "It reads back differently from how it was written: check that disk, and pack it again."
        raise ChangedBytesError(error.problem, cure) from None
    except (FormatError, VerificationError) as error:
        raise VerificationError(
            f"The new file failed its check: {error.problem}",
            f"The source is untouched. Pack it again. If it fails in the same way, {writer} wrote it wrongly: "
            "please report that, with the output of `dpxpres doctor`.",
        ) from None
