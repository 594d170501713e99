"""Runs clamscan and reads its log. The archive keeps the virus database up to date; we never do.

A log lists either every file or, with `-i` as in Brunnhilde, only the hits.
"""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from enum import Enum
from pathlib import Path

from dpxpres.formats import text
from dpxpres.system.errors import ToolError
from dpxpres.system.progress import Advance, unwatched
from dpxpres.system.storage import scratch_folder
from dpxpres.tools import runner
from dpxpres.tools.program import Program

PROGRAM = Program("clamscan", "Install it with `apt install clamav`, and fetch its database with `freshclam`.")
LARGEST_FILE = 2047 << 20  # ClamAV can scan nothing of 2 GiB or more.

_STALL_SECONDS = 900
_OPTIONS = (
    "--recursive",
    "--max-dir-recursion=2048",
    f"--max-filesize={LARGEST_FILE >> 20}M",
    "--max-scansize=4000M",
    "--max-scantime=0",
    # Without these, a file that ClamAV could not open is reported clean.
    "--alert-exceeds-max=yes",
    "--alert-encrypted=yes",
)


_RESULT = re.compile(
    r"(.+): (?:(\S+) FOUND|(OK|Empty file)|Access denied|Symbolic link|Excluded.*|[^:]* ERROR)[ \t\xa0]*"
)
_FIGURE = re.compile(
    r"\s*(Known viruses|Engine version|Scanned files|Infected files|End Date|Date scanned)\s*:\s*(.*?)\s*", re.I
)
_DATE = re.compile(r"(\d{4})[:-](\d\d)[:-](\d\d)\s+(\d\d):(\d\d):(\d\d)")
_GAVE_UP = ("Heuristics.Limits.Exceeded", "Heuristics.Encrypted")


class Infection(Enum):
    CLEAN = "clean"
    INFECTED = "infected"
    SKIPPED = "skipped"


@dataclass(frozen=True, slots=True)
class ScannedFile:
    path: str
    verdict: Infection
    virus: str = ""
    lines_before: str = ""  # The start of the path, if it has line breaks.


@dataclass(frozen=True)
class VirusLog:
    results: tuple[ScannedFile, ...]
    engine: str
    signatures: int | None
    scanned: int | None  # Empty files are not counted.
    infected: int | None
    time: datetime | None  # On the scanning machine's clock, with no zone.

    @property
    def finished(self) -> bool:
        """Whether the scan used a database, reached its summary, and names every hit that it counts."""
        named = sum(1 for result in self.results if result.virus)
        return self.infected is not None and self.infected <= named and self.signatures != 0

    @property
    def default_limit(self) -> int:
        """clamscan's default size limit. It calls a larger file clean without reading it."""
        return (25 if self.engine.startswith("0.") else 100) << 20


def scan(folder: Path, name: str, database: Path | None = None, advance: Advance = unwatched) -> bytes | None:
    """clamscan's log for the subfolder `name` of `folder`.

    None when clamscan or its own database is not installed. If `database` is given, that is a ToolError.
    """
    if database is None and not PROGRAM.find():
        return None
    output = bytearray()

    def heard(chunk: bytes) -> None:
        output.extend(chunk)
        advance(chunk.count(b": OK\n"))

    chosen = [f"--database={database.absolute()}"] if database else []
    arguments = [PROGRAM.require(), *chosen, *_OPTIONS, name]
    status = runner.run(arguments, cwd=folder, on_output=heard, stall_seconds=_STALL_SECONDS).status
    log = bytes(output)
    if status in (0, 1, 2) and parse(log, "clamscan's output").signatures:
        return log  # 1 is a hit, and 2 a file that it could not read: the log names both.
    if database is None and status == 2 and b"No supported database files found" in log:
        return None
    complaint = runner.Result(status, log.partition(b"----------- SCAN SUMMARY")[0], b"").complaint
    raise ToolError(f"clamscan did not scan {folder / name}: it {complaint}.", "Check its database.")


def is_ready() -> bool:
    """Whether clamscan is installed and has a database of its own. If it has, loading that takes some seconds."""
    with scratch_folder() as empty:
        return scan(empty, ".") is not None


def parse(data: bytes, origin: Path | str) -> VirusLog:
    results: list[ScannedFile] = []
    figures: dict[str, str] = {}
    before: list[str] = []
    for line in text.decode(data, origin).split("\n"):
        if found := _RESULT.fullmatch(line):
            virus = found[2] or ""
            verdict = Infection.CLEAN if found[3] else Infection.SKIPPED
            if virus and not virus.startswith(_GAVE_UP):
                verdict = Infection.INFECTED
            results.append(ScannedFile(found[1], verdict, virus, "".join(before[-8:])))
            before.clear()
        elif figure := _FIGURE.fullmatch(line):
            figures[figure[1].lower()] = figure[2]
        elif not line.startswith(("LibClamAV", "WARNING", "ERROR")):
            before.append(line + "\n")
    time = None
    if date := _DATE.match(figures.get("end date") or figures.get("date scanned", "")):
        with suppress(ValueError):
            time = datetime.fromisoformat("{}-{}-{}T{}:{}:{}".format(*date.groups()))
    counts = (figures.get(name, "") for name in ("known viruses", "scanned files", "infected files"))
    signatures, scanned, infected = (int(n) if re.fullmatch("[0-9]{1,18}", n) else None for n in counts)
    return VirusLog(tuple(results), figures.get("engine version", ""), signatures, scanned, infected, time)
