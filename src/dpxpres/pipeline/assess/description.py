"""Saves a sequence's listing, thumbnails, technical metadata and format ID among its assessment files."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from dpxpres.qc.survey import Surveyed
from dpxpres.system.errors import ToolError, printable
from dpxpres.system.storage import Storage
from dpxpres.system.threads import meanwhile, overlapped
from dpxpres.system.units import size_text
from dpxpres.tools import mediainfo, siegfried
from dpxpres.tree.context import Context
from dpxpres.tree.inventory import Inventory
from dpxpres.tree.record import Record

_MOST_DESCRIBED = 20


@dataclass
class Described:
    puid: str | None = None
    format_name: str = ""
    versions: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def save_overview(
    context: Context, record: Record, folder: Path, listed: Inventory, surveys: Sequence[Surveyed]
) -> None:
    """Save the listing and thumbnails, for a held sequence too. The delivery itself is left as it came."""
    home = context.records.files_of(record)
    context.storage.make_folder(home)
    context.records.storage_for(record).write(
        home / "directory_contents.txt", _listing(record.name, listed), replace=True
    )
    if surveys:
        _thumbnails(context.records.storage_for(record), home, folder, surveys)


def save(
    context: Context, record: Record, folder: Path, listed: Inventory, surveys: Sequence[Surveyed]
) -> Described:
    home, described = context.records.files_of(record), Described()
    examples = [surveyed.intact_frames[0].path for surveyed in surveys if surveyed.intact_frames][:_MOST_DESCRIBED]
    if not examples:
        save_overview(context, record, folder, listed, surveys)
        return described
    paths = [folder / path for path in examples]
    with meanwhile(lambda _: list(map(mediainfo.version_and_report, paths))) as describing:
        save_overview(context, record, folder, listed, surveys)
        with _optional(context, record, described, "MediaInfo's metadata"):
            versions, reports = zip(*describing.result(), strict=True)
            context.records.storage_for(record).write(home / "mediainfo.txt", "\n".join(reports), replace=True)
            described.versions["MediaInfo"] = versions[0]
        # Last, as loading the embedded Siegfried stops every thread, and the programs must be started first.
        with _optional(context, record, described, "the format ID"):
            found, described.versions["Siegfried"] = siegfried.identify(paths), siegfried.version()
            lines = [
                f"{printable(path)}\t{one.puid or 'UNKNOWN'}\t{one.name}\t{one.version}\t{one.warning}\n"
                for path, one in zip(examples, found, strict=True)
            ]
            context.records.storage_for(record).write(home / "siegfried.txt", "".join(lines), replace=True)
            described.puid, described.format_name = found[0].puid, found[0].name
    return described


@contextmanager
def _optional(context: Context, record: Record, described: Described, what: str) -> Iterator[None]:
    try:
        yield
    except ToolError as error:
        context.note(f"{record.name}: goes on without {what}. {error}")
        described.warnings.append(f"It was assessed without {what}. {error}")


def _listing(name: str, listed: Inventory) -> str:
    lines = [f"{printable(name)}: {len(listed.files)} files, {listed.size} bytes ({size_text(listed.size)})"]
    lines += [f"{size}\t{path if path.isprintable() else printable(path)}" for path, size, *_ in listed.files]
    lines += [f"empty folder\t{printable(path)}" for path in listed.empty_folders]
    lines += [f"junk, left out\t{printable(path)}" for path in listed.junk]
    return "\n".join(lines) + "\n"


def _thumbnails(storage: Storage, home: Path, folder: Path, surveys: Sequence[Surveyed]) -> None:
    from dpxpres.containers import preview

    longest = max(surveys, key=lambda surveyed: len(surveyed.intact))
    frames = [folder / frame.path for frame in preview.for_a_strip(longest.intact_frames)]
    at_once = 2 if longest.header and preview.reads_lines(longest.header) else 1  # Each thread keeps some memory.
    with closing(overlapped(preview.thumbnail, frames, at_once)) as pictures:
        for number in range(1, preview.STRIP_LENGTH + 1):
            path = home / f"thumbnail_{number}.jpg"
            if picture := next(pictures, None):
                storage.write(path, picture, replace=True)
            else:
                storage.remove_file(path)
