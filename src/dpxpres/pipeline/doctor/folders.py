"""Checks the tree and its storage: the folders, this user's rights in them, renames, locks and room."""

import errno
import os
import secrets
import shlex
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dpxpres.config import Settings, default_size
from dpxpres.pipeline.doctor.findings import Diagnosis, failure, fault, note, ok, problem
from dpxpres.pipeline.run import require_sole_or_shared_locks
from dpxpres.system import locks
from dpxpres.system.errors import DpxpresError, explain, some_of
from dpxpres.system.storage import Storage, free_space, listing
from dpxpres.system.units import size_text
from dpxpres.tree import access
from dpxpres.tree.layout import Layout, Place, Stage
from dpxpres.tree.records import Records


@contextmanager
def probe(folder: Path) -> Iterator[Path]:
    """Write a hidden file in `folder` and remove it afterwards. On a NAS, permission bits prove little."""
    storage, path = Storage(), folder / f".dpxpres-doctor-{secrets.token_hex(4)}"
    try:
        with storage.new_file(path) as file:
            file.write(b"Left by `dpxpres doctor`, and safe to remove.\n")
        yield path
    finally:
        storage.remove_file(path)


def missing(layout: Layout) -> Diagnosis | None:
    init = shlex.join(["dpxpres", "init", str(layout.root)])
    cure = f"Mount its volume or check --root; or else make what is missing with `{init}`."
    try:
        if not layout.root.is_dir():
            return problem("folders", f"{layout.root} does not exist.", cure)
        absent = [
            str(folder.relative_to(layout.root)) for folder in layout.operator_folders if not folder.is_dir()
        ]
    except OSError as error:
        return failure("folders", error, cure)
    return problem("folders", f"{layout.root} lacks {some_of(absent, 4)}.", cure) if absent else None


def permissions(settings: Settings, layout: Layout) -> Iterator[Diagnosis]:
    user = access.user()
    optional = [layout.folder(Place.OVERSIZED), *layout.bookkeeping_folders]  # Stages make these as needed.
    folders = [folder for folder in layout.operator_folders if folder != layout.qc_files]
    folders += filter(os.path.isdir, optional)
    for key in ("ingest_dir", "checksum_dir", "lock_dir", "access_dir"):
        if (folder := getattr(settings, key)) is None:
            continue
        if os.path.isdir(folder):
            folders.append(folder)
        else:
            cure = "Run `dpxpres flock-rebuild`." if key == "lock_dir" else "Mount its volume, or make the folder."
            yield fault(key != "access_dir", key, f"{folder} is missing.", cure)
    refusals = _refusals(folders)
    for (cause, cure), where in refusals.items():
        yield problem("permissions", f"The user {user} cannot write in {some_of(where, 4)}: {cause}.", cure)
    if not refusals:
        yield ok("permissions", f"The user {user} can write in all {len(folders)} folders.")
        yield from _contents(layout, user)


def _refusals(folders: list[Path]) -> dict[tuple[str, str], list[str]]:
    found: dict[tuple[str, str], list[str]] = {}
    for folder in folders:
        try:
            with probe(folder):
                pass
        except OSError as error:
            cure = explain(error).cure or "Check that volume."
            found.setdefault((error.strerror or str(error), cure), []).append(str(folder))
    return found


def _contents(layout: Layout, user: str) -> Iterator[Diagnosis]:
    locks = [layout.locks / name for name in listing(layout.locks, ".lock")]
    reused = [*locks, *map(layout.stage_log, Stage), layout.encoding_errors_log]
    if theirs := [str(file) for file in reused if file.exists() and not os.access(file, os.R_OK | os.W_OK)]:
        text = f"The user {user} cannot write to {some_of(theirs, 3)}, as happens after a run under sudo."
        yield problem("permissions", text, f"Give them back to {user} with `chown`.")
    sequences = [layout.sequence(place, name) for place in Place for name in layout.names(place)]
    if closed := [
        one.name for one in sequences if one.exists() and not os.access(one, os.R_OK | os.W_OK | os.X_OK)
    ]:
        text = f"The user {user} may not move or delete these sequences: {some_of(closed, 5)}."
        yield note("permissions", text, f"Give {user} write access to those folders.")


