"""Takes one film a step further: complete its journal, renumber late parts, cut, and release."""

from dataclasses import replace

from dpxpres.errors import FormatError, StorageError
from dpxpres.layout import Place
from dpxpres.sequence import journal
from dpxpres.sequence.journal import Journal
from dpxpres.sequence.names import Part
from dpxpres.stages.desk import NotYet
from dpxpres.stages.running import Run
from dpxpres.stages.split import Assessed, cutting, dividing, release, waiting
from dpxpres.stages.split.waiting import Folder


def advance(run: Run, film: str, assessed: Assessed) -> bool:
    """Returns whether it made pieces, which have to be assessed before the film can go further."""
    desk = run.desk
    _complete_journal(run, film, assessed)
    folders = waiting.gather(run, film, assessed)
    ready, rehearsed = [], False
    for index in range(len(folders)):
        folder = folders[index]
        if folder.record is None:
            continue
        with run.guard(folder.name):
            others = [
                (other.place, other.name) for other in folders if other is not folder and other.can_be_renamed
            ]
            planned = dividing.cut_if_needed(desk, folder.place, folder.record, others)
            if planned is None:
                ready.append(folder)
            elif desk.storage.rehearsing:
                folders, rehearsed = _as_if_done(planned, folders, folder), True
            else:
                waiting.forget(run, planned, assessed)
                return True
        if journal.path(desk.layout, film).exists():  # The cut failed half-way.
            return False
    if ready and not rehearsed:
        release.release(desk, film, folders, ready, assessed)
    return False


def _as_if_done(planned: Journal, folders: list[Folder], cut: Folder) -> list[Folder]:
    """So that a dry run goes on to the film's other cuts, under the names that they would have by then."""
    assert planned.cut is not None
    names = {rename.old_name: rename.new_name for rename in planned.renames}
    first, *rest = (Folder(Place.ASSESS, piece.record.name, None, held=True) for piece in planned.cut.pieces)

    def renamed(folder: Folder) -> Folder:
        name = names.get(folder.name, folder.name)
        return replace(folder, name=name, record=folder.record and folder.record.renamed(name))

    return [*(first if folder is cut else renamed(folder) for folder in folders), *rest]


def _complete_journal(run: Run, film: str, assessed: Assessed) -> None:
    desk = run.desk
    try:
        planned = journal.load(desk.layout, film)
    except FormatError as error:
        raise FormatError(
            f"The journal of an interrupted split cannot be read: {error.problem}",
            f"{cutting.by_hand(desk.layout)} Then remove the journal.",
        ) from None
    if planned is None:
        if any(Part.of(name).film == film for name in desk.layout.being_cut()):
            raise StorageError(
                "Pieces of it are being cut, but their journal is gone.", cutting.by_hand(desk.layout)
            )
        return
    if desk.storage.skips(f"complete the interrupted split of {film}"):
        raise NotYet("")
    desk.note(f"{film}: completing an interrupted split.")
    with cutting.locked(desk, planned):
        cutting.complete(desk, planned)
    for key in [key for key in assessed if Part.of(key[1]).film == film]:
        del assessed[key]
    waiting.forget(run, planned, assessed)
