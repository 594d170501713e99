"""Compares a list with the stored inventories of a whole delivery: all its pieces, deleted or not."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, groupby
from pathlib import Path

from dpxpres.formats import stored
from dpxpres.pipeline.assess.kept_lists import is_note_of
from dpxpres.qc.manifests import loose_index, loose_manifests, signs
from dpxpres.qc.manifests.claims import Claim, folder_of
from dpxpres.qc.manifests.loose_manifests import Loose, stamp_in
from dpxpres.qc.manifests.matcher import folded
from dpxpres.qc.manifests.vendor_manifests import ListFile, claims_of
from dpxpres.system import audience, hashing
from dpxpres.system.errors import FormatError, SourceChangedError, printable, some_of
from dpxpres.system.units import count_text
from dpxpres.tree import films, inventory, piece_notes
from dpxpres.tree.context import Context
from dpxpres.tree.inventory import Inventory
from dpxpres.tree.layout import Place
from dpxpres.tree.names import Part
from dpxpres.tree.record import ListBeside, Record
from dpxpres.tree.records import FinishedRecord

_LATE_CURE = (
    "If a file is damaged or absent, ask the vendor while they still have the scan. To check other checksums, "
    "`dpxpres unwrap` the archive's file and run `dpxpres qc` on that folder with the list in it. Then move the "
    "list out of the tree."
)


def _first_name(record: Record) -> str:
    return (*record.former_names, record.name)[0]


def _deliveries(context: Context, film: str) -> list[list[Record]]:
    """The records of each folder that was delivered, the oldest first. A folder that was cut has several.

    A key is the name and time at which its record began, and the first piece keeps the whole folder's key.
    """
    every = (*context.records.finished_of_film(film), *context.records.legible(film))
    records = sorted((one for one in every if one.key), key=lambda one: (_first_name(one), _began(one)))
    found: list[dict[str, Record]] = []
    for name, namesakes in groupby(records, _first_name):
        for at, record in enumerate(namesakes):
            if not at or record.key.rpartition(".")[0] == name:
                found.append({})
            found[-1][record.name] = record  # A piece that started again has a later record.
    return sorted(([*pieces.values()] for pieces in found), key=lambda pieces: _began(pieces[0]))


def _began(record: Record) -> str:
    return record.key.rpartition(".")[2]


def _is_whole(first: Record, listed: Inventory) -> bool:
    """False where the folder was delivered as a piece already, and so has a note that no cut here explains."""
    notes = sum(piece_notes.is_ours(entry.path) for entry in listed.files if entry.path.startswith("splitting_"))
    return notes <= sum(event.kind == "split" for event in first.history)


def paths_delivered_with(context: Context, record: Record, listed: Inventory) -> list[str] | None:
    """The files of a piece and of all its siblings. None where dpxpres did not see the uncut folder."""
    deliveries = _deliveries(context, Part.of(record.name).film)
    pieces = next((each for each in deliveries if any(one.key == record.key for one in each)), [])
    if len(pieces) < 2 or not all(one.has_inventory for one in pieces):
        return None
    inventories = [listed if one.key == record.key else _inventory(context, one) for one in pieces]
    # The first piece's inventory has the note of the latest cut only once that piece has been assessed.
    has_its_note = pieces[0].seen is not None and pieces[0].seen.shape == inventories[0].shape
    if not (has_its_note and _is_whole(pieces[0], inventories[0])):
        return None
    return sorted({entry.path for each in inventories for entry in each.files})


def paths_sharing(context: Context, record: Record, beside: ListBeside, file: Path) -> list[str]:
    """The files of the film's other parts that answer to a list which names no folders, and are checked by it."""
    part = Part.of(record.name)
    if beside.called or part.whole == 1 or not file.exists():
        return []
    paths, judged = [], {record.name}
    for other in (one for pieces in _deliveries(context, part.film) for one in pieces):
        seen = (one for one in other.lists_beside if (one.name, one.called) == (beside.name, ""))
        if any(is_note_of(context, other, one, beside.stamp, file) for one in seen):
            judged.add(other.name)
            if _first_name(other) != _first_name(record):
                paths += [entry.path for entry in _inventory(context, other).files]
    for place, name in films.folders(context.layout, part.film, Place):
        if name not in judged:  # It has yet to look at the list, which stays until it has.
            with suppress(OSError, SourceChangedError):
                listed = inventory.take(folder := context.layout.sequence(place, name))
                if loose_manifests.called_in(file, listed, [name], loose_manifests.digests_in(folder)) == "":
                    paths += [entry.path for entry in listed.files]
    return paths


def _inventory(context: Context, record: Record) -> Inventory:
    """One that is lost proves nothing, so its files then count as absent."""
    with suppress(FormatError):
        return context.records.load_inventory(record)
    return Inventory(())


