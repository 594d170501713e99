"""Plans the copies of a file or folder, and names each. Planning only reads.

No two copies share a name, and a rerun gives each the same name again.
"""

import itertools
import logging
import os
import shlex
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

from dpxpres.companions.convert import sources
from dpxpres.companions.convert.instructions import Instruction, called_for
from dpxpres.companions.convert.outputs import PREMIS, REPLACED, STATE, OutputFolder, folded
from dpxpres.companions.convert.policies import ANY_FORMAT, Policies, Purpose
from dpxpres.companions.convert.receipts import Receipt
from dpxpres.companions.convert.sources import ConversionSource
from dpxpres.companions.deposit import layout
from dpxpres.companions.deposit.layout import Deposit
from dpxpres.formats.bagit import DECLARATION
from dpxpres.formats.siegfried import Identification
from dpxpres.system.errors import UsageError, explain
from dpxpres.system.units import count_text

log = logging.getLogger(__name__)


VERSION = 1
# What a routine that expects no particular PUID will most likely make.
_USUAL_PUIDS = {
    "tif": "fmt/353",
    "tiff": "fmt/353",
    "jp2": "x-fmt/392",
    "wav": "fmt/141",
    "flac": "fmt/279",
    "mkv": "fmt/569",
}
_NAME_BYTES = 255


@dataclass(frozen=True)
class ConversionPlan:
    folder: OutputFolder | None
    deposit: Deposit | None
    sources: list[ConversionSource]
    instructions: list[Instruction]
    problems: list[str]  # One for each file that could not be read.
    policies: Policies | None = None  # Set where access copies are made from the preservation copies.

    def after_preservation(self) -> "ConversionPlan":
        """The plan again, once the preservation copies exist and their formats are known."""
        if self.policies is None:
            return self
        preserving = [one for one in self.instructions if one.purpose is Purpose.PRESERVATION]
        access = _access_instructions(self.sources, preserving, self.policies, self.folder, foresee=False)
        return replace(self, instructions=[*preserving, *_named(access, self.folder)])

    @property
    def left_alone(self) -> int:
        converted = {instruction.source.name for instruction in self.instructions}
        return len(self.sources) - len(converted) - len(self.problems)

    def lines(self) -> Iterator[str]:
        for source, instructions in self._by_source():
            found = source.format
            yield f"{source.name}: " + (f"{found.puid} {found.name}" if found.puid else "unknown format")
            if not instructions:
                yield "  could not be read" if source.problem else "  no copy is called for"
            for one in instructions:
                state = f" [{self._state(one)}]" if self.folder else ""
                via = f", from {one.via.name}" if one.via else ""
                yield f"  {one.output} by policy {one.policy} ({one.routine.label}){via}{state}"
                if not one.routine.commands:
                    yield "    copy"
                for at, (arguments, fault) in enumerate(self._commands(one)):
                    remark = f"  # cannot run: {fault}" if fault else ""
                    yield f"    {'or else: ' if at else ''}{shlex.join(arguments)}{remark}"
        yield f"{count_text(len(self.instructions), 'conversion')} for {count_text(len(self.sources), 'file')}."

    def as_json(self) -> dict[str, object]:
        def described(one: Instruction) -> dict[str, object]:
            return {
                "policy": one.policy,
                "purpose": one.purpose,
                "routine": one.routine.name,
                "variant": one.routine.variant or None,
                "format": one.suffix[1:],
                "output": one.output,
                "made_from": one.via.name if one.via else None,
                "state": self._state(one) if self.folder else None,
                "action": "convert" if one.routine.commands else "copy",
                "commands": [{"arguments": words, "fault": fault or None} for words, fault in self._commands(one)],
            }

        files = [
            {
                "source": source.name,
                "puid": source.format.puid,
                "format_name": source.format.name or None,
                "error": source.problem or None,
                "instructions": list(map(described, instructions)),
            }
            for source, instructions in self._by_source()
        ]
        return {"version": VERSION, "files": files}

    def _by_source(self) -> list[tuple[ConversionSource, list[Instruction]]]:
        grouped: dict[str, list[Instruction]] = {source.name: [] for source in self.sources}
        for instruction in self.instructions:
            grouped[instruction.source.name].append(instruction)
        return [(source, grouped[source.name]) for source in self.sources]

    def _state(self, instruction: Instruction) -> str:
        checked = self.folder.check(instruction) if self.folder else None
        return checked if isinstance(checked, str) else "up to date"

    def _commands(self, one: Instruction) -> list[tuple[list[str], str]]:
        base = self.folder.path if self.folder else Path("DIR")
        return [(one.shown(command, base), command.fault) for command in one.routine.commands]


