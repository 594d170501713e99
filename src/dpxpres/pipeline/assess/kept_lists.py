"""The copy that a sequence keeps of each list that lay beside it."""

from pathlib import Path

from dpxpres.qc.manifests import loose_manifests
from dpxpres.qc.manifests.loose_manifests import stamp_in
from dpxpres.system import hashing
from dpxpres.system.storage import free_name
from dpxpres.tree.context import Context
from dpxpres.tree.record import ListBeside, Record


def kept_copy(context: Context, record: Record, name: str) -> Path:
    """Where a list that lay beside the folder is kept."""
    return context.records.files_of(record) / "manifests" / name


def keep(context: Context, file: Path, kept: Path) -> None:
    """Keep a synced copy of a list, unless it is past the limit. Any earlier list at `kept` is set aside."""
    if is_kept(file, kept):
        return
    storage = context.storage
    storage.make_folder(kept.parent, below=context.layout.assessments)
    if kept.exists():
        storage.make_folder(kept.parent / "replaced")
        storage.move(kept, free_name(kept.parent / "replaced" / kept.name))
    if not loose_manifests.is_too_large(file):
        storage.copy(file, kept)


def is_kept(file: Path, kept: Path) -> bool:
    is_alike = kept.exists() and kept.stat().st_size == file.stat().st_size
    return is_alike and hashing.md5_file(kept, uncached=True) == hashing.md5_file(file)


def is_note_of(context: Context, record: Record, seen: ListBeside, mark: str, file: Path) -> bool:
    """Whether a folder's note is of the list in `file`, and not of another of its size and date."""
    if seen.stamp == mark:
        return True
    kept = kept_copy(context, record, seen.kept_as)
    is_alike = stamp_in(seen.stamp) == stamp_in(mark)
    # A list that is too large is neither kept nor compared, so its bytes make no difference.
    return is_alike and (is_kept(file, kept) if kept.exists() else loose_manifests.is_too_large(file))
