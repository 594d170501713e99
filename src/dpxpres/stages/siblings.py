"""The other parts of a sequence's film, wherever they are."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

from dpxpres.errors import FormatError
from dpxpres.layout import DONE, Layout, Place
from dpxpres.sequence.names import Part
from dpxpres.sequence.record import Record
from dpxpres.stages.desk import Desk, NotYet


def folders(layout: Layout, film: str, places: Iterable[Place]) -> list[tuple[Place, str]]:
    return [(place, name) for place in places for name in layout.names(place) if Part.of(name).film == film]


def records(desk: Desk, film: str, places: Iterable[Place]) -> Iterator[Record]:
    """Read without their locks. A damaged one is for its own sequence's turn to report."""
    for _, name in folders(desk.layout, film, places):
        with suppress(FormatError):
            if record := desk.records.load(name):
                yield record


def require_numbering_stands(desk: Desk, record: Record) -> None:
    """An oversize part will be cut, which renumbers the rest: they must not reach ingest before that."""
    part = Part.of(record.name)
    if part.whole > 1 and not record.measured_ratio:
        for other in records(desk, part.film, (place for place in Place if place not in DONE)):
            if other.measured_ratio and Part.of(other.name).whole == part.whole:
                raise NotYet(f"it waits until {other.name}, which is oversize, has been cut.")
