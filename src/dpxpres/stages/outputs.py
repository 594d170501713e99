"""Outputs that will not be handed over, and what dead attempts leave behind.

A verified output is never deleted before its hand-over: it goes to killed/ or failures/.
"""

import os
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from dpxpres.errors import BusyError, DpxpresError, FormatError
from dpxpres.sequence.holds import Reason
from dpxpres.sequence.names import Part
from dpxpres.sequence.record import Record, Route
from dpxpres.stages import heartbeat, unconfirmed
from dpxpres.stages.desk import Desk, NotYet
from dpxpres.stages.lines import Line, line_for
from dpxpres.storage import hashing
from dpxpres.storage.disk import free_name, partial_name
from dpxpres.units import size_text

ATTEMPTS = 2
_WORK_FOLDER = re.compile(r"\.(.+)\.[0-9a-f]{12}\.partial", re.DOTALL)


def work_folders(line: Line) -> list[tuple[str, Path]]:
    matches = filter(None, map(_WORK_FOLDER.fullmatch, sorted(os.listdir(line.outputs))))
    return [(match[1], line.outputs / match[0]) for match in matches]


def clear_dead(desk: Desk, name: str) -> None:
    """An attempt is dead when its sequence's lock is free, however young or old its files are."""
    with suppress(BusyError, NotYet), desk.claim(name):
        record = None
        with suppress(FormatError):
            record = desk.records.load(name)
        if record:
            recover(desk, record)
        else:
            _remove_work(desk, name)


def recover(desk: Desk, record: Record) -> Record:
    """Finish or undo the attempt of a run that has died. The caller holds the sequence's lock."""
    name = record.name
    if desk.storage.rehearsing:
        return record
    if record.attempt and record.output:
        line = line_for(desk.layout, record.output.route)
        made = line.work_folder(name, record.attempt.token) / record.output.file_name
        if made.exists():
            desk.storage.move(made, line.output(name))
    elif record.attempt:
        desk.note(f"{name}: cleared what an interrupted attempt on {record.attempt.host} left.")
        record = replace(record, interruptions=record.interruptions + 1)
        record = record.noting("interrupted", "An attempt ended without a result.")
    return end_attempt(desk, record)


def end_attempt(desk: Desk, record: Record) -> Record:
    if record.attempt and not record.output:
        for route in Route:
            desk.storage.remove_file(line_for(desk.layout, route).log(record.name))
    _remove_work(desk, record.name)
    return desk.records.save(replace(record, attempt=None)) if record.attempt else record


def _remove_work(desk: Desk, name: str) -> None:
    heartbeat.remove(desk.layout, desk.storage, name)
    for route in Route:
        for owner, folder in work_folders(line_for(desk.layout, route)):
            if owner == name:
                desk.storage.remove_tree(folder)


def abandon(desk: Desk, record: Record) -> Record:
    """Give up whatever was made from a sequence that is about to be assessed again."""
    record = recover(desk, record)
    if record.output is None or desk.records.was_handed_over(record):
        return record
    line = line_for(desk.layout, record.output.route)
    desk.write_log(line.log(record.name), "Not handed over: the sequence is being assessed again.")
    return _withdraw(desk, line, record, line.failed_prefix)


def fail(desk: Desk, line: Line, record: Record, error: DpxpresError, made: Path | None = None) -> DpxpresError:
    """Count a failed attempt, and return the error to raise."""
    name = record.name
    if desk.storage.skips(f"fail {name}: {error.problem}"):
        return NotYet("")
    desk.write_log(line.log(name), f"Failed: {error}")
    record = replace(record, failures=record.failures + 1).noting("failed", error.problem)
    record = _withdraw(desk, line, record, line.failed_prefix, made)
    if record.failures >= ATTEMPTS:
        return hold_as_failed(desk, line, record)
    return DpxpresError(error.problem, f"The next run tries once more. {error.cure}")


