"""The only code that deletes frames. The record says so first; then the folder moves to to_delete, where
it is compared with its inventory one last time."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from dpxpres.system.dry_run import DryRun
from dpxpres.system.errors import FormatError, some_of
from dpxpres.system.units import size_text
from dpxpres.tree import access, attributes, inventory, warnings
from dpxpres.tree.context import Context, NotYet, PassedOver
from dpxpres.tree.holds import Reason
from dpxpres.tree.inventory import Inventory
from dpxpres.tree.layout import Place
from dpxpres.tree.record import Deletion, Record, now
from dpxpres.tree.stage_run import Run


def delete_frames(
    context: Context, record: Record, packed: Inventory | None, last_look: Callable[[Place, Record], None]
) -> None:
    """Start or finish deleting a confirmed sequence. `packed` is None where the operator trusts the log alone.

    `last_look` raises if the confirmation has been withdrawn meanwhile.

    A folder that shows no sign of change has its files compared only once, in to_delete. If one of them turns out
    to have been touched, the folder goes back, and is judged where it was.
    """
    if called_off := _delete(context, record, packed, last_look, may_presume=True):
        _delete(context, called_off, packed, last_look, may_presume=False)


def _delete(
    context: Context,
    record: Record,
    packed: Inventory | None,
    last_look: Callable[[Place, Record], None],
    *,
    may_presume: bool,
) -> Record | None:
    """Returns the record if the folder was wrongly presumed untouched, and has gone back."""
    from dpxpres.pipeline.assess import manifests

    name, confirmation = record.name, record.confirmation
    assert confirmation is not None and confirmation.md5 == (record.output.md5 if record.output else "")
    _require_unlisted(context, name)
    if warnings.tell(context, record):
        raise PassedOver("ingested, but kept until the next run, so that its warning reaches a person first.")
    place = Place.TO_DELETE if context.layout.sequence(Place.TO_DELETE, name).exists() else Place.COMPLETED
    presumed = packed if packed and may_presume and _seems_untouched(context, place, record, packed) else None
    listed = presumed or inventory.take(context.layout.sequence(place, name))
    if packed is not None:
        record = _require_unchanged(context, place, record, packed, listed)
        if not record.deletion:
            record = manifests.require_agreement(context, place, record, packed)
        context.found_intact(place, name)
    ingested = confirmation.ingested
    if context.storage.skips(f"delete {name} ({size_text(listed.size)}), ingested on {ingested:%Y-%m-%d %H:%M}"):
        return None
    _save_attributes(context, place, record, listed)  # It can take long, so it goes before the last looks.
    context.require_unique_name(place, record)
    last_look(place, record)
    if packed and not record.deletion and manifests.has_unseen_list(context, place, record):
        record = manifests.require_agreement(context, place, record, packed)  # It came while a copy was read.
    _require_unlisted(context, name)  # Again, as the checks above may have read the whole folder.
    if packed is None:
        context.records.save_inventory(record, packed := listed)
    deletion = record.deletion or Deletion(now(), ingested)
    record = context.records.save(replace(record, deletion=deletion, has_inventory=True))
    if place is Place.COMPLETED:
        context.move(name, place, Place.TO_DELETE)
        moved = inventory.take(context.layout.sequence(Place.TO_DELETE, name))
        if moved.fingerprint != listed.fingerprint:
            if presumed:
                return _call_off(context, Place.TO_DELETE, record)
            _require_unchanged(context, Place.TO_DELETE, record, packed, moved)
            _save_attributes(context, Place.TO_DELETE, record, moved)  # A new one is what may have touched it.
        listed = moved
    _remove(context, record, listed)
    return None


def _seems_untouched(context: Context, place: Place, record: Record, packed: Inventory) -> bool:
    """Whether nothing but a comparison of its files could stand in the way of the move to to_delete."""
    from dpxpres.pipeline.assess import manifests

    return (
        place is Place.COMPLETED
        and not (record.deletion or isinstance(context.storage, DryRun) or context.holds.get(place, record.name))
        and bool(record.output and record.output.source_read_twice)
        and not manifests.has_unseen_list(context, place, record)
        and inventory.has_same_names(context.layout.sequence(place, record.name), packed)
    )


def _require_unchanged(
    context: Context, place: Place, record: Record, packed: Inventory, listed: Inventory
) -> Record:
    """Hold it if the archive's file lacks anything that is here. Version 1 read its sources only once."""
    name, output = record.name, record.output
    expected = packed.without(listed.gone_since(packed)) if record.deletion else packed
    reread = output is not None and not output.source_read_twice
    if found := inventory.differences(context.layout.sequence(place, name), expected, listed, reread=reread):
        problem = f"It has changed since it was packed, and differs from the ingested file: {some_of(found, 20)}."
        half_deleted = record.deletion and len(expected.files) < len(packed.files)
        if record.deletion and output and not half_deleted and inventory.DELETION_MARK not in listed.junk:
            _call_off(context, place, record)
            place = Place.COMPLETED
        raise context.hold(
            place, name, Reason.HALF_DELETED if half_deleted else Reason.SOURCE_CHANGED, problem, listed
        )
    return replace(record, output=output and replace(output, source_read_twice=True))


