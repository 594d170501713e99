"""The other parts of a sequence's film, wherever they are."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

from dpxpres.errors import FormatError
from dpxpres.layout import WAITING_PLACES, Layout, Place
from dpxpres.sequence.names import Part
from dpxpres.sequence.record import Record
from dpxpres.stages.desk import Desk, NotYet
from dpxpres.stages.lines import QUEUE, WAITING


def folders(layout: Layout, film: str, places: Iterable[Place]) -> list[tuple[Place, str]]:
    return [(place, name) for place in places for name in layout.names(place) if Part.of(name).film == film]


def records(desk: Desk, film: str, places: Iterable[Place]) -> Iterator[Record]:
    """Read without their locks. A damaged one is for its own sequence's turn to report."""
    for _, name in folders(desk.layout, film, places):
        with suppress(FormatError):
            if record := desk.records.load(name):
                yield record


def require_numbering_stands(desk: Desk, record: Record) -> None:
    """A part that is oversize, or has been sent back, may yet be cut. That would renumber the rest."""
    part = Part.of(record.name)
    if part.whole == 1 or record.measured_ratio:
        return
    oversize = [other for other in records(desk, part.film, QUEUE.values()) if other.measured_ratio]
    waiting = records(desk, part.film, WAITING_PLACES)
    sent_back = [other for other in waiting if other.released or other.measured_ratio or other.awaits_cut]
    for other in (*oversize, *sent_back):
        if other.name != record.name and Part.of(other.name).whole == part.whole:
            raise NotYet(f"it waits for {other.name}, which may have to be cut.")


def are_numbered_otherwise(layout: Layout, name: str) -> bool:
    part = Part.of(name)
    return any(Part.of(other).whole != part.whole for _, other in folders(layout, part.film, WAITING.values()))
