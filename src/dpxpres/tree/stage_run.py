"""One run of a stage: its lock, the sequences that it may touch, and what went wrong."""

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

from dpxpres.formats import stored
from dpxpres.system.errors import (
    BusyError,
    DpxpresError,
    FormatError,
    StorageError,
    UsageError,
    explain,
)
from dpxpres.system.signals import Stopped
from dpxpres.tools.head_start import HeadStart
from dpxpres.tree import films, hook_queue, logs, troubles
from dpxpres.tree.context import Context, NewlyHeld, NotYet, PassedOver
from dpxpres.tree.holds import Hold, Reason
from dpxpres.tree.layout import Layout, Place, Stage
from dpxpres.tree.names import Part, part_order
from dpxpres.tree.record import Record, now
from dpxpres.tree.records import UnreadPartError
from dpxpres.tree.troubles import Troubles

HELD = ": held."  # The ending of a run's problem whose details are in the sequence's hold.
PRIVATE = ": it is private, so the details are for those who may read it."  # The same, as `LastRun` stores it.
# What a run has found each folder to be: its record, or None where it is held, unsettled or busy.
Assessed = dict[tuple[Place, str], Record | None]


@dataclass(frozen=True)
class LastRun:
    """How a stage's last run ended, for `status` to read from any machine."""

    started: datetime
    finished: datetime
    problems: tuple[str, ...]
    earlier_success: datetime | None = None  # Stored only by a run that has failed.

    @property
    def has_failed(self) -> bool:
        """A hold is a fault of the delivery, and not of the stage."""
        return any(not problem.endswith(HELD) for problem in self.problems)

    @property
    def last_success(self) -> datetime | None:
        return self.earlier_success if self.has_failed else self.finished


def last_run(layout: Layout, stage: Stage) -> LastRun | None:
    try:
        return stored.read(LastRun, _last_run_path(layout, stage))
    except DpxpresError:
        return None


def _for_anyone(layout: Layout, problem: str) -> str:
    subject, allowed = logs.subject_of(layout, "" if problem.endswith(HELD) else problem)
    return problem if allowed.is_public else subject + PRIVATE


def _last_run_path(layout: Layout, stage: Stage) -> Path:
    return layout.runs / f"{stage.value}.json"


