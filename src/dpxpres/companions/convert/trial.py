"""Tries each policy on a sample, since only that shows whether this machine's converters work.

Where the user gives no sample, a specimen serves.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import Path

from dpxpres.companions.convert import programs, sources, specimens, validation
from dpxpres.companions.convert.attempt import Converter
from dpxpres.companions.convert.instructions import Instruction, called_for
from dpxpres.companions.convert.policies import ConversionPolicy, Policies, Purpose, Routine
from dpxpres.companions.convert.sources import ConversionSource
from dpxpres.config import Settings
from dpxpres.system.storage import Storage, scratch_folder
from dpxpres.system.threads import cpu_count


class TrialResult(StrEnum):
    PASSED = "ok"
    FAILED = "FAILED"
    UNTESTED = "untested"


@dataclass(frozen=True)
class Installation:
    name: str
    path: str | None
    version: str
    install: str


@dataclass(frozen=True)
class Trial:
    policy: str
    verdict: TrialResult
    sample: str = ""
    remarks: tuple[str, ...] = ()


def installations(policies: Policies) -> list[Installation]:
    every = (
        command for policy in policies.every for routine in policy.all_routines for command in routine.commands
    )
    found = []
    for name in sorted({command.program for command in every if not command.program.startswith("${")}):
        program = programs.program(name)
        found.append(
            Installation(name, program.find(), programs.version(name, ask_strangers=True), program.install)
        )
    return found


def trials(policies: Policies, samples: Path | None, settings: Settings) -> Iterator[Trial]:
    """Try each policy on a fitting file in `samples`, or else on a specimen.

    The smallest file of the policy's earliest PUID is chosen.
    """
    with scratch_folder() as scratch:
        for folder in ("specimens", "work"):
            Storage().make_folder(scratch / folder)
        specimens.write_all(scratch / "specimens")
        given = [one for one in sources.find(samples) if not one.problem] if samples else []
        candidates = (given, sources.find(scratch / "specimens"))
        converter = Converter(scratch / "work", Path(), settings.stall_seconds, settings.vector)
        for policy in policies.every:
            yield _trial(policy, _sample(policy, policies, candidates), converter)


def _sample(
    policy: ConversionPolicy, policies: Policies, candidates: Sequence[list[ConversionSource]]
) -> ConversionSource | None:
    """A file to try the policy on. If none fits it, one that fits a policy that inherits from it."""
    heirs = [one for one in policies.every if policy.name in one.ancestors]
    for wanted in (policy, *heirs):
        for group in candidates:
            if fitting := [one for one in group if wanted in policies.matching(one.format.puid, one.extension)]:
                ranks = {puid: rank for rank, puid in enumerate(wanted.puids)}
                return min(fitting, key=lambda one: (ranks.get(one.format.puid or "", len(ranks)), _size(one)))
    return None


def _size(source: ConversionSource) -> int:
    return source.path.stat().st_size


def _trial(policy: ConversionPolicy, sample: ConversionSource | None, converter: Converter) -> Trial:
    if sample is None:
        hopeless = [
            f"{routine.label}: {reason}" for routine in policy.all_routines if (reason := _hopeless(routine))
        ]
        if hopeless:
            return Trial(policy.name, TrialResult.FAILED, remarks=tuple(hopeless))
        return Trial(policy.name, TrialResult.UNTESTED)
    remarks, verdict = [], TrialResult.PASSED
    instructions = _instructions(policy, sample)
    for result in validation.validated(instructions, lambda due: (one for one in converter(due, cpu_count()))):
        said = filter(None, (result.account.note, *result.account.warnings))
        remarks += [f"{result.instruction.routine.label}: {remark}" for remark in said]
        if result.file is None:
            verdict = TrialResult.FAILED
    return Trial(policy.name, verdict, sample.name, tuple(remarks))


def _instructions(policy: ConversionPolicy, sample: ConversionSource) -> list[Instruction]:
    called = called_for(sample, sources.stamp(sample.path), [policy], list(Purpose))
    return [replace(one, output=sample.title + one.suffix) for one in called]


def _hopeless(routine: Routine) -> str:
    """Why the routine would fail on every file. Empty if it might work."""
    reasons = [
        command.fault
        or ("" if programs.program(command.program).find() else f"{command.program} is not installed")
        for command in routine.commands
    ]
    return f"{reasons[0]}." if reasons and all(reasons) else ""
