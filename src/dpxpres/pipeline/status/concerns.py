"""Finds what needs a person although nothing is held: troubles, overdue stages and waits, and strays."""

import re
import shlex
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from dpxpres.archive.observations import Observation
from dpxpres.pipeline.status import phrases
from dpxpres.pipeline.status.activities import UNREADABLE_RECORD
from dpxpres.pipeline.status.state import Activity, Concern, IncompleteFilm, SequenceState, StageState, Trouble
from dpxpres.pipeline.status.strays import Strays
from dpxpres.system.errors import some_of
from dpxpres.system.units import count_text, duration_text
from dpxpres.tree import access
from dpxpres.tree.films import recorded_contents
from dpxpres.tree.holds import command_for
from dpxpres.tree.layout import DONE, WAITING_PLACES, Layout, Place, Stage
from dpxpres.tree.names import Part
from dpxpres.tree.record import TOO_MANY_CHANGES, Record
from dpxpres.tree.stage_run import HELD, PRIVATE
from dpxpres.tree.troubles import AUDIT, HOOKS, Wait

OVERDUE = timedelta(days=2)  # The crontab runs every stage at least once a day.
SILENT = timedelta(hours=1)
_TOLD_WHEN_SILENT = timedelta(days=1)  # A healthy RAWcooked is silent for long spells.
_WORKS_ON = {
    Stage.ASSESS: WAITING_PLACES,
    Stage.RAWCOOK: (Place.COOK,),
    Stage.POST_RAWCOOK: (Place.COOK,),
    Stage.TAR: (Place.WRAP,),
    Stage.STORE: DONE,
    Stage.CLEAN_UP: DONE,
}
_MOST_PROBLEMS = 5  # For each stage. A full disk gives every sequence the same one.


class _Reminder(NamedTuple):
    kind: Trouble
    problem: str  # The names follow it.
    cure: str
    command: str | None = None
    is_due: bool = True  # Whether cron is to report it yet.


def find(
    layout: Layout,
    at: datetime,
    folders: Sequence[SequenceState],
    stages: Sequence[StageState],
    splits: Sequence[str],
    hook_events: int,
    stored: Sequence[Wait],
    films: Sequence[IncompleteFilm],
    loose: Sequence[Strays],
    patience: timedelta,
) -> list[Concern]:
    running = {state.stage for state in stages if state.running}
    found = [
        *_of_troubles(layout, folders, stages, splits, stored),
        *_of_overdue_stages(layout, at, folders, stages, patience),
    ]
    found += _of_attempts(layout, at, folders)
    found += _of_audit(stored)
    found += _of_places(at, stored, patience) if any(one.stage is Stage.STORE for one in stages) else ()
    if splits and Stage.SPLIT not in running:
        problem = f"The split of {some_of(splits)} was interrupted. Its pieces may be in {layout.cutting}."
        cure = "Leave the folders as they are: the next `assess` or `split` completes it."
        found.append(Concern(Trouble.UNFINISHED_SPLIT, problem, cure, tuple(splits), _command_in(layout, "split")))
    if hook_events and (not running or any(wait.topic == HOOKS for wait in stored)):
        problem = f"{count_text(hook_events, 'event')} could not be given to the hooks yet."
        cure = "Every run tries again. The stages' logs say why a hook failed."
        found.append(Concern(Trouble.HOOK_EVENTS, problem, cure, (), _command_in(layout, "doctor")))
    found += _of_overdue_folders(layout, at, folders, patience)
    return [*found, *_of_films(at, films, patience), *_of_undeletable(layout, folders), *map(_of_strays, loose)]


