"""One attempt to turn a queued sequence into a verified output. It may run on another machine."""

import errno
import secrets
import socket
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from dpxpres import __version__, progress
from dpxpres.engines import choice
from dpxpres.engines.interface import Engine, Job, Packed, Source
from dpxpres.engines.standalone import left_out
from dpxpres.errors import DpxpresError, StorageError, UnsupportedError, explain
from dpxpres.layout import Place
from dpxpres.sequence import inventory
from dpxpres.sequence.holds import Reason
from dpxpres.sequence.record import Attempt, Output, Record, Route, now
from dpxpres.stages import assessment, outputs, siblings
from dpxpres.stages.desk import Desk, NotYet
from dpxpres.stages.heartbeat import Heart
from dpxpres.stages.lines import Line, line_for
from dpxpres.stages.split import bands
from dpxpres.units import duration_text, size_text

# A reboot is not the sequence's fault, but one that kills every run must not do so for ever.
INTERRUPTIONS = 5
_LOCK_WAIT_SECONDS = 1
_TAKEN_OVER = "another attempt has taken over, so this one's work is dropped."


class Superseded(NotYet):
    """Another attempt has taken over, as happens when a lost worker comes back."""


def pack(desk: Desk, route: Route, name: str, threads: int) -> bool:
    """Returns whether this call made the output."""
    line = line_for(desk.layout, route)
    with desk.claim(name, wait=_LOCK_WAIT_SECONDS):
        record = desk.admit(line.queue, name)
        if record and awaits_hand_over(record, route):
            return False
        earlier = record and record.assessment
        record, listed = assessment.ensure(desk, line.queue, name, record)
        record = outputs.recover(desk, record)
        assert record.assessment is not None
        if record.assessment is not earlier and (
            bands.needs_cutting(desk.settings, record.assessment, listed)
            or siblings.are_numbered_otherwise(desk.layout, name)
        ):
            desk.records.save(replace(record, dispatched=False))
            desk.move(name, line.queue, Place.ASSESS)
            raise NotYet("it goes to dpx_to_assess, as it has to be cut or renumbered first.")
        if record.assessment.route is not route:
            desk.move(name, line.queue, Place.WRAP)
            return False
        siblings.require_numbering_stands(desk, record)
        if record.failures >= outputs.ATTEMPTS or record.interruptions >= INTERRUPTIONS:
            raise outputs.hold_as_failed(desk, line, record)

        source = assessment.source_of(desk.layout.sequence(line.queue, name), listed, record.decisions)
        engines, size = _engines(desk, route, record), listed.size
        if route is Route.TAR:
            from dpxpres.engines.tar import exact_size

            size = exact_size(name, listed)
            if size > desk.settings.max_output and desk.settings.tar_tool == "builtin":
                raise outputs.hold_as_oversize(desk, line, record, size)
        desk.storage.require_space(line.outputs, size)
        if desk.storage.skips(f"pack {name} ({size_text(listed.size)}) into {line.output(name)}"):
            return False
        _attempt(desk, line, record, source, engines, threads)
        return True


def awaits_hand_over(record: Record, route: Route) -> bool:
    return bool(
        record.output and record.output.route is route and not (record.hand_over and record.hand_over.done)
    )


def _engines(desk: Desk, route: Route, record: Record) -> list[Engine]:
    if route is Route.TAR:
        return choice.tar_engines(desk.settings)
    return choice.ffv1_engines(desk.settings, record.decisions.engine)


