"""DPX files of any flavour, written from the standard's offsets and not with the code under test."""

import random
import struct
from dataclasses import dataclass

DESCRIPTORS = {"Y": (6, 1), "RGB": (50, 3), "RGBA": (51, 4), "alpha": (4, 1), "YCbCr": (100, 2)}


@dataclass(frozen=True)
class Kind:
    colour: str = "RGB"
    depth: int = 10
    packing: int = 1
    order: str = ">"
    orientation: int = 0
    creator: bytes = b""
    device: bytes = b""

    def __str__(self):
        words = [f"{self.colour}{self.depth}", ("packed", "A", "B", "3")[self.packing]]
        words += ["BE" if self.order == ">" else "LE", "up" * (self.orientation == 2)]
        return "-".join(filter(None, [*words, (self.creator + self.device).decode()[:7]]))

    def image_size(self, width, height):
        samples = width * DESCRIPTORS[self.colour][1]
        if self.depth == 10 and self.packing:
            if self.creator or self.device:
                return (samples * height + 2) // 3 * 4
            return (samples + 2) // 3 * 4 * height
        bits = 16 if self.depth == 12 and self.packing else self.depth
        return (samples * bits + 31) // 32 * 4 * height

    @property
    def width_step(self):
        """RAWcooked restores some RGBA only where lines end with a whole group of pixels."""
        return {(10, 1): 3, (12, 0): 2}.get((self.depth, self.packing), 1) if self.colour == "RGBA" else 1


CARRIED = [
    *(Kind(c, depth, 0, order) for c in ("RGB", "RGBA", "Y") for depth in (8, 16) for order in "><"),
    *(Kind(c, depth, 1, order) for c in ("RGB", "RGBA") for depth in (10, 12) for order in "><"),
    *(Kind(c, 12, 0) for c in ("RGB", "RGBA", "Y")),
    *(Kind(c, 12, 0, orientation=2) for c in ("RGB", "Y")),
    *(Kind("Y", 10, packing) for packing in (1, 2)),
    Kind("Y", 10, 1, creator=b"Lasergraphics Inc."),
    Kind("Y", 10, 1, creator=b"DIAMANT-Film"),
    Kind("Y", 10, 2, device=b"Scanity"),
    Kind("RGB", 16, 1),
    Kind("Y", 16, 3),
]


def header(kind=Kind(), width=64, height=48, *, size=2048, rate=24.0, transfer=2, patch=()):
    """`patch` is any number of (offset, struct format, value)."""
    data = bytearray(max(size, 2048))
    fields = [
        (0, "I", 0x53445058),
        (4, "I", size),
        (8, "4s", b"V2.0"),
        (16, "I", size + kind.image_size(width, height)),
        (20, "I", 1),
        (24, "I", 1664),
        (28, "I", 384 if size >= 2048 else 0),
        (160, "100s", kind.creator),
        (660, "I", 0xFFFFFFFF),
        (768, "H", kind.orientation),
        (770, "H", 1),
        (772, "I", width),
        (776, "I", height),
        (800, "B", DESCRIPTORS[kind.colour][0]),
        (801, "B", transfer),
        (803, "B", kind.depth),
        (804, "H", kind.packing),
        (808, "I", size),
        (1556, "32s", kind.device),
        (1724, "f", rate),
    ]
    for offset, form, value in (*fields, *patch):
        struct.pack_into(kind.order + form, data, offset, value)
    return bytes(data[:size])


def noise(kind=Kind(), width=64, height=48, seed=0, **fields):
    """A frame in which every bit of the image data is random, padding too."""
    return header(kind, width, height, **fields) + random.Random(seed).randbytes(kind.image_size(width, height))


def write_frames(folder, frames, first=1):
    folder.mkdir(parents=True, exist_ok=True)
    for number, data in enumerate(frames, first):
        (folder / f"{number:04d}.dpx").write_bytes(data)
    return folder


def portable_width(kind, width):
    """The nearest width that RAWcooked restores. It drops the bytes that pad a line of 8- or 16-bit samples."""
    unit = 1 if kind.depth == 8 else 2 if kind.depth == 16 or (kind.depth, kind.packing) == (12, 1) else 4
    while width % kind.width_step or width * DESCRIPTORS[kind.colour][1] * unit % 4:
        width += 1
    return width