def hold_as_failed(desk: Desk, line: Line, record: Record) -> DpxpresError:
    causes = [event.text for event in record.history if event.kind in ("failed", "interrupted")]
    problem = f"{record.failures + record.interruptions} attempts failed; their logs are in {line.logs}."
    return desk.hold(line.queue, record.name, Reason.FAILED, f"{problem} The last: {causes[-1] if causes else ''}")


def hold_as_oversize(desk: Desk, line: Line, record: Record, size: int) -> DpxpresError:
    """Its film goes into part_whole_search.log, which keeps the other parts' frames for the new split."""
    from dpxpres.formats import part_whole_search

    name, film, kept = record.name, Part.of(record.name).film, desk.layout.part_whole_search
    problem = (
        f"{line.output(name).name} comes to {size:,} bytes ({size_text(size)}), "
        f"and max_output is {desk.settings.max_output:,}."
    )
    if desk.storage.skips(f"hold {name}: {problem}"):
        return NotYet("")
    listed = part_whole_search.read(kept)
    if not listed.covers(name):
        desk.storage.append(kept, listed.line(film))
        desk.storage.sync(kept)
        desk.storage.sync(kept.parent)
    if record.assessment:
        record = desk.records.save(replace(record, measured_ratio=size / max(record.assessment.size, 1)))
    desk.write_log(line.log(name), f"Oversize: {problem}")
    held = desk.hold(line.queue, name, Reason.OVERSIZE_OUTPUT, problem)
    _withdraw(desk, line, desk.records.load(name) or record, line.oversize_prefix)
    return held


def file_log(desk: Desk, line: Line, name: str, prefix: str = "") -> None:
    if line.log(name).exists():
        desk.storage.move(line.log(name), free_name(line.logs / f"{prefix}{line.log(name).name}"))


def set_aside(desk: Desk, line: Line, file: Path) -> None:
    if os.path.lexists(file):
        desk.storage.move(file, free_name(line.failures / file.name))


def cancel_hand_over(desk: Desk, record: Record) -> Record:
    """For one that was begun and not completed. Where it may have happened, its file stays unconfirmed."""
    if record.hand_over is None:
        return record
    if os.path.lexists(desk.layout.root / record.hand_over.staged):
        unconfirmed.forget(desk, record.hand_over.target.name)
    return desk.records.save(replace(record, hand_over=None))


def _withdraw(desk: Desk, line: Line, record: Record, prefix: str, made: Path | None = None) -> Record:
    record = cancel_hand_over(desk, record)  # First: a missing staged file would mean "delivered".
    if record.output:
        remove_staged_copy(desk, record.output.file_name)
    set_aside(desk, line, made or line.output(record.name))
    file_log(desk, line, record.name, prefix)
    return end_attempt(desk, desk.records.save(replace(record, output=None)))


def staged_copy(desk: Desk, file_name: str) -> Path:
    """Where a file waits, hidden, on an ingest folder's own file system. Two roots may share that folder."""
    root = hashing.md5_of(os.fsencode(desk.layout.root))[:8]
    return desk.settings.ingest_dir / f".{file_name}.{root}.staged"


def witness_of(staged: Path) -> Path:
    return staged.with_suffix(".witness")


def remove_staged_copy(desk: Desk, file_name: str) -> None:
    staged = staged_copy(desk, file_name)
    desk.storage.remove_file(staged)
    desk.storage.remove_file(partial_name(staged))
    desk.storage.remove_file(witness_of(staged))


def clear_after_hand_over(desk: Desk, record: Record) -> None:
    """File the log, and remove our own copy where the ingest folder received a verified one."""
    if record.output and record.hand_over and not record.hand_over.done:
        line = line_for(desk.layout, record.output.route)
        if not record.hand_over.renamed:
            desk.records.save(replace(record, hand_over=replace(record.hand_over, renamed=True)))
        remove_staged_copy(desk, record.output.file_name)
        desk.storage.remove_file(line.output(record.name))
        file_log(desk, line, record.name)
