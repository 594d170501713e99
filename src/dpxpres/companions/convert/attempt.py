"""Converts one file and checks the result, since a converter's exit code does not show that it is right.

The task writes only below its run's workspace, so it is safe to run it twice.
"""

import os
import re
import shlex
import stat
import uuid
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime
from pathlib import Path

from dpxpres.companions.convert import converter_input, programs, sources
from dpxpres.companions.convert.commands import Command
from dpxpres.companions.convert.comparison import choosing, wholeness
from dpxpres.companions.convert.converter_input import Aliases
from dpxpres.companions.convert.converters import carrying, tailoring
from dpxpres.companions.convert.instructions import Instruction, file_values
from dpxpres.companions.convert.policies import ANY_FORMAT, SAME_FORMAT, Purpose, Routine
from dpxpres.companions.convert.reading import media, recordings, unshown
from dpxpres.companions.convert.receipts import Account, Product
from dpxpres.formats.siegfried import Identification
from dpxpres.system import hashing
from dpxpres.system.errors import FormatError, SourceChangedError, ToolError, explain, some_of
from dpxpres.system.storage import Storage, scratch_folder
from dpxpres.tools import runner, siegfried

_RIFF_LIMIT = (1 << 32) + 7
_RAW_AAC = "fmt/1812"
_MP3 = Identification("fmt/134", "MPEG 1/2 Audio Layer 3")
_HEARD_BYTES = 4096
_LINE_CHARACTERS = 300
_MOST_WARNINGS = 5


@dataclass(frozen=True)
class Converted:
    instruction: Instruction
    account: Account
    file: Path | None = None  # Synced, checked and compared, but still in the workspace. None when it failed.
    product: Product | None = None

    def refused(self, why: str) -> "Converted":
        """The failure that this result is, once a later check has refused it."""
        refusals = (*self.instruction.refusals, why)
        account = replace(self.account, note=_in_turn(refusals))
        return Converted(replace(self.instruction, refusals=refusals), account)


def new_account(note: str = "") -> Account:
    return Account(str(uuid.uuid4()), datetime.now().astimezone().isoformat(timespec="seconds"), note=note)


@dataclass(frozen=True)
class Converter:
    workspace: Path
    output_folder: Path  # Never written to here. It is only named in the accounts.
    stall_seconds: float
    vector: str = "auto"

    def __call__(self, instructions: Sequence[Instruction], threads: int) -> list[Converted]:
        return [self.convert(instruction, threads) for instruction in instructions]

    def convert(self, instruction: Instruction, threads: int) -> Converted:
        """Try each command in turn, until one gives a result of the right format that has the source's content."""
        storage, accounts = Storage().limited_to(instruction.source.audience), []
        failures = list(instruction.refusals)
        for command in (() if instruction.as_it_is else instruction.routine.commands[len(failures) :]) or (None,):
            account = self._account(instruction, command, new_account())
            folder = self.workspace / account.uuid
            try:
                storage.make_folder(folder)
                require_unchanged(instruction)
                if not (instruction.content or instruction.stamp_suffices):
                    instruction = replace(instruction, content=sources.content(instruction.input.path))
                if command:
                    with converter_input.aliases(instruction, command.program, folder) as aliases:
                        command = _tailored(command, aliases)
                        account = self._account(instruction, command, account)
                        warnings = self._run(instruction, command, aliases, threads)
                        product = checked_product(instruction, file := folder / "out" / aliases.output.name)
                        account = replace(account, warnings=tuple(warnings))
                        account = _compared(instruction, aliases, account, self.vector)
                else:
                    file = folder / converter_input.plain_name(instruction, result=True)
                    storage.copy(instruction.input.path, file)
                    product = checked_product(instruction, file)
                    if instruction.purpose is Purpose.PRESERVATION:
                        wholeness.require_whole(file)
                    account = replace(account, comparison="Compared with the source: every byte.")
                storage.restrict(file)
                storage.sync(file)
                require_unchanged(instruction)
            except Exception as error:  # A reader may raise anything on a strange file, which must fail alone.
                failures.append(str(explain(error)))
                accounts.append(account)
                with suppress(OSError):  # If this fails, it is removed with the workspace.
                    storage.remove_tree(folder)
                if isinstance(error, SourceChangedError):
                    break
            else:
                note = f"A fallback was used, after: {_in_turn(failures)}" if failures else ""
                tried = replace(instruction, refusals=tuple(failures))
                return Converted(tried, replace(account, note=note), file, product)
        return Converted(instruction, replace(accounts[0], note=_in_turn(failures)))

    def _account(self, instruction: Instruction, command: Command | None, account: Account) -> Account:
        if command is None:
            return account
        line = shlex.join(instruction.shown(command, self.output_folder))
        name, version = os.path.basename(command.program), programs.version(command.program)
        return replace(account, command=line, program=name, program_version=version)

    def _run(self, instruction: Instruction, command: Command, aliases: Aliases, threads: int) -> list[str]:
        """Run one command, so that its result is at `aliases.output`. Returns its warnings."""
        source, output, routine = aliases.lent, aliases.output, instruction.routine
        arguments = command.fill(
            {
                **file_values(source, output),
                "ffmpeg_input": recordings.ffmpeg_input(source),
                "work_dir": str(aliases.work),
                "threads": str(threads),
                "file_uuid": str(uuid.uuid5(uuid.NAMESPACE_URL, instruction.source.path.as_uri())),
                "event_uuid": aliases.work.resolve().parent.name,
                "date": date.today().isoformat(),
            }
        )
        listener, before = _Listener(command.program, routine, (source, output)), sources.stamp(source)
        status = runner.run(
            programs.launch(arguments),
            timeout=routine.seconds_for(instruction.stamp.size),
            stall_seconds=self.stall_seconds or None,
            cwd=aliases.work,
            on_output=listener.hear,
        ).status
        listener.hear(b"\n")
        if source.exists() and sources.stamp(source) != before and not source.is_symlink():
            raise ToolError(f"{listener.name} writes to its input.", "Make it write only to ${output}.")
        if status:
            raise ToolError(f"{listener.name} {listener.complaint(status)}")
        if not os.path.lexists(output):
            others = sorted(os.listdir(output.parent))
            found = f"wrote {some_of(others, 3)} in place of one result" if others else "wrote no result"
            raise ToolError(f"{listener.name} {found}: it {listener.complaint(status)}")
        is_file = output.is_file() and not output.is_symlink()
        if routine.only_shown and is_file:
            _rebuild_as_shown(output)
        if routine.carry_metadata and is_file:
            return listener.warnings + carrying.carry(aliases.original, output)
        return listener.warnings


