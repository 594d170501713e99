"""The two line parsers: for the BFI's six fields, and for `ingest_log_pattern`.

Each knows the success line and the harmless lines. Any other line about a file undoes a success.
Records store the lines' digests, so a change to either recipe would make old lines look new.
"""

import os
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from dpxpres.archive.ingest_log import INGESTED, scanner, times
from dpxpres.archive.ingest_log.names import Names
from dpxpres.formats import csv
from dpxpres.system import hashing
from dpxpres.system.errors import FormatError, printable
from dpxpres.tree.record import Heard, Says

SHOWN = 300  # So many characters of a line are stored.
_LONGEST_PARSED = 1 << 16  # A site's regular expression could take hours on more.
_FIELDS = 6
_CALM_LEVELS = ("INFO", "DEBUG", "NOTICE", "SUCCESS", "")
_QUOTED = re.compile(r'\s*"((?:[^"]|"")*)"\s*')
_BARE_MILLISECONDS = re.compile(r"\A([^,\"]*:\d\d:\d\d),(\d{3}),")
_NO_FILE_NAME = re.compile(r"\W*|.*[/\\].*")  # A blank, a dash or a whole path.

_DATE = re.compile(
    r"(?<![\w/.-])\d{4}[-/]\d\d[-/]\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:[.,]\d+)?)?(?:Z|[+-]\d\d:?\d\d)?)?", re.ASCII
)
# A backup or a temporary file is named like `NAME~`, `NAME.~1~`, `NAME.!sync`, `~$NAME` or `.NAME`.
# A letter in a code page is no letter to `\w`, and its second byte may even be a backslash.
_PART_OF_A_NAME = r"[\w~\u0300-\u036f\udc80-\udcff\ufffd?-]"
_NAME_HAS_BEGUN = re.compile(rf"""(?:{_PART_OF_A_NAME}|[\udc80-\udcff][@-~]|~\$|(?:\A|[\w\s/\\"'=])\.)\Z""")
_NAME_GOES_ON = re.compile(rf"{_PART_OF_A_NAME}|\.(?:~|!?\w)")
_CLOSING_MARKS = " \t.,;!|\"')]}"
# All that may stand before a site's pattern: a date, a time of day, a calm level and the marks between fields.
_OPENING = re.compile(
    rf"""(?:{_DATE.pattern}|\d\d:\d\d:\d\d(?:[.,]\d+)?|\b(?i:UTC|{"|".join(filter(None, _CALM_LEVELS))})\b"""
    r"""|[ \t.,;:|"'()\[\]{}-])*+""",
    re.ASCII,
)
_ENDING = re.compile(r"\w\.[A-Za-z]\w*\Z")
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*m")

# These words only cast doubt on a line that a site's pattern matches, and make a refusal known sooner.
_FAILURE = (
    r"\b(?:fail(?!over|safe)|error|fatal|critical|exception|reject|refus|denied|mismatch|corrupt|damag|truncat"
    r"|invalid|quarantin|abort|lost\b|missing|cannot|unable|unsuccess)"
)
_DOUBT = re.compile(
    rf"{_FAILURE}|\b(?:not\b|never\b|would\b|incomplete|cancel|timed? ?out|dry.?run)|n't\b"
    r"""|\b(?:success|ok|valid|verified|stored)["']?\s*[=:]\s*(?:false|no)\b"""
)
# `0 errors` and `error=none` report no trouble. `drive 0 failed` and `ERROR: 0 bytes written` do.
_NO_TROUBLE = re.compile(
    rf"(?:\bno|\bwithout|(?:[,;:(]|\band|\bwith) ?0) {_FAILURE}\w*|(?<![\w.:-])0 {_FAILURE}\w*(?:s\b|\(s\))"
    rf"""|{_FAILURE}(?: count|s["']?\s*:|\w*(?=\s*=|["']\s*:))["'\s=:]+(?:0|null|none|false|\[\]|"")(?!\w|\.\d)"""
    r"|\b(?:error|fail|exception)\w*: *(?:0|null|none|false)(?=\s*(?:[,;|)]|\.?\Z))"
)
# A slash alone does not make a path: loggers write `ERROR/MainProcess`, and JSON has `failed\nTraceback`.
_PATH = re.compile(r"""(?<![^\s"'=,;:|])(?:[(\[<]?[.~]*[/\\]|[^\s"'=,;:|]*[/\\]\0|\0[/\\])[^\s"',;:|]*""")
_ANOTHER_OUTPUT = re.compile(r"(?<!\w)\w+\.(?:mkv|tar)\b")
_BETWEEN_WORDS = re.compile(r"_|\\[nrt]|(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")


