"""Turns frame files into FFV1 frames and reversibility records. What is hashed is the buffer that is encoded."""

import heapq
from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import av

from dpxpres.containers import sampling, source_files
from dpxpres.containers.ffv1 import choosing, interface, libavcodec, sharing
from dpxpres.containers.ffv1.hashes import Hasher
from dpxpres.containers.ffv1.interface import Coded, Display, Structure
from dpxpres.containers.ffv1.models import Model
from dpxpres.containers.ffv1.sharing import Batching, Codecs, Lanes
from dpxpres.containers.matroska import reversibility
from dpxpres.containers.matroska.planning import DEFAULT_RATE, Picture
from dpxpres.containers.matroska.reversibility import Wrapping
from dpxpres.containers.source_files import FirstRead, SourceFile
from dpxpres.formats.frames import HEADER_BYTES, MAX_EXTRA, Header, pixels
from dpxpres.formats.frames.header import Fields, Look
from dpxpres.formats.frames.raster import Raster
from dpxpres.system import signals
from dpxpres.system.buffers import Buffers
from dpxpres.system.errors import FormatError, UnsupportedError
from dpxpres.system.threads import overlapped, side_by_side
from dpxpres.tree.inventory import Entry
from dpxpres.tree.scans import Scan

_HEADERS_SAMPLED = 16
_STRUCTURES = {Fields.TOP_FIRST: Structure.TOP_FIELD_FIRST, Fields.BOTTOM_FIRST: Structure.BOTTOM_FIELD_FIRST}


@dataclass(frozen=True)
class Encoded:
    entry: Entry
    md5: str
    packet: interface.Packet
    record: bytes
    path: str = libavcodec.PATH  # The code path that encoded it.


class Loaded(NamedTuple):
    """A frame's whole file, in memory."""

    entry: Entry
    data: memoryview
    header: Header

    @property
    def image(self) -> memoryview:
        return self.data[self.header.image_start : self.header.image_end]


