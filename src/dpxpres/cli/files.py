"""Commands for single files, outside any tree: `pack`, `verify` and `unwrap`."""

import logging
import os
from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING

import click

from dpxpres.cli.invocation import (
    Invocation,
    LocalOutput,
    PathOrObject,
    engine_option,
    examples,
    fps_option,
    json_option,
    pass_invocation,
    write_json,
)
from dpxpres.system import ltfs
from dpxpres.system.errors import DpxpresError, FormatError, VerificationError, all_of, explain, some_of
from dpxpres.system.s3 import S3Path
from dpxpres.system.units import count_text, size_text

if TYPE_CHECKING:
    from dpxpres.containers.recovery.restored_files import Restored
    from dpxpres.containers.verify import Verified
    from dpxpres.containers.whole_file import Lookup

log = logging.getLogger(__name__)
VERSION = 1  # Of the JSON. Keys may be added; removing or changing one takes a new version.


@click.command(epilog=examples("dpxpres pack N_123456_01of01 -o N_123456_01of01.mkv --fps 18"))
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("-o", "--output", required=True, type=LocalOutput(), metavar="FILE",
              help="The .mkv or .tar to write. Never overwritten.")  # fmt: skip
@engine_option
@fps_option
@click.option("--accept", multiple=True, metavar="CHECK",
              help="Pack it despite the findings of this check, such as `gap`. May be repeated.")  # fmt: skip
@click.option("--accept-gaps", is_flag=True, help="The same as --accept gap.")
@click.option("--ignore-manifest", is_flag=True, help="Do not check the vendor's lists of checksums.")
@click.option("--checksum-file", is_flag=True,
              help="Also write FILE.md5, and FILE.sha256 if the setting `checksums` has it.")  # fmt: skip
@pass_invocation
def pack_command(
    invocation: Invocation,
    folder: Path,
    output: Path,
    engine: str | None,
    fps: Fraction | None,
    accept_gaps: bool,
    accept: Sequence[str],
    checksum_file: bool,
    ignore_manifest: bool,
) -> None:
    """Pack one folder into one verified .mkv or .tar.

    Needs no tree and applies no policy. The folder is left as it is.
    """
    from dpxpres.containers.pack import pack
    from dpxpres.tree.findings import checks_named

    settings = invocation.settings(engine=engine)
    listed, packed = pack(
        folder,
        output,
        settings,
        accept=checks_named([*accept, *["gap"] * accept_gaps]),
        fps=fps,
        checksum_file=checksum_file,
        ignore_manifest=ignore_manifest,
    )
    for warning in (*packed.warnings, *packed.alerts):
        log.warning("%s", warning)
    share = f" ({packed.size / listed.size:.1%} of the source)" if listed.size else ""
    files = count_text(len(listed.files), "file")
    digests = f"MD5 {packed.md5}" + (f", SHA-256 {packed.sha256}" if packed.sha256 else "")
    invocation.say(f"{output}: {files} packed and verified, {size_text(packed.size)}{share}, {digests}")


@click.command(epilog=examples("dpxpres verify /mnt/archive", "dpxpres verify MyFilm.mkv --against MyFilm"))
@click.argument("paths", nargs=-1, required=True, type=PathOrObject(readable=False), metavar="PATH...")
@click.option("--against", type=click.Path(exists=True, file_okay=False, path_type=Path), metavar="FOLDER",
              help="Also compare with this source folder.")  # fmt: skip
