"""What a list says, whatever its form, and what tools call its algorithms."""

import base64
import re
from array import array
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

from dpxpres.formats import text
from dpxpres.qc.manifests.matcher import folded, tidy

_ANY_STEP = "/"  # A folder in a legacy code page may have any name.
# By the length of a checksum in hexadecimal, what one with no label may be. All are computed from one read.
_UNLABELLED = {
    8: ("xxh32", "crc32"),
    16: ("xxh64", "xxh3"),
    32: ("md5", "xxh128"),
    40: ("sha1",),
    56: ("sha224",),
    64: ("sha256",),
    96: ("sha384",),
    128: ("sha512",),
}
# The names are those of `system.hashing`, with each one's label and length.
_KNOWN = {
    "md5": ("MD5", 32),
    "sha1": ("SHA-1", 40),
    "sha224": ("SHA-224", 56),
    "sha256": ("SHA-256", 64),
    "sha384": ("SHA-384", 96),
    "sha512": ("SHA-512", 128),
    "sha3_256": ("SHA3-256", 64),
    "sha3_512": ("SHA3-512", 128),
    "blake2b": ("BLAKE2b", 128),
    "crc32": ("CRC-32", 8),
    "xxh32": ("XXH32", 8),
    "xxh64": ("XXH64", 16),
    "xxh3": ("XXH3", 16),
    "xxh128": ("XXH128", 32),
    "xxh32le": ("little-endian XXH32", 8),
    "xxh64le": ("little-endian XXH64", 16),
    "xxh128le": ("little-endian XXH128", 32),
}
_CALLED = {name.replace("_", ""): (name,) for name in _KNOWN} | {
    "sha": ("sha1", "sha256", "sha512"),
    "sha2256": ("sha256",),
    "sha2512": ("sha512",),
    "b2": ("blake2b",),
    "crc": ("crc32",),
    "sfv": ("crc32",),
    "xxh": ("xxh32", "xxh64", "xxh3", "xxh128"),
    "xxh64be": ("xxh64",),
}
_DECORATION = re.compile(r"^(file|checksum|hash)+|(checksum|sum|hash|digest|value)s?$")
_C4_DIGITS = "123456789ABCDEFGHJKLMNPQRSTUVWXYZabcdefghijkmnopqrstuvwxyz"

ANY = ("xxh32", "crc32", "xxh64", "xxh3")  # As a hint: a value of any length is known to be a checksum.
NOT_CHECKED = ("md2", "md4", "b3", "blake3", "tiger", "whirlpool", "ripemd160")


def label(algorithm: str) -> str:
    return _KNOWN[algorithm][0]


def is_strong(algorithm: str) -> bool:
    """Whether a match can stand for a second read. Damage that passes Ethernet's CRC-32 passes a file's too."""
    return _KNOWN[algorithm][1] >= 16


@lru_cache(maxsize=256)
def called(word: str) -> tuple[str, ...]:
    """The algorithms that a label, a heading or a suffix may mean: `SHA-256`, `md5sum`, `xxHash64`."""
    plain = re.sub("[^a-z0-9]", "", word.lower()).replace("xxhash", "xxh")
    return _CALLED.get(_DECORATION.sub("", plain), ())


@lru_cache(maxsize=256)
def of_length(length: int, labelled: tuple[str, ...] = (), hinted: tuple[str, ...] = ()) -> tuple[str, ...]:
    """What a checksum of this length may be. A label binds, and a hint only chooses among those that fit.

    A short value needs one or the other, as it could as well be a size or a date.
    """
    fitting = tuple(name for name in labelled or hinted if _KNOWN[name][1] == length)
    return fitting if fitting or labelled or length < 32 else _UNLABELLED.get(length, ())


def sha512_of_c4(identifier: str) -> str:
    """The SHA-512 that a C4 ID spells in base 58, or "" if it is no such ID."""
    if not re.fullmatch(f"c4[{_C4_DIGITS}]{{88}}", identifier):
        return ""
    value = 0
    for digit in identifier[2:]:
        value = value * 58 + _C4_DIGITS.index(digit)
    return f"{value:0128x}"


