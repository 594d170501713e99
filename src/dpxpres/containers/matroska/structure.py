"""Parses the structure of a Matroska file (RFC 9559): its sections, tracks, blocks and index.

FFmpeg's demuxer is made for playing: it skips damage, ignores CRCs and loads every attachment into memory.
A fixity check needs the opposite of each. `sections` reads and checks every byte, while `walk` and `Index` find
blocks without reading their data. All of them, and salvage, parse a block with `packet_of`.
"""

import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import BinaryIO, NamedTuple

from dpxpres.containers.ffv1.crc import slice_crc
from dpxpres.formats import ebml
from dpxpres.formats.ebml import Element, Malformed, Read, View
from dpxpres.system import signals

MAX_TRACKS = 126  # RAWcooked reads a track's number from one byte.
MAX_NAME = 4096
MAX_ATTACHMENTS = 100_000

SEEK_HEAD, ATTACHMENTS, CUES = 0x114D9B74, 0x1941A469, 0x1C53BB6B
SEGMENT, CLUSTER, TRACKS, TAGS = 0x18538067, 0x1F43B675, 0x1654AE6B, 0x1254C367
_SEEK, _SEEK_ID, _SEEK_POSITION = 0x4DBB, 0x53AB, 0x53AC
TRACK_ENTRY, TRACK_NUMBER, _CODEC_ID, _CODEC_PRIVATE = 0xAE, 0xD7, 0x86, 0x63A2
VIDEO, _WIDTH, _HEIGHT, _DEFAULT_DURATION = 0xE0, 0xB0, 0xBA, 0x23E383
ATTACHED_FILE, FILE_NAME, _FILE_TYPE, FILE_DATA, FILE_UID = 0x61A7, 0x466E, 0x4660, 0x465C, 0x46AE
SIMPLE_BLOCK, BLOCK_GROUP = 0xA3, 0xA0
SECTIONS = {
    SEEK_HEAD: "seek head",
    0x1549A966: "segment information",
    TRACKS: "track list",
    TAGS: "tags",
    0x1043A770: "chapters",
    CUES: "index",
    ATTACHMENTS: "attachments",
    ebml.VOID: "padding",
    ebml.CRC: "checksum",
}
TIMESTAMP = 0xE7
_CUE_POINT, _CUE_POSITIONS, _CUE_TRACK, _CUE_CLUSTER, _CUE_RELATIVE = 0xBB, 0xB7, 0xF7, 0xF1, 0xF0
_OTHER_CLUSTER_FIELDS = (ebml.CRC, ebml.VOID, 0xA7, 0xAB)
_LARGEST_INDEX = 256 << 20
_BLOCK_HEAD = 4
_BITMAP_HEADER = 40
_MAX_CLUSTER = 1 << 31
_DECODER_OVERREAD = 64  # FFmpeg's decoders may read this far past a packet.

_Crc32 = Callable[[memoryview], int]
Fetch = Callable[[int, int], None]  # Is told the start and end of a stretch that will be read, in any order.


def _unheeded(_start: int, _end: int) -> None:
    pass


@dataclass(frozen=True)
class Track:
    number: int
    codec: str
    private: bytes
    width: int
    height: int
    frame_nanoseconds: int = 0

    @property
    def rate(self) -> Fraction | None:
        period = self.frame_nanoseconds
        return Fraction(10**9, period).limit_denominator(1001) if period else None


@dataclass(frozen=True)
class SegmentMap:
    segment: Element
    opening: tuple[Element, ...]  # What comes before the first cluster.
    tracks: tuple[Track, ...]
    attachments: tuple[tuple[bytes, Element], ...]  # Name and data.


class Block(NamedTuple):
    track: int
    key: bool
    data: memoryview


class Packet(NamedTuple):
    """Where one block's data lies."""

    track: int
    key: bool
    start: int
    end: int
    time: int | None  # In the milliseconds that FFmpeg counts in. None where its cluster's time is not known.
    intact: bool = True  # No damage was found in its cluster.
    stretch: int = 0  # Two packets with the same number have no damage between them.
    is_adjoining: bool = True  # It starts where something else ends, or ends where something else starts.

    def data(self, read: Read) -> bytes:
        return read(self.start, self.end - self.start)


