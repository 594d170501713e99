"""Takes from a JPEG or a JPEG 2000 only the parts that decoding needs. No pixel changes."""

import re

from dpxpres.system.errors import FormatError

_JPEG_MARKER = re.compile(rb"\xff([^\x00\xff\x01\xd0-\xd8])")  # Restart markers lie within the samples.
_JPEG_TABLES = (*range(0xC0, 0xD0), 0xDB, 0xDC, 0xDD)
_SCAN, _END = 0xDA, 0xD9
# These two say how the colours are coded. Each is cut to its fixed fields, so JFIF's thumbnail goes.
_JFIF, _ADOBE = b"\xff\xe0\x00\x10JFIF\0", b"\xff\xee\x00\x0eAdobe"
_BOXES = (b"jP  ", b"ftyp", b"rreq", b"jp2h", b"jp2c")
_CODESTREAM, _TILE, _SAMPLES = b"\xff\x4f", b"\xff\x90", b"\xff\x93"
_CODING = (0x50, 0x51, 0x52, 0x53, 0x59, 0x5C, 0x5D, 0x5E, 0x5F, 0x60, 0x61, 0x63, *range(0x70, 0x7A))


def bare_jpeg(jpeg: bytes) -> bytes:
    kept, at = [b"\xff\xd8"], 0
    while (found := _JPEG_MARKER.search(jpeg, at)) and (marker := found[1][0]) != _END:
        at = found.end() + int.from_bytes(jpeg[found.end() : found.end() + 2])
        if marker == _SCAN:
            after = _JPEG_MARKER.search(jpeg, at)
            at = after.start() if after else len(jpeg)
        segment = jpeg[found.start() : at]
        if marker == _SCAN or marker in _JPEG_TABLES:
            kept.append(segment)
        elif segment[:2] + segment[4:9] == _JFIF[:2] + _JFIF[4:]:
            kept.append(_JFIF + segment[9:16].ljust(9, b"\0"))
        elif segment[:2] + segment[4:9] == _ADOBE[:2] + _ADOBE[4:]:
            kept.append(_ADOBE + segment[9:16].ljust(7, b"\0"))
    return b"".join([*kept, b"\xff\xd9"])


def bare_jpeg_2000(picture: bytes) -> bytes:
    if picture.startswith(_CODESTREAM):
        return _bare_codestream(picture)
    kept, at = [], 0
    while at + 8 <= len(picture):
        size, name, start = int.from_bytes(picture[at : at + 4]), picture[at + 4 : at + 8], at + 8
        if size == 1:
            size, start = int.from_bytes(picture[start : start + 8]), start + 8
        at = max(start, at + size) if size else len(picture)
        if name in _BOXES:
            content = _bare_codestream(picture[start:at]) if name == b"jp2c" else picture[start:at]
            kept.append((len(content) + 8).to_bytes(4) + name + content)
    return b"".join(kept)


def _bare_codestream(stream: bytes) -> bytes:
    header, at = _header(stream, 2, _TILE)
    kept = [_CODESTREAM, header]
    while stream[at : at + 2] == _TILE:
        size = int.from_bytes(stream[at + 6 : at + 10]) or len(stream.removesuffix(b"\xff\xd9")) - at
        header, samples = _header(stream, at + 12, _SAMPLES)
        rest = header + stream[samples : at + size]
        kept += [stream[at : at + 6], (12 + len(rest)).to_bytes(4), stream[at + 10 : at + 12], rest]
        at += size
    return b"".join([*kept, b"\xff\xd9"])


def _header(stream: bytes, at: int, until: bytes) -> tuple[bytes, int]:
    """The segments that say how samples are coded, from `at` to the marker `until`, and where that is."""
    kept = []
    while (marker := stream[at : at + 2]) != until:
        if len(marker) < 2 or marker[0] != 0xFF:
            raise FormatError("A JPEG 2000 picture in the PDF is damaged.", "Get a whole copy of the source.")
        start, at = at, at + 2 + int.from_bytes(stream[at + 2 : at + 4])
        if marker[1] in _CODING:
            kept.append(stream[start:at])
    return b"".join(kept), at
