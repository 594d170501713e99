"""The parts of a file that FFmpeg, Pillow and ExifTool may pass over. Any part that is not known here counts."""

import hashlib
import re
import struct
from bisect import bisect_right
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from dpxpres.companions.convert.reading import boxes, media
from dpxpres.formats import ebml, sound
from dpxpres.formats.ebml import Read
from dpxpres.system.errors import FormatError

# Boxes that hold the tracks, are padding, or are read as tags and chapters. A number stands for a named tag.
_SHOWN_BOXES = re.compile(
    rb"ftyp|mdat|free|skip|wide|moof|mfra|sidx|styp|mvhd|iods|mvex|tkhd|edts|tref|mdia|tapt|hdlr|keys|chpl|name"
    rb"|covr|aART|cprt|desc|ldes|disk|trkn|gnre|cpil|pgap|----|\0\0.."
    rb"|\xa9(nam|ART|alb|day|cmt|des|gen|wrt|too|swr|enc|cpy|lyr|grp|mak|mod|xyz)",
    re.DOTALL,
)
_PARENT_BOXES = (b"moov", b"trak", b"udta", b"meta", b"ilst")
_SHOWN_IN_AVI = (b"LISThdrl", b"LISTmovi", b"LISTINFO", b"idx1", b"JUNK")
_SHOWN_IN_ID3 = (b"T", b"COMM", b"USLT", b"APIC", b"CHAP", b"CTOC")
_SHOWN_IN_PNG = b"IHDR PLTE IDAT tRNS sRGB iCCP pHYs tEXt zTXt iTXt tIME bKGD sBIT eXIf".split()
# sRGB's gamma and primaries, which a TIFF is taken to have.
_SRGB_IN_PNG = {b"gAMA": (45455,), b"cHRM": (31270, 32900, 64000, 33000, 30000, 60000, 15000, 6000)}
_SHOWN_IN_JPEG = (b"JFIF", b"Exif", b"http://ns.adobe.com/", b"ICC_PROFILE", b"Photoshop 3.0", b"Adobe")
_JPEG_SCAN, _JPEG_END = 0xDA, b"\xff\xd9"
_APE_FOOTER, _ID3V1 = 32, 128
_SMPTE_KEY = b"\x06\x0e\x2b\x34"
# An MXF's partition packs, index segments, list of partitions and padding, by the second half of their keys.
_MXF_LAYOUT = re.compile(rb"\x0d\x01\x02\x01\x01[\x02-\x04\x10\x11]|\x03\x01\x02\x10\x01")
# Its frames and sound, and the system items that go with each frame.
_MXF_ESSENCE = re.compile(rb".{4}\x01\x02|.{8}\x0d\x01\x03\x01", re.DOTALL)
_MXF_PARTITION_LIST = bytes.fromhex("060e2b34020501010d01020101110100")


@media.remembered
def of_recording(file: Path) -> list[bytes]:
    """Each such QuickTime or MP4 box, AVI chunk, MXF set, and ID3 or APE tag, with its header."""
    with open(file, "rb") as opened:
        read, size = ebml.from_file(opened.fileno(), str(file)), file.stat().st_size
        found, room = [], sound.MAX_EXTRA
        for start, end in _spans(read, size):
            if (room := room - (min(end, size) - start)) < 0:
                raise FormatError(
                    f"{file.name} has more than 64 MiB beside its tracks.",
                    "Give its format a policy that copies it.",
                )
            found.append(read(start, min(end, size) - start))
        return found


def _spans(read: Read, size: int) -> Iterator[tuple[int, int]]:
    opening = read(0, 12)
    if opening[4:8] in (b"ftyp", b"moov", b"mdat", b"wide", b"free"):
        yield from _boxes(read, 0, size)
    elif opening.startswith(_SMPTE_KEY):
        yield from _mxf_metadata(read, size)
    elif opening[8:] == b"AVI ":
        at, end = 12, min(size, 8 + int.from_bytes(opening[4:8], "little"))
        while at + 8 <= end and any(head := read(at, 12)):
            stop = at + 8 + int.from_bytes(head[4:8], "little")
            if not (head[:4] + head[8:]).startswith(_SHOWN_IN_AVI):
                yield at, stop
            at = stop + stop % 2
    elif sound.is_sound(opening):
        for name, start, _ in islice(sound.chunks(read, always_padded=True), sound.MAX_CHUNKS):
            yield from _id3_tag(read, start) if name.lower() == b"id3 " else ()
    else:
        yield from _id3_tag(read, 0)
        for end in (size, size - _ID3V1):
            if end >= _APE_FOOTER and (footer := read(end - _APE_FOOTER, _APE_FOOTER)).startswith(b"APETAGEX"):
                length, _, flags = struct.unpack_from("<3I", footer, 12)
                yield max(0, end - length - _APE_FOOTER * (flags >> 31)), end


