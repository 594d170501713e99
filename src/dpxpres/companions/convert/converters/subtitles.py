"""FFmpeg's arguments for the subtitles of an access copy, which has only the text that a player shows."""

import re
from pathlib import Path
from typing import Any

import av
from av.stream import Disposition

from dpxpres.companions.convert.converters.sound_arguments import labelled
from dpxpres.companions.convert.reading import recordings
from dpxpres.system.storage import Storage

CAPTIONS = "eia_608"
# In SubStation subtitles, a player hides all that is in braces. FFmpeg hides it only if it starts with a command.
_NOTE = re.compile(rb"(?<!\\)\{[^\\}]+(?=[^}]*\})")
_EVENTS = b"\n[Events]\nFormat: Layer, Start, End, Style, Name, MarginL, MarginR, MarginV, Effect, Text\n"


def shown(container: Any) -> list[Any]:
    """The tracks of text, without those that are data for a web page's scripts."""
    kinds = (*recordings.TEXT_SUBTITLES, CAPTIONS)
    texts = (one for one in container.streams.subtitles if recordings.codec_name(one) in kinds)
    return [one for one in texts if not one.disposition & Disposition.metadata]


def mapped(number: int, track: Any, place: str = "") -> list[str]:
    return ["-map", place or f"0:{track.index}", *labelled(f"s:{number}", *recordings.labels(track))]


def without_notes(container: Any, work: Path) -> tuple[list[str], list[str]]:
    """The arguments that read a cleaned file for each track that has notes, and those that map every track."""
    tracks, inputs, maps = shown(container), list[str](), []
    lines = {one.index: list[bytes]() for one in tracks if recordings.codec_name(one) in ("ass", "ssa")}
    styled, start = [one for one in tracks if one.index in lines], (container.start_time or 0) / av.time_base
    for packet in recordings.packets(container, styled) if styled else ():
        if packet.pts is not None and bytes(packet).count(b",") >= 2:
            _, layer, rest = bytes(packet).split(b",", 2)
            times = (
                _time(at * packet.time_base - start) for at in (packet.pts, packet.pts + (packet.duration or 0))
            )
            lines[packet.stream.index].append(b",".join([b"Dialogue: " + layer, *times, rest]))
    for number, track in enumerate(tracks):
        written = lines.get(track.index, [])
        if (cleaned := [_NOTE.sub(b"{", line).replace(b"{}", b"") for line in written]) == written:
            maps += mapped(number, track)
            continue
        styles = (track.codec_context.extradata or b"[Script Info]").partition(b"[Events]")[0].rstrip(b"\0")
        Storage().write(file := work / f"subtitles{number}.ass", styles + _EVENTS + b"\n".join([*cleaned, b""]))
        inputs += ["-f", "ass", "-i", file.name]  # The converter starts in `work`.
        maps += [*mapped(number, track, f"{inputs.count('-i')}:0"), f"-disposition:s:{number}"]
        maps.append(str(int(track.disposition)))
    return inputs, maps


def _time(seconds: float) -> bytes:
    minutes, hundredths = divmod(max(0, round(seconds * 100)), 6000)
    return b"%d:%02d:%05.2f" % (*divmod(minutes, 60), hundredths / 100)
