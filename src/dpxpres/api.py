"""The interface for scripts: `dpxpres.pack`, `dpxpres.ls`, `dpxpres.verify` and `dpxpres.unwrap`.

Each does what the command of its name does, and raises DpxpresError where the command would fail. Like the
command, it loads only the modules that it needs.
"""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Literal

import dpxpres.containers.ls
from dpxpres import config
from dpxpres.config import settings_for_reading
from dpxpres.containers.ls import Listing
from dpxpres.containers.recovery.selection import Selection, ranges
from dpxpres.system import units
from dpxpres.system.errors import DpxpresError, UsageError, explain
from dpxpres.system.s3 import local_output, path_from
from dpxpres.tree.findings import checks_named

__all__ = ["Listing", "PackResult", "UnwrapResult", "VerifyResult", "ls", "pack", "unwrap", "verify"]


@dataclass(frozen=True)
class PackResult:
    """A file that is on the disk, and that rebuilt every file of the folder when it was read back."""

    file: Path
    size: int
    md5: str
    md5s: Mapping[str, str] = field(repr=False)  # Of each file in it, by stored name: "FOLDER/path/in/it".
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class VerifyResult:
    """The files that were rebuilt."""

    md5s: Mapping[str, str] = field(repr=False)  # By stored name.
    size: int  # Of those files together.
    proved: bool  # False if `unwrap` restored what it could not verify. `verify` raises instead.
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class UnwrapResult(VerifyResult):
    """The files that were restored."""

    paths: tuple[Path, ...]  # What appeared directly in the target folder. For a file of ours, one folder.
    # What a salvage could not restore. The folder is whole if all three are empty.
    lost: Mapping[str, str] = field(default_factory=dict)  # Why, by stored name.
    unproved: tuple[str, ...] = ()  # Written with ".unproved" after the file's name and the top folder's.
    gaps: tuple[str, ...] = ()  # Sentences on where files may be lost whose names are lost too.
    excerpts: tuple[Path, ...] = ()  # The new files that `sound` made. `md5s` and `size` leave them out.

    @property
    def is_whole(self) -> bool:
        return not (self.lost or self.unproved or self.gaps)


def pack(
    folder: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    engine: Literal["auto", "rawcooked", "builtin"] | None = None,
    fps: str | float | Fraction | None = None,
    accept: str | Iterable[str] = (),
    accept_gaps: bool = False,
    ignore_manifest: bool = False,
) -> PackResult:
    """Pack `folder` into `output`, a new .mkv or .tar, and verify it. The folder is left as it is.

    `engine` replaces the setting of that name, and `fps` the frame rate in the frames' headers.
    A folder that the pipeline would hold is not packed, unless `accept` names each check that it fails.
    `accept_gaps` is the same as `accept="gap"`.
    Unless `ignore_manifest`, a folder that differs from its vendor's checksums is not packed.
    """
    from dpxpres.containers import pack as packing

    try:
        rate = None if fps is None else units.parse_rate(str(fps))
    except ValueError as error:
        raise UsageError(f"fps cannot be {fps!r}: {error}.") from None
    checks = checks_named([*_each(accept), *["gap"] * accept_gaps])
    with _explained():
        source, file = Path(os.path.abspath(folder)), Path(os.path.abspath(local_output(output)))
        settings = config.load(options={"engine": engine})
        listed, packed = packing.pack(
            source, file, settings, accept=checks, fps=rate, ignore_manifest=ignore_manifest
        )
    omitted = packing.left_out(listed, keeps_empty_folders=file.suffix.lower() == ".tar")
    md5s = {f"{source.name}/{path}": md5 for path, md5 in packed.source_md5s.items()}
    return PackResult(file, packed.size, packed.md5, md5s, (*omitted, *packed.warnings, *packed.alerts))


def verify(file: str | os.PathLike[str], *, against: str | os.PathLike[str] | None = None) -> VerifyResult:
    """Rebuild in memory every file in a .mkv or .tar, and compare each with the MD5 stored for it.

    The whole file must match its checksum file or the tree's record, where there is one.
    A file that checksums do not cover does not pass.
    With `against`, the files must also be exactly the files of that folder.
    """
    from dpxpres.containers import verify as verifying
    from dpxpres.containers import whole_file

    with _explained():
        settings = settings_for_reading(config.load)
        folder, path = None if against is None else Path(against), path_from(file)
        contents = verifying.verify(path, folder, settings, whole_file.Lookup(settings).of(path))
    contents.require_proved(path)
    return VerifyResult(contents.md5s, contents.size, contents.proved, contents.warnings)


def unwrap(
    file: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    into: str | os.PathLike[str],
    *,
    frames: str | Iterable[int] | None = None,
    timecode: str | Iterable[str] = (),
    handles: int = 0,
    sound: bool = False,
    only: str | Iterable[str] = (),
    salvage: bool = False,
    join: bool = False,
) -> UnwrapResult:
    """Restore the folder in a .mkv or .tar as `into`/NAME. It appears once all of it has been checked.

    `frames`, `timecode` and `only` choose some of its files, and `handles` adds frames at each end of a range.
    `sound` adds each range's stretch of sound. With `salvage`, damage raises no error: see `is_whole`.
    `file` may be a list: of damaged copies with `salvage`, or of the pieces of a split with `join`.
    """
    from dpxpres.containers.unwrap import restore

    files = list(map(path_from, [file] if isinstance(file, str | os.PathLike) else file))
    if frames is not None and not isinstance(frames, str):
        frames = ",".join(f"{first}-{last}" for first, last in ranges(sorted(set(frames))))
    selection = Selection.of(() if frames is None else [frames], _each(only), _each(timecode), handles, sound)
    with _explained():
        settings = settings_for_reading(config.load)
        paths, got = restore(files, local_output(into), settings, selection, salvage=salvage, join=join)
    excerpts = tuple(paths[0].parent / name for name in got.excerpts)
    return UnwrapResult(
        got.md5s, got.size, got.proved, got.warnings, tuple(paths), got.lost, got.unproved, got.gaps, excerpts
    )


def ls(file: str | os.PathLike[str]) -> Listing:
    """What a .mkv or .tar says that it holds. Nothing is decoded or checked."""
    with _explained():
        return dpxpres.containers.ls.read(path_from(file), settings_for_reading(config.load))


def _each(given: str | Iterable[str]) -> Iterable[str]:
    return [given] if isinstance(given, str) else given


@contextmanager
def _explained() -> Iterator[None]:
    """Give a system error our shape, so that a script has one kind of error to catch."""
    try:
        yield
    except DpxpresError:
        raise
    except OSError as error:
        raise explain(error) from error