@json_option
@pass_invocation
def verify_command(invocation: Invocation, paths: Sequence[Path], against: Path | None, as_json: bool) -> None:
    """Check the fixity of .mkv and .tar files.

    Rebuilds each file inside, without writing it, and compares it with its stored MD5. The .mkv or .tar itself
    is compared with its checksum file or the tree's record, where there is one. A folder means every .mkv and
    .tar below it, and every one that its lists name. Only a file that is proved passes. A PATH may be
    s3://BUCKET/KEY or s3://BUCKET/PREFIX.
    """
    from dpxpres.config import settings_for_reading
    from dpxpres.containers import whole_file
    from dpxpres.containers.verify import REPAIR, verify

    if len(paths) == 1:
        PathOrObject(exists=True).convert(paths[0], None, click.get_current_context())
    settings = settings_for_reading(invocation.settings)
    lookup, results = whole_file.Lookup(settings), []
    for file, found in _files(paths, lookup):
        try:
            outcome = found or verify(file, against, settings, lookup.of(file))
            if not isinstance(outcome, DpxpresError):
                outcome.require_proved(file)
        except (FormatError, VerificationError) as error:
            if not against and "rawcooked" not in error.cure.lower():
                error.cure = f"{error.cure} {REPAIR}".strip()
            outcome = error
        except Exception as error:
            outcome = explain(error)
        if isinstance(outcome, DpxpresError) and outcome.exit_code != 1:
            raise outcome
        results.append(_as_json(file, outcome))
        if isinstance(outcome, DpxpresError):
            log.error("%s", outcome if str(file) in outcome.problem else f"{file}: {outcome}")
            if not as_json and (len(paths) > 1 or file != paths[0] or os.path.isdir(file)):
                invocation.say(f"{file}: FAILED.", tone="bad")
            continue
        for warning in outcome.warnings:
            log.warning("%s", warning)
        if not as_json:
            invocation.say(_line(file, outcome))
    failed = sum(not result["ok"] for result in results)
    if as_json:
        write_json({"version": VERSION, "files": results})
    elif len(results) > 1:
        log.info("%s", f"{len(results) - failed:,} passed, and {failed:,} failed.")
    click.get_current_context().exit(1 if failed else 0)


def _files(paths: Sequence[Path], lookup: "Lookup") -> Iterator[tuple[Path, DpxpresError | None]]:
    """Each file once, and with its error each that is listed but absent, or that could not be searched or read."""
    from dpxpres.containers import tape_order
    from dpxpres.containers.search import archives_in

    searched: list[tuple[Path, list[Path], list[Path]]] = []
    for path in paths:
        errors: list[OSError] = []
        folders: list[Path] = []
        try:
            files = list(archives_in(path, errors.append, folders.append)) if path.is_dir() else [path]
        except DpxpresError as error:  # One bucket that cannot be reached does not stop the other paths.
            yield path, error
            continue
        yield from (
            (path if isinstance(path, S3Path) else Path(error.filename), explain(error)) for error in errors
        )
        files += lookup.passed_over(path, folders, files) if folders and not files else ()
        if not (files or errors):
            yield (
                path,
                DpxpresError(f"{path} holds no .mkv or .tar file.", "Check the path, and mount its volume."),
            )
        searched.append((path, folders, files))
    found: dict[Path, Path] = {}
    for file in (file for _, _, files in searched for file in files):
        found.setdefault(file.absolute(), file)
    with tape_order.prepared([*found], lookup, [one for _, folders, _ in searched for one in folders]):
        for path, folders, files in searched:  # Only now, as the lists on a tape have been read in their order.
            files += lookup.passed_over(path, folders, files) if folders else ()
            for file in files:
                found.setdefault(file.absolute(), file)
        yield from ((file, None) for file in ltfs.in_order(found.values()))
        for path, folders, files in searched:
            for file, fault in lookup.faults(path, folders, files).items() if folders else ():
                if file not in found:
                    found[file] = file
                    yield file, fault


def _line(file: Path, verified: "Verified") -> str:
    outcome = f", matching {all_of(verified.inside)}" if verified.inside else ""
    whole = f" The whole file matches {all_of(verified.matched)}." if verified.matched else ""
    return (
        f"{file}: {count_text(len(verified.md5s), 'file')} ({size_text(verified.size)}) rebuilt{outcome}.{whole}"
    )


def _as_json(file: Path, outcome: "Verified | DpxpresError") -> dict[str, object]:
    error, verified = (outcome, None) if isinstance(outcome, DpxpresError) else (None, outcome)
    return {
        "file": str(file),
        "ok": error is None,
        "proved": bool(verified and verified.proved),
        "files": verified and len(verified.md5s),
        "bytes": verified and verified.size,
        "matched": list(verified.matched) if verified else [],
        "warnings": list(verified.warnings) if verified else [],
        "problem": error and error.problem,
        "cure": error and error.cure,
    }


