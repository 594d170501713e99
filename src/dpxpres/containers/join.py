"""Joins the pieces of a split into the folder that was delivered, for `unwrap --join`.

The notes that the cuts left in the pieces say whether they make up one folder, and what it was called.
"""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from dpxpres.config import Settings
from dpxpres.containers import destination, enclosed_manifests
from dpxpres.containers.enclosed_manifests import Enclosed
from dpxpres.containers.recovery import excerpts, restoring
from dpxpres.containers.recovery.restored_files import UNPROVED, Restored, unproved_name
from dpxpres.containers.recovery.restoring import OpenCopies
from dpxpres.containers.recovery.selection import Selection
from dpxpres.qc import manifests
from dpxpres.system import hashing, ltfs
from dpxpres.system.errors import DpxpresError, UsageError, VerificationError, some_of
from dpxpres.system.storage import Storage, require_free
from dpxpres.tree import piece_notes, scans
from dpxpres.tree.names import Part
from dpxpres.tree.piece_notes import NotedCut

_LARGEST_NOTE = 16 << 20


@dataclass(frozen=True)
class _NotedPiece:
    origin: str  # Its file, for messages.
    name: str  # Of its folder, which a later cut may have renumbered.
    notes: Mapping[str, bytes]  # Every file that is named like a note, by stored name.


@dataclass(frozen=True)
class _JoinPlan:
    name: str
    notes: frozenset[str]  # The stored names of the notes that the cuts added.
    note_sizes: Mapping[str, int]
    warnings: tuple[str, ...]
    counts_frames: bool  # Whether the notes say which frames the folder had. Those of the BFI's scripts do not.
    is_one_cut: bool  # Whether the notes prove it. Those of earlier releases and of the BFI's scripts cannot.


@dataclass(frozen=True)
class _Note:
    cut: NotedCut
    place: int | None  # Among the cut's pieces, from 0. The BFI's scripts did not say.
    path: str


@dataclass(frozen=True)
class _JoinedFolder:
    origin: str
    name: str
    notes: tuple[_Note, ...]  # The latest cut last.


@dataclass(frozen=True)
class _Piece:
    files: Sequence[Path]  # Several where damaged copies are salvaged.
    film: OpenCopies
    top: str