def one_file_system(layout: Layout) -> Iterator[Diagnosis]:
    """Check that sequences can be renamed between stages, by trying: even two mounts of one device refuse."""
    moves = {
        layout.folder(Place.ASSESS): [layout.folder(place) for place in Place if place is not Place.ASSESS],
        layout.mkv_cooked: [layout.mkv_killed, layout.mkv_logs],
        layout.tarred_files: [layout.tar_failures, layout.tar_logs],
    }
    moves[layout.folder(Place.ASSESS)] += [layout.current_errors, layout.cutting.parent]
    apart, tried = False, False
    for origin, targets in moves.items():
        outcomes = {target: _renames(origin, target) for target in targets if target.is_dir()}
        tried |= True in outcomes.values()
        if others := [str(target) for target, outcome in outcomes.items() if outcome is False]:
            apart = True
            text = f"Nothing can be moved from {origin} to {some_of(others, 4)}: they are on different mounts."
            yield problem("file system", text, "Put them on one file system. Sequences are renamed, never copied.")
    if tried and not apart:
        yield ok("file system", "Sequences can be renamed from stage to stage.")


def _renames(origin: Path, target: Path) -> bool | None:
    """Whether a file can be renamed from `origin` to `target`. None for a fault that `permissions` reports."""
    storage = Storage()
    try:
        with probe(origin) as file:
            try:
                storage.move(file, target / file.name)
            finally:
                storage.remove_file(target / file.name)
    except OSError as error:
        return False if error.errno == errno.EXDEV else None
    return True


def locking(settings: Settings, layout: Layout) -> Iterator[Diagnosis]:
    folder = layout.locks if layout.locks.is_dir() else layout.script_logs
    cure = "Mount the volume with locking turned on."
    with probe(folder) as file:
        with locks.exclusive(file):
            excludes = locks.is_held(file)
        if not excludes or locks.is_held(file):
            yield problem("locks", f"A lock in {folder} does not keep a second run out.", cure)
            return
    require_sole_or_shared_locks(settings, layout)
    yield ok("locks", "A lock on the tree's volume keeps a second run out.")


def space(settings: Settings, layout: Layout) -> Iterator[Diagnosis]:
    """Check that the largest queued sequence fits uncompressed, as nobody knows how much it will shrink."""
    queued = {queue: _largest(layout, queue) for queue in (Place.COOK, Place.WRAP)}
    needs = {
        layout.mkv_cooked: queued[Place.COOK],
        layout.tarred_files: queued[Place.WRAP],
        settings.ingest_dir: max(queued.values()),
    }
    volumes: dict[int, list[Path]] = {}
    for folder in filter(os.path.isdir, needs):
        volumes.setdefault(folder.stat().st_dev, []).append(folder)
    for folders in volumes.values():
        free, (size, name) = free_space(folders[0]), max(needs[folder] for folder in folders)
        text = f"{size_text(free)} for {', '.join(folder.name for folder in folders)}"
        if free < size:
            yield problem("free space", f"{text}, and {name} needs {size_text(size)}.", "Free some space there.")
        elif free < min(settings.max_output, default_size("max_output")):
            yield note("free space", f"{text}. A sequence larger than that would have to wait for room.")
        else:
            yield ok("free space", f"{text}.")


def _largest(layout: Layout, queue: Place) -> tuple[int, str]:
    records, sizes = Records(layout, Storage()), [(0, "")]
    for name in layout.names(queue):
        with suppress(DpxpresError, OSError):
            if (record := records.load(name)) and record.assessment and not (record.output or record.attempt):
                sizes.append((record.assessment.size, name))
    return max(sizes)
