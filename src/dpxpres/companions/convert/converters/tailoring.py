"""Arguments that depend on what a source holds, such as its sample depth or its number of channels."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from dpxpres.companions.convert.converters import sound_arguments, subtitles, track_header
from dpxpres.companions.convert.converters.sound_arguments import described
from dpxpres.companions.convert.reading import colour, extras, framing, media, recordings, second_opinion, sounds
from dpxpres.companions.convert.reading.media import Medium, NoReaderError
from dpxpres.system.errors import FormatError, UnsupportedError
from dpxpres.system.storage import Storage

_ORIENTATIONS = ("TopRight", "BottomRight", "BottomLeft", "LeftTop", "RightTop", "RightBottom", "LeftBottom")
_CREDITS = ("title", "artist", "album", "album_artist", "composer", "track", "disc", "genre", "date", "copyright")
_MATROSKA_SITINGS = ("left", "center", "topleft", "top")
_SMALL_PIXELS = 352 * 288
_MOST_PIXELS_FOR_OUR_GRIDS = 4096 * 3112  # FFmpeg limits the size of a slice.
_GRIDS = ((4, 4), (4, 3), (5, 4), (5, 3), (3, 3), (6, 4), (7, 4), (5, 5), (6, 5))  # Of those that FFmpeg makes.


def arguments(names: Collection[str], source: Path, work: Path) -> dict[str, list[str]]:
    """The value of each of these variables for one source. `work` takes any file that the arguments name."""
    try:
        return {name: _TAILORS[name](source, work) for name in names}
    except NoReaderError as error:
        raise FormatError(f"{source.name} cannot be read: {error}.") from None


def _stereo_tracks(source: Path, work: Path) -> list[str]:
    """For an MP4: each sound track mixed to stereo, and each track of subtitles that is text."""
    with recordings.opened(source, every_sound=True) as container:
        words = sound_arguments.stereo_tracks(source, container, work)
        for number, track in enumerate(subtitles.shown(container)):
            words += subtitles.mapped(number, track)
    return words


def _shown_tracks(source: Path, work: Path) -> list[str]:
    """Those tracks after the pictures, with no notes in the subtitles. These may need inputs of their own."""
    with recordings.opened(source, every_sound=True) as container:
        sound = sound_arguments.stereo_tracks(source, container, work)
        inputs, texts = subtitles.without_notes(container, work)
    return [*inputs, "-map", "0:V?", *sound, *texts]


def _credits(source: Path, work: Path) -> list[str]:
    """Only the tags that name the work. Any other may be private, as the place in a phone's recording is."""
    with recordings.opened(source) as container:
        tags = {name.lower(): value for name, value in reversed(recordings.tags(container))}  # The file's own win.
    kept = [word for name in _CREDITS if name in tags for word in ("-metadata", f"{name}={tags[name]}")]
    return ["-map_metadata", "-1", *kept]


def _crop(source: Path, work: Path) -> list[str]:
    """A filter that cuts off the edges that a player hides. FFmpeg has turned the picture upright by then."""
    if (frame := recordings.first_frame(source)) is None:
        return ["null"]
    with recordings.opened(source) as container:
        turns, track = round(frame.rotation / 90), recordings.picture_tracks(container)[0]
        top, right, bottom, left = edges = framing.hidden_edges(source, track, turns)
        shape = framing.pixel_shape(source, track) ** (-1 if turns % 2 else 1)
    width, height = (frame.height, frame.width) if turns % 2 else (frame.width, frame.height)
    crop = f"crop={width - left - right}:{height - top - bottom}:{left}:{top},setsar={shape}:max=10000"
    return [crop if any(edges) else "null"]


def _to_bt709(source: Path, work: Path) -> list[str]:
    """Filters that convert the primaries and the transfer curve, for frames that have BT.709's matrix already."""
    if (frame := recordings.first_frame(source)) is None or not (stated := colour.description(frame)):
        return ["null"]
    primaries, curve = stated
    read, written = f"zscale=min=1:rin=tv:pin={primaries}:tin={curve}:p=1", "t=1:m=1:r=tv"
    if curve not in (colour.PQ, colour.HLG):
        return [f"format=yuv420p,{read}:{written}"]
    squeezed = f"tonemap=mobius:param={colour.KNEE}:peak={colour.PEAK:.3f}:desat=0"
    return [
        f"format=yuv444p12,{read}:t=linear:npl={colour.WHITE_NITS},format=gbrpf32le,{squeezed},zscale={written}"
    ]


