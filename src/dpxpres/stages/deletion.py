"""The only code that deletes frames. The record says so first; then the folder moves to to_delete, where
it is compared with its inventory one last time."""

from dataclasses import replace
from datetime import datetime

from dpxpres.errors import FormatError, some_of
from dpxpres.layout import Place
from dpxpres.sequence import inventory
from dpxpres.sequence.holds import Reason
from dpxpres.sequence.inventory import Inventory
from dpxpres.sequence.record import Deletion, Record, now
from dpxpres.stages import unconfirmed
from dpxpres.stages.desk import Desk, NotYet
from dpxpres.stages.running import Run
from dpxpres.units import size_text


def packed_inventory(desk: Desk, place: Place, record: Record) -> Inventory:
    try:
        listed = desk.records.load_inventory(record)
    except FormatError as error:
        raise desk.hold(place, record.name, Reason.DAMAGED_RECORD, error.problem) from None
    desk.lift(place, record.name, Reason.DAMAGED_RECORD)
    return listed


def delete(desk: Desk, record: Record, packed: Inventory | None, ingested: datetime) -> None:
    """`packed` is None only where the operator chose to trust the log alone."""
    name = record.name
    folder = desk.layout.sequence(Place.COMPLETED, name)
    _require_unlisted(desk, name)
    listed = inventory.take(folder)
    if packed is not None and (found := inventory.differences(folder, packed, listed)):
        problem = f"It has changed since it was packed, so the ingested file lacks this: {some_of(found)}."
        raise desk.hold(Place.COMPLETED, name, Reason.SOURCE_CHANGED, problem, listed)
    if desk.storage.skips(f"delete {name} ({size_text(listed.size)}), ingested on {ingested:%Y-%m-%d %H:%M}"):
        return
    record = desk.records.save(replace(record, deletion=Deletion(now(), ingested)))
    if packed is None:
        desk.records.save_inventory(record, listed)
    desk.move(name, Place.COMPLETED, Place.TO_DELETE)
    _remove(desk, record, packed or listed, listed)


def resume(desk: Desk, name: str) -> None:
    """Finish a deletion that was interrupted. Anything else in to_delete is left alone."""
    record = desk.admit(Place.TO_DELETE, name)
    if record is None or record.deletion is None:
        raise NotYet("kept: it is in to_delete, but clean-up did not put it there. Move it to dpx_completed.")
    _require_unlisted(desk, name)
    if not desk.storage.skips(f"finish deleting {name}"):
        _remove(desk, record, packed_inventory(desk, Place.TO_DELETE, record), None)


def close_records(run: Run) -> None:
    """Where a run died between removing a folder and retiring its record."""
    desk = run.desk
    present = {name for place in Place for name in desk.layout.names(place)}
    for name in desk.records.names():
        if name not in present and not desk.storage.rehearsing:
            with run.guard(name), desk.claim(name):
                try:
                    record = desk.records.load(name)
                except FormatError:
                    continue
                if record and record.deletion and not desk.layout.places_of(name):
                    _close(desk, record)


def _require_unlisted(desk: Desk, name: str) -> None:
    from dpxpres.formats import part_whole_search

    if part_whole_search.read(desk.layout.part_whole_search).covers(name):
        raise NotYet("ingested, but kept: its film is listed in part_whole_search.log.")


def _remove(desk: Desk, record: Record, packed: Inventory, just_compared: Inventory | None) -> None:
    folder = desk.layout.sequence(Place.TO_DELETE, record.name)
    listed = inventory.take(folder)
    if just_compared is None or listed.fingerprint != just_compared.fingerprint:
        left = {entry.path for entry in listed.files}
        remaining = replace(packed, files=tuple(entry for entry in packed.files if entry.path in left))
        if found := inventory.differences(folder, remaining, listed):
            problem = f"It changed while it was being deleted, so the ingested file lacks this: {some_of(found)}."
            raise desk.hold(Place.TO_DELETE, record.name, Reason.SOURCE_CHANGED, problem, listed)
    desk.storage.remove_tree(folder)
    _close(desk, record)


def _close(desk: Desk, record: Record) -> None:
    assert record.deletion is not None
    ingested = record.deletion.ingested
    text = f"ingested on {ingested:%Y-%m-%d %H:%M}; its frames are deleted."
    file_name = record.output.file_name if record.output else None
    if file_name:
        unconfirmed.forget(desk, file_name)
    desk.announce("deleted", record.key, name=record.name, file=file_name, ingested=ingested.isoformat())
    desk.records.retire(desk.records.save(record.noting("deleted", text.capitalize())))
    desk.note(f"{record.name}: {text}")
