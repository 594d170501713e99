"""Keeps from a page what its readers could not learn from the tree about a private film."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path

from dpxpres.pipeline.status.state import Concern, SequenceState, TreeState
from dpxpres.system import audience
from dpxpres.system.audience import Audience
from dpxpres.system.dry_run import READ_ONLY
from dpxpres.system.errors import some_of
from dpxpres.tree import access
from dpxpres.tree.layout import Layout
from dpxpres.tree.record import Record
from dpxpres.tree.records import Records
from dpxpres.tree.troubles import AUDIT, Waits

HIDDEN = "private"


def readers(layout: Layout, *, of_everything: bool) -> Audience:
    """Those who may read the tree's names and holds, or all its records and thumbnails too.

    A tree that has only public films has nothing to hide, however closed its own folders are.
    """
    audited = audience.of((), behind=Waits(layout, READ_ONLY).paths(AUDIT))  # Such a file may have no record.
    of_films = access.audience_for_everything(layout) & audited
    if of_films.is_public:
        return of_films
    above = [parent for parent in layout.records.parents if parent.is_relative_to(layout.root)]
    of_tree = audience.of((), behind=[*above, layout.records, layout.finished_records, layout.holds])
    return of_tree & of_films if of_everything else of_tree


def closed_to(allowed: Audience, records: Records, state: TreeState, shown: Iterable[Record | None]) -> set[str]:
    """The sequences whose record, hold, thumbnails or audit's trouble some of those readers may not see."""
    named = {name for concern in state.concerns for name in concern.names}
    paths = [(name, records.path(name)) for name in {*named, *(folder.name for folder in state.folders)}]
    paths += [(one.name, records.layout.errors_log(one.name)) for one in state.folders if one.hold]
    paths += [(one.name, records.layout.finished_records / one.file_name) for one in state.finished]
    paths += [(one.name, records.files_of(one)) for one in (*shown, *(f.record for f in state.folders)) if one]
    waits = Waits(records.layout, READ_ONLY)
    paths += [(Path(wait.subject).stem, path) for path in waits.paths(AUDIT) if (wait := waits.get(path))]

    def is_closed(path: Path) -> bool:
        try:
            return (allowed & audience.of((), behind=[path])).readers != allowed.readers
        except OSError:  # A stray's name may be too long for a record.
            return True

    return {name for name, path in paths if is_closed(path)}


def without(private: Collection[str], state: TreeState) -> TreeState:
    def folder(one: SequenceState) -> SequenceState:
        progress = one.progress and replace(one.progress, done=0, total=0)
        hold = one.hold and one.hold.for_others()
        return replace(one, detail=HIDDEN, record=None, hold=hold, wait=None, progress=progress)

    def concern(one: Concern) -> Concern:
        problem = f"Something needs attention ({one.kind.value}): {some_of(one.names, 5)}."
        return Concern(one.kind, problem, "`dpxpres status` says what, to a user who may see it.", one.names)

    return replace(
        state,
        folders=tuple(folder(one) if one.name in private else one for one in state.folders),
        concerns=tuple(concern(one) if any(n in private for n in one.names) else one for one in state.concerns),
    )
