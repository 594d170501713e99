"""One film's waiting parts: renumber the late ones, check that they agree, cut, and release."""

from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, replace

from dpxpres.errors import FormatError, some_of
from dpxpres.formats import splitting_document
from dpxpres.layout import Place
from dpxpres.sequence import journal
from dpxpres.sequence.holds import Reason
from dpxpres.sequence.journal import Journal, Rename
from dpxpres.sequence.names import Part, fault
from dpxpres.sequence.record import Record
from dpxpres.stages.desk import NotYet
from dpxpres.stages.lines import QUEUE, WAITING
from dpxpres.stages.running import Run
from dpxpres.stages.split import WAITING_PLACES, Assessed, assess_once, cutting, dividing, renumbering


@dataclass(frozen=True)
class _Folder:
    place: Place
    name: str
    record: Record | None  # None while it is held, unsettled or busy.
    held: bool
    claims: Part | None = None  # Where a split has renumbered it, but it cannot be renamed yet.

    @property
    def part(self) -> Part:
        return self.claims or Part.of(self.name)


def advance(run: Run, film: str, assessed: Assessed) -> bool:
    """Returns whether it made pieces, which have to be assessed before the film can go further."""
    _complete_journal(run, film, assessed)
    folders = _renumber(run, film, _gather(run, film, assessed), assessed)
    _require_agreement(run, folders)
    ready = []
    for folder in folders:
        if folder.record is None:
            continue
        with run.guard(folder.name):
            if folder.claims:
                problem = f"A split renumbers it to {folder.claims.name}, and that name is in the tree already."
                with run.desk.claim(folder.name):
                    raise run.desk.hold(folder.place, folder.name, Reason.PART_CONFLICT, problem)
            siblings = [(f.place, f.name) for f in folders if f is not folder and _settled(f) and not f.claims]
            if planned := dividing.cut_if_needed(run.desk, folder.place, folder.record, siblings):
                _forget(run, planned, assessed)
                return not run.desk.storage.rehearsing
            ready.append(folder)
        if journal.path(run.desk.layout, film).exists():  # The cut failed half-way.
            return False
    if ready:
        _release(run, film, folders, ready, assessed)
    return False


def _complete_journal(run: Run, film: str, assessed: Assessed) -> None:
    desk = run.desk
    try:
        planned = journal.load(desk.layout, film)
    except FormatError as error:
        raise FormatError(
            f"The journal of an interrupted split cannot be read: {error.problem}",
            f"No frame is lost. Put the pieces in {desk.layout.cutting} together again by hand, "
            "move the folder to dpx_to_assess under its old name, and remove the journal.",
        ) from None
    if planned is None:
        return
    if desk.storage.skips(f"complete the interrupted split of {film}"):
        raise NotYet("")
    desk.note(f"{film}: completing an interrupted split.")
    with cutting.locked(desk, planned):
        cutting.complete(desk, planned)
    for key in [key for key in assessed if Part.of(key[1]).film == film]:
        del assessed[key]
    _forget(run, planned, assessed)


def _forget(run: Run, planned: Journal, assessed: Assessed) -> None:
    """What this run knew under the old names no longer applies."""
    old, new = [(r.old_place, r.old_name) for r in planned.renames], [r.new_name for r in planned.renames]
    if planned.cut:
        old.append((planned.cut.place, planned.cut.name))
        new += [piece.record.name for piece in planned.cut.pieces]
    for key in old:
        assessed.pop(key, None)
    if run.only is not None:
        run.only.update(new)


def _gather(run: Run, film: str, assessed: Assessed) -> list[_Folder]:
    folders = []
    for place in WAITING_PLACES:
        for name in run.desk.layout.names(place):
            if Part.of(name).film == film:
                wanted = place is not Place.ASSESS or run.only is None or name in run.only
                record = (
                    assess_once(run, place, name, assessed) if wanted and place is not Place.OVERSIZED else None
                )
                if not fault(name):
                    hold = run.desk.holds.get(place, name)
                    held = hold is not None and not hold.rechecked
                    folders.append(_Folder(place, name, record, held or place is Place.OVERSIZED))
    return sorted(folders, key=lambda folder: folder.part)