class BfiLine(NamedTuple):
    """A line in the BFI's format."""

    times: tuple[datetime, datetime]
    level: str  # Empty for one such as INFO.
    folder: str
    names: tuple[str, ...]  # As written, and also trimmed if the spaces around it may be padding.
    message: str
    is_success: bool


class BfiParser:
    def __init__(self, names: Names, harmless: re.Pattern[str] | None) -> None:
        self._names, self._harmless = names, harmless

    def read(self, line: str) -> Iterator[tuple[str, Heard]]:
        """What the line says of each file that it names."""
        try:
            found = fields_of(line)
        except ValueError as error:
            unclear = Heard(
                _digest(line.strip()), None, Says.UNCLEAR, _shown(f"{error}: {' '.join(line.split())}")
            )
            yield from ((file, unclear) for file in self._names.mentioned_in(line))
            return
        (time, latest), name = found.times, found.names[-1]
        said = f"{found.level}: {found.message}" if found.level else found.message
        digest = _digest(f"{time.replace(tzinfo=None)} {found.folder} {said}")
        says = Says.INGESTED if found.is_success else _says(said, name, self._harmless, found.level)
        heard = Heard(
            digest, time, says, _shown(said), folder=found.folder, says_deleted=found.is_success, latest=latest
        )
        if meant := next(filter(None, map(self._names.meant_by, found.names)), None):
            yield meant, heard
        elif maybe := self._may_be_about(line, name, found.is_success):
            unsure = replace(heard, says=Says.UNCLEAR, message=_shown(f"`{name}` is not its exact name: {said}"))
            yield from ((file, unsure if found.is_success else heard) for file in maybe)
            return
        if says in (Says.REMARK, Says.REFUSAL):  # It is about one file, and may speak of others.
            aside = replace(heard, digest=_digest(line.strip()), says=Says.REMARK)
            others = self._names.mentioned_in(line.replace(name, "another.file"), of_another_file=True)
            yield from ((file, aside) for file in others - {meant})

    def _may_be_about(self, line: str, name: str, is_success: bool) -> set[str]:
        if _NO_FILE_NAME.fullmatch(name):
            return self._names.mentioned_in(line)
        return self._names.like(name, loosely=not is_success)


def fields_of(line: str) -> BfiLine:
    """Raises ValueError with the cause."""
    line = line.lstrip("\0\ufeff").rstrip("\x1a\0")
    if "\0" in line or len(line) > _LONGEST_PARSED:
        raise ValueError("part of the line is lost (it holds NUL bytes)" if "\0" in line else "it is too long")
    cells = _cells(line)
    # A further column may give another outcome, or two lines may have run together.
    if len(cells) < _FIELDS or (len(cells) > _FIELDS and INGESTED.lower() in line.lower()):
        raise ValueError(f"it has {len(cells)} field{'' if len(cells) == 1 else 's'}, not {_FIELDS}")
    when, level, path, name = times.parse(cells[0].strip()), cells[1].strip(), cells[2], cells[4]
    level, message = "" if level.upper() in _CALM_LEVELS else level, " ".join(" ".join(cells[5:]).split())
    if is_success := message.lower().startswith(INGESTED.lower()):
        rest = message[len(INGESTED) :].rstrip(".!").lower()
        if rest and rest.lstrip(": ") != name.strip().lower():
            raise ValueError(f"it says more than `{INGESTED}`")
        if level:
            raise ValueError(f"it is logged at the level {level}")
    padded = name != name.strip() and not (name[:1].isspace() and path.rstrip().endswith(f"/{name.rstrip()}"))
    folder = path.strip().removesuffix(name.strip()).rstrip("/")
    return BfiLine(when, level, folder, (name, name.strip()) if padded else (name,), message, is_success)