@dataclass
class Run:
    context: Context
    only: set[str] | None = None  # The sequences that were asked for, with the names that a split gave them.
    problems: list[str] = field(default_factory=list)
    failed_hooks: hook_queue.Failures = field(default_factory=hook_queue.Failures)
    troubles: Troubles = field(default_factory=Troubles)
    is_partial: bool = False  # A stage within it was busy, or could not go on.
    head_start: HeadStart | None = None  # Where this command both packs Matroska files and hands them over.
    packs: bool = False  # This command goes on to pack, so the check of a vendor's list may wait for that read.
    lists_put_off: set[str] = field(default_factory=set)  # The sequences for which a loose list waits for it.

    def names(self, place: Place) -> list[str]:
        found = self.context.layout.names(place)
        return sorted((name for name in found if self.only is None or name in self.only), key=part_order)

    def wants_film(self, film: str) -> bool:
        return self.only is None or any(Part.of(name).film == film for name in self.only)

    @contextmanager
    def guard(self, name: str) -> Iterator[None]:
        """Whatever goes wrong inside stops only this sequence."""
        try:
            yield
        except Exception as error:
            self.report(name, explain(error))
        self.tell_hooks(is_urgent=False)

    def report(self, name: str, error: DpxpresError) -> None:
        """`name` is a sequence or a film, or is empty where the whole stage is in trouble."""
        context, topic = self.context, troubles.topic_of(self.context.stage)
        if isinstance(error, BusyError):
            self.troubles.not_visited(topic, name)
            error = NotYet("another run is working on it.")
        if isinstance(error, NewlyHeld):
            self.problems.append(f"{name}{HELD}")
            self.troubles.report_hold(context, name, error)
        elif not isinstance(error, NotYet):
            self.problems.append(f"{name}: {error}" if name else str(error))
            self.troubles.report(context, topic, name, error)
        elif error.problem:
            context.note(f"{name}: {error}")
            if not isinstance(error, PassedOver):
                self.troubles.waits(context, topic, name, error)

    def tell_hooks(self, *, is_urgent: bool = True) -> None:
        context = self.context
        if is_urgent:
            self.failed_hooks.next_look = 0
        try:
            for failure in hook_queue.send(context.settings, context.layout, context.storage, self.failed_hooks):
                self.warn_of_hook(failure)
        except OSError as error:
            self.warn_of_hook(StorageError(f"Events for the hooks have to wait: {explain(error)}"))

    def warn_of_hook(self, failure: DpxpresError) -> None:
        self.troubles.report(self.context, troubles.HOOKS, "", failure, level=logging.WARNING)

    @contextmanager
    def stage(self, stage: Stage, *, ends_troubles: bool = False) -> Iterator["Run"]:
        """Work as one stage, under its lock. Raises BusyError when another run has it.

        With `ends_troubles`, the stage's stored troubles that it has not met by the end are over.
        """
        context = replace(self.context, stage=stage)
        run, started = replace(self, context=context, problems=[], is_partial=False), now()
        with ExitStack() as stack:
            try:
                stack.enter_context(context.storage.lock(context.layout.stage_lock(stage)))
            except BusyError:
                self.is_partial = True
                raise BusyError(f"Another `{stage.value}` is running on {context.layout.root}.") from None
            try:
                yield run
                files = context.holds.files()
                run._lift_stale_holds(context.holds.among(files))
                for hold in troubles.untold_holds(context, files):
                    run.report(hold.name, NewlyHeld.of(hold, context.layout.root))
                if ends_troubles:  # Last, as the two steps above may meet a stored trouble too.
                    run._end_past_troubles()
                run.tell_hooks()
            except (UsageError, BusyError) as error:
                run.problems.append(str(error))
                context.write_log(context.layout.stage_log(stage), run.problems[-1], logging.ERROR)
                raise
            except (DpxpresError, OSError) as error:
                self.is_partial = run.is_partial = True
                run.report("", explain(error))
                run.tell_hooks()
            except Stopped:
                run.problems.append("It was stopped by a signal.")
                context.write_log(context.layout.stage_log(stage), run.problems[-1])
                raise
            finally:
                self.problems += run.problems
                last = LastRun(started, now(), tuple(_for_anyone(context.layout, one) for one in run.problems))
                with suppress(OSError):
                    if last.has_failed and (before := last_run(context.layout, stage)):
                        last = replace(last, earlier_success=before.last_success)
                with suppress(OSError):
                    context.storage.jot(_last_run_path(context.layout, stage), stored.render(last))

    def _end_past_troubles(self) -> None:
        if not self.is_partial:
            looked_at = None if self.only is None else self.only.__contains__
            self.troubles.end_the_rest(self.context, troubles.topic_of(self.context.stage), looked_at)

    def _lift_stale_holds(self, holds: list[Hold]) -> None:
        """Lift the holds whose folder has left, or whose namesake has, so that `status` shows them no more."""
        context = self.context

        def is_stale(hold: Hold) -> bool:
            if not os.path.lexists(context.layout.sequence(hold.place, hold.name)):
                return True
            return hold.reason is Reason.NAME_IN_USE and not films.in_tree(
                context.records, hold.place, hold.name, context.records.load(hold.name)
            )

        for hold in holds:
            with suppress(BusyError, NotYet, FormatError, UnreadPartError):
                if is_stale(hold):
                    with context.claim(hold.name):
                        if is_stale(hold):
                            _note_that_it_left(context, hold)
                            context.holds.lift(hold.place, hold.name)


def _note_that_it_left(context: Context, hold: Hold) -> None:
    """A new folder may be given the inode of a rejected one that was removed."""
    record = context.records.load(hold.name) if hold.reason is Reason.REJECTED else None
    if record and record.rejection and not context.layout.places_of(hold.name):
        context.records.save(replace(record, rejection=replace(record.rejection, has_left=True)))
