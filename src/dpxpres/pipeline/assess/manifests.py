"""Checks a sequence against its vendor's manifests, whether they lie inside it or come later beside it.

A sequence first keeps a synced copy of a list that lies beside it, and then its record names the list. The list
itself is removed only after the check, so a crash at any point leaves it where the next run finds it again.
The record notes the list's `mark`, as lists of equally long reels may have one name, size and date.

Under `run` the check may wait for packing's read. The assessment then has `owed_checksums`, until `settle`.
"""

import itertools
import os
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence, Set
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

from dpxpres.pipeline.assess import losses, whole_film
from dpxpres.pipeline.assess.kept_lists import is_kept, is_note_of, keep, kept_copy
from dpxpres.pipeline.assess.whole_film import LateList
from dpxpres.qc.manifests import loose_index, loose_manifests, vendor_manifests
from dpxpres.qc.manifests.loose_index import Lying
from dpxpres.qc.manifests.loose_manifests import Loose, is_all_for, stamp_in
from dpxpres.qc.manifests.vendor_manifests import Computed, ManifestCheck
from dpxpres.system import identity, listings, uncached
from dpxpres.system.errors import DpxpresError, FormatError, ListMismatchError, some_of
from dpxpres.tree import films, findings, inventory, scans
from dpxpres.tree.context import Context, NotYet
from dpxpres.tree.findings import Check, Finding, Level
from dpxpres.tree.holds import Reason
from dpxpres.tree.inventory import Inventory
from dpxpres.tree.layout import DONE, Place
from dpxpres.tree.names import Part
from dpxpres.tree.record import ListBeside, Record, now
from dpxpres.tree.records import QUEUE, ROUTE_AT
from dpxpres.tree.stage_run import Run

_PAIRS_HEADING = b"dpxpres matched checksums, version 1"
_CHECKS = (Check.MANIFEST, Check.UNREAD_LIST)


def inherit(context: Context, record: Record, earlier: Record) -> Record:
    """The record with the lists that its folder had beside it under an earlier name. The caller saves it."""
    own = [one for one in earlier.lists_beside if kept_copy(context, earlier, one.kept_as).exists()]
    for one in own:
        keep(context, kept_copy(context, earlier, one.kept_as), kept_copy(context, record, one.kept_as))
    return replace(record, lists_beside=tuple(own), lists_sifted=())


def check(
    context: Context,
    place: Place,
    record: Record,
    listed: Inventory,
    *,
    may_wait: bool = False,
    computed: Computed | None = None,
) -> tuple[Record, Inventory, ManifestCheck]:
    """Saves the inventory with what was learnt. The caller saves the record that is returned."""
    folder, others = context.layout.sequence(place, record.name), scans.find(listed.files)[1]
    beside = [
        vendor_manifests.Beside(file, one.called, whole_film.paths_sharing(context, record, one, file))
        for one in record.lists_beside
        if one.called is not None
        for file in [_readable_copy(context, place, record, one)]
    ]
    gone = [one.file.name for one in beside if not one.file.exists()]
    beside = [one for one in beside if one.file.name not in gone]
    if record.decisions.ignore_manifest:
        unproven = {entry.path for entry in listed.files if entry.md5 is None}
        learnt = replace(
            listed, vouched={path: md5 for path, md5 in listed.vouched.items() if path not in unproven}
        )
        lists = vendor_manifests.unchecked(folder, listed, others, beside)
        checked = ManifestCheck((), tuple(map(str, lists)), lists=lists)
    else:
        pairs = _load_pairs(context, record)
        checked = vendor_manifests.check(
            folder,
            listed,
            others,
            beside=beside,
            former_names=record.former_names,
            pairs=pairs,
            whole=lambda: whole_film.paths_delivered_with(context, record, listed),
            may_wait=may_wait and not gone,
            computed=computed,
        )
        if len(checked.pairs) > len(pairs):
            _save_pairs(context, record, checked.pairs)
        # A file that has an MD5 was judged by that alone, but may have been copied again with its old date.
        rewritten = losses.differing(folder, listed, listed, checked.differing.keys() - set(checked.changed))
        checked = replace(checked, changed=(*checked.changed, *rewritten))
        if gone:
            lost = Finding(Check.UNREAD_LIST, f"A manifest cannot be used: {some_of(gone, 5)} has gone.")
            checked = replace(checked, findings=(*checked.findings, lost))
        learnt = checked.added_to(listed)
    if checked.notes:
        context.note(f"{record.name}: {some_of(checked.notes, separator='; ')}.")
    if learnt != listed:
        context.records.save_inventory(record, learnt)
    return _with_findings(replace(record, manifests=checked.lists), checked.findings), learnt, checked


