"""A folder may come under a name that an earlier one had. It must not inherit that one's decisions or evidence."""

from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from dpxpres.errors import FormatError
from dpxpres.formats import stored
from dpxpres.layout import Place
from dpxpres.sequence.holds import Reason
from dpxpres.sequence.inventory import Inventory
from dpxpres.sequence.record import Decisions, Output, Record, now
from dpxpres.stages import evidence, outputs
from dpxpres.stages.desk import Desk


@dataclass(frozen=True)
class _Sent:
    """A file that ingest has not yet confirmed. Kept by file name, so that it outlasts any record."""

    at: datetime
    md5: str


def current_record(desk: Desk, name: str, record: Record | None, listed: Inventory) -> Record:
    """The record of the folder as it now is: the stored one, or a new one where that one's story is over."""
    if record is None:
        return Record.new(name)
    same_delivery = record.seen is None or record.seen.resembles(listed)
    was_sent = bool(record.deletion) or desk.records.was_handed_over(record)
    if same_delivery and not was_sent:
        return record
    if was_sent:
        outputs.clear_after_hand_over(desk, record)
    else:
        record = outputs.abandon(desk, record)
    fresh = Record.new(name)
    if same_delivery:
        kept = Decisions(record.decisions.accepted_gaps, record.decisions.fps, engine=record.decisions.engine)
        fresh = replace(fresh, decisions=kept, released=record.released, former_names=record.former_names)
    if not desk.storage.rehearsing:
        desk.records.retire(record)
    earlier = "It was handed over before." if same_delivery else "Another folder had this name before."
    return desk.records.save(fresh.noting("restarted", earlier))


def require_no_earlier_file(desk: Desk, place: Place, name: str, output: Output) -> None:
    """The ingest log knows only names: its line for an earlier file would be taken for this one's."""
    try:
        sent = stored.read(_Sent, _path(desk, output.file_name))
    except FormatError as error:
        raise desk.hold(place, name, Reason.EARLIER_UNCONFIRMED, error.problem) from None
    if sent and sent.md5 != output.md5 and not _confirmed(desk, output.file_name, sent.at):
        problem = (
            f"An earlier {output.file_name} was handed over on {sent.at:%Y-%m-%d %H:%M}, "
            "and the ingest log has not confirmed it."
        )
        raise desk.hold(place, name, Reason.EARLIER_UNCONFIRMED, problem)
    desk.lift(place, name, Reason.EARLIER_UNCONFIRMED)


def note_sent(desk: Desk, output: Output) -> None:
    desk.storage.write(_path(desk, output.file_name), stored.render(_Sent(now(), output.md5)), replace=True)


def forget_sent(desk: Desk, file_name: str) -> None:
    """Ingest has confirmed it, or an operator says that it was withdrawn."""
    desk.storage.remove_file(_path(desk, file_name))


def _path(desk: Desk, file_name: str) -> Path:
    return desk.layout.unconfirmed / f"{file_name}.json"


def _confirmed(desk: Desk, file_name: str, after: datetime) -> bool:
    try:
        findings = evidence.search(desk.settings, [file_name])
    except (FileNotFoundError, FormatError):
        return False
    return evidence.judge(findings, [file_name], after).ingested is not None