class TopLevelElement(NamedTuple):
    """A child of the segment, which RFC 9559 calls a top-level element."""

    name: str
    at: int
    intact: bool  # By its CRC-32, if it has one.
    blocks: list[Block]


def survey(read: Read, size: int) -> SegmentMap:
    """Describe the file from what comes before its first cluster."""
    if read(0, 4) != ebml.HEADER.to_bytes(4):
        raise Malformed("is not a Matroska file")
    segment = ebml.element_at(read, ebml.element_at(read, 0, size).end, size)
    if segment.id != SEGMENT:
        raise Malformed("is not a Matroska file")
    opening: list[Element] = []
    tracks: list[Track] = []
    attachments: list[tuple[bytes, Element]] = []
    for section in ebml.elements(read, segment.start, segment.end):
        if section.id == CLUSTER:
            break
        opening.append(section)
        _limit(len(opening), 1000, "sections before its first frame")
        for child in (
            ebml.elements(read, section.start, section.end) if section.id in (TRACKS, ATTACHMENTS) else ()
        ):
            if child.id == TRACK_ENTRY:
                tracks.append(track_of(read, child))
                _limit(len(tracks), MAX_TRACKS, "tracks")
            elif child.id == ATTACHED_FILE and FILE_DATA in (found := ebml.fields(read, child)):
                attachments.append((ebml.content(read, found.get(FILE_NAME), MAX_NAME), found[FILE_DATA]))
                _limit(len(attachments), MAX_ATTACHMENTS, "attachments")
    return SegmentMap(segment, tuple(opening), tuple(tracks), tuple(attachments))


def opening_end(read: Read, fetch: Fetch = _unheeded) -> int:
    """How far `survey` reads: to the end of the first cluster's head."""
    segment = ebml.element_at(read, ebml.element_at(read, 0, ebml.ANY_END).end, ebml.ANY_END)
    for count, section in enumerate(_children(read, segment)):
        _limit(count, 1000, "sections before its first frame")
        end = section.at + ebml.LONGEST_HEAD if section.id == CLUSTER else section.end
        fetch(section.at, end)
        if section.id == CLUSTER:
            return end
    return segment.end


def fetch_ends(read: Read, size: int, fetch: Fetch, *, with_index: bool = False, whole: bool = False) -> None:
    """Tell a tape's reader, in their order, of the stretches that are needed before any frame is.

    The end may hold very large sidecars, which are wanted only if the `whole` file is to be read.
    """
    with suppress(Malformed):  # Whoever reads the file reports that.
        opening_end(read, fetch)
        layout = survey(read, size)
        start = layout.segment.end
        if with_index or start < size:  # The index lies just before the records of version 2.
            start = min(start, _position_of(read, layout, CUES) or start)
        fetch(start, size if whole else min(size, start + _LARGEST_INDEX))


def _limit(count: int, most: int, what: str) -> None:
    if count > most:
        raise Malformed(f"has more than {most:,} {what}")


def track_of(read: Read, entry: Element) -> Track:
    found = ebml.fields(read, entry)
    video = ebml.fields(read, found[VIDEO]) if VIDEO in found else {}
    codec = ebml.content(read, found.get(_CODEC_ID), 100).rstrip(b"\0").decode("latin-1")
    private = ebml.content(read, found.get(_CODEC_PRIVATE), 1 << 20)
    if codec == "V_MS/VFW/FOURCC" and private[16:20] == b"FFV1":  # How FFmpeg stored it before version 7.
        codec, private = "V_FFV1", private[_BITMAP_HEADER:]
    width, height = (ebml.integer(read, video.get(side)) for side in (_WIDTH, _HEIGHT))
    number, duration = (ebml.integer(read, found.get(id)) for id in (TRACK_NUMBER, _DEFAULT_DURATION))
    return Track(number, codec, private, width, height, duration)


