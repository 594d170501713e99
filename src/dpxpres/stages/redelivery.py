"""A folder may come under a name that an earlier one had. It must not inherit that one's decisions."""

from dataclasses import replace

from dpxpres.sequence.inventory import Inventory
from dpxpres.sequence.record import Decisions, Record
from dpxpres.stages import outputs
from dpxpres.stages.desk import Desk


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
