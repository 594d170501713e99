"""Finds hundreds of file names in gigabytes of log at close to the speed of reading it.

Nearly every line names some file, so nothing can be done line by line in Python. Instead numpy finds each
dot, hashes the bytes before it and looks the hash up among those of the names' stems.
"""

from collections import defaultdict
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

_WORD = 8
_BITS = 20
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_PADDING = bytes(_WORD)


class Sieve:
    def __init__(self, needles: Collection[bytes]) -> None:
        # Stems of about one length share a table, keyed on as many bytes as the shortest has.
        stems: dict[tuple[int, int], list[bytes]] = defaultdict(list)
        for needle in needles:
            anchor = needle.rfind(b".") if needle.rfind(b".") > 0 else len(needle) - 1
            stems[needle[anchor], (anchor // 3).bit_length()].append(needle[:anchor])
        self._tables: dict[int, list[tuple[int, NDArray[np.bool_]]]] = defaultdict(list)
        for (byte, _), group in stems.items():
            length = min(map(len, group))
            ends = np.cumsum([len(stem) for stem in group])
            known = np.zeros(1 << _BITS, np.bool_)
            known[_hashes(b"".join(group) + _PADDING, ends, length)] = True
            self._tables[byte].append((length, known))

    def places(self, block: bytes) -> list[int]:
        """In order, an offset inside every occurrence of a needle, and a few inside other text."""
        block = block.ljust(_WORD, b"\0")
        data = np.frombuffer(block, np.uint8)
        found: list[int] = []
        for byte, tables in self._tables.items():
            anchors = np.flatnonzero(data == byte)
            for length, known in tables:
                ends = anchors[anchors.searchsorted(length) :]
                found += ends[known[_hashes(block, ends, length)]].tolist()
        return sorted(found)

    @staticmethod
    def lines(block: bytes, start: int, end: int) -> int:
        return int(np.count_nonzero(np.frombuffer(block, np.uint8)[start:end] == ord("\n")))


def _hashes(data: bytes, ends: NDArray[np.intp], length: int) -> NDArray[np.intp]:
    """A hash of the `length` bytes before each end."""
    if length < _WORD:
        data += _PADDING
    words: NDArray[np.uint64] = np.ndarray((len(data) - _WORD + 1,), "<u8", data, strides=(1,))
    mixed = words[ends - length]
    if length < _WORD:
        mixed &= np.uint64((1 << 8 * length) - 1)
    mixed *= _MIXER
    for back in range(_WORD, length, _WORD):
        mixed ^= mixed >> np.uint64(32)
        mixed += words[ends - back]
        mixed *= _MIXER
    mixed >>= np.uint64(64 - _BITS)
    return mixed.astype(np.intp)
