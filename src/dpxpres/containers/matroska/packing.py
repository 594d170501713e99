"""Packs a folder into a verified Matroska file, in one pass over the source and one over the output.

The muxer finishes by rewriting the file's start, and MD5 runs from the start. So the checksum needs a pass over
the finished file whatever else is done, and the check decodes the bytes of that same pass: the finished file
is what gets verified, and it is read once.
"""

import tempfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from typing import BinaryIO

from dpxpres import __version__
from dpxpres.containers import interface, source_files
from dpxpres.containers.ffv1 import libavcodec
from dpxpres.containers.ffv1.interface import library_versions
from dpxpres.containers.interface import DEFAULTS, CodecOptions, Job, Packed, require_same_files
from dpxpres.containers.matroska import dates, embedding, muxing, planning, rebuilding, tape_writing
from dpxpres.containers.matroska.encoding import FrameReader
from dpxpres.containers.matroska.planning import TrackPlan
from dpxpres.containers.matroska.rebuilding import RebuiltFiles
from dpxpres.containers.source_files import FirstRead
from dpxpres.system import buffers, hashing, ltfs, tape_files, uncached
from dpxpres.system.errors import VerificationError, printable, some_of
from dpxpres.system.progress import Advance, PassProgress
from dpxpres.system.threads import meanwhile
from dpxpres.system.units import count_text, size_text


class _SuspectCodecError(VerificationError):
    """A new file failed its check, and the vector codec had a hand in it."""


def pack(job: Job, portable: bool, options: CodecOptions = DEFAULTS) -> Packed:
    plan = planning.plan(job.source, portable)
    for note in plan.notes:
        job.log(note)
    done = 0

    def advance(amount: int) -> None:
        nonlocal done
        done += amount
        job.advance(amount)

    try:
        return _pack(replace(job, advance=advance), plan, options)
    except _SuspectCodecError as error:
        problem = error.problem
    job.log(f"{problem} Encoding it again with libavcodec.")
    job.storage.remove_file(job.output)
    job.advance(-done)
    alert = (
        f"{job.source.folder.name} was encoded again by libavcodec, and that file passed every check. The first, "
        f"by the vector codec, was thrown away. {problem} Please report that, with the output of "
        "`dpxpres doctor`, and set `vector: off` meanwhile."
    )
    return replace(_pack(job, plan, replace(options, vector="off")), alerts=(alert,))


