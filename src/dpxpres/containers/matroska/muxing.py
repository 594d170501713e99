"""Writes the Matroska segment: picture and sound, interleaved by libavformat."""

import heapq
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from fractions import Fraction
from typing import BinaryIO

import av
from av.container import OutputContainer
from av.video.stream import VideoStream

from dpxpres.containers.ffv1 import choosing, interface
from dpxpres.containers.interface import Job
from dpxpres.containers.matroska import encoding, reversibility, structure
from dpxpres.containers.matroska.embedding import SpooledRecords
from dpxpres.containers.matroska.encoding import FrameReader
from dpxpres.containers.matroska.planning import TrackPlan
from dpxpres.containers.matroska.sound import SoundEncoder
from dpxpres.formats import ebml
from dpxpres.formats.ebml import Element, Read
from dpxpres.formats.frames.header import Fields
from dpxpres.system import ltfs, mounts
from dpxpres.system.errors import ToolError
from dpxpres.system.progress import Advance
from dpxpres.system.uncached import Gatherer, Syncer

_BUFFER = 1 << 18  # Small enough to stay in the CPU's cache as it is copied on.
_PLACEHOLDER = "room for the display shape"

_NAME = 0x536E
_DISPLAY_WIDTH, _DISPLAY_HEIGHT, _DISPLAY_UNIT = 0x54B0, 0x54BA, 0x54B2
_ASPECT_RATIO = 3

_Step = tuple[Fraction, int, list[interface.Packet]]  # A time, the source bytes that it stands for, and packets.


class _Sink:
    """The file that FFmpeg writes to. It keeps errors for `check`, since PyAV would print their tracebacks."""

    def __init__(self, file: BinaryIO | Gatherer) -> None:
        self._file = file
        self._error: BaseException | None = None
        self._abandoned = False

    def write(self, data: bytes) -> None:
        self._attempt(lambda: self._file.write(data))

    def seek(self, offset: int, whence: int = 0) -> None:
        self._attempt(lambda: self._file.seek(offset, whence))

    def tell(self) -> int:
        return self._file.tell()

    def _attempt(self, action: Callable[[], object]) -> None:
        if not self._abandoned:
            try:
                action()
            except BaseException as error:
                self._error, self._abandoned = error, True

    def abandon(self) -> None:
        self._abandoned = True

    def check(self) -> None:
        if self._error is not None:
            raise self._error


def write_segment(
    job: Job,
    plan: TrackPlan,
    readers: Sequence[FrameReader],
    file: BinaryIO,
    room: int,
    records: SpooledRecords,
    advance: Advance,
    vector: str = "auto",
) -> set[str]:
    """Leave `room` bytes of Void before the first cluster, and gather every track's records.

    Returns the code paths that encoded the frames.
    """
    paths = set()
    # NFS and SMB gather writes by themselves, and a tape's draft is no plain file.
    out = (
        Gatherer(file) if mounts.of(job.output).kind.startswith("fuse") and not ltfs.tape_of(job.output) else file
    )
    with ExitStack() as stack:
        syncer = stack.enter_context(Syncer(job.storage, job.output))
        sink = _Sink(out)
        container = stack.enter_context(_container(sink, room))
        streams = [_video_stream(container, reader) for reader in readers]
        sounds = [SoundEncoder(plan.folder, sound, container) for sound in plan.sounds]
        container.start_encoding()
        frames = stack.enter_context(closing(encoding.encode(readers, job.threads, vector, records.first_read)))

        def pictures() -> Iterator[_Step]:
            ticks = [1 / reader.picture.rate for reader in readers]
            for track, index, encoded in frames:
                if index == 0:
                    records.add(track, reversibility.picture_track(readers[track].mask))
                records.add(track, encoded.record, encoded.entry.path, encoded.md5)
                paths.add(encoded.path)
                packet = encoded.packet
                packet.stream, packet.time_base = streams[track], ticks[track]
                packet.pts, packet.dts, packet.duration = index, index, 1
                yield index * ticks[track], encoded.entry.size, [packet]
                del encoded, packet  # At 4K, one that lingers while the next is awaited is 55 MB.

        steps = [
            pictures(),
            *(stack.enter_context(closing(sound.packets(records.first_read))) for sound in sounds),
        ]
        for _, size, packets in heapq.merge(*steps, key=lambda step: step[0]):
            container.mux(packets)
            packets.clear()
            sink.check()
            syncer.wrote(sink.tell())
            advance(size)
        for track, (sound, planned) in enumerate(zip(sounds, plan.sounds, strict=True), len(readers)):
            assert sound.wrapping is not None
            records.add(track, reversibility.sound_track(sound.wrapping), planned.entry.path, sound.wrapping.md5)
    out.flush()
    looks = enumerate((picture.header.look for picture in plan.pictures), 1)
    if aspects := {number: look.aspect for number, look in looks if look.aspect}:
        _set_pixel_aspects(file, aspects)
    return paths