def _of_troubles(
    layout: Layout,
    folders: Sequence[SequenceState],
    stages: Sequence[StageState],
    splits: Sequence[str],
    stored: Sequence[Wait],
) -> Iterator[Concern]:
    """The troubles that have not ended, and any other problem of a stage's last run."""
    shown = {str(wait) for wait in stored}  # `assess` runs `split`, and so has its problems too.
    shown |= {wait.subject + PRIVATE for wait in stored if wait.is_trouble}
    for state in stages:
        stage, log = state.stage, f"Its log is {layout.stage_log(state.stage)}."
        names = [folder.name for folder in folders if folder.place in _WORKS_ON.get(stage, ()) and not folder.hold]
        subjects = {"", *names, *(Part.of(name).film for name in names), *splits}
        troubles = [
            wait
            for wait in stored
            if wait.is_trouble and wait.topic == stage.value and (wait.subject in subjects or stage is Stage.STORE)
        ]
        found = [
            Concern(
                Trouble.STAGE_PROBLEMS,
                f"In the last `{stage.value}`: {wait}",
                log,
                (wait.subject,) if wait.subject else (),
                since=wait.since,
            )
            for wait in sorted(troubles, key=lambda wait: wait.subject)
        ]
        # A hold speaks for itself while it lasts, and is no problem once it has been released.
        others = [
            one
            for one in (state.last.problems if state.last else ())
            if one not in shown and not one.endswith(HELD)
        ]
        shown.update(others)
        for problem in others:
            name, about_one, _ = problem.partition(PRIVATE if problem.endswith(PRIVATE) else ": ")
            about = (name,) if about_one and "/" not in name else ()
            found.append(Concern(Trouble.STAGE_PROBLEMS, f"In the last `{stage.value}`: {problem}", log, about))
        yield from found[:_MOST_PROBLEMS]
        if rest := found[_MOST_PROBLEMS:]:
            more = f"In the last `{stage.value}`: {count_text(len(rest), 'more problem')}."
            yield Concern(Trouble.STAGE_PROBLEMS, more, log, tuple(name for one in rest for name in one.names))


def _of_audit(stored: Sequence[Wait]) -> Iterator[Concern]:
    """A trouble about several files is stored once for each, and is shown once, from its earliest start."""
    latest_first = sorted((wait for wait in stored if wait.topic == AUDIT), key=lambda wait: wait.since)[::-1]
    for _, wait in sorted({(wait.subject, wait.problem): wait for wait in latest_first}.items()):
        problem = f"{wait.subject or 'In the last `audit`'}: {wait.problem}"
        names = (Path(wait.subject).stem,) if wait.subject else ()
        yield Concern(Trouble.AUDIT, problem, wait.cure, names, since=wait.since)


def _of_places(at: datetime, stored: Sequence[Wait], patience: timedelta) -> Iterator[Concern]:
    """`store` waits only for what a person does, such as loading a tape. Files with one reason share a concern."""
    by_reason: dict[str, list[Wait]] = {}
    for wait in sorted(stored, key=lambda wait: wait.subject):
        if wait.topic == Stage.STORE.value and not wait.is_trouble:
            by_reason.setdefault(wait.problem, []).append(wait)
    for reason, waits in by_reason.items():
        names, since = tuple(wait.subject for wait in waits), min(wait.since for wait in waits)
        problem = f"{names[0]} {reason}" + (f" The same goes for {some_of(names[1:], 4)}." if names[1:] else "")
        tell_as = tuple(f"no place {wait.subject}" for wait in waits if at - wait.since > patience)
        yield Concern(Trouble.NO_PLACE, problem, waits[0].cure, names, None, since, tell_as)


def of_bad_news(record: Record, news: Observation) -> Concern:
    """About a file whose frames are deleted, so that there is nothing left to hold."""
    problem = f"The frames of {record.name} are deleted, and its file may not be safe. {news.sentence}"
    confirm = shlex.join(
        ["dpxpres", "confirm", record.name, *(["--copy", "PATH"] if record.output else ["--trust"])]
    )
    cure = f"Keep every copy that you have, and restore the archive's from a good one. Then run `{confirm}`."
    told = (f"bad news {record.key} {news.at.isoformat()}",)
    return Concern(Trouble.BAD_NEWS, problem, cure, (record.name,), None, news.at, told)


