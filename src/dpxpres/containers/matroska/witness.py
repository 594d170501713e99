"""A second opinion on a frame, from code that shares nothing with our codec.

A mistake made alike in encoding and decoding, such as swapped channels, gives the source back and so passes
the check. The file would still show a wrong picture, and no other program could restore it.

Most runs of `verify` call no witness, so numpy is loaded only when one is called.
"""

import zlib
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple, Self

import av

from dpxpres.containers.ffv1 import interface, libavcodec
from dpxpres.containers.ffv1.interface import Undecodable
from dpxpres.containers.matroska.reversibility import Wrapping
from dpxpres.formats.frames import DPX, TIFF
from dpxpres.formats.frames.raster import Packing, Raster
from dpxpres.system import buffers, hashing
from dpxpres.system.buffers import Bytes

_ONE_IN = 100
_THREADS_EACH = 4
_LINES_AT_ONCE = 64


class Testimony(NamedTuple):
    name: str
    md5: str = ""  # Of the file as libavcodec rebuilds it.
    objection: str = ""  # Completes a sentence that starts with the name.
    pictures_compared: bool = False


def is_due(place: int, frames: int, cross_check: str) -> bool:
    """The middle frame of a scan, and every hundredth either way from there."""
    return cross_check == "all" or (place - frames // 2) % _ONE_IN == 0


class Witnesses:
    """Examines frames on threads of its own, as one takes as long as many frames of the main check."""

    def __init__(self, threads: int) -> None:
        self._count, self._threads = -(-threads // _THREADS_EACH), min(threads, _THREADS_EACH)
        self._pool = ThreadPoolExecutor(self._count)
        self._pending: deque[Future[Testimony]] = deque()
        self._given: list[Testimony] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def call(self, name: str, raster: Raster, extradata: bytes, packet: Bytes, wrapping: Wrapping) -> None:
        threads = self._threads if raster.size >= 1 << 20 else 1
        given = [libavcodec.padded(packet)]
        self._pending.append(self._pool.submit(_examine, name, raster, extradata, given, wrapping, threads))
        if len(self._pending) > self._count + 1:
            self._given.append(self._pending.popleft().result())

    def testimonies(self) -> list[Testimony]:
        return [*self._given, *(pending.result() for pending in self._pending)]


def _examine(
    name: str, raster: Raster, extradata: bytes, given: list[interface.Packet], wrapping: Wrapping, threads: int
) -> Testimony:
    """The packet is taken out of `given`, so that it is freed once decoded. At 4K, memory matters."""
    picture = libavcodec.LibavcodecDecoder(raster, extradata, threads).picture(given.pop())
    if isinstance(picture, Undecodable):
        return Testimony(name, objection=f"{picture.problem} in libavcodec")
    file = _rebuilt(picture, raster, wrapping)
    md5 = hashing.md5_of(memoryview(file))
    if _ffmpeg_misreads(raster, wrapping):
        return Testimony(name, md5)
    decoded = _fingerprints(picture, flipped=False)
    del picture
    buffers.give_back(raster.size)
    form = TIFF if raster.tiff else DPX
    try:
        decoder = av.CodecContext.create(form.decoder, "r")
        assert isinstance(decoder, av.VideoCodecContext)
        decoder.thread_count = 1
        (original,) = decoder.decode(file)
    except MemoryError:
        raise
    except av.FFmpegError:  # It refuses some headers that do no harm.
        return Testimony(name, md5)
    same = decoded == _fingerprints(original, flipped=raster.bottom_up)  # It ignores the orientation.
    objection = "" if same else f"holds another picture than FFmpeg reads from the {form.name}"
    return Testimony(name, md5, objection, True)


def _ffmpeg_misreads(raster: Raster, wrapping: Wrapping) -> bool:
    """Whether FFmpeg's DPX decoder is known to give a wrong picture for this frame."""
    if raster.runs_on and (raster.depth != 10 or wrapping.header.startswith(b"DIAMANT-Film", 160)):
        return True  # It expects padding at the end of these lines.
    # It mixes the padding bits of this flavour into the samples.
    return (
        (raster.depth, raster.packing) == (10, Packing.FILLED_B) and raster.channels > 1 and bool(wrapping.residue)
    )


def _rebuilt(picture: av.VideoFrame, raster: Raster, wrapping: Wrapping) -> interface.Packet:
    from dpxpres.formats.frames import pixels

    start, end = len(wrapping.header), len(wrapping.header) + raster.size
    packet: interface.Packet = av.Packet(end + len(wrapping.trailer))
    file = memoryview(packet)
    file[:start], file[end:] = wrapping.header, wrapping.trailer
    pixels.layout_of(raster).write_image(picture, file[start:end])
    if wrapping.residue:
        pixels.add_residue(file[start:end], wrapping.residue)
    return packet


def _fingerprints(picture: av.VideoFrame, *, flipped: bool) -> dict[str, int]:
    """A CRC of each channel's samples. Which channel is which comes from FFmpeg, and never from `pixels`."""
    import numpy as np

    form = picture.format
    kind = "u1" if form.components[0].bits == 8 else ">u2" if form.is_big_endian else "<u2"
    planes = [np.frombuffer(plane, kind).reshape(picture.height, -1) for plane in picture.planes]  # type: ignore[call-overload]
    letters = "rgba"[: len(form.components)] if form.is_rgb else "y"
    if form.is_planar or not form.is_rgb:
        channels = {letter: planes[one.plane] for letter, one in zip(letters, form.components, strict=True)}
    else:  # Such a format's name starts with the order of its samples, as in bgr0 or rgb48be.
        order = form.name[: form.padded_bits_per_pixel // form.components[0].bits]
        channels = {letter: planes[0][:, order.index(letter) :: len(order)] for letter in letters}
    found = {}
    for letter, samples in channels.items():
        lines, crc = samples[:: -1 if flipped else 1, : picture.width], 0
        for top in range(0, picture.height, _LINES_AT_ONCE):
            crc = zlib.crc32(np.ascontiguousarray(lines[top : top + _LINES_AT_ONCE], np.uint16).data, crc)
        found[letter] = crc
    return found
