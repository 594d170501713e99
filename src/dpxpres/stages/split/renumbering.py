"""The names that earlier splits give to parts that come later."""

from collections.abc import Collection, Sequence

from dpxpres.formats.splitting_document import Row
from dpxpres.sequence.names import Part


def rows_for(name: str, pieces: Sequence[str]) -> list[Row]:
    """One for every part of the film, present or not, and one for each new piece."""
    cut, rows = Part.of(name), []
    for number in range(1, cut.whole + 1):
        old = Part(cut.film, number, cut.whole)
        rows.append(Row(name if old == cut else old.name, old.after_cut(cut, len(pieces)).name))
        if old == cut:
            rows += [Row(None, piece) for piece in pieces[1:]]
    return rows


def current(part: Part, rows: Sequence[Row], waiting_wholes: Collection[int]) -> Part:
    """What a part is called now, following chains of splits.

    A row counts only while parts with the numbering that it leads to are waiting: they stay until their
    film is complete, so with none there the film is finished, and this is a new delivery. Where a film was
    split in more than one delivery, its latest rows win.
    """
    steps = [(Part.of(row.original), Part.of(row.new)) for row in reversed(rows) if row.original]

    def follow(start: Part, whole: int) -> Part | None:
        if start.whole == whole:
            return start
        onward = dict.fromkeys(new for old, new in steps if old == start and start.whole < new.whole <= whole)
        return next(filter(None, (follow(new, whole) for new in onward)), None)

    for whole in sorted(waiting_wholes, reverse=True):
        if whole > part.whole and (found := follow(part, whole)):
            return found
    return part