def _of_overdue_stages(
    layout: Layout,
    at: datetime,
    folders: Sequence[SequenceState],
    stages: Sequence[StageState],
    patience: timedelta,
) -> Iterator[Concern]:
    is_packing = any(folder.progress for folder in folders)
    for state in stages:
        name, last = state.stage.value, state.last
        limit = max(patience, OVERDUE) if state.running else OVERDUE
        waiting = [f for f in folders if f.next_stage is state.stage and at - f.since > limit]
        if not waiting or (last and at - last.finished <= limit) or (state.running and is_packing):
            continue
        names, since = tuple(folder.name for folder in waiting), min(folder.since for folder in waiting)
        ran = f"last ran {duration_text((at - last.finished).total_seconds())} ago" if last else "has never run"
        problem = f"`{name}` {ran}, and is awaited by {some_of(names, 3)}."
        cure = "Check that cron runs it: `dpxpres crontab` prints the lines."
        if state.awaits_turn:
            cure = "It waits for another root that has the same lock_dir. See whether that root's run hangs."
        elif state.running:
            cure = "A run still holds its lock. If that one hangs, it is safe to stop it."
        tell_as = (
            (f"overdue {name}",)
            if at - max(since, last.finished if last else since) > max(patience, OVERDUE)
            else ()
        )
        yield Concern(Trouble.STAGE_OVERDUE, problem, cure, names, _command_in(layout, name), since, tell_as)


def _of_attempts(layout: Layout, at: datetime, folders: Sequence[SequenceState]) -> Iterator[Concern]:
    for folder in folders:
        if (record := folder.record) and record.output and record.output.alerts:
            problem, told = " ".join(record.output.alerts), (f"alert {record.key}",)
            yield Concern(Trouble.ALERT, problem, "", (folder.name,), None, record.output.finished, told)
        if folder.activity is Activity.INTERRUPTED and folder.next_stage:
            problem = f"The attempt to pack {folder.name} ended without a result, as after a crash or a reboot."
            cure = f"Nothing is lost, and the next `{folder.next_stage.value}` starts again."
            command = _command_in(layout, folder.next_stage.value)
            yield Concern(Trouble.INTERRUPTED, problem, cure, (folder.name,), command)
        elif folder.progress and at - folder.progress.heard > SILENT:
            quiet = duration_text((at - folder.progress.heard).total_seconds())
            problem = f"{folder.name} is being packed on {folder.progress.host}, with no progress for {quiet}."
            cure = "Look at that machine. It is safe to stop the run there: the next one starts again."
            tell_as = (f"silent {folder.name}",) if at - folder.progress.heard > _TOLD_WHEN_SILENT else ()
            yield Concern(Trouble.SILENT, problem, cure, (folder.name,), None, folder.progress.heard, tell_as)


def _of_overdue_folders(
    layout: Layout, at: datetime, folders: Sequence[SequenceState], patience: timedelta
) -> Iterator[Concern]:
    """Folders that have waited too long, or that no stage will work on. Like cases share one concern."""
    groups: dict[_Reminder, list[SequenceState]] = {}
    for folder in folders:
        if advice := _stranded(layout, folder) or _waiting(layout, at, folder, patience):
            groups.setdefault(advice, []).append(folder)
    for (kind, problem, cure, command, is_due), group in groups.items():
        names, since = tuple(folder.name for folder in group), min(folder.since for folder in group)
        tell_as = tuple(f"{kind.value} {name}" for name in names) if is_due else ()
        yield Concern(kind, f"{problem}: {some_of(names, 5)}.", cure, names, command, since, tell_as)


def _waiting(layout: Layout, at: datetime, folder: SequenceState, patience: timedelta) -> _Reminder | None:
    days, wait = f"{patience / timedelta(days=1):g} days", folder.wait
    if folder.activity is Activity.KEPT:
        cure = f"When the frames may go, take the film out of {layout.part_whole_search}."
        return _Reminder(
            Trouble.KEPT, "`clean-up` is told to keep these", cure, None, at - folder.since > patience
        )
    if folder.is_unconfirmed:
        if at - folder.since <= patience or folder.next_stage is Stage.STORE:
            return None
        cure = (
            "Ask whether ingest took the files. `dpxpres status NAME` says what each one waits for. "
            "If the archive has a file, `dpxpres confirm NAME` records that."
        )
        problem = f"Handed over more than {days} ago, and still in dpx_completed"
        return _Reminder(Trouble.UNCONFIRMED, problem, cure, _command_in(layout, "clean-up", "--dry-run"))
    if folder.record and folder.record.changes >= TOO_MANY_CHANGES and not folder.record.hand_over:
        problem = "Packed again and again, because something keeps writing to the folder"
        # Cron reported it when it happened.
        return _Reminder(Trouble.LONG_WAIT, problem, "Stop whatever writes there.", is_due=False)
    if (
        wait
        and not wait.is_trouble
        and folder.activity is not Activity.WAITING_FOR_PARTS
        and at - wait.since > patience
    ):
        problem = f"Waiting in {folder.place.label} for more than {days} ({wait.problem.rstrip('.')})"
        return _Reminder(Trouble.LONG_WAIT, problem, wait.cure or "`dpxpres status NAME` says more.")
    return None


