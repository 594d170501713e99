"""Hands a route's queue to the executor, one task a sequence."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

from dpxpres.config import Settings
from dpxpres.errors import DpxpresError
from dpxpres.sequence.record import Route
from dpxpres.stages import outputs
from dpxpres.stages.desk import Desk
from dpxpres.stages.lines import Line, line_for
from dpxpres.stages.running import Run

if TYPE_CHECKING:
    from dpxpres.tools.program import Program

# What one sequence keeps busy. Beyond that, a machine does better with more sequences than with more threads.
_CORES = {Route.FFV1: 16, Route.TAR: 2}


def pack_all(run: Run, route: Route) -> Iterator[tuple[str, bool]]:
    """Yield each sequence that met no trouble, as it ends, and whether its output was made just now."""
    desk, settings = run.desk, run.desk.settings
    line = line_for(desk.layout, route)
    clear_dead(run, line)
    names = run.names(line.queue)
    if not names:
        return
    from dpxpres import execution
    from dpxpres.execution import probes
    from dpxpres.stages import packing

    folders, sources = (desk.layout.locks, line.outputs), (desk.layout.folder(line.queue),)
    needs = execution.Needs(folders, sources, programs_for(settings, route), _CORES[route])
    probes.clear(desk.storage, folders)

    # A finished output must not wait for a cluster that is busy or down.
    packed = [name for name in names if _is_packed(desk, route, name)]
    yield from ((name, False) for name in packed)
    if not (due := [name for name in names if name not in packed]):
        return
    scheduler = None if desk.storage.rehearsing else settings.scheduler
    with execution.executor(scheduler, settings.jobs, needs) as executor:
        for outcome in executor.run(partial(packing.pack, desk, route), due):
            if isinstance(outcome.result, DpxpresError):
                run.report(outcome.item, outcome.result)
                run.deliver_events()
            else:
                yield outcome.item, outcome.result


def clear_dead(run: Run, line: Line) -> None:
    for name in sorted({name for name, _ in outputs.work_folders(line)}):
        with run.guard(name):
            outputs.clear_dead(run.desk, name)


def programs_for(settings: Settings, route: Route) -> tuple["Program", ...]:
    """Those that the settings ask for by name."""
    from dpxpres.tools import ffmpeg, rawcooked, sevenzip

    if route is Route.FFV1:
        return (rawcooked.PROGRAM, ffmpeg.PROGRAM) if settings.engine == "rawcooked" else ()
    return (sevenzip.PROGRAM,) if settings.tar_tool == "7z" else ()


def _is_packed(desk: Desk, route: Route, name: str) -> bool:
    from dpxpres.stages.packing import awaits_hand_over

    with suppress(DpxpresError, OSError):  # The task reports a record that cannot be read.
        record = desk.records.load(name)
        return record is not None and record.attempt is None and awaits_hand_over(record, route)
    return False