def _boxes(read: Read, at: int, end: int) -> Iterator[tuple[int, int]]:
    for start, stop in boxes.named(read, b"", at, end):
        if (name := read(at + 4, 4)) in _PARENT_BOXES:
            has_version = name == b"meta" and not any(read(start, 4))  # It has in MP4, but not in QuickTime.
            yield from _boxes(read, start + 4 * has_version, min(stop, end))
        elif not _SHOWN_BOXES.fullmatch(name):
            yield at, min(stop, end)
        at = max(start, stop)


def _mxf_metadata(read: Read, size: int) -> Iterator[tuple[int, int]]:
    """All but the layout and the essence. Descriptive sets refer to the structural ones, so those count too.

    A set that a later partition repeats counts once. A partition has its metadata before its essence.
    """
    at, seen, partitions = 0, set[bytes](), _mxf_partitions(read, size)
    while at + 17 <= size:
        head = read(at, min(25, size - at))
        _, end = _klv_value(head, at)
        is_stray = not head.startswith(_SMPTE_KEY)
        if is_stray or _MXF_ESSENCE.match(head):
            later = partitions[bisect_right(partitions, at) :][:1]
            end = later[0] if later else size if is_stray else end
        elif not _MXF_LAYOUT.match(head, 8):
            digest = hashlib.sha256(read(at, min(end - at, size - at, sound.MAX_EXTRA))).digest()
            if digest not in seen:
                seen.add(digest)
                yield at, end
        at = end


def _klv_value(head: bytes, at: int) -> tuple[int, int]:
    """Where the value starts and ends, given the key and length that lie at `at`."""
    count = head[16] & 127 if head[16] > 127 else 0
    start = at + 17 + count
    return start, start + (int.from_bytes(head[17 : 17 + count]) if count else head[16])


def _mxf_partitions(read: Read, size: int) -> list[int]:
    """Where the partitions start, if the file ends with a list of them. That saves a seek for every frame."""
    length = int.from_bytes(read(size - 4, 4))
    if not 21 <= length <= min(size, sound.MAX_EXTRA):
        return []
    if not (pack := read(size - length, length)).startswith(_MXF_PARTITION_LIST):
        return []
    return sorted(int.from_bytes(pack[at + 4 : at + 12]) for at in range(_klv_value(pack, 0)[0], length - 15, 12))


def _id3_tag(read: Read, start: int) -> Iterator[tuple[int, int]]:
    """The whole tag, unless it has only frames that are read as text, cover art and chapters."""
    if len(head := read(start, 10)) < 10 or not head.startswith(b"ID3"):
        return
    at, end = start + 10, start + 10 + id3_size(head[6:])
    while at + 10 <= end and (frame := read(at, 10)).startswith(_SHOWN_IN_ID3) and head[3] > 2:
        at += 10 + (id3_size(frame[4:8]) if head[3] == 4 else int.from_bytes(frame[4:8]))
    if at > end or any(read(at, min(10, end - at))):
        yield start, end


def id3_size(number: bytes) -> int:
    """A size in an ID3 tag, which has seven bits in each byte."""
    return sum(byte << 7 * place for place, byte in enumerate(reversed(number)))


def of_picture(content: bytes) -> list[str]:
    """The names of such parts of a JPEG or a PNG. Of a phone's motion photo, one is the film after the picture."""
    found, end = [], len(content)
    if content.startswith(b"\xff\xd8"):
        at = 2
        while at + 4 <= end and content[at] == 0xFF and (kind := content[at + 1]) != _JPEG_SCAN:
            if kind >> 4 == 0xE and not content.startswith(_SHOWN_IN_JPEG, at + 4):
                found.append(f"segment APP{kind & 15}")
            at += 2 + int.from_bytes(content[at + 2 : at + 4])
        end = last + 2 if (last := content.find(_JPEG_END, at)) > 0 else end
    elif content.startswith(b"\x89PNG"):
        at = 8
        while at < end and (name := content[at + 4 : at + 8]) != b"IEND":
            length = int.from_bytes(content[at : at + 4])
            if name not in _SHOWN_IN_PNG and not _is_srgb(name, content[at + 8 : at + 8 + length]):
                found.append(f"chunk {name.decode('latin-1')}")
            at += 12 + length
        end = at + 12
    return [*dict.fromkeys(found), *["data after the picture"] * bool(content[end:].strip(b"\0\xff"))]


def _is_srgb(name: bytes, content: bytes) -> bool:
    usual = _SRGB_IN_PNG.get(name, ())
    stated = (int.from_bytes(content[4 * at : 4 * at + 4]) for at in range(len(usual)))
    return bool(usual) and all(abs(a - b) <= 10 for a, b in zip(stated, usual, strict=True))