def _attempt(desk: Desk, line: Line, record: Record, source: Source, engines: list[Engine], threads: int) -> None:
    name = record.name
    if desk.records.load(name) != record:
        raise Superseded(_TAKEN_OVER)
    if line.output(name).exists():
        desk.note(f"{name}: no record vouches for the {line.output(name).name} here; it goes to {line.failures}.")
        outputs.set_aside(desk, line, line.output(name))
        outputs.file_log(desk, line, name, line.failed_prefix)
    attempt = Attempt(secrets.token_hex(6), now(), socket.gethostname())
    record = desk.records.save(replace(record, attempt=attempt))
    work = line.work_folder(name, attempt.token)
    made = work / line.output(name).name
    try:
        desk.storage.make_folder(work)
        engine, packed = _run(desk, line, source, engines, made, threads)
        hashed = source.inventory.with_md5s(packed.source_md5s)
        inventory.require_unchanged(source.folder, hashed)
    except BaseException as error:
        _require_current(desk, record)
        if isinstance(error, Exception):
            raise _after_failure(desk, line, record, engines, error, made) from None
        with suppress(OSError):
            outputs.end_attempt(desk, record.noting("stopped", "An attempt was stopped by a signal."))
        raise

    _require_current(desk, record)
    versions = {"dpxpres": __version__, **packed.versions}
    output = Output(line.route, made.name, packed.size, packed.md5, engine.name, versions, attempt.started, now())
    took = duration_text((output.finished - output.started).total_seconds())
    share = f"{size_text(packed.size)}, {packed.size / max(hashed.size, 1):.1%} of the source"
    text = f"{made.name} made and verified by the {engine.name} engine in {took}: {share}."
    desk.write_log(line.log(name), f"{text} MD5 {packed.md5}")
    for warning in (*left_out(hashed, keeps_empty_folders=line.route is Route.TAR), *packed.warnings):
        desk.write_log(line.log(name), f"Warning: {warning}")
        desk.note(f"{name}: {warning}")
        record = record.noting("warning", warning)
    desk.records.save_inventory(record, hashed)
    # The record first: once it names the output, whoever finds the attempt dead puts the file in place.
    outputs.recover(
        desk, desk.records.save(replace(record, output=output, measured_ratio=None).noting("packed", text))
    )
    desk.note(f"{name}: {text}")


def _run(
    desk: Desk, line: Line, source: Source, engines: list[Engine], made: Path, threads: int
) -> tuple[Engine, Packed]:
    name, size = source.folder.name, source.inventory.size

    def check() -> None:
        if not made.parent.is_dir():
            raise StorageError(f"{made.parent} has gone.", "Check that its volume is mounted.")

    def log(text: str) -> None:
        if made.parent.is_dir():
            desk.write_log(line.log(name), text)

    heart = Heart(desk.layout, desk.storage, name, size, check)
    with progress.meter(f"Packing {name}", size) as show:

        def advance(amount: int) -> None:
            show(amount)
            heart.advance(amount)

        log(f"dpxpres {__version__} on {socket.gethostname()} packs {source.folder}")
        return choice.pack(engines, Job(source, made, desk.storage, threads, log, advance))


def _require_current(desk: Desk, record: Record) -> None:
    stored = desk.records.load(record.name)
    if stored is None or stored.attempt != record.attempt:
        raise Superseded(_TAKEN_OVER)


def _after_failure(
    desk: Desk, line: Line, record: Record, engines: list[Engine], error: Exception, made: Path
) -> DpxpresError:
    explained = explain(error)
    if isinstance(error, OSError | StorageError):  # The disk's fault, not the sequence's.
        full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
        record = replace(record, interruptions=record.interruptions + (not full))
        outputs.end_attempt(desk, record.noting("interrupted", explained.problem))
        return explained
    if not isinstance(error, UnsupportedError) or line.route is Route.TAR:
        return outputs.fail(desk, line, record, explained, made)
    desk.write_log(line.log(record.name), error.problem)
    outputs.file_log(desk, line, record.name, line.failed_prefix)
    record = outputs.end_attempt(desk, record)
    if engines[-1].name == "rawcooked":  # Perhaps an expired licence: TAR would double the storage unasked.
        return desk.hold(line.queue, record.name, Reason.REFUSED, error.problem)
    assert record.assessment is not None
    rerouted = replace(record.assessment, route=Route.TAR, reason=error.problem.rstrip("."))
    record = replace(record, assessment=rerouted, decisions=replace(record.decisions, put_on_tar_route=True))
    desk.records.save(record.noting("rerouted", f"Goes to TAR. {error.problem}"))
    desk.move(record.name, line.queue, Place.WRAP)
    return NotYet(f"goes to TAR. {error.problem}")