class FrameReader:
    """Splits each frame of one scan into its picture and the bytes around it. Any thread may call it."""

    def __init__(self, folder: Path, picture: Picture, vector: str, threads: int) -> None:
        self.picture = picture
        self.raster = picture.header.raster
        self._folder, self._format = folder, picture.scan.format
        self._known: tuple[bytes | None, Header] = (None, picture.header)
        self.mask = self._outside(picture.scan.frames[0])
        self.model = choosing.model_for(self.raster, len(picture.scan.frames), self._bands, vector, threads)

    def load(self, entry: Entry, pool: Buffers | None = None) -> Loaded:
        with source_files.opened(self._folder, entry) as file:
            if entry.size > self.raster.size + 2 * MAX_EXTRA:  # Refuse it before taking memory for it.
                self._header(file, file.read(0, HEADER_BYTES))
            data = file.stretch(0, entry.size, pool or Buffers())
            return Loaded(entry, data, self._header(file, data))

    def wrapping(self, frame: Loaded, *, padded: bool, md5: str = "") -> Wrapping:
        before, after = frame.data[: frame.header.image_start], frame.data[frame.header.image_end :]
        residue = pixels.layout_of(self.raster).image_residue(frame.image) if padded else b""
        return Wrapping(
            self._name(frame.entry), bytes(before), bytes(after), residue, md5, self._size(frame.entry)
        )

    def likely_records_size(self) -> int:
        """Room for all the scan's records, unless its frames differ far more than those sampled."""
        frames = self.picture.scan.frames
        first = self.wrapping(self.load(frames[0]), padded=True)
        sampled = side_by_side(
            lambda entry: len(reversibility.frame(self._outside(entry), self.mask)),
            sampling.spread(frames, _HEADERS_SAMPLED),
        )
        residue = len(reversibility.frame(first, self.mask)) - sampled[0]
        return len(reversibility.picture_track(self.mask)) + len(frames) * ((max(sampled) + residue) * 5 // 4 + 16)

    def _bands(self, offsets: Sequence[int], size: int) -> list[memoryview]:
        def band(chosen: tuple[Entry, int]) -> memoryview:
            entry, offset = chosen
            with source_files.opened(self._folder, entry) as file:
                header = self._header(file, file.read(0, HEADER_BYTES))
                return file.stretch(header.image_start + offset, size, Buffers())

        frames = sampling.away_from_leader(self.picture.scan.frames, len(offsets))
        return side_by_side(band, zip(frames, offsets, strict=True))

    def _outside(self, entry: Entry) -> Wrapping:
        with source_files.opened(self._folder, entry) as file:
            header = self._header(file, file.read(0, HEADER_BYTES))
            after = file.read(header.image_end, entry.size - header.image_end)
            return Wrapping(self._name(entry), file.read(0, header.image_start), after, size=self._size(entry))

    def _size(self, entry: Entry) -> int:
        return entry.size if self.raster.tiff else 0

    def _name(self, entry: Entry) -> bytes:
        return source_files.stored_name(self._folder, entry.path)

    def _header(self, file: SourceFile, start: bytes | memoryview) -> Header:
        key, header = self._known
        new_key = self._format.key(bytes(start[:HEADER_BYTES]))
        if new_key is None or new_key != key or file.size < header.least_size:
            header, first = file.frame_header(start), self.picture.header
            if header.raster != first.raster:
                raise FormatError(
                    f"{file.path} is {header.label}, but the scan starts as {first.label}.",
                    "Replace the frame, or pack the folder as TAR.",
                )
            if header.obstacle and not (header.encodable and first.obstacle):
                raise UnsupportedError(f"FFV1 cannot carry {file.path}: {header.obstacle}.")
            self._known = new_key, header
        if file.size - header.image_end > MAX_EXTRA:
            raise UnsupportedError(f"FFV1 cannot carry {file.path}: it has more than 64 MiB after its picture.")
        return header


class _Shape(NamedTuple):
    """Scans of one shape share their encoders."""

    raster: Raster
    model: Model | None
    display: Display


def _display(look: Look) -> Display:
    """libavcodec has no way to say in a slice that the order of the fields is unknown. The track says so."""
    aspect = look.aspect.as_integer_ratio() if look.aspect else Display().sample_aspect
    return Display(aspect, _STRUCTURES.get(look.fields, Structure.PROGRESSIVE))


class _Stream:
    """Encodes batches of frames of one format. Any thread may call it."""

    def __init__(self, shape: _Shape, frames: int, threads: int, vector: str, pool: Buffers) -> None:
        raster, model, display = shape
        self._hasher, self._pool = Hasher(vector), pool
        chosen = choosing.encoder(raster, vector, model, display)
        self._path, lanes = chosen.path, Lanes(threads, 1)
        if self._path == libavcodec.PATH:
            lanes = Lanes.of(raster, frames, threads, interface.encoder_memory(raster))
        self.codecs = Codecs(lanes, lambda count: choosing.encoder(raster, vector, model, display, count))
        self.batching = Batching(raster, threads, chosen.batch, self._hasher.lanes)

    def encode(self, reader: FrameReader, entries: Sequence[Entry], first_read: FirstRead | None) -> list[Encoded]:
        frames = [reader.load(entry, self._pool) for entry in entries]
        md5s = self._hasher.md5s([(len(frame.data), [frame.data]) for frame in frames])
        results = []
        for frame, md5, coded in zip(frames, md5s, self._coded(frames), strict=True):
            if first_read:
                first_read.add(frame.entry, frame.data)
            record = reversibility.frame(reader.wrapping(frame, padded=coded.padded, md5=md5), reader.mask)
            results.append(Encoded(frame.entry, md5, _packet(coded), record, self._path))
        return results

    def _coded(self, frames: Sequence[Loaded]) -> list[Coded]:
        coded: list[Coded] = []
        with self.codecs.borrowed() as codec:
            for first in range(0, len(frames), codec.batch):
                signals.check()
                try:
                    coded += codec.encode([frame.image for frame in frames[first : first + codec.batch]])
                except MemoryError:  # PyAV's is also an FFmpegError, but it is no reason to try another engine.
                    raise
                except av.FFmpegError as error:
                    problem = f"FFmpeg could not encode {frames[first].entry.path}: {error.strerror}."
                    raise UnsupportedError(problem) from None
        return coded


def _packet(coded: Coded) -> interface.Packet:
    packet: interface.Packet = av.Packet(memoryview(coded.packet))
    packet.is_keyframe = True
    return packet


def encode(
    readers: Sequence[FrameReader], threads: int, vector: str = "auto", first_read: FirstRead | None = None
) -> Generator[tuple[int, int, Encoded]]:
    """Yield each frame's track, its index in that track and its encoding, in playing order."""
    shapes = [_Shape(reader.raster, reader.model, _display(reader.picture.header.look)) for reader in readers]
    left, pool = Counter[_Shape](), Buffers()
    for shape, reader in zip(shapes, readers, strict=True):
        left[shape] += len(reader.picture.scan.frames)
    streams = {shape: _Stream(shape, frames, threads, vector, pool) for shape, frames in left.items()}

    def batches(number: int, reader: FrameReader) -> Iterator[tuple[Fraction, int, int, Sequence[Entry]]]:
        frames, batching, first = reader.picture.scan.frames, streams[shapes[number]].batching, 0
        while first < len(frames):
            # Short batches keep several tracks interleaved.
            end = first + (batching.length(len(frames) - first) if len(readers) == 1 else batching.codec_batch)
            yield first / reader.picture.rate, number, first, frames[first:end]
            first = end

    def work(batch: tuple[Fraction, int, int, Sequence[Entry]]) -> tuple[int, int, list[Encoded]]:
        _, number, first, entries = batch
        return number, first, streams[shapes[number]].encode(readers[number], entries, first_read)

    lanes = max(stream.codecs.lanes.count for stream in streams.values())
    workers = sharing.workers(lanes, threads, max(shape.raster.size for shape in streams))
    in_time_order = heapq.merge(*(batches(*pair) for pair in enumerate(readers)))
    with closing(overlapped(work, in_time_order, workers, ahead=max(1, threads // 2))) as results:
        for number, first, done in results:
            shape = shapes[number]
            left[shape] -= len(done)
            if not left[shape]:
                streams[shape].codecs.release()
            for index in range(first, first + len(done)):
                yield number, index, done.pop(0)  # A packet is freed as soon as it is written.


def compression_ratio(folder: Path, scan: Scan, samples: int, threads: int, vector: str = "auto") -> float:
    chosen = sampling.away_from_leader(scan.frames, max(1, min(samples, len(scan.frames))))
    with source_files.opened(folder, chosen[0]) as file:
        header = file.frame_header()
    if not header.encodable:
        raise UnsupportedError(f"FFV1 cannot carry {file.path}: {header.obstacle}.")
    reader = FrameReader(folder, Picture(replace(scan, frames=chosen), header, DEFAULT_RATE), vector, threads)
    with closing(encode([reader], threads, vector)) as frames:
        size = sum(encoded.packet.size + len(encoded.record) for _, _, encoded in frames)
    return size / sum(entry.size for entry in chosen)
