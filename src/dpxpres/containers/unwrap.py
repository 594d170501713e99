"""Restores an archive in a hidden folder, and moves it into place once all of it has been checked."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from dpxpres.config import Settings
from dpxpres.containers import choice, tape_order, verify, whole_file
from dpxpres.containers.interface import Contents, Tap
from dpxpres.containers.recovery import source
from dpxpres.containers.recovery.restored_files import UNPROVED, Restored
from dpxpres.containers.recovery.selection import EVERYTHING, Selection
from dpxpres.system import audience, progress
from dpxpres.system.errors import FormatError, UsageError, VerificationError, some_of
from dpxpres.system.storage import Storage, require_free, workplace

_SALVAGE = "`dpxpres unwrap --salvage` restores every file in it that is intact."


def unwrap(file: Path, into: Path, settings: Settings | None = None) -> tuple[list[Path], Contents]:
    return restore([file], into, settings)


def restore(
    files: Sequence[Path],
    into: Path,
    settings: Settings | None = None,
    selection: Selection = EVERYTHING,
    *,
    salvage: bool = False,
    join: bool = False,
) -> tuple[list[Path], Restored]:
    """Returns what appeared in `into`. Several files are pieces with `join`, and otherwise copies to `salvage`."""
    files = list({os.path.realpath(file): file for file in files}.values())
    if not files or (len(files) > 1 and not (salvage or join)):
        raise UsageError(
            f"{len(files)} files were given, where one is restored at a time.",
            "Give --join for the pieces of a split, or --salvage for damaged copies of one file.",
        )
    if salvage and (selection.timecodes or selection.sound):
        raise UsageError(
            "--timecode and --sound cannot go with --salvage: they rely on headers that may be damaged.",
            "Choose the frames with --frames, and the whole sound with --only.",
        )
    storage, into = Storage().limited_to(audience.of(files)), Path(os.path.abspath(into))
    lookup, is_partial = whole_file.Lookup(settings), bool(selection or salvage)
    with tape_order.prepared(files, None if is_partial else lookup, indexes=join or bool(selection)):
        return _restore(files, into, storage, settings, lookup, selection, salvage, join)


def _restore(
    files: Sequence[Path],
    into: Path,
    storage: Storage,
    settings: Settings | None,
    lookup: whole_file.Lookup,
    selection: Selection,
    salvage: bool,
    join: bool,
) -> tuple[list[Path], Restored]:
    whole = partial(_judged, lookup, storage, settings)
    work_on: Callable[[Path], Restored]
    if join:
        from dpxpres.containers.join import join_pieces  # A plain restore need not wait for this to load.

        work_on = partial(join_pieces, files, into, storage, settings, selection, salvage, whole)
    elif salvage or selection:
        work_on = partial(_some, files, into, storage, settings, selection, salvage)
    else:
        work_on = partial(_all, files[0], into, settings, whole)
    with source.opened(files[0], forgiving=salvage) as first:  # Another kind of file is refused at once.
        choice.reader_by_start(files[0], first.read(0, 512), settings)
    Storage().make_folder(into, below=Path("/"))
    with workplace(storage, into / files[0].name) as work:
        try:
            restored = work_on(work)
        except (FormatError, VerificationError) as error:
            if not salvage and "--salvage" not in error.cure and "rawcooked" not in error.cure.lower():
                error.cure = f"{error.cure} {_SALVAGE}".strip()
                error.args = (error.problem, error.cure)
            raise
        tops = sorted(os.listdir(work))
        for top in tops:
            require_free(into / top)
        storage.move_all((work / top, into / top) for top in tops)
    return [into / top for top in tops], restored


def _judged(
    lookup: whole_file.Lookup, storage: Storage, settings: Settings | None, file: Path, work: Path
) -> Restored:
    """Restore all of one file, with the verdict that `verify` would give."""

    def read(tap: Tap | None) -> Contents:
        with progress.meter(f"Restoring {file.name}", file.stat().st_size) as advance:
            return choice.reader(file, settings).restore(file, work, storage, advance, tap=tap)

    found = verify.judge(file, lookup.of(file), read)
    return Restored(found.md5s, found.size, found.warnings, found.proved)


def _all(
    file: Path, into: Path, settings: Settings | None, whole: Callable[[Path, Path], Restored], work: Path
) -> Restored:
    # The folder inside is usually named like the file. If that name is taken, check now, not after hours of work.
    if os.path.lexists(into / file.stem):
        for top in {name.partition("/")[0] for name in choice.reader(file, settings).listing(file).md5s}:
            require_free(into / top)
    return whole(file, work)


def _some(
    files: Sequence[Path],
    into: Path,
    storage: Storage,
    settings: Settings | None,
    selection: Selection,
    salvage: bool,
    work: Path,
) -> Restored:
    from dpxpres.containers.recovery import excerpts, restoring

    with restoring.opened(files, settings, salvages=salvage) as film:
        origin, sparingly = some_of([str(file) for file in files], 3), film.may_skip_starts
        chosen = selection.choose(film.names, origin, film.starts, sparingly=sparingly, may_lack=bool(film.gaps))
        for top in {name.partition("/")[0] for name in chosen.names}:
            for name in (top, top + UNPROVED) if salvage else (top,):
                require_free(into / name)
        restored = film.restore(work, storage, chosen.names if selection else None)
        restored = excerpts.cut(work, storage, chosen, restored, film.rate_of)
    return replace(restored, warnings=(*chosen.warnings, *restored.warnings))
