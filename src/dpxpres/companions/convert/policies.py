"""Policies, which name the routines that each format calls for."""

import json
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from pathlib import Path

from dpxpres.companions.convert.commands import Command
from dpxpres.companions.convert.comparison.findings import Aspect
from dpxpres.system import hashing

SAME_FORMAT = "*"
ANY_FORMAT = "any"
# Many programs chat as they work, so by default only a line with one of these words is a warning.
_WARNING = (
    r"(?i)\b(warn(ing)?s?|errors?|failed|cannot|could not|unable|invalid|corrupt(ed)?|damaged|clipp(ed|ing))\b"
)


class Purpose(StrEnum):
    PRESERVATION = "preservation"
    ACCESS = "access"


class IfAlready(StrEnum):
    """What becomes of a source whose extension is already the routine's format."""

    CONVERT = "convert"
    COPY = "copy"
    SKIP = "skip"


class CopyIf(StrEnum):
    """Formats that a routine copies instead of converting. The content decides, not the name."""

    UNCOMPRESSED_TIFF = "uncompressed_tiff"
    FFV1_MATROSKA = "ffv1_matroska"
    VALID_PDFA = "valid_pdfa"


@dataclass(frozen=True)
class Routine:
    """One way to make one copy. A routine with variants in the policy file is one of these for each."""

    name: str
    variant: str = ""
    format: str = SAME_FORMAT  # The result's suffix, without the first dot.
    commands: tuple[Command, ...] = ()  # Tried in order. With none, the source is copied.
    expect: tuple[str, ...] = ()  # PUIDs. With none, the result must be what its suffix says.
    fails_if: str = ""  # A pattern in what the program prints.
    timeout: float = 3600
    timeout_per_gb: float = 600
    if_already: IfAlready = IfAlready.CONVERT
    copy_if: CopyIf | None = None
    warns_if: str = _WARNING  # A pattern for the printed lines that are warnings,
    harmless: str = ""  # and one for those among them that are not worth telling.
    carry_metadata: bool = False
    only_shown: bool = False  # The result is a PDF, and is rebuilt from what it shows.
    may_lose: tuple[Aspect, ...] = ()

    @property
    def label(self) -> str:
        return f"{self.name}, {self.variant}" if self.variant else self.name

    @cached_property
    def fingerprint(self) -> str:
        """A digest of what decides the routine's result. Its name and time limit do not count."""
        words = [command.words for command in self.commands]
        decisive = [self.format, words, sorted(self.expect), self.fails_if]
        # These count only where they are set, so that copies made before the keys existed stay up to date.
        decisive += ["carry_metadata"] * self.carry_metadata + sorted(self.may_lose)
        decisive += ["only_shown"] * self.only_shown
        decisive += [CopyIf.VALID_PDFA] * (self.copy_if is CopyIf.VALID_PDFA)
        return hashing.md5_of(json.dumps(decisive).encode())

    def seconds_for(self, size: int) -> float:
        return self.timeout + self.timeout_per_gb * size / 1e9


@dataclass(frozen=True)
class ConversionPolicy:
    name: str
    puids: tuple[str, ...]
    extensions: tuple[str, ...]
    preservation: tuple[Routine, ...]
    access: tuple[Routine, ...]
    ancestors: tuple[str, ...] = ()

    def routines(self, purpose: Purpose) -> tuple[Routine, ...]:
        return self.access if purpose is Purpose.ACCESS else self.preservation

    @property
    def all_routines(self) -> tuple[Routine, ...]:
        return (*self.preservation, *self.access)


@dataclass(frozen=True)
class Policies:
    file: Path
    every: tuple[ConversionPolicy, ...]
    viewing_copy: tuple[str, ...] = ()  # The variants that the pipeline makes. With none, it makes all.
    access_from_preservation: bool = False

    def matching(self, puid: str | None, extension: str) -> list[ConversionPolicy]:
        """Every policy for the PUID. Only when there is none, every policy for the extension."""
        by_puid = [policy for policy in self.every if puid in policy.puids]
        return by_puid or [policy for policy in self.every if extension.lower() in policy.extensions]
