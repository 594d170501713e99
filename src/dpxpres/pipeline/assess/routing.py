"""Completes an assessment: chooses between FFV1 and TAR, and says why."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from dpxpres.config import Settings
from dpxpres.containers import choice
from dpxpres.containers.interface import Source
from dpxpres.pipeline import qc_page
from dpxpres.pipeline.assess import description
from dpxpres.qc import policies, survey
from dpxpres.qc.survey import Surveyed
from dpxpres.system.errors import ToolError, some_of
from dpxpres.system.threads import meanwhile
from dpxpres.system.units import count_text, size_text
from dpxpres.tools import mediaconch
from dpxpres.tools.mediaconch import PolicyVerdict
from dpxpres.tree import findings
from dpxpres.tree.context import Context
from dpxpres.tree.findings import Check, Level
from dpxpres.tree.inventory import Inventory
from dpxpres.tree.layout import Place
from dpxpres.tree.record import Assessment, Decisions, Record, Route, now
from dpxpres.tree.records import ROUTE_AT


def choose_route(
    context: Context,
    place: Place,
    record: Record,
    listed: Inventory,
    surveys: Sequence[Surveyed],
    owed_checksums: tuple[str, ...],
) -> Record:
    folder = context.layout.sequence(place, record.name)
    frames = examples(surveys)
    with meanwhile(lambda _: policies.judge(context.settings, folder, frames)) as checking:  # Mostly a wait.
        described = description.save(context, record, folder, listed, surveys)
        judged = checking.result()
    versions = {"MediaConch": mediaconch.version()} if judged else {}
    assessment = replace(
        assessment_of(
            context.settings, place, source_of(folder, listed, record), record.decisions, surveys, judged
        ),
        puid=described.puid,
        format_name=described.format_name,
        versions=versions | described.versions,
        owed_checksums=owed_checksums,
    )
    reason = assessment.reason
    formats = some_of(sorted({scan.format for scan in assessment.scans}), 3, "; ")
    destination = f"TAR: {reason}" if reason else "FFV1"
    text = (
        f"{count_text(assessment.frames, 'frame')} in {count_text(len(surveys), 'scan')} ({formats or 'none'}), "
        f"{size_text(listed.size)}, goes to {destination}."
    )
    if assessment.policy_failures and not reason:
        text += f" It was put in {place.label} although {_failing(judged)}."
    context.note(f"{record.name}: {text}")
    record = replace(record, assessment=assessment, frames_expected=assessment.frames).noting("assessed", text)
    warned = findings.at_level(Level.WARN, record.findings, context.settings)
    for finding in warned:
        context.note(f"{record.name}: {finding.text}")
    for warning in (*(finding.text for finding in warned), *described.warnings):
        record = record.noting("warning", warning)
    qc_page.write(context, place, record)
    return record


def examples(surveys: Sequence[Surveyed]) -> list[str]:
    """The frames for a policy to judge. One speaks for its scan, since every header was compared with it."""
    found = {(s.scan.folder, s.summary.format): s.intact_frames[0].path for s in surveys if s.intact_frames}
    return list(found.values())


def assessment_of(
    settings: Settings,
    place: Place,
    source: Source,
    decisions: Decisions,
    surveys: Sequence[Surveyed],
    judged: Mapping[str, PolicyVerdict],
) -> Assessment:
    """The route and the class, without the format's ID. `judged` has the policy's verdicts on `examples`."""
    listed, reason = (
        source.inventory,
        _reason_for_tar(settings, place, source, decisions, surveys, _failing(judged)),
    )
    return Assessment(
        now(),
        listed.fingerprint,
        listed.size,
        len(listed.files),
        tuple(surveyed.summary for surveyed in surveys),
        survey.kind(surveys),
        Route.TAR if reason else Route.FFV1,
        reason,
        tuple(_failures(judged).values()) if judged else None,
        None,
        "",
        {},
    )


def _failures(judged: Mapping[str, PolicyVerdict]) -> dict[str, str]:
    return {frame: f"{frame}: {'; '.join(one.failures)}" for frame, one in judged.items() if not one.passed}


def _failing(judged: Mapping[str, PolicyVerdict]) -> str:
    failed = _failures(judged)
    return f"it fails the {policies.name(failed)}: {some_of([*failed.values()], 3)}" if failed else ""


def source_of(folder: Path, listed: Inventory, record: Record) -> Source:
    """For an assessed sequence, so any gap in it has been let through."""
    has_gaps = record.has_finding(Check.GAP) or bool(record.decisions.accepted_gaps)
    return Source(folder, listed, has_gaps, record.decisions.fps, record.findings)


def _reason_for_tar(
    settings: Settings,
    place: Place,
    source: Source,
    decisions: Decisions,
    surveys: Sequence[Surveyed],
    failing: str,
) -> str:
    """Why it goes to TAR, or "" for FFV1. An operator who drags a folder onto a route overrules the policy."""
    if decisions.tar:
        return "an operator chose it"
    if any(surveyed.faults for surveyed in surveys):
        return "FFV1 cannot carry its faulty frames"
    if failing and not (decisions.put_on_ffv1_route and ROUTE_AT.get(place) is Route.FFV1):
        return failing
    if decisions.put_on_tar_route:
        return "it was put on that route"
    try:
        engines = choice.ffv1_engines(settings, decisions.engine)
    except ToolError:  # A missing program is for `rawcook` to report, and no reason for TAR.
        engines = choice.ffv1_engines(settings, "builtin")
    return choice.obstacle(engines, source) or ""