def make(
    path: Path, policies: Policies, purposes: Collection[Purpose], folder: OutputFolder | None
) -> ConversionPlan:
    if folder:
        require_apart(path, folder, purposes)
    ours = [folder.path / name for name in (STATE, PREMIS, REPLACED, *Purpose)] if folder else []
    if deposit := layout.find(path):
        log.info("%s is a deposit: only %s is converted, and events go in its METS.", path, deposit.objects)
        path = deposit.objects
    found = [] if deposit and not path.is_dir() else sources.find(path, leaving_out=ours)
    instructions, problems = [], []
    chained = policies.access_from_preservation and Purpose.ACCESS in purposes
    first = [Purpose.PRESERVATION] if chained else purposes
    for at, source in enumerate(found):
        matching = policies.matching(source.format.puid, source.extension)
        try:
            if matching and not source.problem:
                instructions += called_for(source, sources.stamp(source.path), matching, first)
        except OSError as error:
            source = found[at] = replace(source, problem=str(explain(error)))
        if source.problem:
            problems.append(source.problem)
    instructions = _named(instructions, folder)
    if not chained:
        return ConversionPlan(folder, deposit, found, instructions, problems)
    access = _named(_access_instructions(found, instructions, policies, folder, foresee=True), folder)
    # An access copy needs its preservation copy, so that is made even when only access was asked for.
    needed = {one.via.name for one in access if one.via}
    preserving = [one for one in instructions if Purpose.PRESERVATION in purposes or one.output in needed]
    return ConversionPlan(folder, deposit, found, [*preserving, *access], problems, policies)


def require_apart(path: Path, folder: OutputFolder, purposes: Collection[Purpose]) -> None:
    """Refuse an output folder among the sources, where a rerun would convert the copies in turn."""
    real = path.resolve()
    if real == folder.path or any(real.is_relative_to((folder.path / one).resolve()) for one in purposes):
        raise UsageError(f"The copies would land among their sources in {path}.", "Give -o another folder.")
    for above in (folder.path, *folder.path.parents):
        # Any folder may have an `objects`, so one that is not being converted must show a METS or a bag too.
        if (above / layout.METS).is_file() or (above / DECLARATION).is_file():
            _require_outside(folder, layout.find(above))
    _require_outside(folder, layout.find(path))


def _require_outside(folder: OutputFolder, deposit: Deposit | None) -> None:
    if deposit:
        held = (deposit.root,) if deposit.is_bag else (deposit.objects, deposit.metadata)
        if any(folder.path.is_relative_to(one.resolve()) for one in held):
            raise UsageError(
                f"{folder.path} is part of the deposit {deposit.root}.", "Give -o a folder outside it."
            )


def _access_instructions(
    found: Sequence[ConversionSource],
    preserving: Sequence[Instruction],
    policies: Policies,
    folder: OutputFolder | None,
    *,
    foresee: bool,
) -> list[Instruction]:
    """For `access_from: preservation`: match each source's preservation copies, or the source if it has none.

    A preservation copy that is still due has no known format. With `foresee`, its likely format stands in.
    Without `foresee`, such a copy has failed, and nothing is made from it.
    """
    converted = defaultdict(list)
    for one in preserving:
        if one.routine.commands:  # A plain copy is the source over again.
            converted[one.source.name].append(one)
    instructions: dict[tuple[str, str, str], Instruction] = {}
    for source in (one for one in found if not one.problem):
        copies = [_as_source(one, folder, foresee) for one in converted[source.name]]
        for read in filter(None, copies or [source]):
            with suppress(FileNotFoundError):  # A source that has gone since it was listed.
                stamp = sources.stamp(read.path if read.path.exists() else source.path)
                matching = policies.matching(read.format.puid, read.extension)
                for one in called_for(read, stamp, matching, [Purpose.ACCESS]):
                    key = (source.name, one.routine.name, one.routine.variant)
                    instructions.setdefault(key, replace(one, source=source, via=read) if copies else one)
    return list(instructions.values())