def settle(
    context: Context, place: Place, record: Record, listed: Inventory, computed: Computed | None = None
) -> tuple[Record, Inventory]:
    """Make the check that is owed, if any. Raises ListMismatchError where an assessment would hold the sequence.

    It then has no assessment, and the next one reads only the files that did not match.
    """
    if not (record.assessment and record.owed_checksums):
        return record, listed
    settled = replace(record.assessment, owed_checksums=())
    record, listed, checked = check(context, place, record, listed, computed=computed)
    for path in checked.differing:  # A bad read stays in the cache, and the next would blame the vendor for it.
        with open(context.layout.sequence(place, record.name) / path, "rb") as file:
            uncached.forget_cached(file.fileno())
    if fault := problem(context, record) or str(losses.Losses(differing=checked.changed)):
        context.records.save(replace(record, assessment=None))
        raise ListMismatchError(fault)
    return context.records.save(replace(record, assessment=settled)), listed


def _with_findings(record: Record, found: Sequence[Finding]) -> Record:
    return replace(record, findings=(*(one for one in record.findings if one.check not in _CHECKS), *found))


def problem(context: Context, record: Record) -> str:
    """What the latest check found that holds the sequence, and that nobody has accepted."""
    ours = (finding for finding in record.findings if finding.check in _CHECKS)
    held = record.decisions.unaccepted(findings.at_level(Level.HOLD, ours, context.settings))
    return " ".join(finding.text for finding in held)


def _readable_copy(context: Context, place: Place, record: Record, seen: ListBeside) -> Path:
    """The kept copy, or the list itself where it is too large to keep or a dry run has only pretended to."""
    if (kept := kept_copy(context, record, seen.kept_as)).exists():
        return kept
    namesakes = _namesakes(context, seen.name, (place, Place.ASSESS, *Place))
    return next((one.file for one in sorted(namesakes, key=lambda one: one.mark != seen.stamp)), kept)


def _namesakes(context: Context, name: str, places: Iterable[Place] = Place) -> list[Loose]:
    return [loose for place in places for loose in loose_manifests.among(context.layout.folder(place), [name])]


def _pairs_path(context: Context, record: Record) -> Path:
    return context.records.files_of(record) / "matched_checksums.txt"


def _load_pairs(context: Context, record: Record) -> Set[str]:
    """See `ListComparison`. A lost or damaged line costs only a read."""
    try:
        with open(_pairs_path(context, record), "rb") as file:
            if file.readline().rstrip() == _PAIRS_HEADING:
                return {line.rstrip().decode("latin-1") for line in file}
    except FileNotFoundError:
        pass
    return frozenset()


def _save_pairs(context: Context, record: Record, pairs: Set[str]) -> None:
    with context.storage.atomic_file(_pairs_path(context, record), replace=True) as file:
        file.write(_PAIRS_HEADING + b"\n")
        file.writelines(f"{pair}\n".encode("latin-1") for pair in sorted(pairs))


def take_in(context: Context, place: Place, record: Record, listed: Inventory) -> Record:
    """Keep a copy of each new list that is for a sequence with no output. It then has to be assessed again."""
    taken, has_new_list = _with_new_lists(context, place, record, listed)
    if has_new_list and record.assessment:
        taken = replace(_no_longer_ignoring(taken), assessment=None)
    return record if taken is record else context.records.save(taken)


def require_agreement(context: Context, place: Place, record: Record, packed: Inventory) -> Record:
    """Hold a packed sequence that differs from a list beside it. Its folder must still have the `packed` files.

    The lists that it already has are compared again too, as an earlier hold may have ended for another reason.
    A hand-over or a deletion follows, so no earlier look at the lists will do.
    """
    for folder in _folders_within_reach(context, place):
        listings.look_again(folder)
    return _require_agreement(context, place, record, packed)


def _require_agreement(context: Context, place: Place, record: Record, packed: Inventory) -> Record:
    taken, has_new_list = _with_new_lists(context, place, record, packed)
    if has_new_list:
        taken = _no_longer_ignoring(taken)
    if any(one.called is not None for one in taken.lists_beside):
        taken, _, checked = check(context, place, taken, packed)
        if fault := problem(context, taken) or str(losses.Losses(differing=checked.changed)):
            said = f"A manifest has come since it was packed. {fault}"
            held = context.hold(place, record.name, Reason.MANIFEST, said)
            context.records.save(taken.noting("held", said))  # After the hold, so that a crash hides no fault.
            raise held
    context.lift(place, record.name, Reason.MANIFEST)
    return record if taken == record else context.records.save(taken)


