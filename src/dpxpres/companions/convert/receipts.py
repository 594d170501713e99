"""Receipts that record how each copy was made, so that a rerun can tell whether it is up to date."""

import logging
import os
from dataclasses import dataclass
from pathlib import Path

from dpxpres.companions.convert.instructions import Instruction
from dpxpres.companions.convert.sources import Content, Stamp
from dpxpres.formats import stored
from dpxpres.system.errors import FormatError

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Account:
    """How one conversion went, as its PREMIS event will tell it."""

    uuid: str
    time: str  # ISO 8601, with its zone.
    command: str = ""  # Empty for a copy.
    program: str = ""
    program_version: str = ""
    note: str = ""  # Why it failed, or why it fell back.
    comparison: str = ""  # What was compared with the source, or why nothing was.
    warnings: tuple[str, ...] = ()  # Losses that the format forced, and what the converter warned of.
    awaits: tuple[str, ...] = ()  # What an earlier release lacked for the comparison, when it kept the copy.


@dataclass(frozen=True)
class Product:
    size: int
    mtime_ns: int
    sha256: str
    puid: str | None
    format_name: str
    format_version: str
    ctime_ns: int = 0  # When the published copy was last known to have that checksum.


@dataclass(frozen=True)
class Receipt:
    output: str
    source_path: str
    source_name: str
    stamp: Stamp
    routine: str
    fingerprint: str
    product: Product
    account: Account
    recorded: bool = False  # Whether its PREMIS event has been written.
    content: Content | None = None  # Of the source. Earlier releases took none.

    def has_same_source(self, stamp: Stamp, content: Content | None) -> bool:
        """Whether the copy was made from a source in that state."""
        return self.stamp == stamp and not (self.content and content and self.content.sha256 != content.sha256)

    def is_from(self, instruction: Instruction) -> bool:
        """Whether its source is the instruction's: at the same path, or moved from there unchanged."""
        if self.source_path == str(instruction.source.path):
            return True
        return self.stamp == instruction.stamp and not os.path.lexists(self.source_path)


def read(path: Path) -> Receipt | None:
    """The receipt, or None if it is missing or unreadable. Its copy then counts as someone else's file."""
    try:
        receipt = stored.read(Receipt, path)
    except FormatError as error:
        log.warning("%s Its copy is made again. Remove the receipt to end this warning.", error.problem)
        return None
    return receipt if receipt and {"", ".."}.isdisjoint(receipt.output.split("/")) else None