def join_pieces(
    files: Sequence[Path],
    into: Path,
    storage: Storage,
    settings: Settings | None,
    selection: Selection,
    salvage: bool,
    whole: Callable[[Path, Path], Restored],
    work: Path,
) -> Restored:
    """Leave the joined folder in `work`. No frame is decoded until every piece is known to be here.

    `whole` restores all of one file into a folder, and judges it.
    """
    scratch = work / ".pieces"
    storage.make_folder(scratch)
    with ExitStack() as stack:
        pieces = ltfs.in_order(_pieces(stack, files, settings, salvage), lambda piece: piece.files[0])
        plan = _plan_join([_with_notes(one, scratch / f"notes{n}", storage) for n, one in enumerate(pieces)])
        top = destination.tidy(plan.name, files[0])
        if "/" in top or top.startswith("."):
            raise DpxpresError(
                f"The note in {files[0]} gives '{top}' as the folder's name.", "Unwrap each by itself."
            )
        for name in (top, top + UNPROVED):
            require_free(into / name)

        def joined(name: str) -> str:
            return f"{top}/{name.partition('/')[2]}" if "/" in name else name

        kept = [{name for name in one.film.names if name.startswith(f"{one.top}/")} - plan.notes for one in pieces]
        every = {joined(name) for held in kept for name in held}
        gaps = tuple(gap for one in pieces for gap in one.film.gaps)

        def starts(names: Sequence[str]) -> Iterator[tuple[str, bytes]]:
            asked = set(names)
            for piece, held in zip(pieces, kept, strict=True):
                for name, start in piece.film.starts([name for name in held if joined(name) in asked]):
                    yield joined(name), start

        sparingly = all(piece.film.may_skip_starts for piece in pieces)
        chosen = selection.choose(every, top, starts, sparingly=sparingly, may_lack=bool(gaps))
        heard = {pairing.shot.names[0] for pairing in chosen.pairings}
        rates = {
            joined(name): piece.film.rate_of(name)
            for piece, held in zip(pieces, kept, strict=True)
            for name in held
            if joined(name) in heard
        }
        results = []
        for number, (piece, held) in enumerate(zip(pieces, kept, strict=True)):
            wanted = {name for name in held if joined(name) in chosen.names} if selection else None
            if wanted != set():
                storage.make_folder(folder := scratch / str(number))
                in_part = salvage or wanted is not None
                results.append(
                    piece.film.restore(folder, storage, wanted) if in_part else whole(piece.files[0], folder)
                )
                for note in plan.notes:
                    storage.remove_file(folder / note)
                    storage.remove_file(folder / unproved_name(note))
                for name in os.listdir(folder):
                    target = {piece.top: top, piece.top + UNPROVED: top + UNPROVED}.get(name, name)
                    storage.move_all(list(_merging(folder / name, work / target, piece.files[0])))
    size = sum(one.size for one in results) - sum(
        plan.note_sizes[name] for one in results for name in plan.notes & one.md5s.keys()
    )
    storage.remove_tree(scratch)
    md5s = {joined(name): md5 for one in results for name, md5 in one.md5s.items() if name not in plan.notes}
    warnings = [*plan.warnings, *chosen.warnings, *(warning for one in results for warning in one.warnings)]
    is_one_cut = plan.is_one_cut or (not selection and _listed_together(work, md5s, plan, salvage))
    if not is_one_cut:
        warnings.append(
            f"The pieces of {top} fit together, but their notes are too old to prove that they came from one cut, "
            "and no manifest in them does. Check that this film was delivered only once."
        )
    restored = Restored(
        md5s,
        size,
        tuple(warnings),
        is_one_cut and all(one.proved for one in results),
        lost={joined(name): why for one in results for name, why in one.lost.items() if name not in plan.notes},
        unproved=tuple(joined(name) for one in results for name in one.unproved if name not in plan.notes),
        gaps=tuple(dict.fromkeys((*gaps, *(gap for one in results for gap in one.gaps)))),
    )
    return excerpts.cut(work, storage, chosen, restored, rates.get)


def _listed_together(work: Path, md5s: Mapping[str, str], plan: _JoinPlan, salvage: bool) -> bool:
    """Whether one manifest from before the cut has every joined frame, which proves them to be one delivery's."""

    def text(name: str) -> bytes:
        with open(work / name, "rb") as file:
            start = file.read(manifests.START)
            return start + file.read(manifests.LARGEST) if enclosed_manifests.may_be_one(name, start) else b""

    frames = set(filter(scans.is_frame, md5s))
    enclosed = Enclosed(md5s, ((name, data) for name in md5s if name not in frames and (data := text(name))))
    for name in enclosed.want(md5s):
        with enclosed.digesting(name) as digests, open(work / name, "rb") as file:
            while block := file.read(hashing.BLOCK):
                for digest in digests:
                    digest.update(block)
    verdict = enclosed.verdict(md5s)
    if (differing := [claim for claim in verdict.differing if scans.is_frame(claim.paths[0])]) and not salvage:
        raise VerificationError(
            f"The pieces may come from different deliveries: {differing[0].manifest} has another checksum for "
            f"{some_of([claim.paths[0] for claim in differing], 3)}.",
            "Give the pieces of one delivery. If that manifest is known to be wrong, add --salvage.",
        )
    absent = [] if plan.counts_frames else list(filter(scans.is_frame, enclosed.absent(verdict)))
    if absent and not salvage:
        raise VerificationError(
            f"No piece holds {some_of(absent, 3)}, which the manifest of {plan.name} lists.",
            "Look for other copies of the pieces. To join them as they are, add --salvage.",
        )
    listed = ({path for claim in claims for path in claim.paths} for claims in enclosed.claims.by_list.values())
    return not absent and frames <= verdict.vouched and any(frames <= paths for paths in listed)