def is_past_packing(place: Place, record: Record) -> bool:
    """Whether it lies where its output waits for the hand-over, or its frames wait to be deleted."""
    if place in QUEUE.values():
        return record.awaits_hand_over(ROUTE_AT[place])
    return place in DONE and record.output is not None


def give_to_earlier_arrivals(run: Run) -> None:
    """Give each list to the folders that came before it, which may by now be held, queued or handed over."""
    context = run.context
    lying = _lying_in(context, *Place)
    for loose in lying:
        with run.guard(""), suppress(FileNotFoundError):
            loose.file.open("rb").close()  # Nothing can tell whose an unreadable list is, so that is reported.
    for place in Place if lying else ():
        for name in run.names(place):
            if _has_a_list_to_look_at(context, place, name):
                with run.guard(name), context.claim(name):
                    _give(context, place, name)


def _lying_in(context: Context, *places: Place) -> list[Loose]:
    return [loose for place in places for loose in loose_manifests.find(context.layout.folder(place))]


def has_unseen_list(context: Context, place: Place, record: Record) -> bool:
    lying = _within_reach(context, place)
    return bool(_unsifted(record, lying) or _unseen(context, record, lying))


def _has_a_list_to_look_at(context: Context, place: Place, name: str) -> bool:
    with suppress(FormatError, OSError):  # The stage that works on it reports a record that cannot be read.
        record = context.records.load(name)
        if record and record.has_inventory and not record.deletion:
            return has_unseen_list(context, place, record)
    return False


def _give(context: Context, place: Place, name: str) -> None:
    record = context.records.load(name)
    if record is None or context.layout.places_of(name) != [place]:
        return
    listed = inventory.take(context.layout.sequence(place, name))
    if record.output is None:
        if _with_new_lists(context, place, record, listed)[1]:
            context.lift(place, name, Reason.MANIFEST)  # The new list may be the correction.
        take_in(context, place, record, listed)
    elif is_past_packing(place, record):
        packed = context.records.load_inventory(record)
        # A folder that has changed gets the list only once its own stage has judged the change.
        if packed.shape == listed.shape:
            _require_agreement(context, place, record, packed)


def _with_new_lists(context: Context, place: Place, record: Record, listed: Inventory) -> tuple[Record, bool]:
    """Returns the record with each list that it had not seen, and whether any of those is for it and now kept."""
    folder, names = context.layout.sequence(place, record.name), (record.name, *reversed(record.former_names))
    has_new_list, digests_of = False, loose_manifests.digests_in(folder)
    lying = _within_reach(context, place)
    unsifted = _unsifted(record, lying, listed)
    likely = {loose for lists in unsifted for loose in lists.likely(names, listed, digests_of)}
    for found in _unseen(context, record, lying, likely, listed):
        if (loose := loose_manifests.as_it_is_now(found)) != found:
            unsifted = []  # The lists were picked by what this one no longer says.
        if loose is None:
            continue
        name = loose.file.name
        try:
            if same := _noted_earlier(context, record, loose):
                noted = (replace(one, stamp=loose.mark) if one is same else one for one in record.lists_beside)
                record = replace(record, lists_beside=tuple(noted))
                continue
            called = loose_manifests.called_in(
                loose.file, listed, names, digests_of, is_beside=loose.file.parent == folder.parent
            )
            seen = _with_list(context, record.lists_beside, ListBeside(name, loose.mark, called, listed.shape))
            if called is not None:
                if not _has_arrived(context, loose):
                    raise NotYet(f"its manifest {name} may still be arriving (settle_seconds).")
                keep(context, loose.file, kept_copy(context, record, seen[-1].kept_as))
                has_new_list = True
        except FileNotFoundError:
            if loose.file.exists():
                raise
            unsifted = []  # It may come back as it was, and must then be picked again.
            continue
        record = replace(record, lists_beside=seen)
    if unsifted:
        sifted = (ListBeside("", lists.stamp, None, _sifted_by(listed)) for lists in lying if lists.are_many)
        record = replace(record, lists_sifted=tuple(sifted))
    return record, has_new_list


