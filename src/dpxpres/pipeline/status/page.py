"""The report's web pages: one on the tree, and one on a month's work."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import jinja2
from markupsafe import Markup, escape

from dpxpres.archive import proofs
from dpxpres.formats import web_page
from dpxpres.pipeline.status import phrases, privacy
from dpxpres.pipeline.status.charts import HandedOver, draw
from dpxpres.pipeline.status.month import CONDITIONS, Month
from dpxpres.pipeline.status.state import Activity, SequenceState, TreeState
from dpxpres.system import progress
from dpxpres.system.audience import Audience
from dpxpres.system.dry_run import READ_ONLY
from dpxpres.system.errors import DpxpresError, UsageError, printable, some_of
from dpxpres.system.storage import Storage, listing
from dpxpres.tree.layout import Layout, Place
from dpxpres.tree.record import Record
from dpxpres.tree.records import FinishedRecord, Records

# A strip weighs some 20 kB, so the page stays at a few megabytes however long the archive's history is.
MOST_STRIPS = 150
LATEST = 30  # Finished sequences shown in full. The others get a line each.
_LARGEST_THUMBNAIL = 200_000


@dataclass(frozen=True)
class FinishedRow:
    name: str
    handed_over: datetime
    source_size: int
    output_size: int
    record: Record | None  # Kept only for those that are shown in full.


def render(state: TreeState, all_thumbnails: bool = False) -> tuple[bytes, Audience]:
    """The page, and those who may read it. With `all_thumbnails` it hides nothing, so they may be fewer."""
    records = Records(Layout(state.root), READ_ONLY)
    finished = list(_finished(records, state.finished, all_thumbnails))
    files = [HandedOver(one.handed_over.astimezone().date(), one.source_size, one.output_size) for one in finished]
    for record in state.handed_over:
        assert record.hand_over and record.assessment and record.output
        day = record.hand_over.at.astimezone().date()
        files.append(HandedOver(day, record.assessment.size, record.output.size))
    savings, allowed = state.savings, privacy.readers(records.layout, of_everything=all_thumbnails)
    private = privacy.closed_to(allowed, records, state, (one.record for one in finished))
    state = privacy.without(private, state)
    finished = [replace(one, record=None) if one.name in private else one for one in finished]
    urgent_first = sorted(state.folders, key=lambda folder: not (folder.hold or folder.progress))
    pictured = [
        folder.record for folder in urgent_first if folder.record and (folder.record.assessment or folder.hold)
    ]
    left_out = 0 if all_thumbnails else max(len(pictured) - MOST_STRIPS, 0)
    pictured = [*pictured[: len(pictured) - left_out], *(one.record for one in finished if one.record)]
    strips = {record.key: _strip(records.files_of(record)) for record in pictured}
    page = (
        _environment()
        .get_template("page.html")
        .render(
            root=state.root,
            at=state.at,
            state=state,
            held=[folder for folder in state.folders if folder.hold],
            queue={place: free for place, all_there in state.places.items() if (free := _not_held(all_there))},
            packing=state.doing(Activity.PACKING),
            finished=finished,
            audited=[(one.place, proofs.phrase(one)) for one in proofs.most_urgent_first(state.audited)],
            charts=draw(files, state.at.date()),
            strips=strips,
            savings=savings,
            closed_record=privacy.HIDDEN,
            private=len(private),
            page_of=records.written_page,
            left_out=left_out,
        )
    )
    return page.encode(), allowed


def render_month(month: Month) -> tuple[bytes, Audience]:
    page = (
        _environment()
        .get_template("month.html")
        .render(root=month.root, at=month.at, month=month, conditions=CONDITIONS, at_risk=set(month.risk.films))
    )
    return page.encode(), privacy.readers(Layout(month.root), of_everything=True)


def require_safe(layout: Layout, file: Path) -> None:
    for place in Place:
        if (folder := layout.folder(place).resolve()) in file.parent.parents:
            name = file.relative_to(folder).parts[0]
            raise UsageError(
                f"{file} is inside the sequence {name}, and would change it.", "Choose another place."
            )
    web_page.require_replaceable(file)


def save(page: bytes, file: Path, allowed: Audience) -> None:
    Storage().limited_to(allowed).write(file, page, replace=True)


def _finished(records: Records, finished: Sequence[FinishedRecord], all_in_full: bool) -> Iterator[FinishedRow]:
    """The latest first. A record's name gives the figures where the record itself is damaged."""
    ingested = sorted((one for one in finished if one.output_size), key=lambda one: one.stamp, reverse=True)
    with progress.meter("Reading records", len(ingested), "files") as advance:
        for index, one in enumerate(ingested):
            record, when, in_full = None, datetime.now(), all_in_full or index < LATEST
            with suppress(DpxpresError, OSError):
                record = records.load_finished(one) if in_full else records.load_finished(one, "hand_over")
            if record and record.hand_over:
                when = record.hand_over.at
            else:
                with suppress(ValueError):
                    when = datetime.strptime(one.stamp, "%Y%m%dT%H%M%S%f")
            yield FinishedRow(one.name, when, one.source_size, one.output_size, record if in_full else None)
            advance(1)


def _not_held(folders: Sequence[SequenceState]) -> list[SequenceState]:
    return [folder for folder in folders if not folder.hold]


def _strip(folder: Path) -> list[bytes]:
    pictures = []
    with suppress(OSError):
        for name in listing(folder, ".jpg"):
            if name.startswith("thumbnail_") and 0 < (folder / name).stat().st_size <= _LARGEST_THUMBNAIL:
                pictures.append((folder / name).read_bytes())
    return pictures


def _with_code(text: str) -> Markup:
    """Our messages put commands between backticks."""
    text = phrases.with_places_in_words(text)
    parts = printable(text).split("`")
    if len(parts) % 2 == 0:
        return escape(printable(text))
    return Markup().join(
        Markup("<code>%s</code>") % part if index % 2 else part for index, part in enumerate(parts)
    )


def _environment() -> jinja2.Environment:
    environment = web_page.environment("dpxpres.pipeline.status")
    environment.filters.update(code=_with_code)
    environment.globals.update(phrases=phrases, some_of=some_of)
    return environment
