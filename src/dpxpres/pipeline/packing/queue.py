"""Packs every sequence in a route's queue, here or on a cluster, as one task each."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

from dpxpres.config import Settings
from dpxpres.pipeline.packing import endings, siblings
from dpxpres.system import locks
from dpxpres.system.errors import DpxpresError
from dpxpres.tree.context import Context
from dpxpres.tree.layout import QUEUES
from dpxpres.tree.names import part_order
from dpxpres.tree.record import Route
from dpxpres.tree.records import RoutePaths, paths_for
from dpxpres.tree.stage_run import Run

if TYPE_CHECKING:
    from dpxpres.tools.program import Program

# What one sequence keeps busy. Beyond that, a machine does better with more sequences than with more threads.
_CORES = {Route.FFV1: 8, Route.TAR: 2}


def pack_all(run: Run, route: Route) -> Iterator[tuple[str, bool]]:
    """Yield each sequence that met no trouble, as it ends, and whether its output was made just now."""
    context, settings = run.context, run.context.settings
    paths = paths_for(context.layout, route)
    clear_dead(run, paths)
    names = run.names(paths.queue)
    if not names:
        return
    from dpxpres.pipeline.packing import attempt
    from dpxpres.tools import execution
    from dpxpres.tools.cluster import probes

    folders, sources = (context.layout.locks, paths.outputs), (context.layout.folder(paths.queue),)
    needs = execution.Needs(folders, sources, programs_for(settings, route), _CORES[route])
    probes.clear(context.storage, folders)

    # A finished output must not wait for a cluster that is busy or down.
    packed = [name for name in names if _is_packed(context, route, name)]
    yield from ((name, False) for name in packed)
    if not (due := sorted({*names} - {*packed}, key=part_order)):
        return
    scheduler = settings.scheduler
    if scheduler and context.storage.skips(f"send the work to {scheduler}"):
        scheduler = None
    hands_over = route is Route.TAR or run.head_start is not None
    task = partial(attempt.pack, context, route, hands_over=hands_over, may_wait=run.packs)
    if route is Route.FFV1 and scheduler is None and run.head_start:
        task = partial(task, on_written=run.head_start.begin)
    with execution.executor(scheduler, settings.jobs, needs) as executor:
        for outcome in executor.run(task, due):
            if isinstance(outcome.result, DpxpresError):
                run.report(outcome.item, outcome.result)
                run.tell_hooks(is_urgent=False)
            else:
                yield outcome.item, outcome.result


def check_other_parts(run: Run, name: str) -> None:
    """Before a hand-over, check the lists of the film's other parts, unless another run is about to pack those."""
    from dpxpres.pipeline.packing import attempt

    context = run.context
    for place, other in siblings.unchecked(context, name):
        (stage,) = (stage for stage, queue in QUEUES.items() if queue is place)
        if stage is context.stage or not locks.is_held(context.layout.stage_lock(stage)):
            with run.guard(other):
                attempt.check_without_packing(context, place, other)


def clear_dead(run: Run, paths: RoutePaths) -> None:
    for name in sorted({name for name, _ in endings.work_folders(paths)}):
        with run.guard(name):
            endings.clear_dead(run.context, name)


def programs_for(settings: Settings, route: Route) -> tuple["Program", ...]:
    """The outside programs that the settings ask for by name on this route."""
    from dpxpres.tools import ffmpeg, rawcooked, sevenzip

    if route is Route.FFV1:
        return (rawcooked.PROGRAM, ffmpeg.PROGRAM) if settings.engine == "rawcooked" else ()
    return (sevenzip.PROGRAM,) if settings.tar_tool == "7z" else ()


def _is_packed(context: Context, route: Route, name: str) -> bool:
    with suppress(DpxpresError, OSError):  # The task reports a record that cannot be read.
        record = context.records.load(name)
        return record is not None and record.attempt is None and record.awaits_hand_over(route)
    return False
