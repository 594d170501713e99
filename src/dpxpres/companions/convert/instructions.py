"""Instructions, one for each copy that the policies call for. Nothing here converts anything."""

import os
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path

from dpxpres.companions.convert.commands import Command
from dpxpres.companions.convert.converters import needs_no_conversion
from dpxpres.companions.convert.policies import SAME_FORMAT, ConversionPolicy, IfAlready, Purpose, Routine
from dpxpres.companions.convert.sources import Content, ConversionSource, Stamp


@dataclass(frozen=True)
class Instruction:
    source: ConversionSource
    stamp: Stamp
    policy: str
    purpose: Purpose
    routine: Routine
    output: str = ""  # Relative to the output folder, once it has been named.
    # The preservation copy that is converted in the source's place. `stamp` then describes that copy.
    via: ConversionSource | None = None
    as_it_is: bool = False  # The source has been found fit to be its own copy, so no command is run.
    refusals: tuple[str, ...] = ()  # Why each of the routine's first commands has failed. They are not run again.
    content: Content | None = None  # Of the input, as it was when the conversion began.
    stamp_suffices: bool = False  # The pipeline made the input and verifies it, so it is not read for a checksum.

    @property
    def input(self) -> ConversionSource:
        return self.via or self.source

    @property
    def suffix(self) -> str:
        """The copy's suffix with its dot. It is empty for a plain copy of a file that has none."""
        suffix = self.input.extension if self.routine.format == SAME_FORMAT else self.routine.format
        return f".{suffix}" if suffix else ""

    @property
    def folder(self) -> str:
        parts = (self.purpose, self.routine.variant, os.path.dirname(self.source.name))
        return "/".join(filter(None, parts))

    def shown(self, command: Command, output_folder: Path) -> list[str]:
        """The command as a person would type it. A run gives the program plain aliases for these paths."""
        return command.fill(file_values(self.input.path, output_folder / self.output))


def file_values(source: Path, output: Path) -> dict[str, str]:
    title, extension = os.path.splitext(source.name)
    return {
        "input": str(source),
        "ffmpeg_input": str(source),
        "input_dir": str(source.parent),
        "output": str(output),
        "output_dir": str(output.parent),
        "title": title,
        "extension": extension[1:],
    }


def called_for(
    source: ConversionSource, stamp: Stamp, policies: Iterable[ConversionPolicy], purposes: Collection[Purpose]
) -> list[Instruction]:
    """The instructions that these policies give for a source. A routine runs once for each purpose."""
    found: dict[tuple[Purpose, str, str], Instruction] = {}
    for policy in policies:
        for purpose in purposes:
            for routine in policy.routines(purpose):
                if source.extension.lower() == routine.format:
                    if routine.if_already is IfAlready.SKIP:
                        continue
                    if routine.if_already is IfAlready.COPY:
                        routine = Routine(routine.name, routine.variant, routine.format)
                if (
                    routine.copy_if
                    and source.path.exists()
                    and needs_no_conversion.holds(routine.copy_if, source.path)
                ):
                    routine = Routine(routine.name, routine.variant, routine.format)
                instruction = Instruction(source, stamp, policy.name, purpose, routine)
                found.setdefault((purpose, routine.name, routine.variant), instruction)
    return list(found.values())