@dataclass(frozen=True)
class LateList:
    """What a loose list shows of the sequences whose frames were deleted before it came."""

    state: str  # Of the list and the tree. It is compared again only when that changes.
    problem: str = ""
    cure: str = ""
    passed: tuple[str, ...] = ()  # The keys of the records that agree with it.
    called: tuple[str, ...] = ()  # Their names in it.
    of: str = ""  # The list's name and stamp.
    tried_until: str = ""  # The stamp of the last finished record whose film it was tried on by content.
    films: tuple[str, ...] = ()  # Those that it has fitted.


@dataclass(frozen=True)
class _LateLists:
    lists: tuple[LateList, ...]


def compare_with_deleted(context: Context, lying: Sequence[Loose], in_tree: Sequence[Record]) -> list[LateList]:
    """One result for each list. A list may lie there for weeks, so the results are kept from run to run."""
    path, earlier = context.layout.runs / "late_lists.json", None
    with suppress(FormatError):
        earlier = stored.read(_LateLists, path)
    known = {one.state: one for one in earlier.lists} if earlier else {}
    latest = {one.of: one for one in reversed(known.values())}
    present = {name for place in Place for name in context.layout.names(place)}
    finished = context.records.finished()
    tree = hashing.md5_of(ascii((sorted(present), sorted(one.file_name for one in finished))).encode())
    claimants = defaultdict[str, list[str]](list)
    for record in in_tree:
        for seen in (one for one in record.lists_beside if one.called is not None):
            claimants[f"{seen.name} {stamp_in(seen.stamp)}"].append(record.name)
    found, stale, present_folded = dict[Loose, LateList](), list[Loose](), {*map(folded, present)}
    for loose in lying:
        of = f"{loose.file.name} {loose.stamp}"
        state, last = (
            hashing.md5_of(ascii((loose[:2], claimants[of], tree)).encode()),
            latest.get(of, LateList("")),
        )
        found[loose] = known.get(state) or LateList(state, of=of, tried_until=last.tried_until, films=last.films)
        stale += [] if state in known else [loose]
    strays = {
        loose: found[loose].tried_until
        for loose in stale
        if not claimants[found[loose].of] and present_folded.isdisjoint(loose_manifests.names_in(loose.file.name))
    }
    deleted = _DeletedFilms(context, [one for one in finished if one.output_size], strays)
    for loose in stale:
        late = replace(found[loose], tried_until=deleted.last) if loose in strays else found[loose]
        likely = {*late.films, *deleted.likely(loose, claimants[late.of])}
        late = _compare(context, loose, late, likely, claimants[late.of], present)
        if not late.problem and loose in strays and not loose_manifests.entries_of(loose.file):
            problem = f"{loose.file} looks like a manifest but cannot be read, so no folder is checked against it."
            late = replace(late, problem=problem, cure="Save it as plain UTF-8 text or CSV, or move it away.")
        found[loose] = late
    if [*found.values()] != [*known.values()]:
        context.storage.jot(path, stored.render(_LateLists(tuple(found.values()))))
    return [*found.values()]


def _has_checked(context: Context, record: Record, loose: Loose) -> bool:
    seen = (one for one in record.lists_beside if one.called is not None and one.name == loose.file.name)
    return any(is_note_of(context, record, one, loose.mark, loose.file) for one in seen)


def _compare(
    context: Context, loose: Loose, late: LateList, likely: set[str], claimants: list[str], present: set[str]
) -> LateList:
    problems = []
    for pieces in _latest_deliveries(context, likely):
        names = [*dict.fromkeys(name for one in pieces for name in (one.name, *reversed(one.former_names)))]
        has_come_again = any(
            name in present for name in {*names} - {one.name for one in pieces if not one.deletion}
        )
        deleted = [one for one in pieces if one.deletion and not _has_checked(context, one, loose)]
        film = Part.of(pieces[0].name).film
        if not deleted or (has_come_again and {one.name for one in pieces}.isdisjoint(claimants)):
            continue
        inventories = {one.key: _inventory(context, one) for one in pieces}
        whole = _joined([*inventories.values()], _is_whole(pieces[0], inventories[pieces[0].key]))
        called = loose_manifests.called_in(loose.file, whole, names, _stored_digests(whole))
        if called is None:
            continue
        late = replace(late, films=tuple(sorted({*late.films, film})))
        gone = {entry.path for one in deleted for entry in inventories[one.key].files}
        if fault := _fault(ListFile.of(loose.file, f"../{loose.file.name}", called), whole, names, gone):
            sequences = some_of([one.name for one in deleted])
            said = _for_the_logs(context, deleted[0], loose, fault)
            problems.append(f"{loose.file.name} came after the frames of {sequences} were deleted. {said}")
        else:
            late = replace(
                late, passed=(*late.passed, *(one.key for one in deleted)), called=(*late.called, called)
            )
    return replace(late, problem=" ".join(problems), cure=_LATE_CURE) if problems else late


