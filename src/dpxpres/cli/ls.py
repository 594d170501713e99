"""The `ls` command, which lists what a .mkv or .tar holds."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from dpxpres.cli.invocation import FailedPaths, Invocation, PathOrObject, examples, pass_invocation, write_json
from dpxpres.system import ltfs
from dpxpres.system.errors import DpxpresError
from dpxpres.system.units import count_text, size_text

if TYPE_CHECKING:
    from dpxpres.containers.ls import ListedSound, Listing

VERSION = 1  # Of the JSON. Keys may be added; removing or changing one takes a new version.
_MOST_SIDECARS = 30


@click.command(epilog=examples("dpxpres ls N_123456_01of01.mkv", "dpxpres ls /mnt/archive --json"))
@click.argument("paths", nargs=-1, required=True, type=PathOrObject(readable=False), metavar="PATH...")
@click.option("--json", "as_json", is_flag=True, help="List every file with its size and MD5, for programs.")
@pass_invocation
def ls_command(invocation: Invocation, paths: Sequence[Path], as_json: bool) -> None:
    """Show what .mkv and .tar files hold.

    A folder means every .mkv and .tar below it. It decodes nothing and checks nothing.
    """
    from dpxpres.config import settings_for_reading
    from dpxpres.containers import ls

    settings, items, failed = settings_for_reading(invocation.settings), [], FailedPaths("file")
    if len(paths) == 1:
        PathOrObject(exists=True).convert(paths[0], None, click.get_current_context())

    files = [*dict.fromkeys(file for path in paths for file in _files(path, failed))]
    for file in ltfs.in_order(files):
        try:
            found = ls.read(file, settings)
        except Exception as error:
            failed.add(file, error)
            continue
        if as_json:
            items.append(_as_json(found))
        else:
            for line in _as_text(found):
                invocation.say(line, hang=len("  Sidecar  "))
    is_one_file = len(paths) == 1 and files == [paths[0]]
    if as_json and (items or not is_one_file):
        listed = items[0] if is_one_file else {"version": VERSION, "items": items, "errors": failed.as_json}
        write_json(listed)
    click.get_current_context().exit(1 if failed else 0)


def _files(path: Path, failed: FailedPaths) -> list[Path]:
    from dpxpres.containers.search import archives_in

    errors: list[Exception] = []
    try:
        files = list(archives_in(path, errors.append)) if path.is_dir() else [path]
    except (DpxpresError, OSError) as error:
        files, errors = [], [error]
    if not (files or errors):
        cure = "Check the path, and mount its volume. For a folder of frames, use `dpxpres qc`."
        errors.append(DpxpresError(f"{path} holds no .mkv or .tar file.", cure))
    for one in errors:
        failed.add(path, one)
    return files


def _as_text(found: "Listing") -> Iterator[str]:
    from dpxpres.containers.recovery.selection import ranges_text
    from dpxpres.containers.recovery.shots import stretches_text

    sizes = {one.path: "size not known" if one.size is None else size_text(one.size) for one in found.files}
    container = "TAR" if found.container == "tar" else "Matroska"
    inside = f"{count_text(len(found.files), 'file')} ({size_text(sum(one.size or 0 for one in found.files))})"
    yield f"{found.file}: {container}, {size_text(found.size)}, holding {inside}"
    for scan in found.scans:
        facts = [f"{count_text(scan.frames, 'frame')} ({ranges_text(scan.numbers)})", scan.format]
        facts += [f"{float(scan.rate):.5g} fps" if scan.rate else None, size_text(scan.size)]
        yield f"  Scan     {scan.folder or '.'}: {', '.join(fact for fact in facts if fact)}"
        if scan.timecodes:
            yield f"           Timecode {stretches_text(scan.timecodes)}"
    for sound in found.sounds:
        yield f"  Sound    {sound.path}: {_sound_text(sound)}{sizes[sound.path]}"
    sidecars = [one.path for one in found.files if one.kind == "sidecar"]
    yield from (f"  Sidecar  {path}: {sizes[path]}" for path in sidecars[:_MOST_SIDECARS])
    if rest := sidecars[_MOST_SIDECARS:]:
        yield f"  and {len(rest):,} more, which --json lists"
    if unproved := sum(one.md5 is None for one in found.files):
        yield f"  It stores no MD5 for {count_text(unproved, 'file')}."


def _sound_text(sound: "ListedSound") -> str:
    if sound.channels is None:
        return ""
    return f"{count_text(sound.channels, 'channel')}, {sound.bits}-bit, {sound.rate} Hz, {sound.seconds:.1f} s, "


def _as_json(found: "Listing") -> dict[str, object]:
    from dpxpres.containers.recovery.selection import ranges

    return {
        "version": VERSION,
        "file": str(found.file),
        "container": found.container,
        "bytes": found.size,
        "scans": [
            {
                "folder": scan.folder,
                "frames": scan.frames,
                "ranges": list(ranges(scan.numbers)),
                "format": scan.format,
                "rate": scan.rate and str(scan.rate),
                "bytes": scan.size,
                "timecodes": [one._asdict() for one in scan.timecodes],
            }
            for scan in found.scans
        ],
        "sounds": [
            {
                "path": one.path,
                "channels": one.channels,
                "bits": one.bits,
                "rate": one.rate,
                "seconds": one.seconds,
            }
            for one in found.sounds
        ],
        "files": [{"path": one.path, "kind": one.kind, "bytes": one.size, "md5": one.md5} for one in found.files],
    }