def _stranded(layout: Layout, folder: SequenceState) -> _Reminder | None:
    if folder.activity is not Activity.STRANDED or folder.detail == UNREADABLE_RECORD:
        return None
    command = None
    if folder.place is Place.OVERSIZED:
        cure = (
            "Divide each by hand into parts for dpx_to_assess, or move it there whole to have it measured again."
        )
    elif folder.place is Place.TO_DELETE:
        cure = "Move each to dpx_completed."
    elif folder.record and not folder.record.deletion:
        cure = "Move each to dpx_to_assess."
    else:
        cure = "Move each to dpx_to_assess to pack it, or have `clean-up --trust-log` go by the ingest log alone."
        command = _command_in(layout, "clean-up", "--trust-log", "--dry-run")
    return _Reminder(Trouble.STRANDED, f"Stuck in {folder.place.label} ({folder.detail})", cure, command)


def _of_films(at: datetime, films: Sequence[IncompleteFilm], patience: timedelta) -> Iterator[Concern]:
    for film in films:
        if at - film.since > patience:
            problem = f"{film.name} has waited {phrases.age(film.since, at)} for parts ({phrases.awaited(film)})."
            cure = "Ask the vendor for them. A part that you drag into dpx_to_cook or dpx_to_wrap goes on alone."
            yield Concern(
                Trouble.LONG_WAIT, problem, cure, film.waiting, None, film.since, (f"parts {film.name}",)
            )


def _of_undeletable(layout: Layout, folders: Sequence[SequenceState]) -> Iterator[Concern]:
    for folder in folders:
        home = layout.sequence(folder.place, folder.name)
        closed = folder.record.undeletable if folder.record else ()
        with suppress(OSError):  # Where they cannot be looked at again, the record is all that is known.
            closed = access.undeletable(home, closed)
        if folder.record and closed:
            where = some_of([str(home / path) for path in closed], 3)
            problem = (
                f"{folder.name} cannot be deleted after ingest: the user {access.user()} may not empty {where}."
            )
            command = access.mending_command(home, (home / path for path in closed))
            tell_as = (f"undeletable {folder.record.key}",)
            yield Concern(
                Trouble.UNDELETABLE, problem, "Give that user the folder.", (folder.name,), command, None, tell_as
            )


def of_vanished(layout: Layout, record: Record) -> Concern:
    lacking = "the archive had confirmed its file" if record.hand_over else "it was handed over"
    problem = f"{record.name} has left the tree before {lacking}. It had {recorded_contents(record)}."
    cure = (
        "Put it back: look in the other sequences' folders and the recycle bin, or ask the vendor for it again. "
        "If it was taken away on purpose, accept that."
    )
    command = command_for(layout.root, "accept", record.name)
    return Concern(Trouble.VANISHED, problem, cure, (record.name,), command, None, (f"vanished {record.key}",))


def _of_strays(strays: Strays) -> Concern:
    fate = "" if strays.may_end else ", and will never be worked on"
    problem = f"{strays.what} lie in {strays.folder}{fate}: {some_of(strays.names, 5)}."
    # Frames that differ only in a number are one trouble, however many more arrive.
    alike = dict.fromkeys(
        re.sub(r"[0-9]+(?=\.(?:dpx|tiff?|exr)$)", "", name, flags=re.IGNORECASE) for name in strays.names
    )
    tell_as = tuple(f"stray {strays.folder.name}/{name}" for name in alike)
    return Concern(Trouble.STRAYS, problem, strays.cure, strays.names[:100], None, None, tell_as)


def _command_in(layout: Layout, *words: str) -> str:
    return shlex.join(["dpxpres", "--root", str(layout.root), *words])
