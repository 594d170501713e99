"""A folder under a name that has been handed over before starts a record of its own."""

from dataclasses import replace

from dpxpres.errors import DpxpresError, FormatError
from dpxpres.layout import Place
from dpxpres.sequence.holds import Reason
from dpxpres.sequence.record import Decisions, Record
from dpxpres.stages import evidence, outputs
from dpxpres.stages.desk import Desk


class Unconfirmed(DpxpresError):
    """The ingest log knows only names: its line for the earlier file would be taken for the new one's."""


def current_record(desk: Desk, place: Place, name: str, record: Record | None) -> Record:
    if record is None:
        return Record.new(name)
    if not (record.deletion or desk.records.was_handed_over(record)):
        return record
    try:
        record = start_if_confirmed(desk, record)
    except Unconfirmed as error:
        raise desk.hold(place, name, Reason.EARLIER_UNCONFIRMED, error.problem) from None
    desk.lift(place, name, Reason.EARLIER_UNCONFIRMED)
    return record


def start_if_confirmed(desk: Desk, record: Record) -> Record:
    if not record.deletion and record.hand_over and not _confirmed(desk, record):
        raise Unconfirmed(
            f"An earlier {record.hand_over.target.name} was handed over on {record.hand_over.at:%Y-%m-%d %H:%M}, "
            "and the ingest log has not confirmed it.",
            "Wait until it has, or move the folder to dpx_to_assess.",
        )
    return start_again(desk, record)


def start_again(desk: Desk, record: Record) -> Record:
    outputs.clear_after_hand_over(desk, record)
    fresh = Record.new(record.name)
    if not record.deletion:  # Most likely the same frames, moved back by hand.
        kept = Decisions(record.decisions.accepted_gaps, record.decisions.fps, engine=record.decisions.engine)
        fresh = replace(fresh, decisions=kept, released=record.released, former_names=record.former_names)
    if not desk.storage.rehearsing:
        desk.records.retire(record)
    return desk.records.save(fresh.noting("restarted", "An earlier file of this name was handed over."))


def _confirmed(desk: Desk, record: Record) -> bool:
    assert record.hand_over is not None
    file_name = record.hand_over.target.name
    try:
        findings = evidence.search(desk.settings, [file_name])
    except (FileNotFoundError, FormatError):
        return False
    return evidence.judge(findings, [file_name], record.hand_over.at).ingested is not None
