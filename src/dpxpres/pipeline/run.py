"""`run`, and the frame of each stage's command: opens the tree, runs stages on it, and gives the exit code."""

import logging
import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from dpxpres.config import Settings
from dpxpres.pipeline import assess, clean_up, post_rawcook, rawcook, split, tar
from dpxpres.system import mounts
from dpxpres.system.dry_run import DryRun
from dpxpres.system.errors import BusyError, DpxpresError, StorageError, UsageError, explain
from dpxpres.system.storage import Storage, is_full
from dpxpres.tools.head_start import HeadStart
from dpxpres.tree import troubles, volumes, warnings
from dpxpres.tree.context import Context
from dpxpres.tree.layout import QUEUES, Chore, Layout, Stage, turn_lock
from dpxpres.tree.stage_run import Run
from dpxpres.tree.typed_names import sequence_named

if TYPE_CHECKING:
    from dpxpres.pipeline.status.state import TreeState

log = logging.getLogger(__name__)


def _store(run: Run) -> None:
    from dpxpres.pipeline import store  # Most trees make no copies.

    store.run(run)


STAGES: dict[Stage, Callable[..., None]] = {
    Stage.ASSESS: assess.run,
    Stage.SPLIT: split.run,
    Stage.RAWCOOK: rawcook.run,
    Stage.POST_RAWCOOK: post_rawcook.run,
    Stage.TAR: tar.run,
    Stage.STORE: _store,
    Stage.CLEAN_UP: clean_up.run,
}
# What `run` does. `assess` ends by running `split`.
EVERY_STAGE = (Stage.ASSESS, Stage.RAWCOOK, Stage.POST_RAWCOOK, Stage.TAR, Stage.STORE, Stage.CLEAN_UP)
# These end by looking over the whole tree. `rawcook` is run too often for that.
_WATCHING = {Stage.ASSESS, Stage.POST_RAWCOOK, Stage.CLEAN_UP}


def layout_of(settings: Settings) -> Layout:
    if settings.root is None:
        raise UsageError(
            "No tree was named.",
            "Give --root DIR, set DPXPRES_ROOT, or run from inside a root.",
        )
    layout = Layout(settings.root)
    layout.require()
    return layout


def require_sole_or_shared_locks(settings: Settings, layout: Layout) -> None:
    """Raise UsageError if a run on another machine could work on a sequence at the same time as this one."""
    here = os.uname().nodename
    if settings.only_machine and settings.only_machine.lower() != here.lower():
        raise UsageError(
            f"Only {settings.only_machine} may work on {layout.root}, and this machine is {here}.",
            "Run the command there, or correct the setting only_machine.",
        )
    if not settings.only_machine and (option := mounts.one_machine_option(layout.script_logs)):
        raise UsageError(
            f"{layout.root} is mounted with `{option}`, so runs on two machines could work on one sequence.",
            f"Mount it without that option, or put `only_machine: {here}` in the tree's dpxpres.yaml.",
        )


def open_context(settings: Settings, storage: Storage, stage: Stage | Chore) -> Context:
    layout = layout_of(settings)
    require_sole_or_shared_locks(settings, layout)
    there = set()
    with suppress(OSError), os.scandir(layout.script_logs) as children:
        there = {child.path for child in children if child.is_dir(follow_symlinks=False)}
    for folder in layout.bookkeeping_folders:
        try:
            if str(folder) not in there:
                storage.make_folder(folder)
        except OSError as error:
            if not is_full(error):  # `clean-up` must be able to start on a full disk.
                raise
    return Context(settings, layout, storage, stage)


