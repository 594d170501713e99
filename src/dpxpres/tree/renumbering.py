"""The new numbers that splits give a film's parts, so that a part which arrives later takes the one left for it.

They are kept in splitting_document.csv, which the old scripts write too and people edit in Excel.
"""

import datetime
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from dpxpres.formats import csv, stored, text
from dpxpres.system.errors import FormatError, printable
from dpxpres.system.storage import Storage
from dpxpres.tree.layout import Layout
from dpxpres.tree.names import Part

NEW_FOLDER = "New folder"

_HEADER = ("original", "new_number", "date")
_NEW_FOLDER_WORD = "newfolder"
_PART = re.compile(r"(?<![a-z0-9])[0-9]+of[0-9]+", re.IGNORECASE)
_NAME = re.compile(r"(.*?)(_([0-9]{1,9})of([0-9]{1,9}))?", re.IGNORECASE | re.DOTALL)


@dataclass(frozen=True)
class Renumbering:
    original: str | None  # None for a part that the split made.
    new: str


@dataclass(frozen=True)
class _Columns:
    original: int = 0
    new: int = 1
    date: int = 2


@dataclass(frozen=True)
class _Spent:
    """The rows that no longer apply. The document cannot mark them, as its columns are fixed."""

    rows: tuple[Renumbering, ...]


def rows_for(name: str, pieces: Sequence[str]) -> list[Renumbering]:
    """A cut's rows: one for every part of the film, present or not, and one for each new piece."""
    cut, rows = Part.of(name), []
    for number in range(1, cut.whole + 1):
        old = Part(cut.film, number, cut.whole)
        rows.append(Renumbering(name if old == cut else old.name, old.after_cut(cut, len(pieces)).name))
        if old == cut:
            rows += [Renumbering(None, piece) for piece in pieces[1:]]
    return rows


def rows_in_force(layout: Layout, film: str) -> list[Renumbering]:
    spent = _spent(layout, film)
    return [row for row in _rows(layout, film) if row not in spent]


def close(storage: Storage, layout: Layout, film: str) -> None:
    """Stop a complete film's rows from applying: any later folder of that film is a new delivery."""
    with suppress(FormatError):  # While either file cannot be read, nothing is renamed.
        _save_spent(storage, layout, film, _rows(layout, film))


def reopen(storage: Storage, layout: Layout, film: str, rows: Collection[Renumbering]) -> None:
    """Make these rows apply again, for a new delivery that is cut in the same way as a finished one."""
    _save_spent(storage, layout, film, (row for row in _spent(layout, film) if row not in rows))


def current(part: Part, rows: Sequence[Renumbering], wholes: Collection[int]) -> tuple[Part, bool]:
    """What a part is called now, following chains of splits, and whether one of those cut this very part.

    A row counts only while parts with the numbering that it leads to are in the tree, as `wholes` says.
    That also ends the rows of films that the old scripts finished. Where rows disagree, the latest wins.
    """
    steps = [(Part.of(row.original), Part.of(row.new)) for row in reversed(rows) if row.original]
    made = {Part.of(row.new) for row in rows if not row.original}

    def follow(start: Part, whole: int) -> tuple[Part, bool] | None:
        if start.whole == whole:
            return start, False
        for new in dict.fromkeys(new for old, new in steps if old == start and start.whole < new.whole <= whole):
            if found := follow(new, whole):
                was_cut = new.number == start.number and Part(new.film, new.number + 1, new.whole) in made
                return found[0], found[1] or was_cut
        return None

    later = (follow(part, whole) for whole in sorted(wholes, reverse=True) if whole > part.whole)
    return next(filter(None, later), (part, False))


def read(path: Path) -> list[Renumbering]:
    """The rows in file order, spelt as the file has them: `for_film` matches them to a folder's name."""
    return _understand(csv.parse(_content(path), path), path)[0]


def for_film(rows: Iterable[Renumbering], film: str) -> list[Renumbering]:
    """The rows about one film, in any letter case, respelt as its folders spell it.

    Excel saves in a legacy code page and macOS decomposes accents, so `Café` may be written in several ways.
    """

    legacy_spellings: set[str] = set()

    def respelt(name: str) -> str | None:
        for stem, suffix in ((name, ""), _stem_and_suffix(name)):
            if text.same_name(stem, film, any_case=True):
                legacy_spellings.update([stem] if text.is_legacy(stem) else [])
                return film + suffix
        return None

    found = [
        Renumbering(row.original and (respelt(row.original) or row.original), new)
        for row in rows
        if (new := respelt(row.new))
    ]
    if len({stem.encode("ascii", "replace") for stem in legacy_spellings}) < len(legacy_spellings):
        raise FormatError(
            f"splitting_document.csv is in a legacy code page, and several of its films could be {film}.",
            "Save it as CSV UTF-8.",
        )
    return found


def extended(path: Path, rows: Iterable[Renumbering], date: datetime.date) -> bytes:
    """The file's content as it is, then `rows` written in the same way. Raises FormatError as `read` does."""
    data = _content(path)
    saved = csv.parse(data, path)
    known, columns = _understand(saved, path)
    style = text.Style.of(data, path, default_line_end="\r\n")  # As the old scripts' csv.writer ends them.
    # The old scripts find the columns by name, in the first line.
    lines = [] if known or columns else [saved.delimiter.join(_HEADER)]
    columns = columns or _Columns()
    for row in rows:
        cells = [""] * (max(columns.original, columns.new, columns.date) + 1)
        cells[columns.original] = NEW_FOLDER if row.original is None else _cell(row.original, style)
        cells[columns.new] = _cell(row.new, style, unusual=not _is_part(row.new))
        cells[columns.date] = f"{date:%Y-%m-%d}"
        lines.append(csv.join(cells, saved.delimiter))
    return data + style.addition(lines)