def packet_of(read: View, block: Element, cluster_time: int | None) -> Packet:
    """Parse the head of a simple block. A block group, or a block with laced frames, is refused."""
    head = read(block.start, _BLOCK_HEAD)
    if block.id != SIMPLE_BLOCK or block.size <= _BLOCK_HEAD or len(head) < _BLOCK_HEAD or head[3] & 6:
        raise Malformed(f"is damaged, or was remuxed: byte {block.at:,} does not start a simple block")
    time = None if cluster_time is None else cluster_time + int.from_bytes(head[1:3], signed=True)
    return Packet(head[0] ^ 0x80, bool(head[3] & 0x80), block.start + _BLOCK_HEAD, block.end, time)


def _children(read: View, segment: Element) -> Iterator[Element]:
    """The segment's clusters and other sections. Anything else there is damage."""
    for section in ebml.elements(read, segment.start, segment.end):
        if section.id != CLUSTER and section.id not in SECTIONS:
            raise Malformed(f"is damaged at byte {section.at:,}")
        yield section


def sections(
    read: View, segment: Element, seen: Callable[[bytes | memoryview], None], crc32: _Crc32 = zlib.crc32
) -> Iterator[TopLevelElement]:
    """Read the segment's content once, in order, passing every byte to `seen`."""
    for section in _children(read, segment):
        if section.id == CLUSTER:
            yield _cluster(read, section, seen, crc32)
            continue
        stated = ebml.stated_crc(read, section) if section.id != ebml.VOID else None
        covered = section.start + (0 if stated is None else ebml.CRC_SIZE)
        seen(read(section.at, covered - section.at))
        crc = 0
        for chunk in ebml.chunks(read, covered, section.end):
            seen(chunk)
            crc = zlib.crc32(chunk, crc)
        yield TopLevelElement(SECTIONS[section.id], section.at, stated in (None, crc), [])


def _cluster(
    read: View, cluster: Element, seen: Callable[[bytes | memoryview], None], crc32: _Crc32
) -> TopLevelElement:
    size = cluster.end - cluster.at
    _limit(size, _MAX_CLUSTER, "bytes in one cluster")
    data = read(cluster.at, size + _DECODER_OVERREAD)
    if len(data) < size:
        raise Malformed(f"is cut short at byte {cluster.at + len(data):,}")
    if len(data) < size + _DECODER_OVERREAD:
        data = bytes(data).ljust(size + _DECODER_OVERREAD, b"\0")
    view = memoryview(data)[:size]

    def held(offset: int, count: int) -> memoryview:
        return view[offset - cluster.at :][:count]

    seen(view)
    blocks = []
    for child in ebml.elements(held, cluster.start, cluster.end):
        if child.id in (SIMPLE_BLOCK, BLOCK_GROUP):
            packet = packet_of(held, child, None)
            blocks.append(Block(packet.track, packet.key, held(packet.start, packet.end - packet.start)))
    stated = ebml.stated_crc(held, cluster)
    intact = stated is None or stated == crc32(view[cluster.start - cluster.at + ebml.CRC_SIZE :])
    return TopLevelElement("cluster", cluster.at, intact, blocks)


def slices_intact(frame: memoryview) -> bool:
    """Whether the CRCs in an FFV1 frame hold. libavcodec only logs a bad one, and shows the last good picture."""
    return not slice_crc(bytes(frame))


def sought(read: Read, layout: SegmentMap, id: int) -> Element | None:
    """The section of the segment with that ID, if the seek head leads to it."""
    if (at := _position_of(read, layout, id)) is None:
        return None
    section = ebml.element_at(read, at, layout.segment.end)
    return section if section.id == id else None


def _position_of(read: Read, layout: SegmentMap, id: int) -> int | None:
    for head in (section for section in layout.opening if section.id == SEEK_HEAD):
        for entry in ebml.elements(read, head.start, head.end):
            found = ebml.fields(read, entry) if entry.id == _SEEK else {}
            if ebml.integer(read, found.get(_SEEK_ID)) == id:
                offset = min(ebml.integer(read, found.get(_SEEK_POSITION)), layout.segment.size)
                return layout.segment.start + offset
    return None