def require_a_readable_line(path: Path) -> None:
    """Tell a log in the BFI's format that is silent about our files from a file that is no such log."""
    cause = ""
    for line in scanner.every_line(path):
        try:
            fields_of(line)
        except ValueError as error:
            cause = (
                cause if cause and len(_cells(line)) < _FIELDS else str(error)
            )  # Rather a bad date than a title.
        else:
            return
    if not cause:
        raise FormatError(f"{path} is empty.", "Check that the ingest system's log is being copied there.")
    raise FormatError(
        f"{path} has no line that can be read: {printable(cause)}.",
        "Use the log as the ingest system wrote it: YYYY-MM-DD HH:MM:SS, level, path, Windows path, "
        "file name and message, separated by tabs.",
    )


def _cells(line: str) -> list[str]:
    """Each line has its own delimiter, as ingest adds tabs to a log that Excel saved."""
    best: list[str] = []
    for delimiter in csv.DELIMITERS:
        if delimiter == "\t":  # Ingest quotes nothing, so a quote is part of a name unless it wraps the field.
            cells = line.split("\t")
            if '"' in line:
                cells = [found[1].replace('""', '"') if (found := _QUOTED.fullmatch(c)) else c for c in cells]
        elif delimiter in line:
            written = _BARE_MILLISECONDS.sub(r"\1.\2,", line) if delimiter == "," else line
            cells = csv.cells_of(written.strip(), delimiter, strict=True)
        else:
            continue
        while cells and not cells[-1].strip():
            cells.pop()
        blanks = next((at for at, cell in enumerate(cells) if cell.strip()), 0)
        if len(cells) >= _FIELDS:
            return cells[min(blanks, len(cells) - _FIELDS) :]
        best = max(best, cells, key=len)
    return best


class PatternParser:
    """One reads one file, as it numbers the lines that are alike."""

    def __init__(self, names: Names, harmless: re.Pattern[str] | None, success: re.Pattern[str]) -> None:
        self._names, self._harmless, self._success, self._alike = names, harmless, success, Counter[str]()

    def read(self, line: str) -> Iterator[tuple[str, Heard]]:
        """What the line says of each file that it names."""
        rest = line = plain(line)
        digest, about = _digest(line), dict[str, Heard]()
        matches = self._success.finditer(line) if len(line) <= _LONGEST_PARSED else ()
        for match in filter(_has_a_whole_name, matches):
            name, is_sure = file_name(match), is_success(match)
            meant = self._names.meant_by(name)
            time, latest = _times(line.replace(name, " "), match)
            says = Says.INGESTED if meant and is_sure else Says.UNCLEAR
            cause = f"it {more} of ingest_log_pattern: " if (more := _says_more(match)) else ""
            heard = replace(
                Heard("", time, says, _shown(cause + line), latest=latest),
                folder=os.path.dirname(_written_path(match)),
                checksum=match.groupdict().get("checksum") or "",
                says_deleted=bool(re.search(r"\b(?:deleted|removed)\b", _words(line, name))),
            )
            about |= dict.fromkeys([meant] if meant else self._names.like(name, loosely=not is_sure), heard)
            if is_sure:  # A success for NAME.mkv.md5 says nothing of NAME.mkv.
                rest = rest.replace(_written_path(match), " ").replace(name, " ")
        for file in self._names.mentioned_in(rest, of_another_file=rest != line) - about.keys():
            says = _says(line, file, self._harmless) if len(line) <= _LONGEST_PARSED else Says.UNCLEAR
            about[file] = Heard("", _times(line.replace(file, " "), None)[0], says, _shown(line))
        if about:
            self._alike[digest] += 1
        yield from ((file, replace(one, digest=f"{digest}.{self._alike[digest]}")) for file, one in about.items())


def plain(line: str) -> str:
    return _COLOUR_CODE.sub("", line).strip("\0\ufeff\x1a \t")


def is_success(match: re.Match[str]) -> bool:
    """Whether a match of `ingest_log_pattern` can be taken at its word. A NUL stands where some text is lost."""
    is_whole = "\0" not in match.string and _has_a_whole_name(match)
    return is_whole and not _says_more(match) and not _is_doubted(match, file_name(match))


