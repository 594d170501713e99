"""Makes the moves that a journal lists. Each can be repeated, so the same code finishes after a crash.

The pieces are made in part_whole_split/cutting, where no stage looks, and appear only when all are whole.
"""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from datetime import date
from pathlib import Path

from dpxpres.formats.stored import NewerFormatError
from dpxpres.system import audience, signals
from dpxpres.system.errors import FormatError, StorageError
from dpxpres.tree import access, inventory, journal, renumbering
from dpxpres.tree.context import Context
from dpxpres.tree.journal import Cut, Journal, Rename
from dpxpres.tree.layout import Layout, Place
from dpxpres.tree.names import Part
from dpxpres.tree.record import Record, Seen


@contextmanager
def locked(context: Context, planned: Journal) -> Iterator[None]:
    """Hold the lock of every old and new name in the journal."""
    names = {name for rename in planned.renames for name in (rename.old_name, rename.new_name)}
    if planned.cut:
        names |= {planned.cut.name, *(piece.record.name for piece in planned.cut.pieces)}
    with ExitStack() as stack:
        for name in sorted(names):
            stack.enter_context(context.storage.lock(context.layout.sequence_lock(name)))
        yield


def start(context: Context, planned: Journal) -> None:
    _save(context, planned)
    if cut := planned.cut:
        context.storage.make_folder(context.layout.cutting)
        context.storage.move(
            context.layout.sequence(cut.place, cut.name), _unfinished_piece(context, cut.pieces[0].record)
        )
    complete(context, planned)


def _save(context: Context, planned: Journal) -> None:
    """A cut's journal names the frames, so it is as closed as their record."""
    storage = context.records.storage_for(planned.cut.pieces[0].record) if planned.cut else context.storage
    journal.save(storage, context.layout, planned)


def complete(context: Context, planned: Journal) -> None:
    cut = planned.cut
    if cut and not cut.made:
        first, *others = (_unfinished_piece(context, piece.record) for piece in cut.pieces)
        if not first.exists():
            if any(map(os.path.exists, others)):
                raise StorageError(f"{first} was taken away during a split.", "Put it back, and run `split`.")
            _close(context, planned)  # No frame has moved, so it can be planned afresh.
            return
        _make_pieces(context, cut)
        cut = replace(cut, made=True, pieces=tuple(replace(piece, frames=()) for piece in cut.pieces))
        _save(context, replace(planned, cut=cut))
    for rename in planned.renames:
        _rename(context, rename, released=bool(cut and cut.pieces[0].record.released))
    if cut:
        _publish(context, cut)
    _close(context, planned)


def by_hand(layout: Layout) -> str:
    return f"No frame is lost: join the pieces in {layout.cutting} again, in dpx_to_assess under their old name."


def _close(context: Context, planned: Journal) -> None:
    context.storage.remove_empty_folder(context.layout.cutting)
    context.storage.remove_file(journal.path(context.layout, planned.film))


def _unfinished_piece(context: Context, record: Record) -> Path:
    return context.layout.cutting / record.name


def _make_pieces(context: Context, cut: Cut) -> None:
    first = _unfinished_piece(context, cut.pieces[0].record)
    whole_files = context.records.files_of(cut.pieces[0].record)
    for piece in cut.pieces:
        folder = _unfinished_piece(context, piece.record)
        for subfolder in access.folders_above(piece.frames):
            like_the_whole = context.storage.limited_to(audience.of([first / subfolder]))
            like_the_whole.make_folder(folder / subfolder)
            like_the_whole.restrict(folder / subfolder)  # An interrupted run may have made it.
        context.records.limit_files(piece.record, audience.of((), behind=[whole_files]))
        context.storage.move_all(_moves(first, folder, piece.frames))
        context.storage.write(folder / cut.information_file, piece.information, replace=True)
    _divide_inventory(context, cut)
    for piece in cut.pieces:
        # The renames have just changed every ctime, but nothing is still arriving.
        folder = _unfinished_piece(context, piece.record)
        seen = Seen.of(inventory.take(folder))
        _save_as(context, replace(piece.record, seen=seen, inode=folder.stat().st_ino))


def _divide_inventory(context: Context, cut: Cut) -> None:
    """Each piece takes what is known of its files. The first has the whole's key, so its share is saved last."""
    first, *others = cut.pieces
    if not first.record.has_inventory:  # Version 1 planned this cut.
        return
    whole = context.records.load_inventory(first.record)
    for piece in others:
        if not context.records.inventory_path(piece.record).exists():
            own = set(piece.frames)
            share = whole.without([entry.path for entry in whole.files if entry.path not in own])
            context.records.save_inventory(piece.record, replace(share, empty_folders=()))
    context.records.save_inventory(
        first.record, whole.without([path for piece in others for path in piece.frames])
    )


def _moves(first: Path, folder: Path, frames: tuple[str, ...]) -> Iterator[tuple[str, str]]:
    origin, destination = os.path.join(first, ""), os.path.join(folder, "")
    for frame in frames:
        signals.check()
        if os.path.lexists(origin + frame):
            yield origin + frame, destination + frame
        elif not os.path.lexists(destination + frame):
            raise StorageError(f"{origin + frame} was taken away during a split.", "Put it back and run `split`.")


def _save_as(context: Context, record: Record) -> None:
    """Save a record under its new name, retiring any that an earlier delivery left there."""
    try:
        earlier = context.records.load(record.name)
    except NewerFormatError:
        raise
    except FormatError:
        context.records.set_aside(record.name)
    else:
        if earlier and earlier.key != record.key:
            context.records.retire(earlier)
    context.records.save(record)


def _rename(context: Context, rename: Rename, *, released: bool) -> None:
    old = context.layout.sequence(rename.old_place, rename.old_name)
    new = context.layout.sequence(rename.new_place, rename.new_name)
    if os.path.lexists(old) and not os.path.lexists(new):
        if record := context.records.load(rename.old_name):
            renamed = replace(record.renamed(rename.new_name), released=released)
            _save_as(context, renamed.noting("renumbered", f"It was {rename.old_name}."))
        hold = context.holds.get(rename.old_place, rename.old_name)
        if hold and not hold.rechecked and rename.old_place is rename.new_place:
            context.holds.put(replace(hold, name=rename.new_name))
        context.storage.move(old, new)
        context.note(f"{rename.old_name}: renumbered to {rename.new_name}, in {rename.new_place.label}.")
    context.holds.lift(rename.old_place, rename.old_name)
    with suppress(FormatError):
        before, after = context.records.load(rename.old_name), context.records.load(rename.new_name)
        if before and after and before.key == after.key:
            context.records.forget(rename.old_name)


def _publish(context: Context, cut: Cut) -> None:
    names = [piece.record.name for piece in cut.pieces]
    rows, document = renumbering.rows_for(cut.name, names), context.layout.splitting_document
    renumbering.reopen(context.storage, context.layout, Part.of(cut.name).film, rows)
    if renumbering.read(document)[-len(rows) :] != rows:
        context.storage.write(document, renumbering.extended(document, rows, date.today()), replace=True)
    for piece in cut.pieces:
        if _unfinished_piece(context, piece.record).exists():
            context.storage.move(
                _unfinished_piece(context, piece.record), context.layout.sequence(Place.ASSESS, piece.record.name)
            )
    context.holds.lift(cut.place, cut.name)
    context.records.forget(cut.name)
    renamed = {row.original: row.new for row in rows if row.original}
    context.announce("split", cut.pieces[-1].record.key, name=cut.name, pieces=names, renamed=renamed)
    context.note(f"{cut.name}: cut into {', '.join(names)}, which are in dpx_to_assess.")
