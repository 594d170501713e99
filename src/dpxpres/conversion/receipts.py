"""What made each copy, so that a rerun can tell whether it still stands."""

import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path

from dpxpres.conversion.instructions import Instruction
from dpxpres.conversion.sources import Stamp
from dpxpres.errors import FormatError

VERSION = 1


@dataclass(frozen=True)
class Account:
    """How one conversion went: the makings of its PREMIS event."""

    uuid: str
    time: str  # ISO 8601, with its zone.
    command: str = ""  # Empty for a copy.
    program: str = ""
    program_version: str = ""
    note: str = ""  # Why it failed, or why it fell back.


@dataclass(frozen=True)
class Product:
    size: int
    mtime_ns: int
    sha256: str
    puid: str | None
    format_name: str
    format_version: str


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

    def is_from(self, instruction: Instruction) -> bool:
        """Whether its source is the instruction's: at the same path, or moved from there unchanged."""
        if self.source_path == str(instruction.source.path):
            return True
        return self.stamp == instruction.stamp and not os.path.lexists(self.source_path)


def render(receipt: Receipt) -> str:
    return json.dumps({"version": VERSION, **asdict(receipt)}, indent=1) + "\n"


def read(path: Path) -> Receipt | None:
    """None when it is missing or damaged. Its copy is then a stranger's file, and is left alone."""
    try:
        fields = json.loads(path.read_bytes())
        if fields.pop("version") > VERSION:
            raise FormatError(f"{path} was written by a newer dpxpres.", "Upgrade this one.")
        parts = {"stamp": Stamp, "product": Product, "account": Account}
        receipt = Receipt(**fields | {key: kind(**fields[key]) for key, kind in parts.items()})
        return receipt if {"", ".."}.isdisjoint(receipt.output.split("/")) else None
    except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
        return None
