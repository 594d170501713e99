"""A small JPEG of one frame, for people to recognise a scan by."""

import os
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import av
import numpy as np

from dpxpres.containers import sampling, source_files
from dpxpres.containers.ffv1 import interface
from dpxpres.containers.source_files import SourceFile
from dpxpres.formats import frames
from dpxpres.formats.ebml import Read
from dpxpres.formats.frames import pixels
from dpxpres.system import threads
from dpxpres.system.errors import FormatError, SourceChangedError, UnsupportedError
from dpxpres.tree.inventory import Entry

STRIP_LENGTH = 5
THUMBNAIL_WIDTH = 160
DENSITY_TRANSFERS = (1, 3)  # Printing density, and logarithmic.
# Cineon's reference black and white as 10-bit codes, and the codes in a tenfold change of exposure.
_BLACK, _WHITE, _DECADE = 95, 685, 300
_KNEE = 0.7
GAMMA = 2.2
_LINES_AVERAGED = 2  # For each line of the preview.


def for_a_strip(frames: Sequence[Entry]) -> list[Entry]:
    return list(sampling.away_from_leader(frames, min(STRIP_LENGTH, len(frames))))


def reads_lines(header: frames.Header) -> bool:
    """Whether a preview reads only the lines that it needs, and so takes little memory."""
    return header.encodable and not header.raster.runs_on


def thumbnail(path: Path) -> bytes | None:
    """None for a frame that is missing, faulty or of a kind that cannot be shown."""
    try:
        return preview(path, THUMBNAIL_WIDTH)
    except (FileNotFoundError, FormatError, SourceChangedError, UnsupportedError):
        return None


def preview(path: Path, width: int) -> bytes:
    """A JPEG of the frame, `width` pixels wide, or the frame's own width if that is less."""
    with source_files.opened(path.parent, Entry(path.name, os.lstat(path).st_size, 0, 0)) as file:
        header = file.frame_header()
        turned = 4 <= header.orientation <= 7
        shown = header.width * (header.look.aspect or 1), header.height  # With square pixels.
        scale = min(1, width / shown[turned])
        across, down = (max(1, round(side * scale)) for side in shown)
        if header.encodable:
            frame = _read(file, header, _LINES_AVERAGED * down)
        else:
            frame = decoded_by_ffmpeg(file.path, file.read, file.size, header)
    picture = frame.reformat(across, down, "rgb48le", interpolation="AREA").to_ndarray() / 65535
    if header.transfer in DENSITY_TRANSFERS:
        picture = printed(picture)
    elif file.format is frames.EXR:  # Its samples are in proportion to light.
        picture **= 1 / GAMMA
    picture = upright(picture, header)
    return _jpeg(av.VideoFrame.from_ndarray(np.ascontiguousarray(picture * 255 + 0.5, np.uint8), "rgb24"))


def upright(picture: pixels.Plane, header: frames.Header) -> pixels.Plane:
    """A decoded picture, turned as its header says."""
    if 4 <= header.orientation <= 7:
        picture = picture.swapaxes(0, 1)
    if header.orientation in (1, 3, 5, 7):
        picture = picture[:, ::-1]
    if header.orientation in (3, 6, 7) or (header.raster.bottom_up and not header.encodable):
        picture = picture[::-1]
    return picture


def _read(file: SourceFile, header: frames.Header, lines: int) -> av.VideoFrame:
    """The picture at its full width, but only `lines` of it where they can be read apart."""
    raster = header.raster
    if not reads_lines(header) or lines >= raster.height:
        image = file.read(header.image_start, raster.size)
    else:
        size = raster.size_of(1)
        chosen = sampling.middles(raster.height, lines)
        image = b"".join(threads.each(lambda line: file.read(header.image_start + line * size, size), chosen))
        raster = replace(raster, height=lines)
    frame = av.VideoFrame(raster.width, raster.height, interface.pixel_format(raster))
    pixels.layout_of(raster).read_image(memoryview(image), frame)
    return frame


def decoded_by_ffmpeg(path: str, read: Read, size: int, header: frames.Header) -> av.VideoFrame:
    """FFmpeg decodes some flavours that FFV1 cannot carry, such as YCbCr. It ignores their orientation."""
    if header.width * header.height <= frames.MAX_PIXELS:
        size = min(size, header.least_size + frames.MAX_EXTRA)
        packet = av.Packet(size)
        packet.update(read(0, size))
        try:
            decoder = av.CodecContext.create((frames.by_name(path) or frames.DPX).decoder, "r")
            assert isinstance(decoder, av.VideoCodecContext)
            decoder.thread_count = 1
            return decoder.decode(packet)[0]
        except (av.FFmpegError, IndexError):
            pass
    raise UnsupportedError(f"{path} is {header.label}, which cannot be shown.")


def printed(picture: pixels.Plane) -> pixels.Plane:
    """Convert film density to a screen's gamma, softening the highlights that would otherwise clip."""
    black = 10 ** ((_BLACK - _WHITE) / _DECADE)
    light = np.maximum(10 ** ((picture * 1023 - _WHITE) / _DECADE) - black, 0) / (1 - black)
    rolled = np.where(light > _KNEE, _KNEE + (1 - _KNEE) * np.tanh((light - _KNEE) / (1 - _KNEE)), light)
    return np.asarray(rolled ** (1 / GAMMA))


def _jpeg(frame: av.VideoFrame) -> bytes:
    codec = av.CodecContext.create("mjpeg", "w")
    codec.width, codec.height, codec.pix_fmt = frame.width, frame.height, "yuvj420p"
    codec.time_base, codec.thread_count = Fraction(1), 1
    codec.options = {"qmin": "4", "qmax": "4"}
    return b"".join(bytes(packet) for packet in (*codec.encode(frame), *codec.encode(None)))
