"""part_whole_search.log: the objects that clean-up leaves alone. Any doubt is settled by keeping the frames."""

import re
import unicodedata
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from dpxpres.formats import csv, text
from dpxpres.system.errors import FormatError

_EXTENSIONS = re.compile(r"(?:\.(?:mkv|tar|txt|log|md5))+\Z")
_PART = re.compile(r"_[0-9]+o(?:f[0-9]*)?\Z")  # Complete, or cut short with its line.
_TRIMMED = "\"'`‘’“”„«»,;|/\\_*•.:()[]<>"
_CELL_ENDS = re.compile(r"[,;|\t#\"“”(/\\]| - |: ")
# No space need surround it: `echo >>` continues a last line that Notepad left without an ending.
_OBJECT_NUMBER = re.compile(r"[a-z]+[_-][0-9]+(?:[_-][0-9]+(?![0-9o]))?")
_PLAIN_TEXT = re.compile(r"[\s -~\x80-\U0010ffff]*")
# A line that `echo >>` adds to a UTF-16 file decodes as other letters, so only its bytes show it.
_UTF8_RUN = re.compile(rb"[\r\n -~]{4}")
_LOST_LETTER = re.compile("[?\ufffd\udc80-\udcff]")


@dataclass(frozen=True)
class Listed:
    objects: frozenset[str] = frozenset()  # As `_object` gives them.
    starts: frozenset[str] = frozenset()  # The ASCII starts of names whose other letters were lost to a code page.
    style: text.Style = field(default_factory=text.Style)

    def covers(self, sequence_name: str) -> bool:
        """Whether a listed object is this name, its start up to a separator, or its bare number."""
        name = _joined(_fold(sequence_name))
        heads = [name[: end.end()] for end in re.finditer(r"[\W_]|\Z", name)]
        candidates = {*heads, *(head.strip(_TRIMMED) for head in heads)}
        candidates.update([_object(name)], re.findall(r"\A[a-z]+_([0-9]{4,})(?![0-9])", name))
        if not self.objects.isdisjoint(candidates):
            return True
        starts = self.starts
        if text.is_legacy(name):  # It is the folder's own letters that are unknown.
            starts |= {_ascii_start(listed) for listed in self.objects if not listed.isascii()}
        return not name.isascii() and _ascii_start(name) in starts

    def line(self, object_number: str) -> bytes:
        """What to append to the file to list this object."""
        return self.style.addition([csv.escape(object_number, ascii_only=self.style.legacy)])


def read(path: Path) -> Listed:
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        if path.is_symlink():
            raise  # A list that cannot be reached is not an empty list.
        return Listed()
    return _parsed(data, path)


@lru_cache(maxsize=1)  # Each deletion reads the file again.
def _parsed(data: bytes, path: Path) -> Listed:
    lines = _lines(data, path)
    objects = {name for line in lines for name in _objects(line)}
    for line in filter(text.is_legacy, lines):  # Such a byte may as well be a dash, a quote or a space.
        objects |= {name for name in _objects(_LOST_LETTER.sub(" ", line)) if len(name) > 1}
    starts = {start for line in lines if _LOST_LETTER.search(line) for start in _starts(line)}
    return Listed(frozenset(objects - {""}), frozenset(starts), text.Style.of(data, path))


def _lines(data: bytes, path: Path) -> set[str]:
    """Raises FormatError unless the whole file is plain text in one encoding, as a line might else pass unseen."""
    text.refuse_documents(data, path)
    source = text.decode(data, path)
    if not _PLAIN_TEXT.fullmatch(source) or (text.encoding_of(data) != "utf-8" and _UTF8_RUN.search(data)):
        raise FormatError(
            f"{path} is not plain text in one encoding.", "Save it as plain UTF-8 text, one object number a line."
        )
    return {line.strip() for line in source.split("\n")}


def _starts(line: str) -> set[str]:
    """The text before each lost letter, from every place where a name may begin."""
    pieces = [_joined(piece) for piece in re.split(r"[^ -~\t]|\?", _fold(line))[:-1]]
    return {piece[at.end() :] for piece in pieces for at in re.finditer(r"\A|[\W_]", piece)}


def _objects(line: str) -> set[str]:
    """Every object that the line may name: the whole line, each cell, the text before a comment, each word."""
    whole, folded = _fold(csv.unescape(line)), _fold(line)
    # A word with no digit is prose, and a lone "N" in a cell must not keep every object that starts with it.
    cells = [cell for cell in _CELL_ENDS.split(folded) if len(cell.strip()) > 1]
    words = [word for word in re.split(r"[^\w.-]+", folded) if re.search("[0-9]", word)]
    return {_joined(whole), *map(_object, (whole, folded, *cells, *words, *_OBJECT_NUMBER.findall(folded)))}


def _ascii_start(name: str) -> str:
    return re.split(r"[^\x00-\x7f]", name)[0]


def _fold(name: str) -> str:
    return unicodedata.normalize("NFKC", re.sub("[\u200b-\u200f\u2060\ufeff]", "", name)).casefold()


def _joined(folded: str) -> str:
    """The name with its separators as `_`, since a catalogue writes N-123456 for the folder N_123456."""
    return re.sub(r"[\s\u2010-\u2015_-]+", "_", folded)


def _object(folded: str) -> str:
    return _PART.sub("", _EXTENSIONS.sub("", _joined(folded).strip(_TRIMMED))).strip(_TRIMMED)