def _pieces(stack: ExitStack, files: Sequence[Path], settings: Settings | None, salvage: bool) -> list[_Piece]:
    by_top: dict[str, list[tuple[Path, OpenCopies]]] = defaultdict(list)
    for file in ltfs.in_order(files):
        film = stack.enter_context(restoring.opened([file], settings, salvages=salvage))
        tops = {name.partition("/")[0] for name in film.sure_names if "/" in name}
        if not tops and film.gaps:
            raise DpxpresError(
                film.gaps[0], "Put another copy of that piece in its place, or salvage each piece by itself."
            )
        if len(tops) != 1:
            raise DpxpresError(f"{file} does not hold one folder, as a piece of a split does.", "Leave it out.")
        by_top[tops.pop()].append((file, film))
    pieces = []
    for top, found in sorted(by_top.items()):
        copies, film = [file for file, _ in found], found[0][1]
        if len(copies) > 1 and not salvage:
            raise UsageError(
                f"{some_of([str(file) for file in copies], separator=' and ')} each hold {top}.",
                "Give each piece once, or add --salvage if they are damaged copies.",
            )
        if len(copies) > 1:
            film = stack.enter_context(restoring.opened(copies, settings, salvages=True))
        pieces.append(_Piece(copies, film, top))
    return pieces


def _with_notes(piece: _Piece, folder: Path, storage: Storage) -> _NotedPiece:
    candidates = [name for name in piece.film.names if piece_notes.is_ours(name.rpartition("/")[2])]
    storage.make_folder(folder)
    restored = piece.film.restore(folder, storage, candidates)
    if restored.lost:
        raise DpxpresError(
            f"The note in {piece.files[0]} that says which piece it is has been damaged.",
            "Give another copy of that piece as well, or salvage each piece by itself.",
        )
    paths = {name: folder / name for name in restored.md5s} | {
        name: folder / unproved_name(name) for name in restored.unproved
    }
    notes = {name: path.read_bytes() for name, path in paths.items() if path.stat().st_size <= _LARGEST_NOTE}
    return _NotedPiece(str(piece.files[0]), piece.top, notes)


def _merging(source: Path, target: Path, origin: Path) -> Iterator[tuple[Path, Path]]:
    """The moves that add `source` to `target`. A file that two pieces hold must be the same in both."""
    if not os.path.lexists(target):
        yield source, target
    elif source.is_dir() and target.is_dir():
        for name in os.listdir(source):
            yield from _merging(source / name, target / name, origin)
    elif source.is_dir() or target.is_dir() or hashing.md5_file(source) != hashing.md5_file(target):
        raise DpxpresError(
            f"{origin} and another piece each hold a different {target.name}, and nothing is ever overwritten.",
            "Unwrap each piece by itself.",
        )


