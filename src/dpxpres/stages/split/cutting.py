"""Carries out a journal. Every step can be repeated, so completing one after a crash is the same code.

The pieces are made in part_whole_split/cutting, where no stage looks, and appear only when all are whole.
"""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from datetime import date
from pathlib import Path

from dpxpres import stopping
from dpxpres.errors import FormatError, StorageError
from dpxpres.formats import splitting_document
from dpxpres.layout import Layout, Place
from dpxpres.sequence import inventory, journal
from dpxpres.sequence.journal import Cut, Journal, Rename
from dpxpres.sequence.names import Part
from dpxpres.sequence.record import Record, Seen
from dpxpres.stages.desk import Desk
from dpxpres.stages.split import renumbering


@contextmanager
def locked(desk: Desk, planned: Journal) -> Iterator[None]:
    """Hold the lock of every old and new name in it."""
    names = {name for rename in planned.renames for name in (rename.old_name, rename.new_name)}
    if planned.cut:
        names |= {planned.cut.name, *(piece.record.name for piece in planned.cut.pieces)}
    with ExitStack() as stack:
        for name in sorted(names):
            stack.enter_context(desk.storage.lock(desk.layout.sequence_lock(name)))
        yield


def start(desk: Desk, planned: Journal) -> None:
    journal.save(desk.storage, desk.layout, planned)
    if cut := planned.cut:
        desk.storage.make_folder(desk.layout.cutting)
        desk.storage.move(desk.layout.sequence(cut.place, cut.name), _bench(desk, cut.pieces[0].record))
    complete(desk, planned)


def complete(desk: Desk, planned: Journal) -> None:
    cut = planned.cut
    if cut and not cut.made:
        first, *others = (_bench(desk, piece.record) for piece in cut.pieces)
        if not first.exists():
            if any(map(os.path.exists, others)):
                raise StorageError(f"{first} was taken away during a split.", "Put it back, and run `split`.")
            _close(desk, planned)  # No frame has moved, so it can be planned afresh.
            return
        _make_pieces(desk, cut)
        cut = replace(cut, made=True, pieces=tuple(replace(piece, frames=()) for piece in cut.pieces))
        journal.save(desk.storage, desk.layout, replace(planned, cut=cut))
    for rename in planned.renames:
        _rename(desk, rename, released=bool(cut and cut.pieces[0].record.released))
    if cut:
        _publish(desk, cut)
    _close(desk, planned)


def by_hand(layout: Layout) -> str:
    return f"No frame is lost: join the pieces in {layout.cutting} again, in dpx_to_assess under their old name."


def _close(desk: Desk, planned: Journal) -> None:
    desk.storage.remove_empty_folder(desk.layout.cutting)
    desk.storage.remove_file(journal.path(desk.layout, planned.film))


def _bench(desk: Desk, record: Record) -> Path:
    return desk.layout.cutting / record.name


def _make_pieces(desk: Desk, cut: Cut) -> None:
    first = _bench(desk, cut.pieces[0].record)
    for piece in cut.pieces:
        folder = _bench(desk, piece.record)
        for subfolder in sorted({"", *(frame.rpartition("/")[0] for frame in piece.frames)}):
            desk.storage.make_folder(folder / subfolder, below=desk.layout.cutting)
        desk.storage.move_all(_moves(first, folder, piece.frames))
        desk.storage.write(folder / cut.information_file, piece.information, replace=True)
    for piece in cut.pieces:
        # The renames have just changed every ctime, but nothing is still arriving.
        _save_as(desk, replace(piece.record, seen=Seen.of(inventory.take(_bench(desk, piece.record)))))


def _moves(first: Path, folder: Path, frames: tuple[str, ...]) -> Iterator[tuple[str, str]]:
    origin, destination = os.path.join(first, ""), os.path.join(folder, "")
    for frame in frames:
        stopping.check()
        if os.path.lexists(origin + frame):
            yield origin + frame, destination + frame
        elif not os.path.lexists(destination + frame):
            raise StorageError(f"{origin + frame} was taken away during a split.", "Put it back and run `split`.")


def _save_as(desk: Desk, record: Record) -> None:
    """An earlier delivery may have left a record under the new name."""
    try:
        earlier = desk.records.load(record.name)
    except FormatError:
        desk.records.set_aside(record.name)
    else:
        if earlier and earlier.key != record.key:
            desk.records.retire(earlier)
    desk.records.save(record)


def _rename(desk: Desk, rename: Rename, *, released: bool) -> None:
    old = desk.layout.sequence(rename.old_place, rename.old_name)
    new = desk.layout.sequence(rename.new_place, rename.new_name)
    if os.path.lexists(old) and not os.path.lexists(new):
        if record := desk.records.load(rename.old_name):
            renamed = replace(record.renamed(rename.new_name), released=released)
            _save_as(desk, renamed.noting("renumbered", f"It was {rename.old_name}."))
        hold = desk.holds.get(rename.old_place, rename.old_name)
        if hold and not hold.rechecked and rename.old_place is rename.new_place:
            desk.holds.put(replace(hold, name=rename.new_name))
        desk.storage.move(old, new)
        desk.note(f"{rename.old_name}: renumbered to {rename.new_name}, in {rename.new_place.label}.")
    desk.holds.lift(rename.old_place, rename.old_name)
    with suppress(FormatError):
        before, after = desk.records.load(rename.old_name), desk.records.load(rename.new_name)
        if before and after and before.key == after.key:
            desk.records.forget(rename.old_name)


def _publish(desk: Desk, cut: Cut) -> None:
    names = [piece.record.name for piece in cut.pieces]
    rows, document = renumbering.rows_for(cut.name, names), desk.layout.splitting_document
    renumbering.reopen(desk.storage, desk.layout, Part.of(cut.name).film, rows)
    if splitting_document.read(document)[-len(rows) :] != rows:
        desk.storage.write(document, splitting_document.extended(document, rows, date.today()), replace=True)
    for piece in cut.pieces:
        if _bench(desk, piece.record).exists():
            desk.storage.move(_bench(desk, piece.record), desk.layout.sequence(Place.ASSESS, piece.record.name))
    desk.holds.lift(cut.place, cut.name)
    desk.records.forget(cut.name)
    renamed = {row.original: row.new for row in rows if row.original}
    desk.announce("split", cut.pieces[-1].record.key, name=cut.name, pieces=names, renamed=renamed)
    desk.note(f"{cut.name}: cut into {', '.join(names)}, which are in dpx_to_assess.")