def _noted_earlier(context: Context, record: Record, loose: Loose) -> ListBeside | None:
    """The folder's note of this very list, where only its mark has changed since."""
    for one in record.lists_beside:
        if one.called is not None and one.name == loose.file.name:
            is_anothers = any(other.mark == one.stamp for other in _namesakes(context, one.name))
            if not is_anothers and is_note_of(context, record, one, loose.mark, loose.file):
                return one
    return None


def _with_list(context: Context, earlier: Sequence[ListBeside], new: ListBeside) -> tuple[ListBeside, ...]:
    """The lists that a folder has looked at, with `new` last.

    It takes the place of any list of its name that has left the tree, unless only that one was for the folder.
    """
    others = [one for one in earlier if (one.name, one.stamp) != (new.name, new.stamp)]
    if any(one.name == new.name for one in others):
        lying = {loose.mark for loose in _namesakes(context, new.name)}
        others = [
            one
            for one in others
            if one.name != new.name or one.stamp in lying or (new.called is None and one.called is not None)
        ]
    taken = {one.kept_as for one in others if one.called is not None and new.called is not None}
    prefixes = (f"{number}_" if number > 1 else "" for number in itertools.count(1))
    return *others, replace(new, prefix=next(one for one in prefixes if one + new.name not in taken))


def _within_reach(context: Context, place: Place) -> list[Lying]:
    return [*map(loose_index.lying_in, _folders_within_reach(context, place))]


def _folders_within_reach(context: Context, place: Place) -> list[Path]:
    """Where a folder's lists may lie: in the inbox and beside it.

    Before a deletion every list in the tree counts, as one may have been put where the folder lay earlier.
    """
    further = [other for other in Place if other not in (Place.ASSESS, place)] if place in DONE else []
    return [*map(context.layout.folder, dict.fromkeys((*further, Place.ASSESS, place)))]


def _still_known(looked_at: Sequence[ListBeside], shape: str | None) -> set[tuple[str, str]]:
    """Names and marks. Given `shape`, the lists that were not for the folder count again once it has changed."""
    return {
        (one.name, one.stamp)
        for one in looked_at
        if one.called is not None or shape is None or one.shape.startswith(shape)
    }


def _sifted_by(listed: Inventory) -> str:
    """Its shape, made longer once every file has an MD5, so that many lists are then sifted again by those."""
    return listed.shape + ("" if any(entry.md5 is None for entry in listed.files) else " md5")


def _unsifted(record: Record, lying: Sequence[Lying], listed: Inventory | None = None) -> list[Lying]:
    """The places with many lists, from which those that may be for the folder have yet to be picked."""
    known = _still_known(record.lists_sifted, _sifted_by(listed) if listed else None)
    return [lists for lists in lying if lists.are_many and ("", lists.stamp) not in known]


def _unseen(
    context: Context,
    record: Record,
    lying: Sequence[Lying],
    likely: Set[Loose] = frozenset(),
    listed: Inventory | None = None,
) -> list[Loose]:
    """The lists that it has yet to look at. Of many, those are the `likely` ones and those of its film's parts."""
    names = {loose.file.name for loose in likely}
    if any(lists.are_many for lists in lying):
        parts = context.records.legible(Part.of(record.name).film)
        names.update(one.name for part in parts for one in part.lists_beside if one.called is not None)
    found = {
        (name, lists.by_name[name].mark): lists.by_name[name]
        for lists in lying
        for name in (sorted(names) if lists.are_many else lists.by_name)
        if name in lists.by_name
    }
    known = _still_known(record.lists_beside, listed.shape if listed else None)
    return [one for key, one in found.items() if key not in known]


def _has_arrived(context: Context, loose: Loose) -> bool:
    """A file that is being written has the time of now. A copy tool sets the old time when it has finished."""
    return abs(time.time() - loose.mtime) >= context.settings.settle_seconds


def _no_longer_ignoring(record: Record) -> Record:
    """An operator who chose to ignore the manifests had not seen the new one."""
    return replace(record, decisions=replace(record.decisions, ignore_manifest=False))


_TIME_ZONES_APART = timedelta(days=2)


