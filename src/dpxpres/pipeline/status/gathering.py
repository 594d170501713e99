"""Reads a tree while stages may be changing it. Whatever cannot be read becomes a concern, never an error."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path

from dpxpres.archive import after_deletion
from dpxpres.archive.account import CopyAccount
from dpxpres.archive.volumes import BUCKET
from dpxpres.config import Settings
from dpxpres.pipeline.status import activities, concerns, strays
from dpxpres.pipeline.status.state import (
    Activity,
    Concern,
    IncompleteFilm,
    Progress,
    SequenceState,
    StageState,
    TreeState,
    Trouble,
)
from dpxpres.system import locks, threads
from dpxpres.system.dry_run import READ_ONLY
from dpxpres.system.errors import DpxpresError, explain
from dpxpres.system.storage import listing
from dpxpres.tree import films, heartbeat, journal, vanished
from dpxpres.tree.holds import Holds
from dpxpres.tree.layout import DONE, QUEUES, Layout, Place, Stage, turn_lock
from dpxpres.tree.names import Part, fault, part_order
from dpxpres.tree.record import Record, now
from dpxpres.tree.records import QUEUE, WAITING, Records
from dpxpres.tree.stage_run import last_run
from dpxpres.tree.troubles import Waits


def gather(settings: Settings, layout: Layout) -> TreeState:
    """The tree's state, with all that depends on its settings."""
    # With a cluster, a stage that has its turn may be idle as well. The default lock_dir is the root's own.
    takes_turns = settings.scheduler is None and settings.origins.get("lock_dir") != "default"
    state = _Look(
        layout, settings.keep_days, settings.lock_dir if takes_turns else None, settings.make_copies
    ).at_tree(timedelta(days=settings.attention_days), settings.settle_seconds)
    # With make_copies, `clean-up` removes them, and until then they are needed.
    can_go = () if settings.make_copies else _files_that_can_go(settings.ingest_dir, layout, state.folders)
    return replace(state, can_go=tuple(sorted(can_go)))


