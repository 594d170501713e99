"""The last checks on an output before its hand-over. Nothing is decoded again: the engine proved those bytes."""

import logging
from dataclasses import replace
from pathlib import Path

from dpxpres import progress
from dpxpres.engines.background import meanwhile
from dpxpres.engines.interface import require_same_files
from dpxpres.errors import FormatError, SourceChangedError, VerificationError, explain, some_of
from dpxpres.sequence import inventory
from dpxpres.sequence.inventory import Inventory
from dpxpres.sequence.record import Output, Record, Route
from dpxpres.stages import hand_over, outputs, siblings, unconfirmed
from dpxpres.stages.desk import Desk
from dpxpres.stages.lines import line_for
from dpxpres.stages.packing import awaits_hand_over
from dpxpres.storage import hashing
from dpxpres.tools import mediaconch


def deliver(desk: Desk, route: Route, name: str, *, just_verified: bool = False) -> None:
    line = line_for(desk.layout, route)
    with desk.claim(name):
        if not desk.layout.sequence(line.queue, name).exists():
            return
        record = desk.admit(line.queue, name)
        if record is None or not awaits_hand_over(record, route):
            return
        record = outputs.recover(desk, record)
        output, file = record.output, line.output(name)
        assert output is not None
        hand_over.require_ingest_folder(desk)
        if desk.records.was_handed_over(record):
            hand_over.finish(desk, line, record)
            return
        hand_over.require_certain(desk, record)
        if output.size > desk.settings.max_output:
            raise outputs.hold_as_oversize(desk, line, record, output.size)
        siblings.require_numbering_stands(desk, record)
        hand_over.require_free_name(desk, line, record)
        earlier_line = unconfirmed.require_no_earlier_file(desk, line.queue, name, output)
        if desk.storage.skips(f"check {file.name} and hand it over to {desk.settings.ingest_dir}"):
            return
        try:
            source = desk.records.load_inventory(record)
            if route is Route.FFV1:
                record = _make_viewing_copy(desk, _check_matroska(desk, record, file, source), file)
            else:
                _require_intact(file, output, reread=not just_verified)
            inventory.require_unchanged(desk.layout.sequence(line.queue, name), source)
            hand_over.hand_over(desk, line, record, earlier_line)
        except (FormatError, SourceChangedError, VerificationError) as error:
            raise outputs.fail(desk, line, desk.records.load(name) or record, error) from None


def _require_intact(file: Path, output: Output, *, reread: bool) -> None:
    if not file.is_file():
        raise VerificationError(f"{file} has gone.")
    if (size := file.stat().st_size) != output.size:
        raise VerificationError(f"{file} has {size:,} bytes, and had {output.size:,} when it was verified.")
    if reread:
        with progress.meter(f"Checking {file.name}", size) as advance:
            if hashing.md5_file(file, advance, uncached=True) != output.md5:
                raise VerificationError(f"{file} has changed since it was verified.", "Check the disk.")


def _check_matroska(desk: Desk, record: Record, file: Path, source: Inventory) -> Record:
    from dpxpres.engines.builtin import MatroskaReader

    assert record.output is not None
    with meanwhile(lambda _: mediaconch.check(desk.settings.mkv_policy, [file])) as checking:  # Mostly a wait.
        _require_intact(file, record.output, reread=True)
        md5s = {entry.path: entry.md5 or "" for entry in source.files}
        require_same_files(file, MatroskaReader().listing(file), md5s)
        (verdict,) = checking.result()
    if not verdict.passed:
        raise VerificationError(f"{file} fails the MKV policy: {some_of(verdict.failures, separator='; ')}.")
    output = replace(record.output, versions={**record.output.versions, "MediaConch": mediaconch.version()})
    text = "It passes the MKV policy, and lists the source's files and MD5s."
    return replace(record, output=output).noting("checked", text)


def _make_viewing_copy(desk: Desk, record: Record, file: Path) -> Record:
    if desk.settings.access_dir is None:
        return record
    try:
        from dpxpres.conversion import viewing_copy

        made = viewing_copy.make(desk.storage, desk.settings, file)
    except Exception as error:  # Nothing about an access copy may block preservation.
        text = f"No viewing copy was made: {explain(error)}"
        desk.note(f"{record.name}: {text}", logging.WARNING)
        return record.noting("warning", text)
    return record.noting("viewing copy", ", ".join(map(str, made)))