def clear_away(run: Run) -> None:
    """Remove a manifest from beside the folders once each folder that it lists has kept a copy, and has passed.

    No hold can stop a sequence whose frames are deleted, so what a list shows of those is reported as a trouble.
    """
    context = run.context
    if run.only is not None or not (lying := _lying_in(context, *Place)):
        return
    # A folder that was renamed or taken away leaves a record behind, which has no say.
    present = {name for place in Place for name in context.layout.names(place)} | {*context.layout.being_cut()}
    in_tree = [record for record in context.records.legible() if record.name in present]
    lying = [loose for loose in lying if _has_arrived(context, loose) and os.access(loose.file, os.R_OK)]
    with run.guard(""), suppress(FileNotFoundError):
        lates = whole_film.compare_with_deleted(context, lying, in_tree)
        readers = _Readers(context, lying, in_tree)
        for loose, late in zip(lying, lates, strict=True):
            with run.guard(""), suppress(FileNotFoundError):
                _clear(context, loose, late, readers)


class _Readers:
    """The sequences that have a say in whether a list may go: those in the tree, and those deleted since it came.

    A list that comes again after a deletion is for a new delivery, although it has its old size and date.
    """

    def __init__(self, context: Context, lying: Sequence[Loose], in_tree: Sequence[Record]) -> None:
        self.held = {hold.name for hold in context.holds.all()}
        self.unread = {*context.records.names()} - {record.name for record in in_tree}
        self.beside = {folder: {*os.listdir(folder)} for folder in {loose.file.parent for loose in lying}}
        self.pieces: defaultdict[str, list[Record]] = defaultdict(list)  # By each name that they had.
        self._seen: defaultdict[tuple[str, str], list[tuple[Record, ListBeside, bool]]] = defaultdict(list)
        first = min(map(_came, lying), default=now())
        for records, is_finished in (in_tree, False), (_deleted_since(context, first), True):
            for record in records:
                for name in record.former_names:
                    self.pieces[name].append(record)
                for one in record.lists_beside:
                    self._seen[one.name, stamp_in(one.stamp)].append((record, one, is_finished))

    def of(self, loose: Loose) -> list[tuple[Record, ListBeside]]:
        """Those that have looked at a list, each with what it found."""
        came = _came(loose)
        return [
            (record, seen)
            for record, seen, is_finished in self._seen[loose.file.name, loose.stamp]
            if not is_finished or (record.deletion and record.deletion.at >= came)
        ]


def _came(loose: Loose) -> datetime:
    with suppress(FileNotFoundError):
        return datetime.fromtimestamp(identity.of(loose.file).arrived).astimezone()
    return now()


def _deleted_since(context: Context, first: datetime) -> Iterator[Record]:
    earliest = f"{first - _TIME_ZONES_APART:%Y%m%d}"
    for finished in (one for one in context.records.finished() if one.stamp >= earliest):
        with suppress(FormatError):
            if (record := context.records.load_finished(finished)) and record.deletion:
                yield record


def _clear(context: Context, loose: Loose, late: LateList, readers: _Readers) -> None:
    if late.problem:
        raise DpxpresError(late.problem, late.cure, about=f"{loose.file.name} {loose.stamp}")
    if _is_spent(context, loose, late, readers) and not context.storage.skips(f"clear away {loose.file}"):
        for key in late.passed:
            keep(context, loose.file, kept_copy(context, Record("", key), loose.file.name))
        context.storage.remove_file(loose.file)
        readers.beside[loose.file.parent].discard(loose.file.name)
        context.note(f"{loose.file.name} has been checked, and is now with its folders' assessment files.")


def _is_spent(context: Context, loose: Loose, late: LateList, readers: _Readers) -> bool:
    looks = readers.of(loose)
    owners = [record for record, seen in looks if seen.called is not None]
    called = {*late.called, *(seen.called for _, seen in looks if seen.called is not None)}
    waiting = [one for one in owners if not one.deletion]
    is_unchecked = any(one.assessment is None or one.owed_checksums for one in waiting)
    if not called or is_unchecked or any(one.name in readers.held for one in waiting):
        return False
    pieces = (one for record in owners for name in record.former_names for one in readers.pieces[name])
    if any(not one.deletion and all(one is not record for record, _ in looks) for one in pieces):
        return False  # Another piece of the same folder has yet to look at it.
    seen_by = {record.name for record, _ in looks}
    of_films = {Part.of(one.name).film for one in owners}
    parts = {name for film in of_films for _, name in films.folders(context.layout, film, Place)}
    if parts & readers.unread or ("" in called and parts - seen_by):
        return False  # It may be for the film's other parts too.
    if not is_all_for(loose.file, called, readers.beside[loose.file.parent]):
        return False
    keepers = [(one, seen) for one, seen in looks if seen.called is not None and not (waiting and one.deletion)]
    return all(is_kept(loose.file, kept_copy(context, one, seen.kept_as)) for one, seen in keepers)
