"""What one check found."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import Enum

from dpxpres.errors import explain


class Level(Enum):
    SHOWN = ""  # A value, with no verdict on it.
    OK = "ok"
    NOTE = "note"  # Worth knowing. The pipeline works.
    PROBLEM = "PROBLEM"


@dataclass(frozen=True)
class Finding:
    level: Level
    subject: str
    text: str
    fix: str = ""


def ok(subject: str, text: str) -> Finding:
    return Finding(Level.OK, subject, text)


def note(subject: str, text: str, fix: str = "") -> Finding:
    return Finding(Level.NOTE, subject, text, fix)


def problem(subject: str, text: str, fix: str) -> Finding:
    return Finding(Level.PROBLEM, subject, text, fix)


def fault(matters: bool, subject: str, text: str, fix: str) -> Finding:
    return Finding(Level.PROBLEM if matters else Level.NOTE, subject, text, fix)


def failure(subject: str, error: Exception, fix: str, matters: bool = True) -> Finding:
    """`fix` serves where the error brings no cure of its own."""
    explained = explain(error)
    return fault(matters, subject, explained.problem, explained.cure or fix)


def checked(subject: str, findings: Iterable[Finding]) -> Iterator[Finding]:
    """A check that breaks down has found a problem, and the other checks still run."""
    try:
        yield from findings
    except Exception as error:
        yield failure(subject, error, "Mend that, and run `dpxpres doctor` again.")
