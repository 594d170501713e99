"""A tree's state and a sequence's history, as lines for a terminal."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Literal, NamedTuple

from dpxpres.archive import proofs
from dpxpres.archive.audit.fixity import Latest
from dpxpres.pipeline.status import phrases
from dpxpres.pipeline.status.history import History, Life
from dpxpres.pipeline.status.state import Activity, Concern, IncompleteFilm, SequenceState, TreeState
from dpxpres.system.errors import printable
from dpxpres.system.units import count_text, moment, size_text
from dpxpres.tree.record import Record

MOST_AT_A_PLACE = 15
_WIDEST_NAME = 40


class TextLine(NamedTuple):
    text: str = ""
    tone: Literal["plain", "heading", "good", "warning", "bad", "command"] = "plain"
    hang: int | None = None  # Where its further lines start, if it may be wrapped to fit a terminal.


def of_tree(state: TreeState, every: bool = False) -> Iterator[TextLine]:
    yield TextLine(f"{state.root} at {moment(state.at)}", "heading")
    if held := [folder for folder in state.folders if folder.hold]:
        yield from _heading(f"Held: {len(held):,}")
        for folder in held:
            yield from _hold(state, folder)
    yield from _concerns(state.concerns)
    if not (held or state.concerns):
        if state.warned:
            yield TextLine(
                f"Nothing is held, but see the warnings about {count_text(len(state.warned), 'sequence')}.",
                "warning",
                0,
            )
        else:
            yield TextLine("Nothing needs attention.", "good")
    yield from _warnings(state.folders, every)
    if packing := state.doing(Activity.PACKING):
        yield from _heading("Running now")
        for folder in packing:
            assert folder.progress is not None
            yield TextLine(f"  {folder.name}  {phrases.progress(folder.progress)}", hang=4)
    yield from _films(state.films, state.at)
    yield from _places(state, every)
    yield from _can_go(state.can_go, every)
    yield from _audited(state.audited, every)
    yield from _heading("Stages")
    for stage in state.stages:
        yield TextLine(f"  {stage.stage.value:<12}  {phrases.last_run(stage, state.at)}", hang=16)
    yield from _heading("Space saved")
    yield TextLine(f"  {phrases.saved(state.savings)}", hang=2)


def of_history(state: TreeState, history: History) -> Iterator[TextLine]:
    for index, life in enumerate(history.lives):
        if index:
            yield TextLine()
        yield from _life(state, life)
    yield from _can_go(history.can_go(state), every=True)
    yield from _films(history.films, state.at)
    yield from _concerns(history.concerns)


def _heading(text: str) -> Iterator[TextLine]:
    yield TextLine()
    yield TextLine(text, "heading")


def _more(left_out: int) -> Iterator[TextLine]:
    if left_out:
        yield TextLine(f"  and {left_out:,} more, which `status --all` lists")


def _hold(state: TreeState, folder: SequenceState) -> Iterator[TextLine]:
    hold = folder.hold
    assert hold is not None
    where = f"in {folder.place.label} for {phrases.age(hold.at, state.at)}"
    yield TextLine(f"  {folder.name}  {where} ({hold.reason.value})", "bad", 4)
    yield TextLine(f"    {hold.problem}", hang=4)
    yield from _cure(hold.cure, hold.command(state.root))


def _cure(cure: str, command: str | None) -> Iterator[TextLine]:
    if cure:
        yield TextLine(f"    {cure}", hang=4)
    if command:
        yield TextLine(f"    {command}", "command")


def _concerns(concerns: Sequence[Concern]) -> Iterator[TextLine]:
    if concerns:
        yield from _heading("Needs attention")
    for concern in concerns:
        yield TextLine(f"  {concern.problem}", "warning", 2)
        yield from _cure(concern.cure, concern.command)


def _warnings(folders: Sequence[SequenceState], every: bool) -> Iterator[TextLine]:
    lines = [f"  {folder.name}  {warning}" for folder in folders for warning in folder.warnings]
    if lines:
        yield from _heading("Warnings")
    shown = lines if every else lines[:MOST_AT_A_PLACE]
    yield from (TextLine(line, "warning", 4) for line in shown)
    yield from _more(len(lines) - len(shown))


def _films(films: Sequence[IncompleteFilm], at: datetime) -> Iterator[TextLine]:
    if films:
        yield from _heading("Films waiting for parts")
    for film in films:
        yield TextLine(f"  {film.name}  for {phrases.age(film.since, at)}, {phrases.awaited(film)}", hang=4)


def _places(state: TreeState, every: bool) -> Iterator[TextLine]:
    if not state.folders:
        yield from _heading("No sequences are in the tree.")
    width = min(max((len(printable(folder.name)) for folder in state.folders), default=0), _WIDEST_NAME)
    for place, folders in state.places.items():
        yield from _heading(f"{place.label}: {phrases.amount(folders)}")
        shown = folders if every else folders[:MOST_AT_A_PLACE]
        for folder in shown:
            size = "?" if folder.size is None else size_text(folder.size)
            start = f"  {printable(folder.name):<{width}}  {size:>8}  {phrases.age(folder.since, state.at):>7}  "
            yield TextLine(start + folder.detail, hang=width + 23)
        yield from _more(len(folders) - len(shown))


def _can_go(files: Sequence[Path], every: bool) -> Iterator[TextLine]:
    if files:
        yield from _heading("Confirmed, and can go from the ingest folder")
    shown = files if every else files[:MOST_AT_A_PLACE]
    yield from (TextLine(f"  {file}") for file in shown)
    yield from _more(len(files) - len(shown))


def _audited(audited: Sequence[Latest], every: bool) -> Iterator[TextLine]:
    if audited:
        yield from _heading(f"Audited: {proofs.overview(audited)}")
    shown = proofs.most_urgent_first(audited)[: None if every else MOST_AT_A_PLACE]
    yield from (TextLine(f"  {one.place}  {proofs.phrase(one)}", hang=4) for one in shown)
    yield from _more(len(audited) - len(shown))


def _life(state: TreeState, life: Life) -> Iterator[TextLine]:
    folder, record = life.folder, life.record
    yield TextLine(life.name, "heading")
    if folder:
        yield _fact("Now", f"in {folder.place.label}: {folder.detail}")
        yield _fact("Since", f"{moment(folder.since)}, {phrases.age(folder.since, state.at)} ago")
        yield _path("Folder", state.root / folder.place.value / folder.name)
        if folder.progress:
            yield _fact("Progress", phrases.progress(folder.progress))
        if wait := folder.wait:
            yield _fact("Failing" if wait.is_trouble else "Waiting", f"since {moment(wait.since)}: {wait.problem}")
        if said := folder.ingest_said:
            yield _fact("Ingest said", said.message)
        if folder.size is None:
            yield _fact("Size", "not known yet")
    elif record and record.deletion:
        yield _fact("Now", f"finished: ingested on {moment(record.deletion.ingested)}, frames deleted")
    else:
        yield _fact("Now", "gone: its folder was taken away, or started again under a new record")
    if folder and folder.hold:
        yield _fact("Held", folder.hold.problem)._replace(tone="bad")
        yield _fact("Cure", folder.hold.cure)
        if command := folder.hold.command(state.root):
            yield _fact("", command, wraps=False)._replace(tone="command")
    if record:
        yield from _record(record)
    yield from (_fact("Copy", f"{one.place} {proofs.phrase(one)}") for one in map(Latest.of, life.copies))
    if life.page:
        yield _path("QC page", life.page)
    if life.files:
        yield _path("Assessment", life.files)
    if record and record.history:
        yield TextLine("  History")
        width = max(len(event.kind) for event in record.history)
        for event in record.history:
            yield TextLine(f"    {moment(event.at)}  {event.kind:<{width}}  {event.text}", hang=width + 24)


def _record(record: Record) -> Iterator[TextLine]:
    if record.former_names:
        yield _fact("Formerly", ", ".join(record.former_names))
    if assessed := record.assessment:
        yield _fact("Size", f"{size_text(assessed.size)} in {count_text(assessed.files, 'file')}")
        for scan in assessed.scans:
            where = f" in {scan.folder}" if scan.folder else ""
            yield _fact("Scan", f"{count_text(scan.frames, 'frame')}{where}, {scan.format}")
        yield _fact("Route", assessed.route.name + (f": {assessed.reason}" if assessed.reason else ""))
    for warning in record.warnings:
        yield _fact("Warning", warning)._replace(tone="warning")
    for summary in record.manifests:
        yield _fact("Manifest", str(summary))
    if output := record.output:
        yield _fact("Output", f"{output.file_name}, {size_text(output.size)}, by the {output.engine} engine")
        yield _fact("MD5", output.md5)
        if output.sha256:
            yield _fact("SHA-256", output.sha256, wraps=False)


def _path(label: str, path: Path) -> TextLine:
    """A path with a space is not wrapped, as it would be broken there."""
    return _fact(label, str(path), wraps=" " not in str(path))


def _fact(label: str, value: str, wraps: bool = True) -> TextLine:
    return TextLine(f"  {label:<11} {value}", hang=14 if wraps else None)