def _save_attributes(context: Context, place: Place, record: Record, listed: Inventory) -> None:
    folder = context.layout.sequence(place, record.name)
    saved = context.records.files_of(record) / attributes.FILE_NAME
    paths = [*access.folders_in(listed), *(entry.path for entry in listed.files)]
    if attributes.save(context.records.storage_for(record), folder, paths, saved):
        context.note(
            f"{record.name}: its files' extended attributes are in no output, so they are kept in {saved}."
        )


def _call_off(context: Context, place: Place, record: Record) -> Record:
    """Take back a deletion that has removed nothing, so that the next one makes every check again."""
    if place is Place.TO_DELETE:
        context.move(record.name, place, Place.COMPLETED)
    return context.records.save(replace(record, deletion=None))


def _remove(context: Context, record: Record, listed: Inventory) -> None:
    folder = context.layout.sequence(Place.TO_DELETE, record.name)
    if closed := access.undeletable(folder, access.folders_in(listed)):  # Better whole than half deleted.
        context.records.save(replace(record, undeletable=closed))
        raise PassedOver(f"ingested, but kept: the user {access.user()} may not delete all of it.")
    with suppress(OSError):  # The record says the same, but the mark also survives a new name.
        context.storage.append(folder / inventory.DELETION_MARK, b"")
        context.storage.sync(folder)
    context.storage.remove_tree(folder, last=inventory.DELETION_MARK)
    _close(context, record)


def close_records(run: Run) -> None:
    """Retire each record whose run died just after it had deleted the folder."""
    context = run.context
    present = {name for _, name in context.layout.sequences()}
    for name in context.records.names():
        if name not in present:
            with run.guard(name), context.claim(name):
                try:
                    record = context.records.load(name)
                except FormatError:
                    continue
                deleted = record and record.deletion and not context.layout.places_of(name)
                if record and deleted and not context.storage.skips(f"close the record of {name}"):
                    _close(context, record)


def _require_unlisted(context: Context, name: str) -> None:
    from dpxpres.tree import part_whole_search

    if part_whole_search.read(context.layout.part_whole_search).covers(name):
        raise NotYet("ingested, but kept: its film is listed in part_whole_search.log.")


def _close(context: Context, record: Record) -> None:
    assert record.deletion is not None
    ingested = record.deletion.ingested
    text = f"ingested on {ingested:%Y-%m-%d %H:%M}; its frames are deleted."
    file_name = record.output.file_name if record.output else None
    if file_name:
        context.storage.remove_file(context.layout.unconfirmed / f"{file_name}.json")  # Left by version 1.
    if not context.layout.places_of(record.name):  # A hold that could not be stored leaves its explanation.
        context.storage.remove_file(context.layout.errors_log(record.name))
    context.announce("deleted", record.key, name=record.name, file=file_name, ingested=ingested.isoformat())
    context.records.retire(context.records.save(record.noting("deleted", text.capitalize())))
    context.note(f"{record.name}: {text}")