def _settled(folder: _Folder) -> bool:
    """Renaming a folder that is still being copied in would leave half of it under each name."""
    return folder.record is not None or folder.held


def _renumber(run: Run, film: str, folders: list[_Folder], assessed: Assessed) -> list[_Folder]:
    desk = run.desk
    wholes = {folder.part.whole for folder in folders}
    if len(wholes) < 2:
        return folders
    rows = splitting_document.for_film(splitting_document.read(desk.layout.splitting_document), film)
    result = []
    for folder in folders:
        part = renumbering.current(folder.part, rows, wholes)
        if part == folder.part:
            result.append(folder)
        elif not _settled(folder) or desk.layout.places_of(part.name):
            result.append(replace(folder, claims=part))
        else:
            planned = Journal(film, (Rename(folder.name, part.name, folder.place, folder.place),))
            if not desk.storage.skips(f"renumber {folder.name} to {part.name}"):
                with cutting.locked(desk, planned):
                    cutting.start(desk, planned)
            _forget(run, planned, assessed)
            record = folder.record and (desk.records.load(part.name) or folder.record.renamed(part.name))
            assessed[folder.place, part.name] = record
            result.append(_Folder(folder.place, part.name, record, folder.held))
    return sorted(result, key=lambda folder: folder.part)


def _require_agreement(run: Run, folders: list[_Folder]) -> None:
    desk = run.desk
    claims = Counter(folder.part for folder in folders)
    problem = None
    if len({part.whole for part in claims}) > 1:
        problem = f"These folders disagree on how many parts the film has: {_where(folders)}."
    elif twice := [folder for folder in folders if claims[folder.part] > 1]:
        problem = f"These folders claim the same part, {twice[0].part.suffix}: {_where(twice)}."
    for folder in folders:
        if folder.record:
            with run.guard(folder.name), desk.claim(folder.name):
                if problem:
                    raise desk.hold(folder.place, folder.name, Reason.PART_CONFLICT, problem)
                if not folder.claims:
                    desk.lift(folder.place, folder.name, Reason.PART_CONFLICT)
    if problem:
        raise NotYet("")


def _where(folders: list[_Folder]) -> str:
    return some_of([f"{folder.name} in {folder.place.label}" for folder in folders], 20)


def _release(run: Run, film: str, folders: list[_Folder], ready: list[_Folder], assessed: Assessed) -> None:
    desk = run.desk
    whole = folders[0].part.whole
    queued = [Part.of(name) for place in QUEUE.values() for name in desk.layout.names(place)]
    present = {folder.part for folder in folders} | set(queued)
    missing = [part.suffix for number in range(1, whole + 1) if (part := Part(film, number, whole)) not in present]
    unready = [folder.name for folder in folders if folder not in ready]
    with ExitStack() as stack:
        records = []
        for folder in ready:
            stack.enter_context(desk.claim(folder.name))
            record = folder.record if desk.storage.rehearsing else desk.records.load(folder.name)
            if record is None or record.assessment is None:
                raise NotYet(f"{folder.name} has to be assessed again.")
            records.append(record)
        # Parts that once moved on together do not wait again for those that have gone ahead.
        complete = not unready and (not missing or all(record.released for record in records))
        moves = []
        for folder, record in zip(ready, records, strict=True):
            assert record.assessment is not None
            target = (QUEUE if complete else WAITING)[record.assessment.route]
            if target is not folder.place:
                moved = replace(record, dispatched=True, released=record.released or complete)
                desk.records.save(moved.noting("queued" if complete else "waiting", f"Moved to {target.label}."))
                moves.append((folder, target))
        for folder, target in moves:
            desk.move(folder.name, folder.place, target)
            assessed.pop((folder.place, folder.name), None)
            if not desk.storage.rehearsing:
                desk.note(f"{folder.name}: moved to {target.label}.")
    if not complete:
        waits = [f"missing {', '.join(missing)}"] if missing else []
        waits += [f"not ready: {', '.join(unready)}"] if unready else []
        desk.note(f"{film}: waits for its other parts ({'; '.join(waits)}).")