def run(
    settings: Settings, storage: Storage, stages: Sequence[Stage], names: Sequence[str] = (), **options: bool
) -> int:
    """Returns the exit code. A stage that is busy or cannot start does not keep the later ones from running."""
    context = open_context(settings, storage, stages[0])
    if not (stages := [stage for stage in stages if stage is not Stage.STORE or settings.make_copies]):
        cure = f"Set it and copy_dirs, or use `dpxpres init {context.layout.root} --copy-to PLACE`."
        raise UsageError("`store` makes no copies, as make_copies is not set.", cure)
    # `store` also works for a sequence whose frames are deleted.
    done = {one.name for one in context.records.finished()} if names and stages == [Stage.STORE] else ()
    whole = Run(
        context, {name if name in done else sequence_named(context.layout, name) for name in names} or None
    )
    if Stage.POST_RAWCOOK in stages:
        whole.head_start = HeadStart(settings.mkv_policy)
    whole.packs = {Stage.RAWCOOK, Stage.TAR} <= {*stages} and not isinstance(storage, DryRun)
    command = stages[0].value if len(stages) == 1 else "run"
    codes = []
    if _is_heard(whole, "run_started"):
        _fire(whole, "run_started", command=command)
    context.keep_spare_room()
    volumes.remember(context.layout, storage, settings.ingest_dir, settings.checksum_dir, *settings.copy_dirs)
    for stage in stages:
        try:
            with whole.stage(stage, ends_troubles=True) as stage_run, _own_turn(stage_run, stage):
                STAGES[stage](stage_run, **options)
                if stage is Stage.ASSESS:  # Now, as packing may take days.
                    warnings.tell_all(stage_run)
            if stage is Stage.TAR and whole.lists_put_off:
                assess.clear_away_lists(whole)
        except BusyError as error:
            log.log(logging.INFO, "%s", error)  # Under cron this is routine, and the exit code says it.
            codes.append(error.exit_code)
        except UsageError as error:
            log.error("%s", error)
            codes.append(error.exit_code)
        except OSError as error:  # The stage's lock cannot be taken.
            Run(replace(context, stage=stage), None, whole.problems, troubles=whole.troubles).report(
                "", explain(error)
            )
    if stages[-1] not in (Stage.ASSESS, Stage.RAWCOOK):
        warnings.tell_all(whole)
    seen = _tell_of_concerns(whole) if not names and not _WATCHING.isdisjoint(stages) else None
    code = min([*codes, 1] if whole.troubles.new and 2 not in codes else codes, default=0)
    if _is_heard(whole, "run_finished"):
        counts = _needs(context, seen)
        _fire(whole, "run_finished", command=command, exit_code=code, problems=whole.problems, **counts)
    if not codes:
        whole.troubles.end_those_of_hooks(context)
    return code


@contextmanager
def _own_turn(run: Run, stage: Stage) -> Iterator[None]:
    """Wait until no other root is at this stage, if it packs and has a queue.

    Packing uses every CPU, so roots that share a `lock_dir` take turns at it.
    The caller holds the root's own stage lock, which turns further runs away. So at most one waits for each root.
    """
    context = run.context
    with ExitStack() as held:
        if stage in QUEUES and run.names(QUEUES[stage]):
            lock = turn_lock(context.settings.lock_dir, stage)
            try:
                if not lock.parent.is_dir():  # A reboot empties /run.
                    context.storage.make_folder(lock.parent)
                try:
                    held.enter_context(context.storage.lock(lock))
                except BusyError:
                    context.note(f"Waiting for another root's `{stage.value}`, which holds {lock}.")
                    held.enter_context(context.storage.lock(lock, wait=math.inf))
            except (OSError, StorageError) as error:  # Turns only spare the CPUs, so the work goes on.
                context.note(f"Not taking turns with other roots. {explain(error)}")
        yield


def _tell_of_concerns(run: Run) -> "TreeState | None":
    """Report what `status` flags and no stage will meet, such as strays and waits that are too long.

    Returns the tree's state, if it was read and there was nothing to report.
    """
    from dpxpres.pipeline.status import needs

    context, settings = run.context, run.context.settings
    state = None
    try:
        with suppress(BusyError), context.storage.lock(context.layout.locks / "watch.lock"):
            state = needs.gather(settings, context.layout)
            for concern in state.concerns:
                if concern.tell_as:
                    trouble = DpxpresError(concern.problem, concern.cure)
                    run.troubles.report(
                        context,
                        troubles.WATCH,
                        "",
                        trouble,
                        command=concern.command,
                        keys=concern.tell_as,
                        names=concern.names,
                    )
                    run.problems.append(str(trouble))
            run.troubles.end_the_rest(context, troubles.WATCH)
    except (DpxpresError, OSError) as error:
        run.troubles.report(context, troubles.WATCH, "", explain(error))
    run.tell_hooks()
    return None if state is None or any(concern.tell_as for concern in state.concerns) else state


def _needs(context: Context, seen: "TreeState | None") -> dict[str, object]:
    from dpxpres.pipeline.status import needs

    try:
        return needs.of(seen or needs.gather(context.settings, context.layout)).as_json()
    except (DpxpresError, OSError) as error:
        return needs.of_unreadable_tree(explain(error)).as_json()


def _is_heard(run: Run, event: str) -> bool:
    listening = any(hook.event == event for hook in run.context.settings.hooks)
    return listening and not run.context.storage.skips(f"run the {event} hooks")


def _fire(run: Run, event: str, **details: object) -> None:
    from dpxpres.tree import hooks

    settings = run.context.settings
    happened = hooks.event(event, settings, **details)
    for hook in hooks.listening(settings, event):
        if failure := hooks.call(hook, happened, settings):
            run.warn_of_hook(hooks.failed(hook, failure))
