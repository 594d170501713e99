"""The ways of storing DPX pixels that FFV1 carries, and where in its bytes each keeps them.

The table ends where stock RAWcooked's decoder ends: a file that only dpxpres could restore would be lock-in.
"""

import functools
from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise


class Packing(IntEnum):
    PACKED = 0
    FILLED_A = 1  # Padding in the low bits.
    FILLED_B = 2  # Padding in the high bits.


@dataclass(frozen=True)
class Flavour:
    colour: str
    depth: int
    packings: tuple[int, ...]
    orders: str  # As `struct` spells them.
    pixel_format: str  # FFmpeg's name for the same samples.
    group: int = 1  # Pixels that share 32-bit words.
    splits: bool = False  # A slice may end inside a group.
    flips: bool = False  # May be stored bottom-up.
    runs_on: bool = False  # Some scanners start each line in the last word of the line before.

    @property
    def channels(self) -> int:
        return len(self.colour)


_PACKED, _A, _B = Packing
_WHOLE_BYTES = (_PACKED, _A)  # These samples leave nothing to fill, so writers state either.

FLAVOURS = (
    Flavour("RGB", 8, _WHOLE_BYTES, "><", "bgr0"),
    Flavour("RGB", 10, (_A,), "><", "gbrp10le"),
    Flavour("RGB", 12, (_A,), "><", "gbrp12le"),
    Flavour("RGB", 12, (_PACKED,), ">", "gbrp12le", group=8, splits=True, flips=True),
    Flavour("RGB", 16, _WHOLE_BYTES, "><", "gbrp16le"),
    Flavour("RGBA", 8, _WHOLE_BYTES, "><", "bgra"),
    Flavour("RGBA", 10, (_A,), "><", "gbrap10le", group=3),
    Flavour("RGBA", 12, (_A,), "><", "gbrap12le"),
    Flavour("RGBA", 12, (_PACKED,), ">", "gbrap12le", group=2),
    Flavour("RGBA", 16, _WHOLE_BYTES, "><", "gbrap16le"),
    Flavour("Y", 8, _WHOLE_BYTES, "><", "gray"),
    Flavour("Y", 10, (_A, _B), ">", "gray10le", group=3, splits=True, runs_on=True),
    Flavour("Y", 12, (_PACKED,), ">", "gray12le", group=8, splits=True, flips=True),
    Flavour("Y", 16, (*_WHOLE_BYTES, 3), "><", "gray16le"),  # 3 is no packing at all, but is met.
)


@dataclass(frozen=True)
class Raster:
    """Everything that decides which bit of a frame's image data belongs to which sample."""

    width: int
    height: int
    colour: str
    channels: int
    depth: int
    packing: int
    order: str
    bottom_up: bool = False
    runs_on: bool = False

    @functools.cached_property
    def flavour(self) -> Flavour | None:
        for row in FLAVOURS:
            same_samples = (row.colour, row.depth) == (self.colour, self.depth)
            if same_samples and self.packing in row.packings and self.order in row.orders:
                return row
        return None

    @property
    def line_size(self) -> int:
        return self._bytes_for(self.width * self.channels)

    @functools.cached_property
    def size(self) -> int:
        return self.size_of(self.height)

    def size_of(self, lines: int) -> int:
        return self._bytes_for(self.width * self.channels * lines) if self.runs_on else self.line_size * lines

    def _bytes_for(self, samples: int) -> int:
        """Rounded up to whole 32-bit words."""
        if self.packing and self.depth == 10:
            return -(-samples // 3) * 4
        bits = 16 if self.packing and self.depth == 12 else self.depth
        return -(-samples * bits // 32) * 4


@functools.lru_cache(maxsize=256)
def slice_count(raster: Raster) -> int | None:
    """How many FFV1 slices to ask for, or None if no grid that FFmpeg offers is one that RAWcooked restores."""
    # RAWcooked takes up to 576. Each slice costs size, and half a megabyte of encoder memory at 4K.
    wanted = 256 if raster.width >= 5760 else 64 if raster.width >= 1440 else 16
    # A slice's size has 24 bits, and libavcodec aborts the process on one that outgrows them.
    fewest = raster.size // (8 << 20)
    counts = [count for count, grid in _grids(raster).items() if count > fewest and _restorable(raster, *grid)]
    return min(counts, key=lambda count: (count < 16, abs(count - wanted)), default=None)


def _grids(raster: Raster) -> dict[int, tuple[int, int]]:
    """The columns and rows that libavcodec makes of each slice count: it takes the first grid that fits."""
    grids: dict[int, tuple[int, int]] = {}
    for down in range(2 if raster.width > 352 or raster.height > 288 else 1, min(32, raster.height) + 1):
        for across in range(down, min(2 * down, raster.width, 1024 // down) + 1):
            samples = -(-raster.width // across) * -(-raster.height // down) * raster.channels
            if samples * (raster.depth + 1) <= 8 << 24:
                grids.setdefault(across * down, (across, down))
    return grids


def _restorable(raster: Raster, across: int, down: int) -> bool:
    flavour, width = raster.flavour, raster.width
    if flavour is None or across >= width or down >= raster.height:
        return False
    edges = [column * width // across for column in range(across + 1)]
    ragged = [edge % flavour.group != 0 for edge in edges]
    if not flavour.splits:
        return not any(ragged)
    if not raster.runs_on and not any(ragged[:-1]):
        return True
    # RAWcooked joins the words that two slices share afterwards. It finds a slice's column by two roundings,
    # lets the first slice decide whether to join at all, and for 10 bits expects a share from every slice.
    if any(
        not edge // (width // across) == (edge + 1) * across // width == n for n, edge in enumerate(edges[:-1])
    ):
        return False
    if raster.runs_on:
        return True
    return ragged[1] and (raster.depth != 10 or all(left or right for left, right in pairwise(ragged[:-1])))
