"""`convert run`: make every copy that is called for and is missing or out of date."""

import logging
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from dpxpres.companions.convert import events, plan, policy_file, programs
from dpxpres.companions.convert.attempt import Converter
from dpxpres.companions.convert.batch import Batch
from dpxpres.companions.convert.instructions import Instruction
from dpxpres.companions.convert.outputs import OutputFolder
from dpxpres.companions.convert.policies import Policies, Purpose
from dpxpres.companions.convert.sources import ConversionSource
from dpxpres.companions.deposit import recording
from dpxpres.companions.deposit.layout import OBJECTS, Deposit
from dpxpres.config import Settings
from dpxpres.system.errors import UsageError, some_of
from dpxpres.system.storage import Storage
from dpxpres.system.threads import cpu_count
from dpxpres.tools import execution
from dpxpres.tools.program import Program

log = logging.getLogger(__name__)

_MOST_JOBS = 8  # FFmpeg and ImageMagick start threads of their own.


@dataclass(frozen=True)
class Tally:
    made: int
    up_to_date: int
    failed: int
    left_alone: int  # Files for which no copy is called for.
    warned: int  # How many of the copies that were made have warnings.


def run(storage: Storage, settings: Settings, path: Path, output: Path, purposes: Collection[Purpose]) -> Tally:
    policies = policy_file.read(settings.conversion_policy)
    folder = OutputFolder(output.resolve())
    plan.require_apart(path, folder, purposes)
    if not folder.path.parent.is_dir():
        raise UsageError(f"{output.parent} is missing, so {output} is not made.", "Mount it, or make it first.")
    storage.make_folder(folder.path)
    batch = Batch(storage, folder, partial(log.error, "%s"))

    def carry_out(instructions: Sequence[Instruction], workspace: Path) -> None:
        due = batch.due(instructions)
        if due and planned.deposit:
            due = _of_intact_objects(due, planned.deposit, batch)
        if due:
            needs = execution.Needs(folders=(folder.path,), sources=(path.resolve(),), programs=_essential(due))
            with execution.executor(settings.scheduler, _jobs(settings), needs) as executor:
                converter = Converter(workspace, folder.path, settings.stall_seconds, settings.vector)
                batch.carry_out(due, converter, executor)

    with folder.workspace(storage) as workspace:
        planned = plan.make(path, policies, purposes, folder)
        for problem in planned.problems:
            log.error("%s", problem)
        _name_uncovered(planned.sources, policies)
        if planned.policies:  # Then the access copies are made from the preservation copies.
            carry_out([one for one in planned.instructions if one.purpose is Purpose.PRESERVATION], workspace)
            planned = planned.after_preservation()
            carry_out([one for one in planned.instructions if one.purpose is Purpose.ACCESS], workspace)
        else:
            carry_out(planned.instructions, workspace)
        if planned.deposit:
            batch.record(partial(events.write_to_mets, storage, planned.deposit, folder))
        else:
            batch.record(partial(events.write_beside, storage, folder))
    failed = batch.failed + len(planned.problems)
    return Tally(batch.made, batch.up_to_date, failed, planned.left_alone, batch.warned)


def _of_intact_objects(due: Sequence[Instruction], deposit: Deposit, batch: Batch) -> list[Instruction]:
    """Fail the copies of each object that no longer has its checksum, and return the others."""
    paths = [f"{OBJECTS}/{one.source.name}" for one in due]
    damage, intact = recording.damage(batch.storage, deposit, paths), []
    cure = "Restore it or, if it was changed on purpose, use `dpxpres deposit run --accept PATH`."
    for instruction, path in zip(due, paths, strict=True):
        if path in damage:
            batch.refuse(instruction, f"{damage[path]}. {cure}")
        else:
            intact.append(instruction)
    return intact


def _name_uncovered(found: Sequence[ConversionSource], policies: Policies) -> None:
    """One line for each extension, so that a scan's frames do not hide the one photograph among them."""
    by_extension = defaultdict(list)
    for source in found:
        if not source.problem and not policies.matching(source.format.puid, source.extension):
            by_extension[source.extension.lower()].append(source.name)
    for names in by_extension.values():
        log.warning("No policy covers %s.", some_of(names))


def _jobs(settings: Settings) -> int:
    """How many conversions run at once. The default of `jobs` suits film scans, and is too low here."""
    return min(cpu_count(), _MOST_JOBS) if settings.origins["jobs"] == "default" else settings.jobs


def _essential(instructions: Sequence[Instruction]) -> tuple[Program, ...]:
    """The programs that no fallback could stand in for."""
    choices = ({one.program for one in due.routine.commands if not one.fault} for due in instructions)
    return tuple(map(programs.program, sorted({name for names in choices if len(names) == 1 for name in names})))
