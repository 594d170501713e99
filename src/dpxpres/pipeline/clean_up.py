"""`clean-up`: deletes a sequence's frames, given a verified output, a confirmation that the archive has that
very file, and a source that has not changed since it was packed."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

from dpxpres.archive import after_deletion
from dpxpres.archive.answers import Doubtful, Refused, Waiting
from dpxpres.archive.ingest_log import follow_up
from dpxpres.pipeline import deletion
from dpxpres.system.errors import DpxpresError
from dpxpres.system.storage import is_full
from dpxpres.tree.context import Context, NewlyHeld, NotYet, PassedOver
from dpxpres.tree.holds import Reason
from dpxpres.tree.layout import Place
from dpxpres.tree.names import Part
from dpxpres.tree.record import Confirmation, Record, now
from dpxpres.tree.stage_run import Run

if TYPE_CHECKING:
    from dpxpres.archive.confirming import Inquiry
    from dpxpres.archive.ingest_log.reader import IngestLog


def run(run: Run, trust_log: bool = False) -> None:
    _delete_frames(run, trust_log)
    if run.context.settings.make_copies:
        from dpxpres.pipeline.store import own_files

        own_files.delete_those_that_are_stored(run)


def _delete_frames(run: Run, trust_log: bool) -> None:
    context = run.context
    deletion.close_records(run)
    if run.only is None:
        after_deletion.look_again(run)
    folders = [(place, name) for place in (Place.TO_DELETE, Place.COMPLETED) for name in run.names(place)]
    names = [name for _, name in folders]
    log = follow_up.read(run, names)
    if not folders:
        return
    from dpxpres.archive.by_copies import Copies
    from dpxpres.archive.confirming import Inquiry
    from dpxpres.archive.ingest_log.reader import IngestLog

    inquiry = Inquiry(context, names, log)
    # Another system's success line need not say that the file has gone, and may have no date.
    in_bfi_format = replace(context, settings=replace(context.settings, ingest_log_pattern=None))
    trusted = IngestLog(in_bfi_format, names, _start_of_last_month()) if trust_log else None
    if fault := inquiry.archive().fault:
        run.report("", fault)
    if isinstance(archive := inquiry.archive(), Copies):
        folders.sort(key=lambda folder: (folder[0] is Place.COMPLETED, archive.place_on_tape(folder[1])))
        archive.read_further_tapes(names)
    for place, name in folders:
        with run.guard(name), context.claim(name):
            record = _admit(context, place, name, inquiry)
            if record and (record.output or place is Place.TO_DELETE or not record.deletion):
                _delete_if_confirmed(context, place, record, inquiry)
            else:
                _delete_on_the_log_alone(context, name, trusted)


def _admit(context: Context, place: Place, name: str, inquiry: "Inquiry") -> Record | None:
    try:
        record = context.admit(place, name)
        if place is Place.TO_DELETE and not (record and record.deletion):
            raise PassedOver("kept: it is in to_delete, but clean-up did not put it there.")
    except (NewlyHeld, PassedOver):
        # A hold may outlast the log, so what the archive says meanwhile is stored, to be judged later.
        bad_news = None
        with suppress(DpxpresError, OSError):
            # A command can be asked at any time, and may download a whole film.
            stored = None if context.settings.confirm_by == "command" else context.records.load(name)
            if stored and stored.hand_over and context.records.was_handed_over(stored):
                learnt, answer = inquiry.ask(stored)
                inquiry.account.save()
                if learnt != stored:
                    context.records.save(learnt)
                bad_news = (learnt, answer) if isinstance(answer, Refused | Doubtful) else None
        # Whoever is to judge a changed source must know that the archive may lack the file too.
        if bad_news and (hold := context.holds.get(place, name)) and hold.reason is Reason.SOURCE_CHANGED:
            inquiry.take(place, bad_news[0], *bad_news)
        raise
    return record


def _delete_if_confirmed(context: Context, place: Place, record: Record, inquiry: "Inquiry") -> None:
    if not (record.deletion or (record.output and context.records.was_handed_over(record))):
        raise PassedOver("not seen by ingest: no file of it was ever handed over. Move it to dpx_to_assess.")
    unfinished = record.hand_over and not record.hand_over.done
    learnt, answer = inquiry.ask(record.handed_over() if unfinished else record)
    if not isinstance(answer, Confirmation):
        inquiry.take(place, record, learnt, answer)

    def store_and_delete() -> None:
        confirmed = inquiry.take(place, record, learnt, answer)
        _require_due(context, confirmed)
        inquiry.require_a_legible_log(confirmed)
        deletion.delete_frames(
            context, confirmed, context.inventory_of(place, confirmed), inquiry.require_no_objection
        )

    _with_spare_room(context, store_and_delete)


def _require_due(context: Context, record: Record) -> None:
    """A deletion that has begun is finished, unless nothing at all is to be deleted."""
    assert record.confirmation is not None
    days = context.settings.keep_days
    if (kept := record.confirmation.kept_for(days, now())) and (not record.deletion or math.isinf(days)):
        raise PassedOver(f"confirmed; keep_days keeps its frames {kept}.")


def _delete_on_the_log_alone(context: Context, name: str, trusted: "IngestLog | None") -> None:
    """For a folder that the old scripts packed."""
    if trusted is None:
        raise PassedOver(
            "kept, as dpxpres has no record of it. `clean-up --trust-log` goes by the ingest log alone."
        )
    if any(earlier.name == name for earlier in context.records.gone_to_ingest(Part.of(name).film)):
        raise NotYet("kept: an earlier folder had this name, and the ingest log's lines could be about that one.")
    answer = trusted.ask_without_record(name, _start_of_last_month())
    if not isinstance(answer, Confirmation):
        raise NotYet(answer.reason if isinstance(answer, Waiting) else f"kept. {answer.problem}")
    if kept := replace(answer, at=answer.ingested).kept_for(context.settings.keep_days, now()):
        raise PassedOver(f"ingested; keep_days keeps its frames {kept}.")
    record = replace(Record.new(name), confirmation=answer).noting("trusted", "The ingest log alone was trusted.")
    _with_spare_room(context, lambda: deletion.delete_frames(context, record, None, lambda _place, _record: None))


def _start_of_last_month() -> datetime:
    first_of_month = datetime.now().replace(day=1, hour=0, minute=0, second=0, microsecond=0)
    return (first_of_month - timedelta(days=1)).replace(day=1).astimezone()


def _with_spare_room(context: Context, step: Callable[[], None]) -> None:
    """Take a step that can be repeated. If the disk is full, give up the spare room and take it again."""
    try:
        step()
    except OSError as error:
        if not is_full(error) or not context.layout.spare_room.exists():
            raise
        context.storage.remove_file(context.layout.spare_room)
        step()
        context.keep_spare_room()