class _Look:
    def __init__(self, layout: Layout, keep_days: float, shared_lock_dir: Path | None, stores: bool) -> None:
        self._stages_in_use = [stage for stage in Stage if stage is not Stage.STORE or stores]
        self._layout, self._keep_days, self._shared_lock_dir = layout, keep_days, shared_lock_dir
        self._records, self._holds = Records(layout, READ_ONLY), Holds(layout, READ_ONLY)
        self._account = CopyAccount(layout, READ_ONLY)
        self._unreadable: list[Concern] = []

    def at_tree(self, patience: timedelta, settle_seconds: float) -> TreeState:
        layout = self._layout
        listed = zip(Place, threads.side_by_side(self._names, Place), strict=True)
        found = [(place, name) for place, names in listed for name in names]
        furthest = {name: place for place, name in found}
        folders = [f for place, name in found if (f := self._folder(place, name, furthest[name] is place))]
        stages = tuple(replace(one, awaits_turn=self._awaits_turn(one, folders)) for one in self._stages)
        finished, events, stored, loose, waiting = [], [], [], [], list[IncompleteFilm]()
        with self._tolerating():
            stored = Waits(layout, READ_ONLY).all()
        with self._tolerating():
            loose = list(strays.find(layout, settle_seconds, patience / timedelta(days=1)))
        folders = activities.with_waits(folders, stored)
        for store in (one for one in stages if one.stage is Stage.STORE):
            folders = [activities.before_store(folder, store) for folder in folders]
        with self._tolerating():
            finished = self._records.finished()
        with self._tolerating():
            events = listing(layout.hook_queue, ".json")
        for name, parts in _parts_by_film(folders):
            with self._tolerating(name):
                waiting += filter(None, [_film(layout, name, parts)])
        news = []
        with self._tolerating():
            news = [concerns.of_bad_news(*one) for one in after_deletion.bad_news(self._records, self._account)]
        gone = []
        with self._tolerating():
            gone = [concerns.of_vanished(layout, record) for record in vanished.unclaimed(self._records, furthest)]
        at = now()
        raised = concerns.find(
            layout, at, folders, stages, self._splits, len(events), stored, waiting, loose, patience
        )
        every = (*dict.fromkeys(self._unreadable), *news, *gone, *raised)
        return TreeState(layout.root, at, tuple(folders), tuple(waiting), stages, every, len(events), (*finished,))

    @contextmanager
    def _tolerating(self, *names: str, cure: str = "") -> Iterator[None]:
        try:
            yield
        except (DpxpresError, OSError) as error:
            explained = explain(error)
            self._unreadable.append(Concern(Trouble.UNREADABLE, explained.problem, explained.cure or cure, names))

    def _names(self, place: Place) -> list[str]:
        with self._tolerating():
            return sorted(self._layout.names(place), key=part_order)
        return []

    @cached_property
    def _stages(self) -> tuple[StageState, ...]:
        return tuple(threads.side_by_side(self._stage, self._stages_in_use))

    def _stage(self, stage: Stage) -> StageState:
        held, last = False, None
        with self._tolerating():
            last = last_run(self._layout, stage)
            held = locks.is_held(self._layout.stage_lock(stage))
        return StageState(stage, held, last)

    def _awaits_turn(self, state: StageState, folders: Sequence[SequenceState]) -> bool:
        """A lock does not show its holder. But a stage that had the turn would be working on its queue."""
        queue = [folder for folder in folders if folder.place is QUEUES.get(state.stage)]
        if not (self._shared_lock_dir and state.running and queue):
            return False
        with suppress(OSError):
            is_idle = not any(locks.is_held(self._layout.sequence_lock(folder.name)) for folder in queue)
            return is_idle and locks.is_held(turn_lock(self._shared_lock_dir, state.stage))
        return False

    @cached_property
    def _splits(self) -> list[str]:
        with self._tolerating():
            return journal.unfinished(self._layout)
        return []

    @cached_property
    def _is_kept(self) -> Callable[[str], bool]:
        if os.path.lexists(self._layout.part_whole_search):
            from dpxpres.tree import part_whole_search

            with self._tolerating():
                return part_whole_search.read(self._layout.part_whole_search).covers
        return lambda _name: False

    def _folder(self, place: Place, name: str, owns_record: bool) -> SequenceState | None:
        """None where it has left since it was listed. Of two folders of one name, the further owns the record."""
        hold, record, busy, progress, legible, is_held = None, None, False, None, False, False
        with self._tolerating(name):
            try:
                hold = self._holds.get(place, name)
            except PermissionError:  # It was closed by hand, so there is no copy for other users.
                is_held = os.path.exists(self._holds.path(place, name))
                if not is_held:
                    raise
        known, path = len(self._unreadable), self._records.path(name)
        is_private = owns_record and os.path.exists(path) and not os.access(path, os.R_OK)
        with self._tolerating(
            name, cure="Restore that file from a backup, or let the next run hold the sequence."
        ):
            if owns_record and not is_private:
                record, busy = self._record_and_lock(name)
                progress = self._progress(record) if record and busy else None
            legible = True
        with self._tolerating(name):
            if record and place in DONE and self._account.objection(record):
                record = replace(record, confirmation=None)
        if hold:  # Its hold says what to do.
            del self._unreadable[known:]
        try:
            arrived = datetime.fromtimestamp(os.lstat(self._layout.sequence(place, name)).st_ctime).astimezone()
        except FileNotFoundError:
            return None
        except OSError:
            arrived = now()
        if is_held:
            problem = f"{name} is held in {place.label}, and its hold is closed to this user."
            cure = "`dpxpres status` says why, to a user who may read the delivery."
            self._unreadable.append(Concern(Trouble.UNREADABLE, problem, cure, (name,)))
            return SequenceState(name, place, Activity.HELD, "held", arrived)
        if is_private and not hold:
            activity = Activity.AWAITING_INGEST if place in DONE else Activity.QUEUED
            return SequenceState(name, place, activity, activities.CLOSED_RECORD, arrived)
        if not (legible or hold):
            return SequenceState(name, place, Activity.STRANDED, activities.UNREADABLE_RECORD, arrived)
        splitting = Part.of(name).film in self._splits
        kept = place in DONE and self._is_kept(name)
        return activities.judge(
            activities.Observed(
                name, place, arrived, record, hold, busy, progress, splitting, kept, self._keep_days
            )
        )

    def _record_and_lock(self, name: str) -> tuple[Record | None, bool]:
        record = self._records.load(name)
        if not (record and record.attempt) and not any(stage.running for stage in self._stages):
            return record, False
        if locks.is_held(self._layout.sequence_lock(name)):
            return record, True
        if not (record and record.attempt):
            return record, False
        # An attempt that ended well between those two looks is not a dead one.
        again = self._records.load(name)
        return again, bool(again and again.attempt and again.attempt != record.attempt)

    def _progress(self, record: Record) -> Progress | None:
        if record.attempt is None or record.output:
            return None
        host, started = record.attempt.host, record.attempt.started
        beat = heartbeat.last_beat(self._layout, record.name)
        if beat and beat.at >= started:
            return Progress(host, started, beat.at, beat.done, beat.total)
        return Progress(host, started, started, 0, record.assessment.size if record.assessment else 0)


