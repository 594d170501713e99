"""Cuts oversize sequences, renumbers their siblings, and moves each film on once all its parts are there."""

from dpxpres.layout import WAITING_PLACES, Place
from dpxpres.sequence import journal
from dpxpres.sequence.names import Part
from dpxpres.sequence.record import Record
from dpxpres.stages.running import Run

# What this run has found each folder to be: its record, or None where it is held, unsettled or busy.
Assessed = dict[tuple[Place, str], Record | None]


def run(run: Run) -> None:
    work(run, {})


def work(run: Run, assessed: Assessed) -> bool:
    """Returns whether there are new pieces to assess."""
    layout = run.desk.layout
    unfinished = journal.unfinished(layout)
    names = [name for place in WAITING_PLACES for name in layout.names(place)] + layout.being_cut()
    films = {Part.of(name).film for name in names}
    cut = False
    for film in sorted(filter(run.wants_film, {*films, *unfinished})):
        from dpxpres.stages.split import films as film_steps

        with run.guard(film):
            cut |= film_steps.advance(run, film, assessed)
    return cut


def assess_once(run: Run, place: Place, name: str, assessed: Assessed) -> Record | None:
    if (place, name) not in assessed:
        from dpxpres.stages import assessment

        assessed[place, name] = None
        with run.guard(name), run.desk.claim(name):
            record = run.desk.admit(place, name)
            # A part may wait for months. It is listed again before it is cut or packed, not on every run.
            if not (place is not Place.ASSESS and record and assessment.rests_at(record, place)):
                record, _ = assessment.ensure(run.desk, place, name, record)
            assessed[place, name] = record
    return assessed[place, name]
