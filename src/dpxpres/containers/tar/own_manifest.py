"""The manifest that dpxpres puts at the end of a TAR, and the mark at its start that promises one.

The manifest sits beside the folder, where no delivered file can have its name. It has no heading, so that any
`md5sum -c` reads it: the number in its name is its version.
"""

import os
import re
import tarfile
from collections.abc import Mapping
from pathlib import Path

from dpxpres.formats import checksum_files
from dpxpres.system.errors import FormatError, VerificationError, some_of

VERSION = 1
LARGEST = 512 << 20  # Millions of frames.
CURE = "It is damaged: get another copy, or restore what is intact with `dpxpres unwrap --salvage`."

_NAME = re.compile(r"[^/]*\.dpxpres-(\d{1,9})\.md5", re.DOTALL)
_LONGEST_STEM = 230
# The mark is the owner's name in the first header. No user's name has a colon, so no program acts on it.
_MARK = b"dpxpres:"
_JUMPS = b":jumps"  # A scan's timecodes jump, so its ends do not show what lies between them.
_UNFILLED = b":7z"  # 7z does not fill the last record of 10 kB, and nothing else shows where such a TAR ends.
_OWNER, _HEADER_CHECKSUM = slice(265, 297), slice(148, 156)


def marked(start: bytes, timecodes_jump: bool = False, *, by_7z: bool = False) -> bytes:
    """The first bytes of a TAR, with the mark put in."""
    block = bytearray(start[: tarfile.BLOCKSIZE])
    mark = b"%s%d%s%s" % (_MARK, VERSION, _JUMPS * timecodes_jump, _UNFILLED * by_7z)
    block[_OWNER], block[_HEADER_CHECKSUM] = mark.ljust(32, b"\0"), b" " * 8
    block[_HEADER_CHECKSUM] = b"%06o\0 " % sum(block)
    return bytes(block) + start[tarfile.BLOCKSIZE :]


def is_marked(start: bytes) -> bool:
    return start[_OWNER].startswith(_MARK)


def says_timecodes_jump(start: bytes) -> bool:
    return is_marked(start) and _JUMPS in start[_OWNER]


def is_by_7z(start: bytes) -> bool:
    return start[_OWNER].rstrip(b"\0").endswith(_UNFILLED)


def may_be_from_before_the_mark(start: bytes, size: int) -> bool:
    """Whether a TAR has the shape that earlier releases wrote: a folder with no owner, and records of 10 kB."""
    is_plain = start[100:124] == b"0000755\0" + 2 * b"0000000\0" and not any(start[_OWNER])
    return is_plain and size % tarfile.RECORDSIZE == 0


def lost(origin: Path) -> VerificationError:
    return VerificationError(f"{origin} was written by dpxpres, and has lost the manifest at its end.", CURE)


def name_for(folder: str) -> str:
    return f"{folder if len(os.fsencode(folder)) <= _LONGEST_STEM else 'contents'}.dpxpres-{VERSION}.md5"


def is_one(name: str, origin: Path) -> bool:
    match = _NAME.fullmatch(name) if "/" not in name else None
    if match and int(match[1]) > VERSION:
        raise FormatError(f"{origin} was written by a newer dpxpres.", "Upgrade this one, or use `tar -xf`.")
    return match is not None


def render(folder: str, md5s: Mapping[str, str]) -> bytes:
    return checksum_files.render_list({f"{folder}/{path}": md5 for path, md5 in md5s.items()})


def line_size(name: str) -> int:
    return len(checksum_files.render_list({name: 32 * "0"}))


def parse(data: bytes, origin: Path) -> dict[str, str]:
    md5s, garbled = checksum_files.parse_list(data)
    if garbled:
        raise VerificationError(f"Line {garbled[0]:,} of the manifest in {origin} is garbled.", CURE)
    return md5s


def require_agreement(stated: Mapping[str, str], found: Mapping[str, str], origin: Path) -> None:
    faults = [
        f"{name} differs" if name in found else f"{name} is missing"
        for name, md5 in stated.items()
        if found.get(name) != md5
    ]
    faults += [f"{name} is not listed" for name in found if name not in stated]
    if faults:
        raise VerificationError(f"{origin} does not match its own manifest: {some_of(faults)}.", CURE)
