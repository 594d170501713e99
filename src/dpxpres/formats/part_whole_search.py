"""part_whole_search.log: the objects that clean-up leaves alone. Any doubt is settled by keeping the frames."""

import re
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path

from dpxpres.errors import FormatError
from dpxpres.formats import table, text
from dpxpres.formats.appending import Style

_EXTENSIONS = re.compile(r"(?:\.(?:mkv|tar|txt|log|md5))+\Z")
_PART = re.compile(r"[_ -][0-9]+of[0-9]+\Z")
_TRIMMED = " \t\"'`‘’“”„«»,;|/\\_-*•.:()[]<>"
_CONTROL = re.compile("[\x01-\x08\x0e-\x19\x1c-\x1f]")


@dataclass(frozen=True)
class Listed:
    objects: frozenset[str] = frozenset()  # Folded, as `_object` gives them.
    style: Style = field(default_factory=Style)

    def covers(self, sequence_name: str) -> bool:
        """Whether a listed object is this name, or its start up to a `_` or other separator."""
        name = _fold(sequence_name)
        ends = [found.start() for found in re.finditer(r"[\W_]|\Z", name)]
        return any((name[:end].strip(_TRIMMED) or name[:end]) in self.objects for end in ends) or (
            _object(name) in self.objects
        )

    def line(self, object_number: str) -> bytes:
        """What to append to the file to list this object."""
        return self.style.addition([table.escape(object_number, ascii_only=self.style.legacy)])


def read(path: Path) -> Listed:
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        if path.is_symlink():
            raise  # The list exists somewhere that cannot be reached, which is not the same as no list.
        return Listed()
    table.refuse_document(data, path)
    sources = [text.decode(data, path)]
    if _CONTROL.search(sources[0]) and b"\0" not in data:
        raise FormatError(f"{path} is not text.", "Save it as plain UTF-8 text, one object number a line.")
    if b"\0" in data:
        # `echo >>` adds UTF-8 to a UTF-16 file, and PowerShell's `>>` does the reverse.
        bare = re.sub(rb"\0|\xff\xfe|\xfe\xff", b"", data)
        sources.append(text.decode(bare, path))
    objects = {
        name
        for source in sources
        for line in set(source.split("\n"))
        for reading in text.readings(line)
        for name in _objects(reading)
    }
    return Listed(frozenset(objects - {""}), Style.of(data, path))


def _objects(line: str) -> set[str]:
    """Whatever the line may name: all of it, each cell, each word, and what comes before a comment."""
    line = line.strip()
    found = {_fold(line), _fold(table.unescape(line)), _object(_fold(table.unescape(line)))}
    folded = _fold(line)
    for cell in re.split(r"[,;|\t#\"“”(/\\]| - |: ", folded):
        found.add(_object(cell))
    # A word with no digit is prose: "N" or "the" must not keep everything that starts with it.
    found.update(_object(word) for word in re.split(r"[^\w.-]+", folded) if re.search(r"[0-9]", word))
    return found


def _fold(name: str) -> str:
    return unicodedata.normalize("NFKC", re.sub("[\u200b-\u200f\u2060\ufeff]", "", name)).casefold()


def _object(folded: str) -> str:
    return _PART.sub("", _EXTENSIONS.sub("", folded.strip(_TRIMMED))).strip(_TRIMMED)
