"""The parts of a film: where they are in the tree, which have gone to ingest, and which share a name.

Nothing shows whether two folders of one name are one film or two, so a person must decide.
"""

from collections.abc import Iterable
from contextlib import suppress

from dpxpres.system.errors import DpxpresError, FormatError, explain, some_of
from dpxpres.system.units import count_text, size_text
from dpxpres.tree import inventory, scans
from dpxpres.tree.inventory import Entry, Inventory
from dpxpres.tree.layout import DONE, WAITING_PLACES, Layout, Place
from dpxpres.tree.names import Part
from dpxpres.tree.record import Record
from dpxpres.tree.records import Records, UnreadPartError


def folders(layout: Layout, film: str, places: Iterable[Place]) -> list[tuple[Place, str]]:
    return [(place, name) for place in places for name in layout.names_of_film(place, film)]


def records_at(records: Records, film: str, places: Iterable[Place]) -> list[Record]:
    """The records of a film's parts, read without their locks. Raises if any cannot be read."""
    return records.each_of(name for _, name in folders(records.layout, film, places))


def pieces_with(records: Records, name: str) -> list[str]:
    """The names of all the folders that were delivered as one with this one, which is among them."""
    record = records.load(name)
    others = records_at(records, Part.of(name).film, Place) if record and record.former_names else ()
    same = (one.name for one in others if record and one.former_names and one.delivered_as == record.delivered_as)
    return sorted({name, *same}, key=Part.of)


def is_the_same_scan(known: Inventory | None, listed: Inventory) -> bool:
    """A mended folder still has some of the frames that it had. Another delivery under its name has none."""
    if known is None:
        return True
    unwritten = {entry.path for entry in listed.unwritten_since(known)}
    frames = [frame.path for scan in scans.find(known.files)[0] for frame in scan.frames]
    return not unwritten.isdisjoint(frames) if frames else bool(unwritten)


def gone_to_ingest(records: Records, film: str) -> list[Record]:
    """The records of the parts whose file was handed over, whether or not their frames have been deleted.

    Any record that cannot be read may be such a part's, wherever its folder now is, so that raises.
    """
    done = {name for _, name in folders(records.layout, film, DONE)}
    waiting = [one for one in records.legible(film) if one.name in done and (one.hand_over or one.deletion)]
    return [*waiting, *(one for one in records.finished_of_film(film, in_full=True) if one.deletion)]


def missing(records: Records, film: str, whole: int, present: Iterable[Part]) -> list[Part]:
    """The parts that are still to come.

    One that has gone to ingest is not waited for, unless a later cut has given its number to other frames.
    """
    absent = {Part(film, number, whole) for number in range(1, whole + 1)} - set(present)
    if absent:
        waiting = records_at(records, film, WAITING_PLACES)
        cuts = [event.at for record in waiting for event in record.history if event.kind == "split"]
        for record in gone_to_ingest(records, film):
            if record.hand_over is None or all(cut < record.hand_over.at for cut in cuts):
                absent.discard(Part.of(record.name))
    return sorted(absent)


def in_tree(records: Records, place: Place, name: str, record: Record | None) -> list[tuple[Place, str]]:
    """The other folders with this one's name, counting the names that each had before any split."""
    layout = records.layout
    found = [(other, name) for other in layout.other_places_of(place, name)]
    if record:
        former = dict.fromkeys(one for one in record.former_names if one != name)
        return found + [(other, one) for one in former for other in layout.places_of(one)]
    others = [one for _, one in folders(layout, Part.of(name).film, Place) if one != name]
    if others and records.path(name).exists():  # It is damaged, and its hold for that must not wait for theirs.
        return found
    renamed = [other.name for other in records.each_of(others) if name in other.former_names]
    return found + [(other, one) for one in dict.fromkeys(renamed) for other in layout.places_of(one)]


def with_theirs(records: Records, folders: list[tuple[Place, str]]) -> list[tuple[Place, str]]:
    """These folders and their own namesakes, which brings in every piece that was cut from a name."""
    found = list(folders)
    for place, name in folders:
        with suppress(FormatError, UnreadPartError):
            found += in_tree(records, place, name, records.load(name))
    return list(dict.fromkeys(found))


def compared(records: Records, folders: Iterable[tuple[Place, str]]) -> str:
    """What each folder holds, the one that is furthest on first."""
    phrases = []
    for place, name in sorted(folders, key=lambda folder: (-list(Place).index(folder[0]), folder[1])):
        try:
            holds = f"has {contents(inventory.take(records.layout.sequence(place, name)))}"
        except (DpxpresError, OSError) as error:
            holds = f"cannot be listed ({explain(error).problem.rstrip('.')})"
        phrases.append(f"{name} in {place.label} {holds}")
    return "; ".join(phrases)


def contents(listed: Inventory) -> str:
    return _described(
        [(scan.folder, scan.numbers) for scan in scans.find(listed.files)[0]], len(listed.files), listed.size
    )


def recorded_contents(record: Record) -> str:
    if record.assessment is None:
        return "frames that were not recorded"
    ends = (
        Entry(name, 0, 0, 0)
        for scan in record.assessment.scans
        for name in (f"{scan.folder}/{scan.first}", f"{scan.folder}/{scan.last}")
    )
    found = [(scan.folder, scan.numbers) for scan in scans.find(ends)[0]]
    return _described(found, record.assessment.files, record.assessment.size)


def _described(found: list[tuple[str, tuple[int, ...]]], files: int, size: int) -> str:
    ranges = [f"frames {numbers[0]} to {numbers[-1]}{folder and f' in {folder}'}" for folder, numbers in found]
    return f"{some_of(ranges, 4) or 'no frames'} ({count_text(files, 'file')}, {size_text(size)})"
