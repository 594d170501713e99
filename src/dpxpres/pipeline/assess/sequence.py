"""Assesses one sequence. Every stage starts here, so a folder that was dragged past `assess` misses no check."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from dpxpres.formats import frames, stored
from dpxpres.pipeline import qc_page
from dpxpres.pipeline.assess import description, identity, losses, manifests, routing
from dpxpres.pipeline.packing import endings
from dpxpres.qc import inspection, policies, survey
from dpxpres.qc.survey import Surveyed
from dpxpres.system.errors import (
    DpxpresError,
    FormatError,
    ListMismatchError,
    ReadsDisagreeError,
    SourceChangedError,
    some_of,
)
from dpxpres.system.units import duration_text
from dpxpres.tree import access, findings, inventory, names, scans
from dpxpres.tree.context import Context, NotYet, PassedOver
from dpxpres.tree.findings import Check, Level
from dpxpres.tree.holds import Reason
from dpxpres.tree.inventory import Inventory
from dpxpres.tree.layout import Place
from dpxpres.tree.record import Record, Seen
from dpxpres.tree.records import ROUTE_AT
from dpxpres.tree.stage_run import Assessed, Run

_REASONS = {Check.GAP: Reason.GAP, Check.BAD_FRAMES: Reason.BAD_FRAMES, Check.LEFTOVER: Reason.UNFINISHED_COPY}


def once(run: Run, place: Place, name: str, assessed: Assessed) -> Record | None:
    """Assess a folder, unless this run already has. Returns None where it is held, unsettled or busy."""
    if (place, name) not in assessed:
        assessed[place, name] = None
        with run.guard(name), run.context.claim(name):
            record = run.context.admit(place, name)
            # A part may wait for months. It is listed again before it is cut or packed, not on every run.
            if (
                place is Place.ASSESS
                or not (record and _rests_at(record, place))
                or run.context.holds.get(place, name)
            ):
                record, _ = ensure(run.context, place, name, record, may_wait=run.packs and place is Place.ASSESS)
                if record.owed_checksums and not run.packs:
                    record = settle_lists(run.context, place, name)
                if record.owed_checksums and record.lists_beside:
                    run.lists_put_off.add(name)
            assessed[place, name] = record
    return assessed[place, name]


def ensure(
    context: Context, place: Place, name: str, record: Record | None, *, may_wait: bool = False
) -> tuple[Record, Inventory]:
    """The admitted sequence's record and inventory, assessed as it now is. Raises NotYet or NewlyHeld.

    With `may_wait`, a first assessment may leave the check of the vendor's lists owed.
    """
    if fault := names.fault(name):
        raise context.hold(place, name, Reason.BAD_NAME, f"The name {name} cannot be used: {fault}.")
    with _needing_access(context, place, name) as folder:
        try:
            listed = inventory.take(folder, with_permissions=True)
        except SourceChangedError:
            raise NotYet("it is still changing.") from None
        known = context.inventory_of(place, record)
        if record and _describes(record, place, listed):
            record = manifests.take_in(context, place, record, listed)
        if record and _describes(record, place, listed):
            identity.require_unused_name(context, place, name, record, known, listed)  # A cut may renumber it.
            listed = listed.knowing(known)
        else:
            _require_settled(context, folder, record, listed)
            may_wait = may_wait and not _has_had_a_list_checked(context, place, name, record, known)
            record, listed = _assess(context, place, name, record, known, listed, may_wait)
        _require_movable(folder)
    context.found_intact(place, name, Reason.PERMISSIONS, Reason.NESTED)
    return record, listed


def settle_lists(context: Context, place: Place, name: str) -> Record:
    """Make any check that a claimed sequence owes, as it is not about to be packed. Raises NewlyHeld."""
    record = context.records.load(name)
    if record is None or record.assessment is None:
        raise PassedOver("it has to be assessed again.")
    if not record.owed_checksums:
        return record
    try:
        with _needing_access(context, place, name):
            return manifests.settle(context, place, record, context.records.load_inventory(record))[0]
    except ListMismatchError as error:
        raise hold_for_mismatch(context, place, name, error) from None


def hold_for_mismatch(context: Context, place: Place, name: str, error: ListMismatchError) -> DpxpresError:
    """Assess it again, which raises the hold. Returns the error to raise if the files match this time."""
    ensure(context, place, name, context.records.load(name))
    return ReadsDisagreeError(
        f"It matches its manifest, but an earlier read did not. {error.problem}",
        "The next run packs it. Unless someone has mended those files, suspect this machine's memory, the network "
        "or the storage.",
    )


def _rests_at(record: Record, place: Place) -> bool:
    """Whether its assessment led to this place, so that nobody has moved it."""
    if record.assessment is None or record.hand_over:
        return False
    return not record.dispatched if place is Place.ASSESS else record.assessment.route is ROUTE_AT.get(place)


def _describes(record: Record, place: Place, listed: Inventory) -> bool:
    assessment = record.assessment if _rests_at(record, place) and not record.differing else None
    return assessment is not None and assessment.fingerprint == listed.fingerprint


@dataclass(frozen=True)
class _Sighting:
    """When a folder was first seen with these names, sizes and mtimes, by the clock that stamps its files."""

    shape: str
    clock: float


def _require_settled(context: Context, folder: Path, record: Record | None, listed: Inventory) -> None:
    """Raise NotYet while files may still be arriving.

    A copy preserves mtimes, so it goes by ctimes. But a `chmod` moves those too, so a folder has also settled
    once two looks, far enough apart, have found the same names, sizes and mtimes.
    """
    wanted = context.settings.settle_seconds
    if not wanted or (record and record.seen and record.seen.settled and record.seen.shape == listed.shape):
        return
    times = [os.lstat(folder / path).st_ctime_ns for path in access.folders_in(listed)]
    changed = max(*times, *(entry.ctime_ns for entry in listed.files), 0) / 1e9
    clock = context.storage.clock(context.layout.sequence_lock(folder.name))
    path, earlier = context.layout.runs / f"settling.{folder.name}.json", None
    with suppress(FormatError):
        earlier = stored.read(_Sighting, path)
    if earlier and earlier.shape == listed.shape:
        changed = min(changed, earlier.clock)
    if (quiet := clock - changed) >= wanted:
        context.storage.remove_file(path)
        return
    if earlier is None or earlier.shape != listed.shape:
        context.storage.jot(path, stored.render(_Sighting(listed.shape, clock)))
    raise NotYet(
        f"it changed {duration_text(quiet)} ago and may still be arriving; "
        f"it is assessed after {duration_text(wanted)} with no change (settle_seconds)."
    )


def _assess(
    context: Context,
    place: Place,
    name: str,
    record: Record | None,
    known: Inventory | None,
    listed: Inventory,
    may_wait: bool,
) -> tuple[Record, Inventory]:
    folder = context.layout.sequence(place, name)
    if known is None and not identity.went_to_ingest(context, record):
        record, known = identity.after_any_rename(context, folder, record, listed)
        record = context.require_not_rejected(place, record)
    identity.require_no_other_inside(context, place, name, listed)
    losses.require_not_half_deleted(context, place, name, record, known, listed)
    identity.require_unused_name(context, place, name, record, known, listed)
    losses.require_none(context, place, name, record, known, listed)
    if record and identity.went_to_ingest(context, record):
        record = identity.start_again(context, record, known)
    record = endings.abandon(context, record) if record else Record.new(name)
    record, listed = _begin(context, place, record, known, listed), listed.knowing(known)
    _require_readable(folder, listed)
    record, surveys, listed, owed = _inspect(context, place, record, listed, may_wait)
    record = routing.choose_route(context, place, record, listed, surveys, owed)
    return context.records.save(
        replace(record, undeletable=access.undeletable(folder, access.folders_in(listed)), mendable=())
    ), listed


def _begin(context: Context, place: Place, record: Record, known: Inventory | None, listed: Inventory) -> Record:
    """Store the folder as it now is, before anything can hold it: from here on, no file may go unnoticed."""
    decisions = identity.after_any_drag(place, record, identity.decisions_for(record, known, listed))
    if not (record.assessment and record.seen and record.seen.shape == listed.shape):
        record = replace(record, failures=0, interruptions=0)
    record = replace(record, assessment=None, seen=Seen.of(listed), decisions=decisions, differing=())
    record = replace(record, dispatched=place is not Place.ASSESS, route_seen=ROUTE_AT.get(place))
    record = replace(record, inode=context.layout.sequence(place, record.name).stat().st_ino)
    context.records.save(record)  # First, as an assessment vouches for the inventory that it describes.
    context.records.limit_files(record, access.audience_of(context.layout.sequence(place, record.name), listed))
    context.records.save_inventory(record, listed.knowing(known))
    return record if record.has_inventory else context.records.save(replace(record, has_inventory=True))


def _has_had_a_list_checked(
    context: Context, place: Place, name: str, record: Record | None, known: Inventory | None
) -> bool:
    """A later check never waits: it reads little, and a fault that is still there would waste an encode."""
    if (known and known.vouched) or (record and record.has_finding(Check.MANIFEST)):
        return True
    hold = context.holds.get(place, name)  # An earlier release's record has no such finding.
    return hold is not None and hold.reason is Reason.MANIFEST


def _inspect(
    context: Context, place: Place, record: Record, listed: Inventory, may_wait: bool
) -> tuple[Record, list[Surveyed], Inventory, tuple[str, ...]]:
    """Look for whatever a person has to judge, and hold the sequence with all of it named at once.

    Returns each scan's survey, the record and inventory with what the vendor vouches for, and the owed checksums.
    """
    name, decisions = record.name, record.decisions
    folder = context.layout.sequence(place, name)
    inspected = inspection.inspect(name, listed, survey.in_folder(folder), decisions)
    earlier = (one for one in record.findings if inspected.is_piece and one.check in inspection.OF_THE_WHOLE)
    broken = policies.broken_terms(context.settings, folder, inspected)
    record, surveys = replace(record, findings=(*inspected.findings, *broken, *earlier)), list(inspected.surveys)
    problems: dict[Reason, str] = {}
    at_fault: list[str] = []
    if listed.irregular:
        problems[Reason.LINKS] = f"Links and special files are never followed: {some_of(listed.irregular)}."
    if not listed.files:
        problems[Reason.EMPTY] = "It holds no files."
    elif not (surveys or decisions.tar):
        problems[Reason.NO_FRAMES] = f"It holds no {frames.NAMES} frames."
    for finding in decisions.unaccepted(findings.at_level(Level.HOLD, record.findings, context.settings)):
        reason = _REASONS.get(finding.check, Reason.FINDING)
        problems[reason] = f"{problems.get(reason, '')} {finding.text}".lstrip()
    if not problems:
        record = manifests.take_in(context, place, record, listed)
        record, listed, checked = manifests.check(context, place, record, listed, may_wait=may_wait)
        if checked.changed:
            problems[Reason.CONTENT_CHANGED] = str(losses.Losses(differing=checked.changed))
        elif problem := manifests.problem(context, record):
            problems[Reason.MANIFEST] = problem
        record = replace(record, differing=checked.changed)
        at_fault = [*checked.changed, *(path for finding in checked.findings for path in finding.files)]
        at_fault += [one.name for one in checked.lists]  # It may be the list that is wrong.
    if problems:
        context.records.save(record)
        description.save_overview(context, record, folder, listed, surveys)
        qc_page.write(context, place, record, problem := " ".join(problems.values()))
        raise context.hold(place, name, next(iter(problems)), problem, listed, files=at_fault)
    return record, surveys, listed, checked.owed


@contextmanager
def _needing_access(context: Context, place: Place, name: str) -> Iterator[Path]:
    """Hold the sequence if anything in its folder is closed to this user."""
    folder = context.layout.sequence(place, name)
    try:
        yield folder
    except PermissionError as error:
        path = Path(os.fsdecode(error.filename or ""))
        if not path.is_relative_to(folder):
            raise
        verb = "move" if path == folder and os.access(folder, os.R_OK | os.X_OK) else "read"
        problem = f"The user {access.user()} may not {verb} {path}."
        raise context.hold(
            place, name, Reason.PERMISSIONS, problem, mend=access.mending_command(folder, [path])
        ) from None


def _require_movable(folder: Path) -> None:
    if not os.access(folder, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(folder))


def _require_readable(folder: Path, listed: Inventory) -> None:
    """The frames are opened anyway, for their headers."""
    for entry in scans.find(listed.files)[1]:
        if not os.access(folder / entry.path, os.R_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(folder / entry.path))