def _tailored(command: Command, aliases: Aliases) -> Command:
    """The command with the arguments that this source needs. Raises ToolError if it cannot run."""
    if command.fault:
        raise ToolError(f"The command cannot run: {command.fault}.")
    if (program := programs.program(command.program)).find() is None:
        raise ToolError(f"{program.name} is not installed.", program.install)
    return command.tailor(tailoring.arguments(command.tailored, aliases.original, aliases.work))


def _rebuild_as_shown(result: Path) -> None:
    if media.medium_of(result) is not media.Medium.PDF:
        raise FormatError("The result is not a PDF, which `only_shown` needs.")
    if media.missing_readers(media.Medium.PDF):
        raise ToolError("The libraries that read PDFs are missing.", media.INSTALL)
    from dpxpres.companions.convert.converters.shown import document

    document.rebuild(result)


def _compared(instruction: Instruction, aliases: Aliases, account: Account, vector: str) -> Account:
    may_lose = instruction.routine.may_lose
    found = choosing.compare(aliases.original, aliases.output, instruction.purpose, may_lose, vector)
    if instruction.routine.only_shown:
        from dpxpres.companions.convert.comparison import pdf

        pdf.require_only_shown(aliases.output, found)
    warnings = (*account.warnings, *found.warnings)
    return replace(account, comparison=found.summary, warnings=warnings)


def require_unchanged(instruction: Instruction) -> None:
    if sources.stamp(instruction.input.path) != instruction.stamp:
        raise SourceChangedError("The source changed during the run.", "Run again once nothing writes to it.")


def _in_turn(failures: Sequence[str]) -> str:
    return " Then the fallback: ".join(dict.fromkeys(failures))


