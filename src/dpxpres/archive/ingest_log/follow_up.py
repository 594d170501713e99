"""Goes on reading the log for the files whose frames were lately deleted, so that bad news still reaches a person.

An idle run loads this module. It reads nothing more unless the log has changed.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

from dpxpres.archive.account import CopyAccount
from dpxpres.archive.answers import Changed, Differs, Doubtful, Refused, Waiting
from dpxpres.archive.ingest_log import rotation
from dpxpres.archive.observations import Observation, Outcome
from dpxpres.formats import stored
from dpxpres.system import hashing
from dpxpres.system.errors import FormatError, explain
from dpxpres.tree.context import Context
from dpxpres.tree.record import Confirmation, Record, Says, Whose, now
from dpxpres.tree.stage_run import Run

if TYPE_CHECKING:
    from dpxpres.archive.ingest_log.reader import IngestLog

DAYS = 30
_CURE = "Restore it from a backup, or search the log for that name yourself."


@dataclass(frozen=True)
class LastReading:
    """Losing it only makes the next run read the log again."""

    at: datetime
    stamp: str  # Of the log's files, and of the settings by which its lines are read.


def read(run: Run, names: list[str]) -> "IngestLog | None":
    """Read the log once: for the deleted sequences, and for those of these names, which may then ask it."""
    context, settings, began, last = run.context, run.context.settings, now(), None
    if run.only is not None or not rotation.is_heard(settings):
        return None
    path = context.layout.runs / "ingest_log.json"
    with suppress(FormatError, OSError):
        last = stored.read(LastReading, path)
    how = rotation.stamp(settings.ingest_log), settings.ingest_log_pattern, settings.ingest_log_harmless
    stamp = hashing.md5_of(ascii(how).encode())
    if last and last.stamp == stamp:
        return None
    # Counted from the last reading, so that the lines of the last day are read even if no run came for a while.
    since = min(last.at, began) if last else began
    problems = len(run.problems)
    deleted = _deleted_since(run, f"{since - timedelta(days=DAYS):%Y%m%dT%H%M%S%f}")
    if not (names or deleted):
        return None
    from dpxpres.archive.ingest_log.reader import IngestLog

    earliest = min((record.deletion.at for record, _ in deleted if record.deletion), default=began)
    log = IngestLog(context, names, max(earliest, since) if last else earliest, [record for record, _ in deleted])
    is_relied_on = any(record.confirmation and record.confirmation.by == "log" for record, _ in deleted)
    if log.fault and (not names if settings.confirm_by == "log" else is_relied_on or not log.is_legible):
        run.report("", log.fault)
    for record, successor in deleted:
        with run.guard(record.name):
            if record.hand_over:
                _hear(context, log, record, successor)
            elif not (successor and successor.hand_over):
                _hear_of_a_trusted_one(context, log, record)
    if log.is_legible and not log.found.cut_short and len(run.problems) == problems:
        with suppress(OSError):
            context.storage.jot(path, stored.render(LastReading(began, stamp)))
    return log


def _deleted_since(run: Run, first: str) -> list[tuple[Record, Record | None]]:
    """Each with the next record that has handed over a file of its name, if there is one."""
    records, found, later = run.context.records, [], dict[str, Record | None]()
    for finished in sorted(records.finished(), key=lambda one: one.stamp, reverse=True):
        try:
            record = records.load_finished(finished) if finished.stamp >= first else None
        except (FormatError, OSError) as error:
            problem = f"The ingest log's news of {finished.name} goes unheard. {explain(error).problem}"
            run.report("", FormatError(problem, explain(error).cure or _CURE, about=finished.file_name))
            continue
        with suppress(FormatError, OSError):  # The stage that has a later folder of that name reports its record.
            if record:
                successor = later.get(record.name) or records.load(record.name)
                if record.hand_over:
                    later[record.name] = record
                if record.deletion:
                    found.append((record, successor))
    return found


def _hear(context: Context, log: "IngestLog", record: Record, successor: Record | None) -> None:
    """Put the log's verdict in the account, from which `status` reports it."""
    sent, account = record.hand_over, CopyAccount(context.layout, context.storage)
    assert sent is not None
    shown = {line.digest for line in log.found.lines.get(sent.file.name, ())}
    not_news = {*sent.lines_before, *(line.digest for line in sent.heard)}
    if successor and (again := successor.hand_over) and again.file.name == sent.file.name:
        theirs = shown - {*again.lines_before}  # The lines since then are about the later file.
        record = replace(record, hand_over=replace(sent, lines_before=(*sent.lines_before, *theirs)))
        not_news |= theirs
    learnt, answer = log.ask(record)
    assert learnt.hand_over is not None
    new = [one for one in learnt.hand_over.heard if one.digest not in not_news and one.whose is not Whose.ANOTHERS]
    if isinstance(answer, Waiting) or (isinstance(answer, Confirmation) and not new):
        return
    last = _last_bad_news(account, record)
    if not isinstance(answer, Confirmation):
        _note_bad_news(account, record, answer)
    elif last and (good := [one for one in new if one.says is Says.INGESTED or f"`{one.message}`" in last.note]):
        account.hear(record, "log", Outcome.CONFIRMED, f"The ingest log's last word is `{good[-1].message}`.")
    account.save()


def _hear_of_a_trusted_one(context: Context, log: "IngestLog", record: Record) -> None:
    """`--trust-log` deleted it, so there are only dates to go by, and they are those of the BFI's format."""
    assert record.deletion is not None
    account, is_bfi = CopyAccount(context.layout, context.storage), not context.settings.ingest_log_pattern
    answer = log.ask_without_record(record.name, record.deletion.ingested, was_confirmed=is_bfi)
    if isinstance(answer, Confirmation):
        if _last_bad_news(account, record) and answer.ingested > record.deletion.ingested:
            account.hear(record, "log", Outcome.CONFIRMED, answer.evidence)
    elif not isinstance(answer, Waiting):
        _note_bad_news(account, record, answer)
    account.save()


def _last_bad_news(account: CopyAccount, record: Record) -> Observation | None:
    return next((word for word in account.of(record).bad_news() if word.by == "log"), None)


def _note_bad_news(account: CopyAccount, record: Record, answer: Refused | Doubtful | Differs | Changed) -> None:
    """A person who has been told is told again only of worse news, and not of what they have overruled."""
    outcome = Outcome.DOUBTED if isinstance(answer, Doubtful) else Outcome.FAILED
    last, is_known = (
        _last_bad_news(account, record),
        answer.problem in (one.note for one in account.of(record).words),
    )
    if not is_known and not (last and last.outcome in (outcome, Outcome.FAILED)):
        account.hear(record, "log", outcome, answer.problem)