def _parts_by_film(folders: Sequence[SequenceState]) -> list[tuple[str, list[SequenceState]]]:
    by_film: dict[str, list[SequenceState]] = defaultdict(list)
    for folder in folders:
        if folder.place not in DONE and not fault(folder.name):
            by_film[Part.of(folder.name).film].append(folder)
    return sorted(by_film.items())


def _film(layout: Layout, name: str, folders: list[SequenceState]) -> IncompleteFilm | None:
    """None unless it waits for parts."""
    here = [
        folder for folder in folders if folder.place in WAITING.values() and folder.activity is not Activity.HELD
    ]
    if not here:
        return None
    whole = max(Part.of(folder.name).whole for folder in here)
    present = _numbered_as_now(layout, {Part.of(folder.name) for folder in folders}, whole)
    missing = [part.name for part in films.missing(Records(layout, READ_ONLY), name, whole, present)]
    not_ready = [folder.name for folder in folders if folder not in here and folder.place not in QUEUE.values()]
    if not (missing or not_ready):
        return None
    names, since = tuple(folder.name for folder in here), min(folder.since for folder in here)
    return IncompleteFilm(name, whole, names, tuple(not_ready), tuple(missing), since)


def _numbered_as_now(layout: Layout, parts: set[Part], whole: int) -> set[Part]:
    """A part that arrives after its film was split keeps its old number until the next `split`."""
    if all(part.whole == whole for part in parts):
        return parts
    from dpxpres.tree import renumbering  # An idle run does without the CSV reader.

    rows = renumbering.rows_in_force(layout, next(iter(parts)).film)
    return {renumbering.current(part, rows, [whole])[0] for part in parts}


def _files_that_can_go(ingest_dir: Path, layout: Layout, folders: Sequence[SequenceState]) -> Iterator[Path]:
    """Our files that are still in the ingest folder although the archive has them. Only a person removes them."""
    there, account = after_deletion.names_in(ingest_dir), CopyAccount(layout, READ_ONLY)
    candidates = [folder.record for folder in folders if folder.name in there and not folder.hold]
    finished = after_deletion.latest(Records(layout, READ_ONLY), there - {folder.name for folder in folders})
    for record in filter(None, (*candidates, *finished.values())):
        with suppress(DpxpresError, OSError):
            if record.confirmation and record.hand_over and after_deletion.is_still_there(record):
                standing = account.of(record)
                # Every run comes here, so for a bucket the account's word is taken.
                mounted = (copy for copy in standing.copies if copy.is_good and copy.where.kind != BUCKET)
                from dpxpres.archive import looking

                are_there = all(map(looking.is_as_last_seen, mounted))
                if are_there and not standing.objection_to(record.confirmation):
                    yield record.hand_over.target