def _pack(job: Job, plan: TrackPlan, options: CodecOptions) -> Packed:
    total = job.source.inventory.size
    first = FirstRead({*job.lists.algorithms} - {"md5"} if job.lists else ())  # The writer takes the MD5s.
    # A signal raises in the main thread, and FFmpeg's callbacks into Python would swallow that.
    with meanwhile(
        lambda advance: _write(job, plan, options.vector, first, advance),
        PassProgress(job.advance, total // 2, total),
    ) as writing:
        source_md5s, encoders = writing.result()

    buffers.give_back(job.threads * max(picture.header.raster.size for picture in plan.pictures))
    _require_every_file(job, source_md5s)
    source = job.vouched_for(lambda path: first.checksums(path) | {"md5": source_md5s[path]})
    if job.on_written:
        job.on_written(job.output)
    size = job.output.stat().st_size
    checking = PassProgress(job.advance, total - total // 2, size)
    with source_files.read_again(source, source_md5s, job.threads, options.vector):
        checked, digests = _check(job, source_md5s, encoders, options, checking)
    md5, sha256 = digests["md5"], digests.get("sha256", "")
    versions = {"dpxpres": __version__, **library_versions()}
    versions |= {"FFV1 encoder": _named(encoders), "FFV1 decoder": _named(checked.paths)}
    formats = " or ".join(dict.fromkeys(picture.scan.format.name for picture in plan.pictures))
    compared = sum(testimony.pictures_compared for testimony in checked.testimonies)
    job.log(f"FFV1 was encoded by {_named(encoders)} and decoded by {_named(checked.paths)}.")
    job.log(
        f"Cross-check: libavcodec agrees on {count_text(len(checked.testimonies), 'frame')}, "
        f"and FFmpeg's {formats} decoder on {count_text(compared, 'picture')}."
    )
    job.log(
        f"Reversibility was checked: {count_text(len(source_md5s), 'file')} rebuilt from {size_text(size)} "
        f"({size / total:.1%} of the source), MD5 {md5}."
    )
    return Packed(size, md5, source_md5s, versions, plan.warnings + checked.contents.warnings, sha256=sha256)


def _write(
    job: Job, plan: TrackPlan, vector: str, first: FirstRead, advance: Advance
) -> tuple[Mapping[str, str], set[str]]:
    readers = [FrameReader(plan.folder, picture, vector, job.threads) for picture in plan.pictures]
    for reader in readers:
        if reader.model:
            job.log(f"{reader.picture.scan.frames[0].path}: the FFV1 model has {reader.model.name}.")
    embedded = embedding.likely_size(plan, readers)
    room = embedded if embedded <= embedding.MOST_ROOM else 0  # Version 2 needs none.
    dated = dates.section_for(job.source)
    with _output_and_spool(job, len(dated) + room, embedded) as (file, spool):
        records = embedding.SpooledRecords(spool, first)
        encoders = muxing.write_segment(job, plan, readers, file, len(dated) + room, records, advance, vector)
        dates.put_before_frames(file, dated)
        version = embedding.embed(file, plan, room, records, advance)
    with open(job.output, "rb") as written:
        uncached.forget_cached(written.fileno())
    job.log(f"Reversibility data: version {version}, with {count_text(len(plan.sidecars), 'sidecar')}.")
    return records.md5s, encoders


@contextmanager
def _output_and_spool(job: Job, room: int, embedded: int) -> Iterator[tuple[BinaryIO, BinaryIO]]:
    """`embedded` is the likely size of the reversibility data and the sidecars."""
    with job.storage.new_file(job.output) as file:
        if ltfs.tape_of(job.output) and tape_files.has_room(2 * embedded):
            with tape_writing.drafted(file, room) as draft, tempfile.TemporaryFile() as spool:
                yield draft, spool
            return
        with job.storage.new_file(spool_path := job.output.with_name(".records"), durable=False) as spool:
            yield file, spool
        job.storage.remove_file(spool_path)


def _checking() -> AbstractContextManager[None]:
    return interface.checking(f"dpxpres with PyAV {library_versions()['PyAV']}")


def _require_every_file(job: Job, source_md5s: Mapping[str, str]) -> None:
    """The file is compared with the writer's own list of MD5s, so that list must cover the inventory."""
    with _checking():
        if left_out := [entry.path for entry in job.source.inventory.files if entry.path not in source_md5s]:
            raise VerificationError(f"{job.output} lacks {some_of(left_out)}.")


def _check(
    job: Job, source_md5s: Mapping[str, str], encoders: set[str], options: CodecOptions, advance: Advance
) -> tuple[RebuiltFiles, dict[str, str]]:
    """Rebuild the source from the file as the disk has it. Returns the findings and the file's digests."""
    paths = set(encoders)
    try:
        with _checking(), hashing.Digests(job.algorithms, threaded=True) as digests:
            checked = rebuilding.check(job.output, job.threads, advance, digests.update, options, job.gauge)
            paths |= checked.paths
            if checked.disagreements:
                raise VerificationError(f"{printable(some_of(checked.disagreements, separator='; '))}.")
            require_same_files(job.output, checked.contents, source_md5s)
            return checked, digests.hexdigests()
    except VerificationError as error:
        if paths == {libavcodec.PATH} or isinstance(error, interface.ChangedBytesError):
            raise
        raise _SuspectCodecError(error.problem) from None


def _named(paths: Collection[str]) -> str:
    return " and ".join(path if path == libavcodec.PATH else f"dpxpres {path}" for path in sorted(paths))