@click.command(
    epilog=examples(
        "dpxpres unwrap MyFilm.mkv -o restored",
        "dpxpres unwrap MyFilm.mkv -o stills --frames 86400-86409",
        "dpxpres unwrap MyFilm.mkv -o shot --timecode 01:00:01:00-01:00:09:07",
        "dpxpres unwrap --salvage tape1/MyFilm.mkv tape2/MyFilm.mkv -o restored",
        "dpxpres unwrap --join N_123456_0?of03.mkv -o restored",
    )
)
@click.argument(
    "files", nargs=-1, required=True, type=PathOrObject(exists=True, dir_okay=False), metavar="FILE..."
)
@click.option("-o", "--output", required=True, type=LocalOutput(file_okay=False), metavar="DIR",
              help="Where the folder is restored, as DIR/NAME.")  # fmt: skip
@click.option("--frames", multiple=True, metavar="A-B",
              help="Only these frames, by the numbers in their names: 86400-86409 or 1,5,9.")  # fmt: skip
@click.option("--timecode", "timecodes", multiple=True, metavar="A-B",
              help="Only these frames, by the timecodes in their headers. B is included.")  # fmt: skip
@click.option("--handles", type=int, default=0, metavar="N", help="Add N frames at each end of each range.")
@click.option("--sound", is_flag=True, help="Also cut the sound for each range, into DIR/NAME.excerpts.")
@click.option("--only", multiple=True, metavar="GLOB", help="Only the files whose paths fit, such as '*.wav'.")
@click.option(
    "--salvage", is_flag=True, help="Restore what is intact in a damaged file, or in several copies of it."
)
@click.option("--join", is_flag=True, help="Make the pieces of a split into the folder that was delivered.")
@pass_invocation
def unwrap(
    invocation: Invocation,
    files: Sequence[Path],
    output: Path,
    frames: Sequence[str],
    timecodes: Sequence[str],
    handles: int,
    sound: bool,
    only: Sequence[str],
    salvage: bool,
    join: bool,
) -> None:
    """Restore the folder in a .mkv or .tar, and check it.

    It never overwrites, and the folder appears only once it is checked. It exits 0 only if all is restored
    and proved. With --salvage it lists the files that it could not restore.
    """
    from dpxpres.config import settings_for_reading
    from dpxpres.containers.recovery.selection import Selection
    from dpxpres.containers.unwrap import restore

    selection = Selection.of(frames, only, timecodes, handles, sound)
    settings = settings_for_reading(invocation.settings)
    paths, restored = restore(files, output, settings, selection, salvage=salvage, join=join)
    for warning in restored.warnings:
        log.warning("%s", warning)
    outcome = "restored and verified" if restored.proved else "restored, but not verified"
    amount = f"{count_text(len(restored.md5s), 'file')} ({size_text(restored.size)})"
    made = {name.partition("/")[0] for name in restored.excerpts}
    originals = [path for path in paths if path.name not in made]
    if shown := [
        str(path) for path in originals if restored.md5s and not (salvage and path.suffix == ".unproved")
    ]:
        invocation.say(f"{some_of(shown, 3)}: {amount} {outcome}.")
    for name, how in restored.excerpts.items():
        invocation.say(f"{paths[0].parent / name}: a new file, cut from sound that {how}.")
    if not restored.is_whole:
        _list_losses(restored, paths)
    elif not restored.proved:
        log.error("What was restored is not verified. Compare it with another source before you rely on it.")
    click.get_current_context().exit(0 if restored.is_whole and restored.proved else 1)


def _list_losses(restored: "Restored", paths: Sequence[Path]) -> None:
    for name, why in restored.lost.items():
        log.error("Lost: %s %s.", name, why)
    for name in restored.unproved:
        log.error("Unproved: %s has no checksum that could prove it.", name)
    for gap in restored.gaps:
        log.error("%s", gap)
    counts = [f"{count_text(len(restored.md5s), 'file')} restored", f"{len(restored.lost):,} known to be lost"]
    if restored.unproved:
        where = some_of([str(path) for path in paths if path.suffix == ".unproved"], 3)
        counts.append(f"{len(restored.unproved):,} unproved and kept apart in {where}")
    log.error("The folder is not whole: %s. If there is another copy, give both to --salvage.", ", ".join(counts))
