"""Opens a tree and runs stages on it."""

import importlib
import logging
from collections.abc import Sequence

from dpxpres.config import Settings
from dpxpres.errors import BusyError, DpxpresError, UsageError, explain
from dpxpres.layout import Layout, Stage
from dpxpres.stages.desk import Desk
from dpxpres.stages.running import Run, sequence_named
from dpxpres.storage import Storage

log = logging.getLogger(__name__)

# `assess` ends by running `split`.
EVERY_STAGE = (Stage.ASSESS, Stage.RAWCOOK, Stage.POST_RAWCOOK, Stage.TAR, Stage.CLEAN_UP)


def layout_of(settings: Settings) -> Layout:
    if settings.root is None:
        raise UsageError(
            "No tree was named.",
            "Give --root DIR before the command, set DPXPRES_ROOT, or run from inside a root.",
        )
    layout = Layout(settings.root)
    layout.require()
    return layout


def open_desk(settings: Settings, storage: Storage, stage: Stage) -> Desk:
    layout = layout_of(settings)
    for folder in layout.bookkeeping_folders:
        storage.make_folder(folder)
    return Desk(settings, layout, storage, stage)


def run(
    settings: Settings, storage: Storage, stages: Sequence[Stage], names: Sequence[str] = (), **options: bool
) -> int:
    """Returns the exit code. A stage that is busy or cannot start does not keep the later ones from running."""
    desk = open_desk(settings, storage, stages[0])
    whole = Run(desk, {sequence_named(desk.layout, name) for name in names} or None)
    command = stages[0].value if len(stages) == 1 else "run"
    codes = []
    _fire(desk, "run_started", command=command)
    for stage in stages:
        module = importlib.import_module(f"dpxpres.stages.{stage.name.lower()}")
        try:
            with whole.stage(stage) as stage_run:
                module.run(stage_run, **options)
        except BusyError as error:
            log.log(logging.INFO, "%s", error)  # Under cron this is routine, and the exit code says it.
            codes.append(error.exit_code)
        except (DpxpresError, OSError) as error:
            log.error("%s", explain(error))
            codes.append(explain(error).exit_code)
    code = min([*codes, 1] if whole.problems and 2 not in codes else codes, default=0)
    _fire(desk, "run_finished", command=command, exit_code=code, problems=whole.problems)
    return code


def _fire(desk: Desk, event: str, **details: object) -> None:
    if desk.settings.hooks and not desk.storage.rehearsing:
        from dpxpres import hooks

        for failure in hooks.fire(hooks.event(event, desk.settings, **details), desk.settings):
            desk.note(failure, logging.WARNING)
