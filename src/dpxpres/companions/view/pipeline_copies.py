"""The viewing copies that the pipeline makes of each film before hand-over.

They are made as `view` makes them, and are published, with receipts and PREMIS events, as `convert` publishes.
"""

import math
import shlex
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import av

from dpxpres.companions.convert import attempt, events, policy_file, sources
from dpxpres.companions.convert.attempt import Converted, Converter
from dpxpres.companions.convert.batch import Batch
from dpxpres.companions.convert.commands import Command
from dpxpres.companions.convert.instructions import Instruction, called_for
from dpxpres.companions.convert.outputs import OutputFolder
from dpxpres.companions.convert.policies import Purpose, Routine
from dpxpres.companions.view import encoding, making
from dpxpres.companions.view.looks import Grade
from dpxpres.config import Settings
from dpxpres.system import shipped
from dpxpres.system.errors import DpxpresError, StorageError, ToolError, UsageError, explain
from dpxpres.system.storage import Storage
from dpxpres.tools.execution import LocalExecutor

_VARIANTS = {"institution": encoding.h264(), "public": encoding.h264(854, 480, crf=26, kbps=96)}
_VIEW = "view"
_COMPARED = "Compared with the source: every frame under the look, and the loudness of each second of sound."


def make(storage: Storage, settings: Settings, mkv: Path, warn: Callable[[str], None]) -> list[Path]:
    """Make `access_dir/NAME.mp4` on this machine, unless it is there already from this very file and policy.

    With no `access_dir` set, and in a dry run, nothing is made. Raises DpxpresError.
    `warn` gets each warning about a copy, whenever that copy was made.
    """
    if settings.access_dir is None or storage.skips(f"make a viewing copy of {mkv} in {settings.access_dir}"):
        return []
    try:
        if not settings.access_dir.is_dir():
            raise StorageError(f"The access_dir {settings.access_dir} is missing.", "Mount it, or make it.")
        folder, grade = OutputFolder(settings.access_dir), Grade.of(settings.view_look)
        instructions = [_by_view(one, grade) for one in _instructions(settings, mkv)]
        failures: list[str] = []
        batch = Batch(storage, folder, failures.append, over_strangers=True)
        with folder.workspace(storage, f"film {mkv.stem}", wait=math.inf) as workspace:
            converter = _Viewer(workspace, folder.path, settings.stall_seconds, settings=settings, grade=grade)
            batch.carry_out(batch.due(instructions), converter, LocalExecutor(1))
            batch.record(partial(events.write_beside, storage, folder))
            for instruction in instructions:
                if receipt := folder.receipt(instruction.output):
                    for warning in receipt.account.warnings:
                        warn(f"The viewing copy {instruction.output}: {warning}")
    except OSError as error:
        raise explain(error) from None
    if failures:
        raise ToolError(" ".join(failures))
    return [folder.path / instruction.output for instruction in instructions]


@dataclass(frozen=True)
class _Viewer(Converter):
    settings: Settings = field(kw_only=True)
    grade: Grade = field(kw_only=True)

    def convert(self, instruction: Instruction, threads: int) -> Converted:
        if instruction.routine.commands != _commands(instruction.routine.variant, self.grade):
            return super().convert(instruction, threads)
        mkv, copy = instruction.source.path, self.output_folder / instruction.output
        line = shlex.join(["dpxpres", _VIEW, str(mkv), "-o", str(copy), "--look", self.grade.name])
        account = replace(attempt.new_account(), command=line, program="PyAV", program_version=av.__version__)
        storage, file = (
            Storage().limited_to(instruction.source.audience),
            self.workspace / account.uuid / "copy.mp4",
        )
        try:
            storage.make_folder(file.parent)
            with making.opened([mkv], self.settings) as found:
                form = _VARIANTS[instruction.routine.variant]
                viewed = making.make(storage, found, file, form, making.Wishes(self.grade), threads)
            product = attempt.checked_product(instruction, file)
            attempt.require_unchanged(instruction)
        except Exception as error:  # It is recorded as an event, and the other variants are still made.
            return Converted(instruction, replace(account, note=str(explain(error))))
        return Converted(
            instruction, replace(account, comparison=_COMPARED, warnings=viewed.warnings), file, product
        )


def _commands(variant: str, grade: Grade) -> tuple[Command]:
    """What stands for the work in a receipt, so that another look or a changed cube makes the copy again."""
    return (Command((f"dpxpres:{_VIEW}", variant, grade.cube.md5 if grade.cube else grade.name)),)


def _by_view(instruction: Instruction, grade: Grade) -> Instruction:
    """The shipped routine gives way to `view`. An archive's own may add a watermark, so it runs as written."""
    routine, stock = instruction.routine, policy_file.read(shipped.policy("conversion.yaml"))

    def arguments(one: Routine) -> object:
        return one.variant, one.format, [command.words[1:] for command in one.commands]

    if arguments(routine) not in [
        arguments(one) for policy in stock.matching(None, "mkv") for one in policy.access
    ]:
        return instruction
    return replace(instruction, routine=replace(routine, name=_VIEW, commands=_commands(routine.variant, grade)))


def _instructions(settings: Settings, mkv: Path) -> list[Instruction]:
    policies = policy_file.read(settings.conversion_policy)
    [source] = sources.find(mkv)
    if source.problem:
        raise DpxpresError(source.problem)
    matching = policies.matching(source.format.puid, source.extension)
    wanted = [
        one
        for one in called_for(source, sources.stamp(source.path), matching, [Purpose.ACCESS])
        if not policies.viewing_copy or one.routine.variant in ("", *policies.viewing_copy)
    ]
    if not wanted:
        raise UsageError(
            f"{policies.file} calls for no viewing copy of {mkv}.",
            "Give a policy for fmt/569 an `access` routine, with a variant that `viewing_copy` names.",
        )
    # Several copies of one film are told apart by their variants, and failing that by their routines.
    by_routine = len({(one.routine.variant, one.suffix) for one in wanted}) < len(wanted)
    by_variant = len({one.routine.variant for one in wanted}) > 1

    def name(one: Instruction) -> str:
        parts = (one.routine.variant * by_variant, one.routine.name * by_routine, source.title + one.suffix)
        return "/".join(filter(None, parts))

    return [replace(one, output=name(one), stamp_suffices=True) for one in wanted]
