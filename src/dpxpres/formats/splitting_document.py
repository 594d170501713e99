"""splitting_document.csv: the renumberings that splits have made, shared with the old scripts and Excel."""

import datetime
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from dpxpres.errors import FormatError
from dpxpres.formats import table
from dpxpres.formats.appending import Style

NEW_FOLDER = "New folder"

_HEADER = ("original", "new_number", "date")
_PART = re.compile(r"(?<![a-z0-9])[0-9]+of[0-9]+(?![a-z0-9])", re.IGNORECASE)
_ENDS_IN_PART = re.compile(r"(?<![a-z0-9])[0-9]+of[0-9]+\Z", re.IGNORECASE)
_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")


@dataclass(frozen=True)
class Row:
    original: str | None  # None for a part that the split made.
    new: str


@dataclass(frozen=True)
class _Columns:
    original: int = 0
    new: int = 1
    date: int = 2


def read(path: Path) -> list[Row]:
    """The rows in file order. Names in a legacy code page hold surrogates: see `text.readings`."""
    return _understand(table.parse(_content(path), path), path)[0]


def extended(path: Path, rows: Iterable[Row], date: datetime.date) -> bytes:
    """The file's content as it is, then `rows` written in the same way. Raises FormatError as `read` does."""
    data = _content(path)
    saved = table.parse(data, path)
    known, columns = _understand(saved, path)
    style = Style.of(data, path, default_line_end="\r\n")  # As the old scripts' csv.writer ends them.
    # The old scripts find the columns by name, in the first line.
    lines = [] if known or columns else [saved.delimiter.join(_HEADER)]
    columns = columns or _Columns()
    for row in rows:
        cells = [""] * (max(columns.original, columns.new, columns.date) + 1)
        cells[columns.original] = NEW_FOLDER if row.original is None else _cell(row.original, style)
        cells[columns.new] = _cell(row.new, style)
        cells[columns.date] = f"{date:%Y-%m-%d}"
        lines.append(table.join(cells, saved.delimiter))
    return data + style.addition(lines)


def _content(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return b""


def _cell(name: str, style: Style) -> str:
    if _word(name) in ("newfolder", "original", "newnumber") or name.startswith("#"):
        # A folder that is really called "New folder" must not read as the marker.
        return "'" + name.encode("unicode_escape").decode().replace(name[0], f"\\x{ord(name[0]):02x}", 1)
    return table.escape(name, ascii_only=style.legacy)


def _word(cell: str) -> str:
    return re.sub(r"\A[ _-]+|(?<=[a-z])[\s_-]+(?=[a-z])", "", cell.lower()) if cell[:1].isalpha() else cell


def _understand(saved: table.Table, path: Path) -> tuple[list[Row], _Columns | None]:
    rows: list[Row] = []
    header: _Columns | None = None
    for row in saved.rows:
        cells = _cells(row, path)
        if columns := _header(cells):
            header = columns
        elif found := _renumbering(cells, header, below_header=bool(header or rows)):
            rows.append(found)
        elif any(_PART.search(cell) or _word(cell) == "newfolder" for cell in cells) and cells[0][:1] != "#":
            raise FormatError(
                f"{path}, line {row.line}: `{saved.delimiter.join(cells)[:200]}` is not a whole renumbering.",
                f"Give the old name (or {NEW_FOLDER}), the new name and the date in three cells, "
                "or start the line with #.",
            )
    return rows, header


def _cells(row: table.Row, path: Path) -> tuple[str, ...]:
    """The old scripts go on adding commas to a file that Excel saved with semicolons."""
    filled = [cell for cell in row.cells if cell]
    if len(filled) == 1 and "\n" not in filled[0] and '"' not in filled[0]:
        return table.parse(filled[0].encode("utf-8", "surrogateescape"), path).rows[0].cells
    return row.cells


def _header(cells: Sequence[str]) -> _Columns | None:
    words = [_word(cell) for cell in cells]
    if "original" not in words or "newnumber" not in words:
        return None
    original, new = words.index("original"), words.index("newnumber")
    dates = [index for index, word in enumerate(words) if "date" in word]
    return _Columns(original, new, dates[0] if dates else max(original, new) + 1)


def _renumbering(cells: Sequence[str], header: _Columns | None, below_header: bool) -> Row | None:
    columns = header or _Columns()
    original, new, date = (
        cells[index] if index < len(cells) else "" for index in (columns.original, columns.new, columns.date)
    )
    if not original or not new or cells[0].startswith("#") or any("\n" in cell for cell in (original, new)):
        return None
    if not _ENDS_IN_PART.search(table.unescape(new)) and not (below_header and _ISO_DATE.fullmatch(date)):
        return None
    return Row(None if _word(original) == "newfolder" else table.unescape(original), table.unescape(new))