def _plan_join(pieces: Sequence[_NotedPiece]) -> _JoinPlan:
    """Undo the cuts, the latest first. Raises if a piece is missing, or is not a piece of this folder."""
    folders = list(map(_folder, pieces))
    for folder in folders:
        if not folder.notes:
            raise DpxpresError(
                f"{folder.origin} is not a piece of a split: it holds no note of a cut.",
                "A part that was only renumbered was delivered as a folder of its own. Unwrap it by itself.",
            )
    spent: set[str] = set()
    undone: list[NotedCut] = []
    while groups := _by_latest_cut(folders):
        # Every cut raises the number of the film's parts, so the one that started from most is the latest.
        cut = max(groups, key=lambda cut: Part.of(cut.name).whole)
        group = groups[cut]
        if len(folders) == 1 and spent and not cut.is_ours:
            break  # It may well have been delivered so, with the note of an earlier cut in it.
        if rivals := [other for other in groups if other != cut and other.name == cut.name]:
            raise DpxpresError(
                f"{group[0].origin} and {groups[rivals[0]][0].origin} come from different cuts of {cut.name}, "
                "as when a film is delivered twice.",
                "Give the pieces of one cut. The note in each piece, splitting_information.txt, says which.",
            )
        _require_all(cut, group)
        undone.append(cut)
        spent |= {folder.notes[-1].path for folder in group}
        earlier = {note.cut: note for folder in group for note in folder.notes[:-1]}
        name = cut.name if earlier else cut.delivered_as or cut.name
        joined = _JoinedFolder(some_of([one.origin for one in group], 3), name, _in_order(list(earlier.values())))
        folders = [folder for folder in folders if folder not in group] + [joined]
    if len(folders) > 1:
        each = some_of([f"{folder.name} ({folder.origin})" for folder in folders], 5, " and ")
        raise DpxpresError(
            f"These are the pieces of different folders: {each}.", "Join each folder's by themselves."
        )
    (folder,) = folders
    sizes = {path: len(data) for piece in pieces for path, data in piece.notes.items()}
    warnings = tuple(
        f"{folder.name} is itself a piece of {note.cut.name}, whose other pieces were not given."
        for note in folder.notes
    )
    notes = frozenset(spent - {note.path for note in folder.notes})
    counts_frames, is_one_cut = all(cut.is_ours for cut in undone), all(cut.identity for cut in undone)
    return _JoinPlan(folder.name, notes, sizes, warnings, counts_frames, is_one_cut)


def _folder(piece: _NotedPiece) -> _JoinedFolder:
    notes = [
        _Note(cut, place, path)
        for path, data in piece.notes.items()
        for cut, place in piece_notes.cuts_in(data)
        if path.count("/") == 1 or not cut.is_ours
    ]
    return _JoinedFolder(piece.origin, piece.name, _in_order(notes))


def _in_order(notes: list[_Note]) -> tuple[_Note, ...]:
    once = {note.cut: note for note in notes}
    return tuple(sorted(once.values(), key=lambda note: Part.of(note.cut.name).whole))


def _by_latest_cut(folders: Sequence[_JoinedFolder]) -> dict[NotedCut, list[_JoinedFolder]]:
    groups = defaultdict(list)
    for folder in folders:
        if folder.notes:
            groups[folder.notes[-1].cut].append(folder)
    return groups


def _require_all(cut: NotedCut, group: Sequence[_JoinedFolder]) -> None:
    """Raise unless `group` has each piece of the cut once."""
    first = Part.of(cut.name).after_cut(Part.of(cut.name), cut.count)
    places = [
        Part.of(folder.name).number - first.number if (place := folder.notes[-1].place) is None else place
        for folder in group
    ]
    if len(group) > cut.count or (cut.is_ours and len(set(places)) < len(places)):
        raise DpxpresError(
            f"A piece of {cut.name} was given twice, among {some_of([one.origin for one in group])}.",
            "Give each piece once.",
        )
    if len(group) == cut.count:
        return
    # A later cut of another part renumbers these pieces, and all by the same amount.
    sample, place = Part.of(group[0].name), places[0]
    is_renumbered = cut.is_ours and sample.whole != first.whole
    missing = []
    for absent in sorted(set(range(cut.count)) - set(places)):
        then = Part(first.film, first.number + absent, first.whole).name
        now = Part(sample.film, sample.number + absent - place, sample.whole).name
        missing.append(
            f"{then} (which may since have been renumbered {now}, or cut again)" if is_renumbered else then
        )
    verb = "is" if len(missing) == 1 else "are"
    raise DpxpresError(
        f"{cut.name} was cut into {cut.count} pieces, and {some_of(missing)} {verb} missing.",
        "Give every piece, in any order.",
    )