def checked_product(instruction: Instruction, file: Path) -> Product:
    """Raises FormatError when the result is empty, or is not of the format that the routine promises."""
    status = os.lstat(file)
    if not stat.S_ISREG(status.st_mode):
        raise FormatError("The result is a link or a folder, not a file.")
    plain_copy = not instruction.routine.commands and instruction.routine.format == SAME_FORMAT
    if not status.st_size and (instruction.stamp.size or not plain_copy):
        raise FormatError("The result is empty.")
    with open(file, "rb") as start:
        if start.read(4) == b"RIFF" and start.read(8)[4:] == b"WAVE" and status.st_size > _RIFF_LIMIT:
            raise FormatError("The result is larger than a WAV header can say, so players would cut it short.")
    found = _identified(file)
    if instruction.routine.commands and not instruction.as_it_is and (wanted := _unmet(instruction, found)):
        what = f"{found.name} ({found.puid})" if found.puid else "of no known format"
        raise FormatError(f"The result is {what}, not {wanted}.")
    sha256 = hashing.sha256_file(file)
    return Product(status.st_size, status.st_mtime_ns, sha256, found.puid, found.name, found.version)


def _unmet(instruction: Instruction, found: Identification) -> str:
    """The format that was expected, if `found` is not it."""
    routine = instruction.routine
    if routine.expect:
        return "" if ANY_FORMAT in routine.expect or found.puid in routine.expect else " or ".join(routine.expect)
    if routine.format == SAME_FORMAT and found.puid == instruction.input.format.puid:
        return ""
    return "" if found.puid and "mismatch" not in found.warning else f"a {instruction.suffix} file"


def _identified(file: Path) -> Identification:
    """The file's format. An MP3's first frame is read where Siegfried fails.

    Siegfried misses a very short MP3, and takes some tagged ones for raw AAC.
    """
    with scratch_folder() as scratch:
        [found] = siegfried.identify([_abridged(file, scratch)])
    if found.puid not in (None, _RAW_AAC) or file.suffix.lower() != ".mp3":
        return found
    with open(file, "rb") as audio:
        tag = audio.read(10)
        audio.seek(10 + unshown.id3_size(tag[6:]) if tag.startswith(b"ID3") else 0)
        header = int.from_bytes(audio.read(2))
    return _MP3 if header & 0xFFE6 == 0xFFE2 else found


def _abridged(file: Path, scratch: Path) -> Path:
    """Siegfried searches all of a TIFF, though only its tags can tell its format. So it gets only those."""
    if media.start_of(file, 4) not in media.TIFF_MARKS or media.missing_readers(media.Medium.PICTURE):
        return file
    from dpxpres.companions.convert.reading import pictures

    if not (content := pictures.without_samples(file)):
        return file
    with Storage().new_file(scratch / file.name, durable=False) as abridged:
        abridged.write(content)
    return scratch / file.name


class _Listener:
    """Watches a converter's output for warnings, and for a line that shows its result to be incomplete."""

    def __init__(self, program: str, routine: Routine, aliases: Sequence[Path]) -> None:
        self.name = os.path.basename(program)
        self._routine, self._aliases = routine, aliases
        self._end = self._unfinished = b""
        self._warnings: dict[str, str] = {}  # By their words alone, since a converter repeats one for each frame.
        self._more = 0

    def hear(self, chunk: bytes) -> None:
        """Raises ToolError, which stops the program, at a line that matches the routine's `fails_if`."""
        self._end = self._end[-_HEARD_BYTES:] + chunk
        *lines, self._unfinished = re.split(b"[\r\n]", self._unfinished[-_HEARD_BYTES:] + chunk)
        routine = self._routine
        for line in filter(str.strip, map(self._text, lines)):
            said = f"{self.name} reported: {line.strip().strip(' *.')[:_LINE_CHARACTERS]}."
            if routine.fails_if and re.search(routine.fails_if, line):
                raise ToolError(said, "If the source is damaged, get a whole copy of it.")
            if re.search(routine.warns_if, line) and not (routine.harmless and re.search(routine.harmless, line)):
                words = re.sub(r"\d+", "", line)
                if words in self._warnings or len(self._warnings) == _MOST_WARNINGS:
                    self._more += 1
                else:
                    self._warnings[words] = said

    @property
    def warnings(self) -> list[str]:
        more = [f"Further warnings from {self.name}: {self._more:,}."] if self._more else []
        return [*self._warnings.values(), *more]

    def complaint(self, status: int) -> str:
        return runner.Result(status, b"", self._text(self._end).encode()).complaint.rstrip(".") + "."

    def _text(self, heard: bytes) -> str:
        text = heard.decode("utf-8", "replace")
        for alias in self._aliases:
            text = text.replace(str(alias), alias.name)
        return re.sub(r" @ 0x[0-9a-f]+", "", text)  # FFmpeg's memory addresses.