def _says_more(match: re.Match[str]) -> str:
    """Where the line has more than the pattern and any success of another file. That could be a failure.

    A loose pattern also matches plain words, so a further match counts only if it has a file's name.
    """
    before, after = (
        match.re.sub(lambda one: "" if _ENDING.search(file_name(one)) else one[0], side)
        for side in (match.string[: match.start()], match.string[match.end() :])
    )
    if after.strip(_CLOSING_MARKS):
        return "goes on past the end"
    return "" if _OPENING.fullmatch(before) else "has words before the start"


def file_name(match: re.Match[str]) -> str:
    """The name in the group `file`, which may hold a whole path, in quotes or not."""
    return re.split(r"[/\\]", _written_path(match))[-1]


def _written_path(match: re.Match[str]) -> str:
    written = (match["file"] or "").strip()
    if written[:1] in "\"'" and written[-1:] == written[:1]:
        written = written[1:-1]
    return written.rstrip("/\\")


def _has_a_whole_name(match: re.Match[str]) -> bool:
    """A pattern that ends at `.mkv` also matches the start of `NAME.mkv.md5`."""
    if not (name := file_name(match)):
        return False
    start = match.string.rindex(name, *match.span("file"))
    before, after = match.string[max(0, start - 3) : start], match.string[start + len(name) :]
    if "~" in match.re.pattern:  # This log has tildes between its fields.
        before, after = before.replace("~", " "), after.replace("~", " ")
    return not (_NAME_HAS_BEGUN.search(before) or _NAME_GOES_ON.match(after))


def _times(line: str, match: re.Match[str] | None) -> tuple[datetime | None, datetime | None]:
    """From the group `time`, or else from the line's first date that starts with its year."""
    date = _DATE.search(line)
    for written in filter(None, (match and match.groupdict().get("time"), date and date[0])):
        with suppress(ValueError):
            return times.parse(written)
    return None, None


def is_harmless(said: str, name: str, harmless: re.Pattern[str] | None, level: str = "") -> bool:
    """A warning or an error is harmless only if the pattern matches it from its level on."""
    match = (harmless.match if level else harmless.search)(said) if harmless else None
    return match is not None and "\0" not in said and not _is_doubted(match, name)


def _says(said: str, name: str, harmless: re.Pattern[str] | None, level: str = "") -> Says:
    """Of a line that is no success. The BFI's ingest may log at WARNING that a part waits for its turn."""
    if is_harmless(said, name, harmless, level):
        return Says.PROGRESS
    is_alarm = level and not re.match("(?i)warn(ing)?: skip object", said)
    return Says.REFUSAL if is_alarm or re.search(_FAILURE, _words(said, name)) else Says.REMARK


def _is_doubted(match: re.Match[str], name: str) -> bool:
    """Whether the line has a word of failure or doubt that the pattern itself does not spell out."""
    if re.search(r"\bun-?\Z", _words(match.string[: match.start()], name)):
        return True
    if not (found := _DOUBT.findall(_words(match.string, name))):
        return False
    spelt = re.findall(r"[A-Za-z']+", re.sub(r"\\.|\(\?P<\w+>", " ", match.re.pattern))
    own = " ".join(word for word in spelt if word.lower() in match[0].lower())
    return not Counter(found) <= Counter(_DOUBT.findall(_words(own, name)))


def _words(line: str, name: str) -> str:
    """The words that can tell how a file fared, in lower case: no name, path or phrase such as `0 errors`.

    A film may be called Damaged, and a folder `errors`. Ingest names its packages after the file's stem.
    """
    line = line.replace(name, "\0") if name else line
    if (stem := name.rpartition(".")[0]) and stem in line:
        after = r"(?![^\W_])" if re.search("[0-9_]", stem) else r"(?=[/\\]|[-_.]\w)"
        line = re.sub(rf"(?<![^\W_]){re.escape(stem)}{after}", "\0", line)
    line = _PATH.sub(" ", _ANOTHER_OUTPUT.sub(" ", line)).replace("\0", " ")
    return _NO_TROUBLE.sub(" ", _BETWEEN_WORDS.sub(" ", line).lower())


def _digest(written: str) -> str:
    return hashing.md5_of(written.encode("utf-8", "surrogateescape"))[:12]


def _shown(said: str) -> str:
    return printable(said[:SHOWN])
