"""Puts a checked output into the ingest folder: whole, exactly once, and never over another file.

Ingest may take the file the instant that it appears, so its absence there proves nothing. The record
therefore names the staged file before the one rename that delivers it: if the staged file is still there
after a crash, the rename did not happen; if it is gone, it did. On another volume, an empty witness file
beside it tells "gone" from "not mounted".
"""

import errno
import os
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from dpxpres import progress
from dpxpres.errors import StorageError, printable
from dpxpres.formats import manifests
from dpxpres.layout import Place
from dpxpres.sequence.holds import Reason
from dpxpres.sequence.record import HandOver, Record, now
from dpxpres.stages import outputs, provenance, unconfirmed
from dpxpres.stages.desk import Desk
from dpxpres.stages.lines import Line
from dpxpres.storage.disk import free_name


def require_ingest_folder(desk: Desk) -> None:
    for key, folder in (("ingest_dir", desk.settings.ingest_dir), ("checksum_dir", desk.settings.checksum_dir)):
        if not folder.is_dir():
            raise StorageError(
                f"{folder} ({key}) is missing, so the output waits.", "Mount its volume, or make the folder."
            )


def require_free_name(desk: Desk, line: Line, record: Record) -> None:
    target = desk.settings.ingest_dir / line.output(record.name).name
    if os.path.lexists(target):
        raise desk.hold(line.queue, record.name, Reason.INGEST_NAME_TAKEN, f"{target} already exists.")
    desk.lift(line.queue, record.name, Reason.INGEST_NAME_TAKEN)


def hand_over(desk: Desk, line: Line, record: Record, earlier_line: datetime | None) -> None:
    output, file = record.output, line.output(record.name)
    assert output is not None
    target = desk.settings.ingest_dir / file.name
    _write_sidecars(desk, record, target)
    try:
        record = _rename(desk, record, HandOver(now(), file, target, earlier_line=earlier_line))
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        outputs.remove_staged_copy(desk, file.name)
        staged = outputs.staged_copy(desk, file.name)
        desk.storage.require_space(target.parent, output.size)
        with progress.meter(f"Copying {file.name}", output.size) as advance:
            desk.storage.copy(file, staged, md5=output.md5, advance=advance)
        witness = outputs.witness_of(staged)
        with desk.storage.new_file(witness):
            pass
        desk.storage.sync(witness.parent)
        record = _rename(desk, record, HandOver(now(), staged, target, witness, earlier_line=earlier_line))
    finish(desk, line, record)


def _rename(desk: Desk, record: Record, intent: HandOver) -> Record:
    assert record.output is not None
    root, staged = desk.layout.root, intent.staged
    if staged.is_relative_to(root):
        intent = replace(intent, staged=staged.relative_to(root))
    begun = desk.records.save(replace(record, hand_over=intent))
    try:
        unconfirmed.note(desk, record.output, intent)
        desk.storage.move(staged, intent.target)
    except OSError:
        if os.path.lexists(staged):  # It did not happen, whatever becomes of the staged file later.
            outputs.cancel_hand_over(desk, begun)
        raise
    return begun


def require_certain(desk: Desk, record: Record) -> None:
    """For a hand-over that was begun and is not known to have happened."""
    if record.hand_over and not os.path.lexists(desk.layout.root / record.hand_over.staged):
        raise StorageError(
            f"A hand-over was interrupted, and its hidden files are not in {record.hand_over.target.parent}.",
            "Mount that volume. If they were removed, move the folder to dpx_to_assess to start again.",
        )


def finish(desk: Desk, line: Line, record: Record) -> None:
    """What follows the rename. Each step can be repeated."""
    output, done, name = record.output, record.hand_over, record.name
    assert output is not None and done is not None
    if desk.storage.skips(f"move {name}, which has been handed over, to dpx_completed"):
        return
    desk.storage.sync(done.target.parent)
    details = {"file": output.file_name, "path": str(done.target), "size": output.size, "md5": output.md5}
    desk.announce("handed_over", record.key, name=name, route=output.route.value, **details)
    if line.log(name).exists():
        desk.write_log(line.log(name), f"Handed over as {done.target}")
    outputs.clear_after_hand_over(desk, record)
    desk.move(name, line.queue, Place.COMPLETED)
    desk.records.save(record.handed_over())
    desk.note(
        f"{name}: {output.file_name} is handed over; the frames wait in dpx_completed for ingest to confirm."
    )


def _write_sidecars(desk: Desk, record: Record, target: Path) -> None:
    """Before the hand-over, as ingest may look for the checksum at once."""
    assert record.output is not None
    md5 = record.output.md5
    checksum = desk.settings.checksum_dir / f"{target.name}.md5"
    premis = desk.settings.checksum_dir / f"{target.name}.premis.xml"
    if checksum.exists() and not checksum.read_bytes().startswith(md5.encode()):
        # They describe an earlier delivery of this name, which the archive still has.
        for earlier in (premis, checksum):
            if earlier.exists():
                desk.storage.move(earlier, free_name(earlier.with_name(f"{earlier.name}.earlier")))
    line = manifests.render_sidecar(md5, printable(str(target)), f"{now():%Y-%m-%d}")
    desk.storage.write(checksum, line, replace=True)
    desk.storage.write(premis, provenance.document(record), replace=True)