def _rows(layout: Layout, film: str) -> list[Renumbering]:
    path = layout.splitting_document
    return for_film(_by_digits(path, _content(path)).get(text.digits_of(film), ()), film)


@lru_cache(maxsize=1)
def _by_digits(path: Path, content: bytes) -> dict[str, list[Renumbering]]:
    """The rows by the digits of the film that each may be about, which are the same however it is spelt."""
    found = defaultdict(list)
    for row in _understand(csv.parse(content, path), path)[0]:
        for digits in {text.digits_of(row.new), text.digits_of(_stem_and_suffix(row.new)[0])}:
            found[digits].append(row)
    return found


def _spent_file(layout: Layout, film: str) -> Path:
    return layout.spent_rows / f"{film}.json"


def _spent(layout: Layout, film: str) -> tuple[Renumbering, ...]:
    cure = f"Restore it from a backup. Or remove it, and any rows of an earlier {film} in splitting_document.csv."
    spent = stored.read(_Spent, _spent_file(layout, film), cure=cure)
    return spent.rows if spent else ()


def _save_spent(storage: Storage, layout: Layout, film: str, rows: Iterable[Renumbering]) -> None:
    spent = _Spent(tuple(dict.fromkeys(rows)))
    if spent.rows != _spent(layout, film):
        storage.write(_spent_file(layout, film), stored.render(spent), replace=True)


def _content(path: Path) -> bytes:
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        return b""
    encoding = text.encoding_of(data)
    if encoding != "utf-8" and re.search(rb"_[0-9]+of[0-9]+,", data):
        raise FormatError(
            f"{path} starts as {encoding.upper()} text, and rows in another encoding follow.",
            "Copy both kinds of row into one file, saved as CSV UTF-8.",
        )
    return data


def _cell(name: str, style: text.Style, unusual: bool = False) -> str:
    """A name as a cell, escaped so that a folder called "New folder" or "#1" is no marker or comment."""
    reserved = _word(name) in (_NEW_FOLDER_WORD, "original", "newnumber") or name.startswith("#")
    return csv.escape(name, ascii_only=style.legacy, always=unusual or reserved)


def _word(cell: str) -> str:
    return re.sub(r"[\s_-]", "", unicodedata.normalize("NFKC", cell).lower())


def _stem_and_suffix(name: str) -> tuple[str, str]:
    found = _NAME.fullmatch(name)
    return (found[1], found[2] or "") if found else (name, "")


def _is_part(name: str) -> bool:
    """Whether the name ends in a valid part and whole. `01of1`, cut short from `01of12`, does not."""
    number, _, whole = _stem_and_suffix(name)[1][1:].lower().partition("of")
    return bool(whole) and len(whole) >= len(number) and int(number) <= int(whole)


def _understand(saved: csv.Table, path: Path) -> tuple[list[Renumbering], _Columns | None]:
    lines = [(row.line, _cells(row)) for row in saved.rows]
    first_header = next((number for number, cells in lines if _header(cells)), 0)
    rows: list[Renumbering] = []
    header: _Columns | None = None
    for number, cells in lines:
        if columns := _header(cells):
            header = columns
        elif cells[0].startswith("#"):
            continue
        elif found := _renumbering(cells, header or _Columns()):
            rows.append(found)
        elif _names_in(cells) > (1 if number < first_header else 0):  # A title may mention a film.
            shown = printable(saved.delimiter.join(cells)[:200])
            raise FormatError(
                f"{path}, line {number}: `{shown}` is not a whole renumbering.",
                f"Give the old name (or {NEW_FOLDER}), the new name and the date in three cells, "
                "or start the line with #.",
            )
    return rows, header


def _names_in(cells: Sequence[str]) -> int:
    return sum(len(_PART.findall(cell)) + _word(cell).startswith(_NEW_FOLDER_WORD) for cell in cells)


def _cells(row: csv.Row) -> tuple[str, ...]:
    """The row's cells, split again if it has only one: the old scripts add commas to a file of semicolons."""
    if not any(row.cells[1:]) and "\n" not in row.cells[0]:
        return csv.split(row.cells[0])
    return row.cells


def _header(cells: Sequence[str]) -> _Columns | None:
    words = [_word(cell) for cell in cells]
    if "original" not in words or "newnumber" not in words:
        return None
    original, new = words.index("original"), words.index("newnumber")
    dates = [index for index, word in enumerate(words) if "date" in word]
    return _Columns(original, new, dates[0] if dates else max(original, new) + 1)


def _renumbering(cells: Sequence[str], columns: _Columns) -> Renumbering | None:
    original, new = (cells[index] if index < len(cells) else "" for index in (columns.original, columns.new))
    others = [cell for index, cell in enumerate(cells) if index not in (columns.original, columns.new)]
    # A stray quote or a missing line ending joins two rows, and would hide the second.
    joined = "\n" in original + new or any(
        _names_in([cell]) if "\n" in cell else _is_part(cell) for cell in others
    )
    if not original or joined or not (_is_part(new) or csv.unescape(new) != new):
        return None
    return Renumbering(None if _word(original) == _NEW_FOLDER_WORD else csv.unescape(original), csv.unescape(new))
