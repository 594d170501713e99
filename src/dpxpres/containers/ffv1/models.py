"""The context models that the vector encoder chooses among, and the configuration record that states each.

Salvage makes a lost track header again from these. So a released model must never change, or be dropped for a
depth. Numbers in brackets are sections of RFC 9043.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

from dpxpres.containers.ffv1 import interface
from dpxpres.containers.ffv1.crc import with_crc
from dpxpres.formats.frames.raster import Raster

# The state that follows a 1 in each state: by default [3.8.1.5], and in the alternative that libavcodec uses.
_DEFAULT = bytes.fromhex(
    "00 00 00 00 00 00 00 00 14 15 16 17 18 19 1a 1b 1c 1d 1e 1f 20 21 22 23 24 25 25 26 27 28 29 2a"
    "2b 2c 2d 2e 2f 30 31 32 33 34 35 36 37 38 38 39 3a 3b 3c 3d 3e 3f 40 41 42 43 44 45 46 47 48 49"
    "4a 4b 4b 4c 4d 4e 4f 50 51 52 53 54 55 56 57 58 59 5a 5b 5c 5d 5e 5e 5f 60 61 62 63 64 65 66 67"
    "68 69 6a 6b 6c 6d 6e 6f 70 71 72 72 73 74 75 76 77 78 79 7a 7b 7c 7d 7e 7f 80 81 82 83 84 85 85"
    "86 87 88 89 8a 8b 8c 8d 8e 8f 90 91 92 93 94 95 96 97 98 98 99 9a 9b 9c 9d 9e 9f a0 a1 a2 a3 a4"
    "a5 a6 a7 a8 a9 aa ab ab ac ad ae af b0 b1 b2 b3 b4 b5 b6 b7 b8 b9 ba bb bc bd be be bf c0 c2 c2"
    "c3 c4 c5 c6 c7 c8 c9 ca ca cc cd ce cf d0 d1 d1 d2 d3 d4 d5 d7 d7 d8 d9 da db dc dc de df e0 e1"
    "e2 e3 e3 e5 e5 e6 e7 e8 ea ea eb ec ed ee ef f0 f1 f2 f3 f4 f5 f6 f7 f8 f8 00 00 00 00 00 00 00"
)
_ALTERNATIVE = bytes.fromhex(
    "00 0a 0a 0a 0a 10 10 10 1c 10 10 1d 2a 31 14 31 3b 19 1a 1a 1b 1f 21 21 21 22 22 25 43 26 27 27"
    "28 28 29 4f 2b 2c 2d 2d 30 30 40 32 33 34 58 34 35 4a 37 39 3a 3a 4a 3c 65 3d 3e 54 42 42 44 45"
    "57 52 47 61 49 49 52 4b 6f 4d 5e 4e 57 51 53 61 55 53 5e 56 63 59 5a 63 6f 5c 5d 86 5f 62 69 62"
    "69 6e 66 6c 66 76 67 6a 6a 71 6d 70 72 70 74 7d 73 74 75 75 7e 77 7d 79 79 7b 91 7c 7e 83 7f 81"
    "a5 82 84 8a 85 87 91 88 89 8b 92 8d 8f 8e 90 94 93 9b 97 95 97 96 98 9d 99 9a 9c a8 9e a2 a1 a0"
    "ac a3 a9 a4 a6 b8 a7 aa b1 ae ab ad b6 b0 b4 b2 af bd b3 b5 ba b7 c0 b9 c8 bb bf bc be c5 c1 c4"
    "c5 c2 c3 c4 c6 ca c7 c9 d2 cb cf cc cd ce d0 d6 d1 d3 dd d4 d5 d7 e0 d8 d9 da db dc de e4 df e1"
    "e2 e0 e3 e5 f0 e6 e7 e8 e9 ea eb ec ee ef ed f2 f1 f3 f2 f4 f5 f6 f7 f8 f9 fa fb fc fc fd fe ff"
)
_CONTEXT_SIZE, _INITIAL_STATE, _CLOSING_STATE = 32, 128, 129


def _stepped(by_high: Sequence[int], by_low: Sequence[int]) -> bytes:
    """A transition table that the vector codec can compute in place of looking it up: `Steps` in stream.h."""
    return bytes(min(255, state + (by_high[state // 16] + by_low[state % 16]) // 4) for state in range(256))


@dataclass(frozen=True)
class Model:
    name: str
    thresholds: tuple[tuple[int, ...], ...]  # For each input, the differences at which its level rises [3.4].
    transitions: bytes = _ALTERNATIVE
    allowance: float = 0  # How much larger than another's its frames may be, in return for its speed.
    likes_tall_slices: bool = False

    def grid(self, raster: Raster) -> tuple[int, int]:
        """The columns and rows of slices.

        States that follow a tall, narrow slice make up for having few contexts. With only 32 slices, AVX-512
        takes two frames at once, so those must be small. And RAWcooked cannot cut every flavour just anywhere.
        """
        usual, flavour = interface.grid(raster), raster.flavour
        is_free = usual == (8, 8) and raster.size <= 20 << 20 and flavour and flavour.group == 1
        return (16, 2) if self.likes_tall_slices and is_free else usual


# The steps were found by searching for the smallest output, on grain of 16 bits and of 10 bits.
ONE_CONTEXT = Model(
    "1 context",
    (),
    _stepped(
        (47, 46, 24, 27, 26, 27, 9, 14, 5, 30, 8, 17, 7, 4, 4, 3), (2, 2, 1, 2, 2, 2, 2, 1, 3, 3, 2, 1, 2, 0, 1, 1)
    ),
    allowance=0.009,
)
FEW_CONTEXTS = Model(
    "5 contexts",
    ((9,), (), (8,)),
    _stepped(
        (33, 35, 24, 13, 13, 10, 8, 6, 4, 6, 7, 6, 4, 4, 5, 3), (1, 1, 1, 2, 1, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0)
    ),
    allowance=0.006,
    likes_tall_slices=True,
)
_FINE_GRAIN = Model("63 contexts for fine grain", ((5, 16),) * 3)
_COARSE_GRAIN = Model("63 contexts for coarse grain", ((9, 30),) * 3)
_LIBAVCODEC_DEEP = Model("365 contexts", ((5, 13, 27, 56),) * 3)
_LIBAVCODEC_8_BITS = Model("666 contexts", ((1, 2, 5, 12, 35),) * 3)
_MOST_GROWTH = 0.003  # Beyond the size that libavcodec's model gives.
_BY_DEPTH = {
    8: (_LIBAVCODEC_8_BITS, FEW_CONTEXTS, _FINE_GRAIN),
    10: (_LIBAVCODEC_DEEP, FEW_CONTEXTS, _FINE_GRAIN, _COARSE_GRAIN),
    12: (_LIBAVCODEC_DEEP, ONE_CONTEXT, FEW_CONTEXTS, _COARSE_GRAIN),
    16: (_LIBAVCODEC_DEEP, ONE_CONTEXT, _COARSE_GRAIN),
}


def for_depth(depth: int) -> tuple[Model, ...]:
    """The models to choose among. The first is the one that libavcodec would use."""
    return _BY_DEPTH[depth]


def best(sizes: dict[Model, int]) -> Model:
    """`sizes` is what each of `for_depth`, in order, makes of one sample."""
    limit = next(iter(sizes.values())) * (1 + _MOST_GROWTH)
    return min((one for one in sizes if sizes[one] <= limit), key=lambda one: sizes[one] / (1 + one.allowance))


@lru_cache(maxsize=64)
def extradata(model: Model, raster: Raster, columns: int, rows: int) -> bytes:
    """The configuration record [4.2]. It has no initial states, as RAWcooked and MediaConch reject them."""
    if rows > columns:
        raise ValueError("RAWcooked crashes on more rows of slices than columns.")
    writer, states, rgb = _RangeWriter(), _fresh_states(), raster.channels > 1
    writer.numbers(states, 3, 4, 2)  # Version 3.4, with a transition table of its own.
    for ours, default in zip(model.transitions[1:], _DEFAULT[1:], strict=True):
        writer.numbers(states, ours - default, signed=True)
    writer.numbers(states, rgb, raster.depth)
    writer.bit(states, 0, rgb)  # Chroma planes.
    writer.numbers(states, 0, 0)  # No subsampling.
    writer.bit(states, 0, raster.channels == 4)
    writer.numbers(states, columns - 1, rows - 1, 1)  # One table set.
    for thresholds in (*model.thresholds, *[()] * 5)[:5]:
        writer.numbers(_fresh_states(), *(end - start - 1 for start, end in pairwise((0, *thresholds, 128))))
    writer.bit(states, 0, False)  # No initial states.
    writer.numbers(states, 1, 1)  # A CRC in each slice, and only key frames.
    return writer.finish()


def _fresh_states() -> list[int]:
    return [_INITIAL_STATE] * _CONTEXT_SIZE


class _RangeWriter:
    """[3.8.1] It is not the one in C, since salvage needs records on machines where that cannot be built."""

    def __init__(self) -> None:
        self._low, self._range, self._size = 0, 0xFF00, 1  # `_low` is the whole output, so carries take no code.

    def bit(self, states: list[int], index: int, bit: bool) -> None:
        state = states[index]
        range_of_one = self._range * state >> 8
        range_of_zero = self._range - range_of_one
        if bit:
            self._low, self._range, states[index] = self._low + range_of_zero, range_of_one, _DEFAULT[state]
        else:
            self._range, states[index] = range_of_zero, 256 - _DEFAULT[256 - state]
        if self._range < 256:
            self._low, self._range, self._size = self._low << 8, self._range << 8, self._size + 1

    def numbers(self, states: list[int], *values: int, signed: bool = False) -> None:
        for value in values:
            self.bit(states, 0, value == 0)
            exponent = abs(value).bit_length() - 1
            for place in range(exponent + 1):
                self.bit(states, 1 + min(place, 9), place < exponent)
            for place in reversed(range(exponent)):
                self.bit(states, 22 + min(place, 9), bool(abs(value) >> place & 1))
            if signed and value:
                self.bit(states, 11 + min(exponent, 10), value < 0)

    def finish(self) -> bytes:
        self.bit([_CLOSING_STATE], 0, False)
        return with_crc(((self._low + 255) >> 8).to_bytes(self._size))