def _slices(picture: Any) -> int | None:
    """Slices are coded side by side, and keep damage small. None may cut through a sample of the colour."""
    if not picture.format or not _SMALL_PIXELS < picture.width * picture.height <= _MOST_PIXELS_FOR_OUR_GRIDS:
        return None
    across, down = 64 // picture.format.chroma_width(64), 64 // picture.format.chroma_height(64)

    def fits(cells: int, size: int, step: int) -> bool:
        return all(size * cell // cells % step == 0 for cell in range(cells))

    for columns, rows in _GRIDS:
        if fits(columns, picture.width, across) and fits(rows, picture.height, down):
            return columns * rows
    return None


def _sited(number: int, siting: str) -> list[str]:
    """States the chroma siting in the track's header, or in a tag where Matroska has no number for it."""
    option = f"-chroma_sample_location:v:{number}"
    if siting in _MATROSKA_SITINGS:
        return [option, siting]
    tag = [f"-metadata:s:v:{number}", f"{recordings.SITING_TAG}={siting}"]
    return [option, "unspecified", *tag] if siting else []


def _lossless_tracks(source: Path, work: Path) -> list[str]:
    """Every track and attachment, for a Matroska file whose pictures are FFV1."""
    words, listings = [], extras.of_container(source) | extras.of_tracks(source) | sounds.listings(source)
    with recordings.opened(source, every_sound=True) as container:
        for number, picture in enumerate(recordings.picture_tracks(container)):
            words += ["-map", f"0:{picture.index}"]
            listings |= extras.of_frames(source, number)
            words += described(f"v:{number}", picture, track_header.ROOM * track_header.needs_room(source, number))
            words += _sited(number, second_opinion.chroma_siting(source, picture))
            if slices := _slices(picture.codec_context):
                words += [f"-slices:v:{number}", str(slices)]
            pixel_format = picture.codec_context.pix_fmt or ""
            if pixel_format.startswith("yuvj"):  # Left alone, FFmpeg would squeeze it to video levels.
                same = f"scale=in_range=pc:out_range=pc,format={pixel_format}".replace("yuvj", "yuv")
                words += [f"-filter:v:{number}", same, f"-color_range:v:{number}", "pc"]
        words += sound_arguments.lossless_tracks(source, container, work)
        fitting = [one for one in container.streams.subtitles if recordings.fits_matroska(one)]
        captions = [one for one in container.streams.subtitles if recordings.codec_name(one) == subtitles.CAPTIONS]
        for number, text in enumerate(fitting + captions):
            codec = "ass" if recordings.codec_name(text) in ("mov_text", subtitles.CAPTIONS) else "copy"
            words += [
                "-map",
                f"0:{text.index}",
                f"-c:s:{number}",
                codec,
                *described(f"s:{number}", text),
            ]
        words += ["-map", "0:t?"]
        for name, value in recordings.stray_tags(container):
            words += ["-metadata", f"{name}={value}"]
        if container.format.name == "asf" and (made := dict(recordings.tags(container)).get("creation_time")):
            words += ["-metadata", f"creation_time={made}"]  # An older FFmpeg does not read it from a WMV.
        attached = len(container.streams.attachments)
    files = [(name, "application/gzip", content) for name, content in listings.items()]
    for number, cover in enumerate(recordings.covers(source), attached):
        kind = "png" if cover.startswith(b"\x89PNG") else "jpeg"
        files.append((f"cover{number or ''}.{kind}", f"image/{kind}", cover))
    for number, (name, kind, content) in enumerate(files, attached):
        Storage().write(work / name, content)
        words += ["-attach", str(work / name), f"-metadata:s:t:{number}", f"mimetype={kind}"]
    return words


def _as_shown(source: Path, work: Path) -> list[str]:
    """Squares a fax's pixels, and states the orientation, which ImageMagick does not read in PNG or WebP."""
    if media.missing_readers(Medium.PICTURE):
        return []
    from dpxpres.companions.convert.reading import pictures

    if pictures.numbered_colours(source):
        raise UnsupportedError("ImageMagick does not follow the colours that this picture states by number.")
    orientation, resolution = pictures.presentation(source)
    words = ["-orient", _ORIENTATIONS[orientation - 2]] if 2 <= orientation <= 8 else []
    across, down = resolution or (1, 1)
    if abs(across / down - 1) > 0.005:
        finer = max(across, down)
        stretch = f"{100 * finer / across:.3f}%x{100 * finer / down:.3f}%"
        words += ["-resize", stretch, "-units", "PixelsPerInch", "-density", f"{finer:g}"]
    return words


def _office_file(source: Path, work: Path, *, final: bool) -> list[str]:
    if media.missing_readers(Medium.OFFICE):
        raise UnsupportedError("The libraries that read office files are missing.", media.INSTALL)
    from dpxpres.companions.convert.converters import as_saved

    with Storage().new_file(work / source.name, durable=False) as file:
        file.write(as_saved.prepared(source, final=final))
    return [source.name]  # The converter starts in `work`, and names its result after this.


def _pdf_as_shown(source: Path, work: Path) -> list[str]:
    """A converter may draw what a viewer hides, or keep it as invisible text. So it never gets that."""
    if media.missing_readers(Medium.PDF):
        raise UnsupportedError("The libraries that read PDFs are missing.", media.INSTALL)
    from dpxpres.companions.convert.converters.shown import document

    with Storage().new_file(work / source.name, durable=False) as file:
        file.write(document.rebuilt(source, tagged=False))  # A tag may describe what was left out.
    return [source.name]


_TAILORS: dict[str, Callable[[Path, Path], list[str]]] = {
    "ffmpeg_pcm": sound_arguments.to_pcm,
    "ffmpeg_stereo": sound_arguments.to_stereo,
    "ffmpeg_stereo_tracks": _stereo_tracks,
    "ffmpeg_shown_tracks": _shown_tracks,
    "ffmpeg_lossless_tracks": _lossless_tracks,
    "ffmpeg_credits": _credits,
    "ffmpeg_crop": _crop,
    "ffmpeg_to_bt709": _to_bt709,
    "imagemagick_as_shown": _as_shown,
    "pdf_as_shown": _pdf_as_shown,
    "office_as_saved": lambda source, work: _office_file(source, work, final=False),
    "office_as_final": lambda source, work: _office_file(source, work, final=True),
}
