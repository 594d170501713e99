"""Whether a tree needs a person: the one verdict behind `status --check`, the metrics and `run_finished`."""

import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

from dpxpres.archive.account import CopyAccount
from dpxpres.archive.ingest_log import follow_up, rotation
from dpxpres.archive.observations import AUDIT, Standing
from dpxpres.config import Settings
from dpxpres.pipeline.status import concerns, gathering, phrases
from dpxpres.pipeline.status.activities import CLOSED_RECORD
from dpxpres.pipeline.status.state import Concern, TreeState, Trouble
from dpxpres.system.dry_run import READ_ONLY
from dpxpres.system.errors import DpxpresError, explain, printable, some_of
from dpxpres.system.units import count_text
from dpxpres.tree.holds import Reason
from dpxpres.tree.layout import Layout, Stage
from dpxpres.tree.troubles import Waits

# Each count, with its words in the summary.
LABELS = {
    "held": "held",
    "awaiting_acceptance": "awaiting acceptance",
    "bad_news": "bad news about copies",
    "stopped_stages": "stages not running",
    "unreadable": "unreadable",
    "troubles": "other troubles",
}
_COUNTED_AS = {  # Every other kind counts among the `troubles`.
    Trouble.AUDIT: "bad_news",
    Trouble.BAD_NEWS: "bad_news",
    Trouble.BAD_COPY: "bad_news",
    Trouble.STAGE_OVERDUE: "stopped_stages",
    Trouble.STAGE_STOPPED: "stopped_stages",
    Trouble.UNREADABLE: "unreadable",
}
_FOR_READERS = "`dpxpres status` shows them to a user who may read the deliveries."


@dataclass(frozen=True)
class PersonNeeded:
    """Other programs rely on these names."""

    summary: str  # One line.
    held: int = 0
    awaiting_acceptance: int = 0
    bad_news: int = 0
    stopped_stages: int = 0
    unreadable: int = 0
    troubles: int = 0
    warned: int = 0  # These sequences go on by themselves, so they are not in the total.

    @property
    def counts(self) -> dict[str, int]:
        return {kind: getattr(self, kind) for kind in LABELS}

    @property
    def total(self) -> int:
        return sum(self.counts.values())

    def as_json(self) -> dict[str, object]:
        return {"needs_person": self.total, **asdict(self)}


def of(state: TreeState) -> PersonNeeded:
    """`state` comes from `gather`."""
    holds = [folder.hold for folder in state.folders if folder.hold]
    counts = Counter("awaiting_acceptance" if one.reason is Reason.AWAITS_ACCEPTANCE else "held" for one in holds)
    counts.update(_COUNTED_AS.get(concern.kind, "troubles") for concern in state.concerns)
    closed = [folder.name for folder in state.folders if folder.detail == CLOSED_RECORD]
    counts.update("unreadable" for _ in closed)
    warned = len(state.warned)
    if counts:
        listed = ", ".join(f"{label}: {counts[kind]:,}" for kind, label in LABELS.items() if counts[kind])
        names = dict.fromkeys([*(one.name for one in holds), *(n for one in state.concerns for n in one.names)])
        about = f" ({some_of(list(names), 3)})" if names else ""
        summary = f"Needs a person: {listed}{about}. `dpxpres status` says what to do."
        summary += f" Run this as a user who may read the record of {some_of(closed, 3)}." if closed else ""
    else:
        summary = "Nothing needs a person."
        summary += f" There are warnings about {count_text(warned, 'sequence')}." if warned else ""
    return PersonNeeded(printable(summary), warned=warned, **counts)


def of_unreadable_tree(error: DpxpresError) -> PersonNeeded:
    return PersonNeeded(printable(f"Needs a person: the tree cannot be read. {error}"), unreadable=1)


def gather(settings: Settings, layout: Layout) -> TreeState:
    """The tree's state, with the concerns that no sequence in the tree shows."""
    state, patience = gathering.gather(settings, layout), timedelta(days=settings.attention_days)
    found = [*state.concerns]
    for search in (
        _of_stopped_stages(settings, layout, state, patience),
        _of_lost_troubles(layout),
        _of_bad_copies(layout, state, patience),
    ):
        try:
            for concern in search:
                found.append(concern)
        except (DpxpresError, OSError) as error:
            found.append(_of_error(explain(error)))
    return replace(state, concerns=tuple(dict.fromkeys(found)))


def _of_error(error: DpxpresError) -> Concern:
    return Concern(Trouble.UNREADABLE, error.problem, error.cure)


def _is_closed(path: Path | str) -> bool:
    return os.path.exists(path) and not os.access(path, os.R_OK)