def _as_source(made: Instruction, folder: OutputFolder | None, foresee: bool) -> ConversionSource | None:
    path = (folder.path if folder else Path("DIR")) / made.output
    if folder and isinstance(receipt := folder.check(made), Receipt):
        product = receipt.product
        return ConversionSource(
            path, made.output, Identification(product.puid, product.format_name, product.format_version)
        )
    if not foresee:
        return None
    expected = [puid for puid in made.routine.expect if puid != ANY_FORMAT]
    usual = _USUAL_PUIDS.get(made.suffix.rpartition(".")[2], made.source.format.puid)
    return ConversionSource(path, made.output, Identification(expected[0] if expected else usual))


def _named(instructions: Sequence[Instruction], folder: OutputFolder | None) -> list[Instruction]:
    """`a.tif` gives `a.jpg`. Where that is contested or taken: `a.tif.jpg`, `a.tif.ROUTINE.jpg`, `a.tif.1.jpg`."""
    receipts = folder.receipts() if folder else []
    names = _earlier_names(instructions, receipts)
    taken = {folded(receipt.output) for receipt in receipts}
    for needed in {instruction.folder for instruction in instructions}:
        taken |= {folded(str(path)) for path in (needed, *PurePosixPath(needed).parents)}

    def grant(at: int, name: str) -> bool:
        if folded(name) in taken or (folder and os.path.lexists(folder.path / name)):
            return False
        names[at] = name
        taken.add(folded(name))
        return True

    for choice in range(3):
        wishes = {at: _choices(one)[choice] for at, one in enumerate(instructions) if at not in names}
        wanted = Counter(map(folded, wishes.values()))
        for at, name in list(wishes.items()):  # In a contest for a.wav, the source a.wav has the first claim.
            if os.path.basename(name) == os.path.basename(instructions[at].source.name) and grant(at, name):
                del wishes[at]
        for at, name in wishes.items():
            if wanted[folded(name)] == 1:
                grant(at, name)
    for at, one in enumerate(instructions):
        numbers = itertools.count(1)
        while at not in names:
            grant(at, _name(one, os.path.basename(one.source.name), f".{next(numbers)}"))
    return [replace(one, output=names[at]) for at, one in enumerate(instructions)]


def _earlier_names(instructions: Sequence[Instruction], receipts: Sequence[Receipt]) -> dict[int, str]:
    """The names that earlier runs gave, by the instruction's position.

    A routine keeps the name that it had. A new routine takes over the name of one that is no longer called for.
    """
    unclaimed = defaultdict(list)
    for receipt in receipts:
        unclaimed[os.path.dirname(receipt.output), receipt.source_name].append(receipt)
    names = {}
    for same_routine in (True, False):
        for at, one in enumerate(instructions):
            earlier = unclaimed[one.folder, one.source.name]
            for receipt in earlier:
                fits = receipt.output.endswith(one.suffix) and receipt.is_from(one)
                if at not in names and fits and (receipt.routine == one.routine.name or not same_routine):
                    names[at] = receipt.output
                    earlier.remove(receipt)
                    break
    return names


def _choices(instruction: Instruction) -> tuple[str, str, str]:
    whole = os.path.basename(instruction.source.name)
    return (
        _name(instruction, instruction.source.title),
        _name(instruction, whole),
        _name(instruction, whole, f".{instruction.routine.name}"),
    )


def _name(instruction: Instruction, start: str, mark: str = "") -> str:
    end = mark + instruction.suffix
    while start and len(os.fsencode(start + end)) > _NAME_BYTES:
        start = start[:-1]
    return f"{instruction.folder}/{start}{end}"
