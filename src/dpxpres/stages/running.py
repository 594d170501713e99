"""One run of a stage: its lock, the sequences that it may touch, and what went wrong."""

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import datetime

from dpxpres.errors import BusyError, DpxpresError, UsageError, explain
from dpxpres.formats import stored
from dpxpres.layout import Layout, Place, Stage
from dpxpres.sequence import journal
from dpxpres.sequence.names import Part, part_order
from dpxpres.sequence.record import now
from dpxpres.stages import hook_queue
from dpxpres.stages.desk import Desk, NewlyHeld, NotYet
from dpxpres.stopping import Stopped

HELD = ": held."  # Ends a problem that the sequence's hold explains.


@dataclass(frozen=True)
class LastRun:
    started: datetime
    finished: datetime
    problems: tuple[str, ...]


def last_run(layout: Layout, stage: Stage) -> LastRun | None:
    try:
        return stored.read(LastRun, layout.runs / f"{stage.value}.json")
    except DpxpresError:
        return None


@dataclass
class Run:
    desk: Desk
    only: set[str] | None = None  # The sequences that were asked for, with the names that a split gave them.
    problems: list[str] = field(default_factory=list)
    failed_hooks: set[tuple[str, str]] = field(default_factory=set)

    def names(self, place: Place) -> list[str]:
        found = self.desk.layout.names(place)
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
        self.deliver_events()

    def report(self, name: str, error: DpxpresError) -> None:
        if isinstance(error, BusyError):
            self.desk.note(f"{name}: another run is working on it.")
        elif isinstance(error, NotYet):
            if error.problem:
                self.desk.note(f"{name}: {error}")
        else:
            self.problems.append(f"{name}{HELD}" if isinstance(error, NewlyHeld) else f"{name}: {error}")
            self.desk.note(f"{name}: {error}", logging.ERROR)

    def deliver_events(self) -> None:
        desk = self.desk
        try:
            for failure in hook_queue.deliver(desk.settings, desk.layout, desk.storage, self.failed_hooks):
                desk.note(failure, logging.WARNING)
        except OSError as error:
            desk.note(f"Events for the hooks have to wait: {explain(error)}", logging.WARNING)

    @contextmanager
    def stage(self, stage: Stage) -> Iterator["Run"]:
        """Work as one stage, under its lock. Raises BusyError when another run has it."""
        desk = replace(self.desk, stage=stage)
        run, started = Run(desk, self.only, [], self.failed_hooks), now()
        with ExitStack() as stack:
            try:
                stack.enter_context(desk.storage.lock(desk.layout.stage_lock(stage)))
            except BusyError:
                raise BusyError(f"Another `{stage.value}` is running on {desk.layout.root}.") from None
            try:
                yield run
                run._lift_stale_holds()
                run.deliver_events()
            except (DpxpresError, OSError) as error:
                run.problems.append(str(explain(error)))
                desk.write_log(desk.layout.stage_log(stage), run.problems[-1], logging.ERROR)
                raise
            except Stopped:
                run.problems.append("It was stopped by a signal.")
                desk.write_log(desk.layout.stage_log(stage), run.problems[-1])
                raise
            finally:
                self.problems += run.problems
                with suppress(OSError):
                    summary = stored.render(LastRun(started, now(), tuple(run.problems)))
                    desk.storage.jot(desk.layout.runs / f"{stage.value}.json", summary)

    def _lift_stale_holds(self) -> None:
        desk = self.desk
        for hold in desk.holds.all():
            folder = desk.layout.sequence(hold.place, hold.name)
            if not os.path.lexists(folder):
                with suppress(BusyError, NotYet), desk.claim(hold.name):
                    if not os.path.lexists(folder):
                        desk.holds.lift(hold.place, hold.name)


def sequence_named(layout: Layout, typed: str) -> str:
    """A name as typed, or as a shell completes it: with a folder before and a slash after."""
    name = os.path.basename(typed.rstrip("/"))
    if name in ("", ".", "..") or not (
        layout.places_of(name) or journal.path(layout, Part.of(name).film).exists()
    ):
        raise UsageError(f"There is no sequence `{typed}` in {layout.root}.", "`dpxpres status` lists them.")
    return name