def _of_stopped_stages(
    settings: Settings, layout: Layout, state: TreeState, patience: timedelta
) -> Iterator[Concern]:
    """Stages that used to run. One that a sequence waits for is overdue instead, even if it has never run."""
    overdue = {name for one in state.concerns if one.kind is Trouble.STAGE_OVERDUE for name in one.names}
    awaited = {folder.next_stage for folder in state.folders if folder.name in overdue}
    for one in state.stages:
        is_its_own = one.stage is not Stage.SPLIT  # `assess` runs it.
        is_late = one.last and not one.running and state.at - one.last.finished > concerns.OVERDUE
        if one.last and is_late and is_its_own and one.stage not in awaited:
            problem = f"`{one.stage.value}` last ran {phrases.age(one.last.finished, state.at)} ago."
            cure = "Check that cron runs it: `dpxpres crontab` prints the lines."
            last = one.last.finished
            is_due = state.at - last > patience and _has_work(settings, layout, state, one.stage, last)
            tell_as = (f"overdue {one.stage.value}",) if is_due else ()
            yield Concern(Trouble.STAGE_STOPPED, problem, cure, since=last, tell_as=tell_as)


def _has_work(settings: Settings, layout: Layout, state: TreeState, stage: Stage, last_ran: datetime) -> bool:
    """Work on films whose frames are deleted. With none, a stage that nobody runs does no harm."""
    if stage is Stage.STORE:
        return bool(CopyAccount(layout, READ_ONLY).paths_to_mend())
    first = f"{last_ran - timedelta(days=follow_up.DAYS):%Y%m%d}"
    is_followed = stage is Stage.CLEAN_UP and any(one.stamp >= first for one in state.finished)
    return is_followed and bool(rotation.files(settings.ingest_log))


def _of_lost_troubles(layout: Layout) -> Iterator[Concern]:
    """On a full disk, an empty file may be the only trace of a trouble."""
    waits = Waits(layout, READ_ONLY)
    unread = [path for path in waits.paths() if waits.get(path) is None and os.path.lexists(path)]
    if closed := [path for path in unread if _is_closed(path)]:
        problem = f"This user may not read {count_text(len(closed), 'note')} of troubles or waits."
        yield Concern(Trouble.UNREADABLE, problem, _FOR_READERS)
    if lost := [path.name for path in sorted({*unread} - {*closed})]:
        problem = f"Notes of troubles or waits in {layout.waits} cannot be read: {some_of(lost, 3)}."
        cure = "See whether the disk is full. Remove any that the next run leaves."
        yield Concern(Trouble.UNREADABLE, problem, cure)


def _of_bad_copies(layout: Layout, state: TreeState, patience: timedelta) -> Iterator[Concern]:
    """Bad news that no person has answered with a confirmation, and that no hold or other concern speaks for."""
    told = {folder.name for folder in state.folders if folder.hold}
    told |= {name for one in state.concerns if _COUNTED_AS.get(one.kind) == "bad_news" for name in one.names}
    account = CopyAccount(layout, READ_ONLY)
    marked = filter(None, map(account.read, {*account.paths_with_bad_news(), *account.paths_to_mend()}))
    pages = (page for page in marked if Path(page.name).stem not in told)
    if not (bad := {page.name for page in pages if Standing(page.observations).bad_news()}):
        return  # The usual case, in which no finished record is read.
    from dpxpres.archive import holdings

    files, errors = holdings.gather(layout, *bad)
    if bad - {file.file_name for file in files if file.record}:  # A copy may be known by another name.
        files, errors = holdings.gather(layout)
    closed = [one for one in errors if _is_closed(one.about)]
    yield from (_of_error(one) for one in errors if one not in closed)
    if closed:
        problem = f"This user may not read {count_text(len(closed), 'record')}, so some bad news may not be shown."
        yield Concern(Trouble.UNREADABLE, problem, _FOR_READERS)
    for file in files:
        news = file.standing.bad_news() if file.standing else []
        if news and not file.is_superseded and file.name not in told:
            cure = (
                "`dpxpres where NAME` lists its copies. Replace the bad one and `confirm` it, or remove it and "
                "run `dpxpres audit --forget FILE`."
            )
            problem = f"{file.file_name}: {' '.join(one.sentence for one in news)}"
            # `audit` reports its own. The rest is given time, as `store` or an operator is on the case.
            lasting = (one for one in news if one.by != AUDIT and state.at - one.at > patience)
            tell_as = tuple(
                f"bad copy {file.file_name} {one.where.path if one.where else one.by}" for one in lasting
            )
            yield Concern(Trouble.BAD_COPY, problem, cure, (file.name,), tell_as=tell_as)