def packets_in(read: Read, cluster: Element) -> list[Packet]:
    packets, time = [], None
    for child in ebml.elements(read, cluster.start, cluster.end):
        if child.id == TIMESTAMP:
            time = ebml.integer(read, child)
        elif child.id not in _OTHER_CLUSTER_FIELDS:
            packets.append(packet_of(read, child, time))
    return packets


def walk(read: Read, segment: Element, fetch: Fetch = _unheeded) -> Iterator[Packet]:
    """Every packet, in order. It reads some fifty bytes of each cluster."""
    for section in _children(read, segment):
        signals.check()
        if section.id == CLUSTER:
            fetch(section.at, section.end)
            yield from packets_in(read, section)


class Index:
    """The file's Cues, which list each track's key frames. It is empty where they are missing or damaged."""

    def __init__(self, read: Read, layout: SegmentMap) -> None:
        self._read, self._segment = read, layout.segment
        try:
            self._entries = _entries(read, sought(read, layout, CUES))
        except Malformed:
            self._entries = {}

    def count(self, track: int) -> int:
        return len(self._entries.get(track, ()))

    def position(self, track: int, place: int) -> tuple[int, int]:
        """A key that sorts packets as they lie in the file."""
        return self._entries[track][place]

    def packet(self, track: int, place: int) -> Packet:
        position, relative = self._entries[track][place]
        segment = self._segment
        cluster = ebml.element_at(self._read, min(segment.start + position, segment.end), segment.end)
        block = ebml.element_at(self._read, min(cluster.start + relative, cluster.end), cluster.end)
        packet = packet_of(self._read, block, None)
        if cluster.id != CLUSTER or packet.track != track:
            raise Malformed(f"is damaged at byte {cluster.at:,}, where its index leads")
        return packet


def _entries(read: Read, cues: Element | None) -> Mapping[int, list[tuple[int, int]]]:
    entries: dict[int, list[tuple[int, int]]] = {}
    if cues is None:
        return entries
    held = ebml.from_memory(ebml.content(read, cues, _LARGEST_INDEX), cues.start)
    if ebml.crc_fails(held, cues):
        return entries
    for point in ebml.elements(held, cues.start, cues.end):
        for child in ebml.elements(held, point.start, point.end) if point.id == _CUE_POINT else ():
            if child.id == _CUE_POSITIONS and _CUE_RELATIVE in (found := ebml.fields(held, child)):
                track, cluster, relative = (
                    ebml.integer(held, found.get(id)) for id in (_CUE_TRACK, _CUE_CLUSTER, _CUE_RELATIVE)
                )
                entries.setdefault(track, []).append((cluster, relative))
    return entries


@contextmanager
def attachment(file: BinaryIO, name: bytes, uid: int) -> Iterator[None]:
    """Store what the `with` block writes as an attached file."""
    with ebml.streamed_element(file, ATTACHED_FILE, checked=False):
        file.write(ebml.element(FILE_NAME, name) + ebml.element(_FILE_TYPE, b"application/octet-stream"))
        file.write(ebml.integer_element(FILE_UID, uid))
        with ebml.streamed_element(file, FILE_DATA, checked=False):
            yield


def seek_head_with_attachments(read: Read, layout: SegmentMap, at: int) -> bytes:
    """The file's seek head, and the room that FFmpeg leaves after it, with an entry for attachments at `at`."""
    old, room = layout.opening[:2]
    entry = ebml.element(
        _SEEK,
        ebml.element(_SEEK_ID, ATTACHMENTS.to_bytes(4)),
        ebml.integer_element(_SEEK_POSITION, at - layout.segment.start),
    )
    new = ebml.checked_element(SEEK_HEAD, read(old.start + ebml.CRC_SIZE, old.size - ebml.CRC_SIZE), entry)
    return new + ebml.void_head(room.end - old.at - len(new))