def _for_the_logs(context: Context, record: Record, loose: Loose, fault: str) -> str:
    """A fault names files, so a private film's goes among its assessment files instead."""
    home = context.records.files_of(record)
    if audience.of((), behind=[home]).is_public:
        return fault
    context.storage.write(path := home / f"{loose.file.name}.faults.txt", f"{printable(fault)}\n", replace=True)
    return f"It does not vouch for them, and {path} says why."


def _stored_digests(listed: Inventory) -> loose_manifests.DigestsOf:
    md5s = {entry.path: entry.md5 or "" for entry in listed.files}
    return lambda path, _: {"md5": md5s[path]}


class _DeletedFilms:
    """Tells which of them a list may be for.

    `strays` are the lists that nothing in the tree answers to, each with its `tried_until`. They are tried once on
    every film whose frames are named as their own are.
    """

    def __init__(self, context: Context, finished: Sequence[FinishedRecord], strays: Mapping[Loose, str]) -> None:
        self.last = max((one.stamp for one in finished), default="")
        self._films = defaultdict[str, set[str]](set)  # By their folded names.
        for film in {Part.of(one.name).film for one in finished}:
            self._films[folded(film)].add(film)
        self._lengths, self._alike = {*map(len, self._films)}, defaultdict[Loose, set[str]](set)
        strays = {loose: until for loose, until in strays.items() if until < self.last}
        by_pattern, index = defaultdict[str, list[Loose]](list), loose_index.ListIndex()
        for loose in strays:
            entries = loose_manifests.entries_of(loose.file)
            for pattern in {_pattern(entry.path) for entry in entries if "md5" in entry.algorithms}:
                by_pattern[pattern].append(loose)
        index.add(strays if len(strays) > loose_index.FEW else ())
        since = min(strays.values(), default=self.last)
        for one in (one for one in finished if by_pattern and one.stamp > since):
            with suppress(FormatError):
                if (record := context.records.load_finished(one)) and record.assessment:
                    named_alike = [by_pattern.get(_pattern(scan.first), []) for scan in record.assessment.scans]
                    lists: Iterable[Loose] = chain(*named_alike)
                    if any(named_alike) and len(strays) > loose_index.FEW:
                        listed = _inventory(context, record)
                        lists = index.naming(record.former_names) | index.fitting(listed, _stored_digests(listed))
                    for loose in (loose for loose in lists if one.stamp > strays[loose]):
                        self._alike[loose].add(Part.of(one.name).film)

    def likely(self, loose: Loose, claimants: Sequence[str]) -> set[str]:
        if not self._films:
            return set()
        entries = loose_manifests.entries_of(loose.file)
        written = {folder_of(entry.path) for entry in entries}
        if not entries:
            written = {signs.Glimpse.of(ListFile.of(loose.file, "").data).text}
        mentions = folded("\n".join((loose.file.name, *claimants, *written)))
        if len(mentions) > len(self._films):  # Go through whichever is shorter.
            named = {name for name in self._films if name in mentions}
        else:
            named = {mentions[at : at + length] for length in self._lengths for at in range(len(mentions))}
        return self._alike[loose].union(*map(self._films.__getitem__, self._films.keys() & named))


def _pattern(path: str) -> str:
    """A frame's name without its numbers."""
    return re.sub(r".*[/\\]|[0-9]+", "", folded(path))


def _latest_deliveries(context: Context, likely: set[str]) -> Iterator[list[Record]]:
    """The latest delivery of each name in these films."""
    for film in sorted(likely):
        yield from {_first_name(pieces[0]): pieces for pieces in _deliveries(context, film)}.values()


def _joined(inventories: Sequence[Inventory], is_whole: bool) -> Inventory:
    """Without the notes of its cuts, it owes every file that is listed."""
    files = {entry.path: entry for each in inventories for entry in each.files}
    return Inventory(tuple(files[path] for path in sorted(files) if not (is_whole and piece_notes.is_ours(path))))


def _fault(file: ListFile, whole: Inventory, names: Sequence[str], gone: set[str]) -> str:
    """Only stored MD5s can be compared. A piece that is still in the tree is read by its own assessment."""
    md5s = {entry.path: entry.md5 for entry in whole.files if entry.md5 and entry.path in gone}
    claims = claims_of([entry.path for entry in whole.files], names, [file], is_piece=piece_notes.is_piece(whole))
    settled = {path for one in claims if "md5" in one.checksum.algorithms for path in one.paths if path in md5s}

    def is_met(claim: Claim, path: str) -> bool:
        return path not in md5s or "md5" not in claim.checksum.algorithms or md5s[path] == claim.checksum.digest

    said = [finding.text for finding in claims.findings(claims.judge(is_met), md5s)]
    if unsettled := gone.intersection(path for claim in claims for path in claim.paths) - settled:
        said.append(f"It cannot be compared with {count_text(len(unsettled), 'file')}, as only MD5s were kept.")
    return " ".join(said)
