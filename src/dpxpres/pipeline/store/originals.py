"""What new copies are made from: our own file while it lasts, and after that a good copy."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

from dpxpres.archive import after_deletion, folder_place, sidecars
from dpxpres.archive.looking import CopyLook
from dpxpres.archive.observations import OWN_FILE, STORE, Location
from dpxpres.archive.places import CopyPlace, Parcel
from dpxpres.archive.volumes import BUCKET
from dpxpres.formats import checksum_files
from dpxpres.system import audience, identity, ltfs
from dpxpres.system.errors import DpxpresError, some_of
from dpxpres.system.identity import Identity
from dpxpres.system.storage import as_bytes
from dpxpres.tree.context import Context, NotYet
from dpxpres.tree.record import Output, Record, now


@dataclass(frozen=True)
class Original:
    where: Location
    read: Callable[[], tuple[Identity, Iterator[memoryview]]]
    by: str | None  # Under whose name the account hears that it is bad. None for a file in transit.


def to_copy(look: CopyLook) -> Output:
    """The file that was handed over, or its latest replacement if nothing good is left of that file."""
    output = look.record.output
    assert output is not None
    kept = in_transit(look.context, look.record, output)
    if not (_own_file(look) or _good_originals(look, output) or kept.is_file()):
        for one in reversed(look.account.replacements.of(output.file_name, output.md5)):
            if _good_originals(look, afresh := replace(output, md5=one.md5, size=one.size, sha256="")):
                return afresh
    return output


def _own_file(look: CopyLook) -> Path | None:
    record, own = look.record, look.standing.own_file
    assert record.hand_over is not None
    is_there = after_deletion.is_still_there(record) if record.deletion else record.hand_over.file.is_file()
    return record.hand_over.file if is_there and not (own and own.outcome.is_bad) else None


def within_reach(look: CopyLook, output: Output, place_at: Callable[[Path], CopyPlace]) -> list[Original]:
    """Those that are believed good, the cheapest to read first."""
    found, kept = [], in_transit(look.context, look.record, output)
    if own := _own_file(look):
        found.append(_local(own, OWN_FILE))
    if kept.is_file():
        found.append(_local(kept, None))
    good = [where for where in _good_originals(look, output) if place_at(where.folder).has(where)]
    for where in sorted(ltfs.in_order(good, lambda where: where.file), key=lambda where: where.kind == BUCKET):
        found.append(Original(where, partial(place_at(where.folder).read, where), STORE))
    return found


def _good_originals(look: CopyLook, output: Output) -> list[Location]:
    return [copy.labelled for copy in look.standing.copies if copy.is_good and copy.latest.md5 == output.md5]


def _local(file: Path, by: str | None) -> Original:
    return Original(Location(file, file.parent), lambda: (identity.of(file), folder_place.blocks_of(file)), by)


def transit_folder(context: Context, record: Record) -> Path:
    return context.settings.ingest_dir / f".{record.key}.transit"


def in_transit(context: Context, record: Record, output: Output) -> Path:
    """Where a file is kept on its way from one tape to another in the same drive."""
    return transit_folder(context, record) / output.md5 / output.file_name


def none_within_reach(look: CopyLook, output: Output) -> DpxpresError:
    if shelved := _good_originals(look, output):
        if all(where.kind == BUCKET for where in shelved):
            cure = f"If {shelved[0].path} is in an archive storage class, have it restored."
            return NotYet("a copy is lacking, and no good one can be read to make it from.", cure)
        volumes = some_of(
            [f"{where.volume_name or 'its volume'} at {where.folder}" for where in shelved], 3, " or "
        )
        return NotYet("a copy is lacking, and no good one is mounted to make it from.", f"Load {volumes}.")
    if not look.record.deletion:
        cure = f"Put it back, or pack the frames again with `dpxpres retry {look.record.name}`."
        return DpxpresError(
            "Its file has changed or left the ingest folder, and no good copy of it is known.", cure
        )
    cure = "Keep every damaged copy: from two of them, `dpxpres repair` may rebuild the file."
    return DpxpresError("No good copy of its file is left, so `store` can make none.", cure)


def parcel(look: CopyLook, output: Output, original: Original) -> Parcel:
    """A replacement was never in a bag."""
    context, record, sent = look.context, look.record, look.record.hand_over
    assert record.output is not None and sent is not None
    replaced_by = look.account.replacements.of(output.file_name, record.output.md5)
    storage = context.records.storage_for(record).limited_to(audience.of([original.where.file]))
    name = output.file_name

    @cache
    def bag() -> Mapping[Path, bytes]:
        from dpxpres.pipeline.packing import bagging

        files = bagging.small_files(context, record, original.where.file, sent.target)
        return {Path(sent.target.name, path): content for path, content in files.items()}

    def beside(folder: Path) -> Mapping[Path, bytes]:
        form = context.settings.checksum_format
        lines = {
            checksum_files.path_for(Path(), name, algorithm): checksum_files.render(
                form, digest, folder / name, now()
            )
            for algorithm, digest in output.digests.items()
        }
        premis = {Path(f"{name}.premis.xml"): sidecars.premis_document(record, replaced_by)}
        return {path: as_bytes(line) for path, line in lines.items()} | premis

    if sent.payload and output == record.output:
        return Parcel(output, Path(sent.target.name, sent.payload), lambda _folder: bag(), storage)
    return Parcel(output, Path(name), beside, storage)
