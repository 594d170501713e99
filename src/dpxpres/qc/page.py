"""The QC page: a sequence's findings, with their frames and with plots along the reel."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime

import jinja2

from dpxpres.config import Settings
from dpxpres.formats import frames, web_page
from dpxpres.qc.plots import Envelope, Plots
from dpxpres.system import units
from dpxpres.tree import findings
from dpxpres.tree.findings import Finding, Level

_MOST_PICTURED = 24
_HEIGHT = 100  # Of a plot, in its own units.


@dataclass(frozen=True)
class Subject:
    """All that the page says of one sequence."""

    name: str
    findings: Sequence[Finding]
    plots: Plots | None  # None until its frames have been read.
    strip: Sequence[bytes]  # JPEGs from along its longest scan.
    thumbnail: Callable[[str], bytes | None]  # A JPEG of the frame at a path, if one can be made.
    accepted: Sequence[Finding] = ()
    stopped: str = ""  # Why it cannot go on, apart from its findings.
    rejection: str = ""


@dataclass(frozen=True)
class _FindingRow:
    finding: Finding
    tone: str
    picture: bytes | None


def frames_pictured(found: Sequence[Finding], settings: Settings) -> list[str]:
    """The paths that `render` asks for a thumbnail of."""
    firsts = (path for one in _shown(found, settings) for path in one.files[:1] if frames.by_name(path))
    return list(dict.fromkeys(firsts))[:_MOST_PICTURED]


def render(subjects: Sequence[Subject], settings: Settings) -> bytes:
    sections = [(subject, rows := _rows(subject, settings), _verdict(subject, rows)) for subject in subjects]
    return _template().render(at=datetime.now().astimezone(), sections=sections).encode()


def _shown(found: Sequence[Finding], settings: Settings) -> list[Finding]:
    return [*findings.at_level(Level.HOLD, found, settings), *findings.at_level(Level.WARN, found, settings)]


def _rows(subject: Subject, settings: Settings) -> list[_FindingRow]:
    pictures = {path: subject.thumbnail(path) for path in frames_pictured(subject.findings, settings)}
    undecided = findings.unaccepted(subject.findings, subject.accepted)
    return [
        _FindingRow(
            finding,
            findings.level(finding, settings).value if finding in undecided else "accepted",
            pictures.get(finding.files[0]) if finding.files else None,
        )
        for finding in _shown(subject.findings, settings)
    ]


def _verdict(subject: Subject, rows: Sequence[_FindingRow]) -> tuple[str, str, str]:
    """Its tone, its headline and a sentence."""
    holds, warnings, accepted = (sum(row.tone == tone for row in rows) for tone in ("hold", "warn", "accepted"))
    counts = ((holds, "fault"), (warnings, "warning"), (accepted, "accepted finding"))
    counted = ", ".join(units.count_text(count, noun) for count, noun in counts if count)
    said = f"{counted}. " * bool(counted)
    if subject.rejection:
        return "hold", "Rejected", subject.rejection
    if holds or subject.stopped:
        return "hold", "Needs a decision", said + subject.stopped
    if subject.plots is None:
        return "open", "Not fully checked", f"{said}Its pictures are checked as it is packed."
    if warnings:
        return "warn", "Passed with warnings", said
    return "good", "Accepted" if accepted else "Passed", said or "Nothing was found."


def _outline(band: Envelope, top: int) -> str:
    """The points of a polygon that covers the band, with a level step for each column."""

    def edge(values: Sequence[int]) -> list[str]:
        heights = (f"{_HEIGHT * (1 - value / max(top, 1)):.1f}" for value in values)
        return [f"{x},{height}" for column, height in enumerate(heights) for x in (column, column + 1)]

    return " ".join([*edge(band.highs), *reversed(edge(band.lows))])


@functools.cache
def _template() -> jinja2.Template:
    environment = web_page.environment("dpxpres.qc")
    environment.filters.update(outline=_outline)
    return environment.get_template("qc.html")