@contextmanager
def _container(sink: _Sink, room: int) -> Iterator[OutputContainer]:
    options = {
        "metadata_header_padding": str(room),
        # Packets come in order. By default the muxer holds 10 s of picture while it waits for a shorter track.
        "max_interleave_delta": "1",
    }
    container = av.open(sink, "w", format="matroska", container_options=options, buffer_size=_BUFFER)
    try:
        yield container
        container.close()
    except BaseException as error:
        sink.abandon()
        with suppress(av.FFmpegError):
            container.close()
        if isinstance(error, av.FFmpegError) and not isinstance(error, MemoryError):
            raise ToolError(f"FFmpeg could not write the Matroska file: {error}.") from None
        raise
    sink.check()


def _video_stream(container: OutputContainer, reader: FrameReader) -> VideoStream:
    """Add a picture track. Its encoder is never used, but supplies the header."""
    stream = container.add_stream("ffv1", reader.picture.rate)
    interface.configure(stream.codec_context, reader.raster, 1)
    look = reader.picture.header.look
    said = {
        "color_primaries": look.primaries,
        "color_trc": look.transfer,
        "colorspace": look.matrix,
        "color_range": look.range,
        "field_order": None if look.fields is Fields.UNKNOWN else look.fields.value,
    }
    stream.codec_context.options |= {option: value for option, value in said.items() if value}
    if reader.model:  # Opening the encoder makes libavcodec's own record, so ours goes in afterwards.
        stream.codec_context.time_base = 1 / reader.picture.rate
        stream.codec_context.open()
        stream.codec_context.extradata = choosing.extradata_for(reader.raster, reader.model)
    if look.aspect:
        stream.metadata["title"] = _PLACEHOLDER
    if reader.picture.timecode:
        stream.metadata["timecode"] = reader.picture.timecode
    return stream


def _set_pixel_aspects(file: BinaryIO, aspects: Mapping[int, Fraction]) -> None:
    """Give the picture tracks of a finished file their display shape. `aspects` is by track number.

    libavformat takes that shape from a field that PyAV cannot set. So each such track is written with
    `_PLACEHOLDER` for its title, whose bytes make room for the shape. Nothing else in the file moves.
    """
    file.flush()
    read = ebml.from_file(file.fileno(), file.name)
    layout = structure.survey(read, file.seek(0, os.SEEK_END))
    sizes = {track.number: (track.width, track.height) for track in layout.tracks}
    tracks = next(section for section in layout.opening if section.id == structure.TRACKS)
    for entry in list(ebml.elements(read, tracks.start, tracks.end)):
        is_track = entry.id == structure.TRACK_ENTRY
        number = ebml.integer(read, ebml.fields(read, entry).get(structure.TRACK_NUMBER)) if is_track else 0
        if number in aspects:
            content = _reshaped(read, entry, _display(aspects[number], *sizes[number]))
            file.seek(entry.start)
            file.write((content + ebml.void_head(entry.size - len(content))).ljust(entry.size, b"\0"))
    file.flush()
    if ebml.stated_crc(read, tracks) is not None:
        crc = ebml.crc_of(read, tracks.start + ebml.CRC_SIZE, tracks.end)
        file.seek(tracks.start)
        file.write(ebml.element(ebml.CRC, crc.to_bytes(4, "little")))
    file.seek(0, os.SEEK_END)


def _display(aspect: Fraction, width: int, height: int) -> bytes:
    if aspect == 1:  # Matroska's default.
        return b""
    shape = aspect * width / height
    values = {_DISPLAY_WIDTH: shape.numerator, _DISPLAY_HEIGHT: shape.denominator, _DISPLAY_UNIT: _ASPECT_RATIO}
    return b"".join(ebml.integer_element(*pair) for pair in values.items())


def _reshaped(read: Read, entry: Element, display: bytes) -> bytes:
    def children(parent: Element, *left_out: int) -> bytes:
        kept = (child for child in ebml.elements(read, parent.start, parent.end) if child.id not in left_out)
        return b"".join(read(child.at, child.end - child.at) for child in kept)

    video = children(ebml.fields(read, entry)[structure.VIDEO], _DISPLAY_WIDTH, _DISPLAY_HEIGHT, _DISPLAY_UNIT)
    # RAWcooked must know the picture's size before it meets the codec's own data, so the order is kept.
    return b"".join(
        ebml.element(structure.VIDEO, video, display)
        if child.id == structure.VIDEO
        else read(child.at, child.end - child.at)
        for child in ebml.elements(read, entry.start, entry.end)
        if child.id not in (_NAME, ebml.VOID)
    )