PART_OF_A_CHECKSUM = re.compile("[0-9a-fA-F]{16}")
# A CRC-32 as a word of its own, with a letter that tells it from a size or a date; or as `cksum` prints it.
SHORT_CHECKSUM = re.compile(
    r"""(?<![^\s,;|:="])(?=\d*[a-fA-F])[0-9a-fA-F]{8}(?![^\s,;|:"])|^\d{7,10} \d+ (?=\S)""", re.MULTILINE
)
FILE_NAME = re.compile(r"[^\s()]\.[A-Za-z]\w{1,4}$")  # It finds the end of a name that has a suffix.

BASE64 = "|".join(
    f"[A-Za-z0-9+/_-]{{{size}}}{end}" for size, end in ((22, "=="), (27, "="), (43, "="), (86, "=="))
)

_HEX = re.compile("[0-9a-fA-F]+")
_BASE64 = re.compile(BASE64)


def as_hex(digest: str) -> str:
    """A checksum in lower-case hexadecimal, or "" if it is in neither that nor Base64."""
    if _HEX.fullmatch(digest):
        return digest.lower()
    return base64.urlsafe_b64decode(digest).hex() if _BASE64.fullmatch(digest) else ""


def look_random(values: Collection[str]) -> bool:
    """Checksums do, and sizes, dates and clips' names do not."""
    return len({value[:3] for value in values}) > max(1, len(values) // 2)


class Checksum(NamedTuple):
    number: int  # Of its line.
    algorithms: tuple[str, ...]  # Several where the list does not say. Empty where it gives only a name.
    digest: str  # In lower-case hexadecimal.
    path: str  # As written, or "" for the file that the list is named after.

    def is_among(self, digests: Mapping[str, str]) -> bool:
        return any(digests.get(algorithm) == self.digest for algorithm in self.algorithms)


@dataclass(frozen=True)
class ChecksumList:
    entries: Sequence[Checksum] = ()
    unreadable: Sequence[tuple[int, str]] = ()  # Number and text of lines that are no entry, heading or comment.
    lists_no_files: str = ""  # Why it is no fault that it has no entries, as a phrase.
    starts_above: bool = False  # Its paths start in the folder above its own, as in `ascmhl/`.
    renamed: Mapping[str, str] = field(default_factory=dict)  # New paths, by those that earlier lists give.
    ignored: Sequence[str] = ()  # Patterns of the files that a check is to pass over.
    failed: Sequence[str] = ()  # The files that were damaged when the list was made.

    def mentioning(self, name: str) -> list[Checksum]:
        """The entries, in order, that may lie below a folder of that name. `position_in` has the last word."""
        steps = (folded(name.rpartition("/")[2]), _ANY_STEP)
        places = sorted(at for step in steps for in_folder in self._by_step.get(step, ()) for at in in_folder)
        return [self.entries[at] for at in places]

    @cached_property
    def _by_step(self) -> Mapping[str, list[Sequence[int]]]:
        """For each step of a written folder, the places of that folder's entries."""
        by_folder: defaultdict[str, array[int]] = defaultdict(lambda: array("I"))
        by_step = defaultdict[str, list[Sequence[int]]](list)
        for at, entry in enumerate(self.entries):
            by_folder[tidy(entry.path).rpartition("/")[0]].append(at)
        for folder, places in by_folder.items():
            for step in [_ANY_STEP] if text.is_legacy(folder) else {*map(folded, folder.split("/"))}:
                by_step[step].append(places)
        return by_step


def checksum(
    number: int, digest: str, path: str, labelled: tuple[str, ...] = (), hinted: tuple[str, ...] = ()
) -> Checksum | None:
    """The entry, or None if `digest` is no checksum of that kind."""
    digest = as_hex(digest)
    fitting = of_length(len(digest), labelled, hinted)
    return Checksum(number, fitting, digest, path) if fitting else None
