"""Releases a held sequence, and records what the operator decided."""

import getpass
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction

from dpxpres.errors import DpxpresError, FormatError
from dpxpres.layout import Place
from dpxpres.sequence import inventory, scans, survey
from dpxpres.sequence.holds import Hold, Reason
from dpxpres.sequence.record import Decisions, Record
from dpxpres.stages import outputs, redelivery
from dpxpres.stages.desk import Desk
from dpxpres.stages.lines import QUEUE
from dpxpres.units import count_text

_DONE = (Place.COMPLETED, Place.TO_DELETE)


@dataclass(frozen=True)
class Request:
    accept_gaps: bool = False
    fps: Fraction | None = None
    tar: bool = False
    engine: str | None = None
    ignore_manifest: bool = False


def retry(desk: Desk, name: str, request: Request) -> str:
    """Returns what happens next. A sequence that is not held takes a decision too, until it is packed."""
    with desk.claim(name):
        place = desk.layout.places_of(name)[-1]
        hold = desk.holds.get(place, name)
        _require_useful(desk, name, place, hold, request)
        listed = inventory.take(desk.layout.sequence(place, name))
        record = _record(desk, name, hold)
        gaps = survey.gaps(scans.find(listed.files)[0]) if request.accept_gaps or request.tar else None
        old = record.decisions
        decisions = Decisions(
            accepted_gaps=old.accepted_gaps if gaps is None else tuple(gaps),
            fps=request.fps or old.fps,
            tar=request.tar or (old.tar and not request.engine),
            put_on_tar_route=old.put_on_tar_route and not request.engine,
            engine=request.engine or old.engine,
            ignore_manifest=request.ignore_manifest or old.ignore_manifest,
        )
        text = f"Released by {_user()}{_options(request, gaps)}."
        record = replace(outputs.abandon(desk, record), decisions=decisions, assessment=None, dispatched=False)
        if hold and hold.fingerprint == listed.fingerprint:
            record = replace(record, settled=listed.fingerprint)
        desk.records.save(record.noting("retry", text))
        target = _target(place, hold, request)
        if target is not place:
            desk.move(name, place, target)
        desk.holds.lift(place, name)
        desk.write_log(desk.layout.stage_log(desk.stage), f"{name}: {text}")
    stage = {Place.COOK: "rawcook", Place.WRAP: "tar"}.get(target, "assess")
    return f"{name}: {text} It is in {target.label}, and the next `{stage}` takes it."


def _require_useful(desk: Desk, name: str, place: Place, hold: Hold | None, request: Request) -> None:
    if hold and hold.command(desk.layout.root) is None and (request == Request() or hold.reason is Reason.LINKS):
        raise DpxpresError(f"`retry` cannot resolve what holds {name}. {hold.problem}", hold.cure)
    if hold:
        return
    if len(places := desk.layout.places_of(name)) > 1 and (twin := desk.holds.get(places[0], name)):
        raise DpxpresError(f"`retry` cannot resolve what holds {name}. {twin.problem}", twin.cure)
    record = desk.records.load(name)
    if place in _DONE or (record and record.output and not record.hand_over):
        raise DpxpresError(
            f"{name} is not held, and is already packed.", "To pack it again, move it to dpx_to_assess."
        )
    if request == Request() and place is not Place.OVERSIZED:
        raise DpxpresError(f"{name} is not held: it is in {place.label}.", f"`dpxpres status {name}` says more.")


def _record(desk: Desk, name: str, hold: Hold | None) -> Record:
    try:
        record = desk.records.load(name)
    except FormatError:
        desk.records.set_aside(name)
        record = None
    if record is None:
        return Record.new(name)
    if not (record.deletion or desk.records.was_handed_over(record)):
        return record
    if hold and hold.reason is Reason.EARLIER_UNCONFIRMED:
        return redelivery.start_again(desk, record)
    return redelivery.start_if_confirmed(desk, record)


def _target(place: Place, hold: Hold | None, request: Request) -> Place:
    if place in QUEUE.values() and not (hold and hold.reason is Reason.OVERSIZE_OUTPUT):
        return Place.WRAP if request.tar else Place.COOK if request.engine else place
    return Place.ASSESS


def _options(request: Request, gaps: list[str] | None) -> str:
    chosen = [
        f"accepting {count_text(len(gaps), 'gap')}" if gaps else "",
        f"at {request.fps} frames a second" if request.fps else "",
        "to be wrapped in a TAR as it is" if request.tar else "",
        f"with the {request.engine} engine" if request.engine else "",
        "ignoring the vendor's manifest" if request.ignore_manifest else "",
    ]
    return "".join(f", {phrase}" for phrase in chosen if phrase)


def _user() -> str:
    with suppress(KeyError, OSError):
        return getpass.getuser()
    return "an operator"
