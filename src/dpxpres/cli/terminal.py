"""Writing to whatever is there: a terminal, a pipe whose reader may leave, a file, or nothing."""

import errno
import os
import re
import stat
import threading
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Literal, TextIO

from dpxpres.system.progress import Advance, Unit

if TYPE_CHECKING:
    from dpxpres.cli.bars import Bars

Tone = Literal["plain", "heading", "good", "warning", "bad", "command"]

_CODES = {"heading": "1", "good": "32", "warning": "33", "bad": "31", "command": "36"}
_NARROWEST_TEXT = 24
_LEAST_INDENT = 4
# Half of a command, pasted, might do something else.
_COMMAND = r"`[^`]*`|\bdpxpres --root .*"
_TIME_OR_SIZE = r"\d{4}-\d\d-\d\d \d\d:\d\d|\d [kMGTP]B\b"

_bars: "Bars | None" = None
_making_bars = threading.Lock()


def is_terminal(stream: TextIO | None) -> bool:
    """A stream is None where the command was started with it closed."""
    return stream is not None and stream.isatty()


def can_draw(stream: TextIO | None) -> bool:
    return is_terminal(stream) and os.environ.get("TERM") != "dumb"


def styled(stream: TextIO | None, text: str, tone: Tone) -> str:
    if tone == "plain" or not text or os.environ.get("NO_COLOR") or not can_draw(stream):
        return text
    return f"\x1b[{_CODES[tone]}m{text}\x1b[0m"


def fitted(stream: TextIO | None, text: str, hang: int | None) -> str:
    """Wrapped between words on a terminal. Paths and commands stay whole, so that they can be copied.

    One that is too long for its column starts further left.
    """
    if hang is None or stream is None or not is_terminal(stream):
        return text
    import textwrap

    width = os.get_terminal_size(stream.fileno()).columns
    if not width or len(text) <= width:
        return text
    indent = " " * (hang if width - hang >= _NARROWEST_TEXT else 6)
    glued = re.sub(f"{_COMMAND}|{_TIME_OR_SIZE}", lambda whole: whole[0].replace(" ", "\0"), text)
    lines = textwrap.wrap(glued, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)
    spare = max(len(indent) - _LEAST_INDENT, 0)
    lines[1:] = [line[min(max(len(line) - width, 0), spare) :] for line in lines[1:]]
    return "\n".join(lines).replace("\0", " ")


def write(stream: TextIO | None, text: str) -> None:
    """Write whole lines. On a terminal they go above any progress bars."""
    if not (_bars and stream and is_terminal(stream) and _bars.print_above(stream, text)):
        send(stream, text)


def send(stream: TextIO | None, text: str) -> None:
    """Write and flush. A reader that has left, such as `head`, is no error and stops no work."""
    if stream is None:
        return
    try:
        stream.write(text)
        stream.flush()
    except OSError as error:
        hung_up = error.errno == errno.EIO and stat.S_ISCHR(os.fstat(stream.fileno()).st_mode)
        # Otherwise Python would try the rest of the buffer again on exit, and fail with code 120.
        nowhere = os.open(os.devnull, os.O_WRONLY)
        os.dup2(nowhere, stream.fileno())
        os.close(nowhere)
        if error.errno != errno.EPIPE and not hung_up:
            raise OSError(error.errno, error.strerror, "The output") from None


def bar(label: str, total: int, unit: Unit) -> AbstractContextManager[Advance]:
    """rich is loaded for the first bar, as most commands never show one."""
    global _bars
    with _making_bars:
        if _bars is None:
            from dpxpres.cli.bars import Bars

            _bars = Bars(send)
    return _bars.show(label, total, unit)
