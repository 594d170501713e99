"""`confirm`: records that the archive has a sequence's file, whatever `confirm_by` says."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from dpxpres.archive import after_deletion, checksums, copies, locations
from dpxpres.archive.account import CopyAccount
from dpxpres.archive.answers import Differs, Refused, Waiting
from dpxpres.archive.confirming import Inquiry
from dpxpres.archive.looking import CopyLook
from dpxpres.archive.observations import Outcome
from dpxpres.formats.checksum_files import Reported
from dpxpres.system.errors import DpxpresError, VerificationError
from dpxpres.tree import access
from dpxpres.tree.context import Context
from dpxpres.tree.layout import DONE
from dpxpres.tree.record import Confirmation, Output, Record, now

_Proof = Callable[[CopyLook, Output], tuple[Record, Confirmation]]
_NOTHING_CONFIRMED = "Nothing is confirmed."


def on_trust(context: Context, name: str) -> str:
    """Take the operator's word. Like `by_checksum` and `by_copy`, it returns what to tell the operator."""

    def prove(look: CopyLook, output: Output) -> tuple[Record, Confirmation]:
        own = look.standing.own_file
        if own and own.outcome.is_bad and own.where and own.where.path.exists():
            cure = "Have the archive's copy read with --copy, or remove the changed file first."
            raise VerificationError(own.sentence, f"{_NOTHING_CONFIRMED} {cure}")
        evidence = f"{access.user()} says that the archive has {output.file_name}, with the MD5 {output.md5}."
        return look.record, Confirmation(now(), now(), "operator", evidence, output.md5)

    return _overrule_the_log(context, name) or _confirm(context, name, prove)


def _overrule_the_log(context: Context, name: str) -> str | None:
    """For a folder that `--trust-log` deleted. With no checksum of its file, only a person's word will do."""
    if context.layout.places_of(name):
        return None
    record = after_deletion.latest(context.records, {name}, trusted_too=True).get(name)
    if record is None or record.output:
        return None
    account, evidence = Inquiry(context, [name]).account, f"{access.user()} says that the archive has its file."
    account.hear(record, "operator", Outcome.CONFIRMED, evidence)
    account.save()
    return f"{name}: {evidence} Its frames are already deleted."


def by_checksum(context: Context, name: str, reported: Reported) -> str:
    def prove(look: CopyLook, _output: Output) -> tuple[Record, Confirmation]:
        said = f"{access.user()} says that the archive reports"
        record, answer = checksums.judge(context, look.record, reported, "checksum", said)
        if isinstance(answer, Differs):
            look.account.hear(record, "checksum", Outcome.FAILED, answer.problem)
        if not isinstance(answer, Confirmation):
            raise VerificationError(
                answer.reason if isinstance(answer, Waiting) else answer.problem, _NOTHING_CONFIRMED
            )
        return record, answer

    return _confirm(context, name, prove)


def by_copy(
    context: Context,
    name: str,
    path: Path,
    label: str = "",
    *,
    searched: Path | None = None,
    account: CopyAccount | None = None,
) -> str:
    """`path` is the copy, or a folder that holds it at any depth. `searched` is where the caller found it."""
    folder = searched or (path if path.is_dir() else path.parent)

    def prove(look: CopyLook, output: Output) -> tuple[Record, Confirmation]:
        found = copies.find(path, [output.file_name]).get(output.file_name, []) if path.is_dir() else [path]
        faults = []
        for copy in found:
            if (fault := _fault_of(look, output, copy, folder, label)) is None:
                known = look.standing.copy_at(locations.of(copy, folder))
                assert known is not None
                evidence = f"{access.user()} had the copy {copy} read, and it has the MD5 {known.latest.md5}."
                evidence += f" It is{volume}." if (volume := known.labelled.on_which) else ""
                return look.record, Confirmation(now(), now(), "copy", evidence, output.md5)
            faults.append(fault)
        raise VerificationError(" ".join(faults[:5]) or f"{path} holds no {output.file_name}.", _NOTHING_CONFIRMED)

    return _confirm(context, name, prove, account)


def _fault_of(look: CopyLook, output: Output, copy: Path, folder: Path, label: str) -> str | None:
    if not copies.is_file(copy):
        return f"{copy} is absent, or is no ordinary file."
    if why := copies.why_no_copy(look.context, look.record, copy):
        return f"{copy} is no copy: {why}."
    where = replace(locations.of(copy, folder), given_label=label)
    seen = look.read(where, "copy", copy, waits=False)
    # A file of another name that differs was never a copy: its path was mistyped.
    if seen.outcome is Outcome.PROVED or copy.name == output.file_name or look.standing.copy_at(where):
        look.keep(seen)
    return None if seen.outcome is Outcome.PROVED else seen.note


def _confirm(context: Context, name: str, prove: _Proof, account: CopyAccount | None = None) -> str:
    """A person's confirmation overrules all the bad news so far. After the deletion, it does only that."""
    with context.claim(name):
        places, record = context.layout.places_of(name), context.records.load(name)
        done = [place for place in places if place in DONE]
        if not places:
            record = after_deletion.latest(context.records, {name}).get(name)
        if not ((done or not places) and record and record.output and context.records.was_handed_over(record)):
            raise DpxpresError(
                f"No file of {name} is waiting to be confirmed.", f"`dpxpres status {name}` says more."
            )
        inquiry = Inquiry(context, [name])
        inquiry.account = account or inquiry.account
        look = inquiry.look(record)
        try:
            if done:
                look.at_own_file()
            look.at_known_copies()
            learnt, proof = prove(look, record.output)
        finally:
            inquiry.account.save()
        if done and inquiry.has_a_log:
            learnt, answer = inquiry.archive("log").ask(learnt)
            if isinstance(answer, Refused):
                inquiry.account.hear(record, "log", Outcome.MISSING, answer.problem)
        if learnt.hand_over and learnt.hand_over.heard:
            proof = replace(proof, last_heard=learnt.hand_over.heard[-1].digest)
        overruled = "".join(f" That overrules this: {one.sentence}" for one in look.standing.bad_news())
        inquiry.account.hear(record, proof.by, Outcome.CONFIRMED, proof.evidence)
        if done:
            inquiry.take(done[-1], record, learnt, proof)
        inquiry.account.save()
        context.write_log(context.layout.stage_log(context.stage), f"{name}: {proof.evidence}")
    days = context.settings.keep_days
    if not done:
        outcome = "Its frames are already deleted."
    elif math.isinf(days):
        outcome = "Its frames stay, as keep_days is `forever`."
    elif days:
        outcome = f"Its frames stay {proof.kept_for(days, now())}, and `clean-up` then deletes them."
    else:
        outcome = "The next `clean-up` deletes its frames."
    return f"{name}: {proof.evidence}{overruled} {outcome}"
