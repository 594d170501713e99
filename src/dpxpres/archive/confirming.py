"""Finds out whether the archive has a file that was handed over, and stores the confirmation."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from dpxpres.archive.account import CopyAccount
from dpxpres.archive.answers import Answer, Archive, Changed, Differs, Doubtful, Refused, Waiting
from dpxpres.archive.ingest_folder import IngestFolder
from dpxpres.archive.ingest_log import rotation
from dpxpres.archive.looking import CopyLook
from dpxpres.archive.observations import OWN_FILE, PERSONS, Observation, Outcome, Standing
from dpxpres.formats import checksum_files
from dpxpres.system.errors import DpxpresError
from dpxpres.tree.context import Context, NotYet
from dpxpres.tree.holds import Reason
from dpxpres.tree.layout import Place
from dpxpres.tree.names import Part
from dpxpres.tree.record import Confirmation, HandOver, Record, now

_HOLDS = {
    Refused: Reason.INGEST_REFUSED,
    Doubtful: Reason.DOUBTFUL_CONFIRMATION,
    Differs: Reason.COPY_DIFFERS,
    Changed: Reason.FILE_CHANGED,
}
_WORDS = {Refused: Outcome.MISSING, Doubtful: Outcome.DOUBTED, Differs: Outcome.FAILED}


def prepare(context: Context, record: Record, intent: HandOver) -> HandOver:
    """Add what must be known from before a hand-over, to tell news of this file from news of an earlier one."""
    if rotation.is_heard(context.settings):
        from dpxpres.archive.ingest_log import reader

        intent = reader.with_earlier_lines(context, record, intent)
    return replace(intent, name_used_before=bool(intent.lines_before) or _name_was_used(context, record))


def begin_to_watch(context: Context, record: Record) -> None:
    """Note the size and times with which our file has just arrived in the ingest folder."""
    account = CopyAccount(context.layout, context.storage)
    with suppress(DpxpresError, OSError):  # `clean-up` then reads the file, and reports what is wrong.
        CopyLook(context, account, record).at_own_file(just_sent=True)
        account.save()


def _name_was_used(context: Context, record: Record) -> bool:
    assert record.output is not None
    file_name, md5 = record.output.file_name, record.output.md5
    for earlier in context.records.gone_to_ingest(Part.of(record.name).film):
        if earlier.name == record.name and (earlier.output is None or earlier.output.file_name == file_name):
            return True
    # Another root may share this folder, and a lost record leaves its files.
    checksum = checksum_files.path_for(context.settings.checksum_dir, file_name, "md5")
    return checksum_files.is_of_another_file(checksum, md5) or os.path.lexists(f"{checksum}.earlier")


def _archive_for(context: Context, way: str, names: Sequence[str], account: CopyAccount) -> Archive:
    from dpxpres.archive import answers, by_command, by_copies
    from dpxpres.archive.ingest_log.reader import IngestLog

    match way:
        case "copies":
            return by_copies.Copies(context, names, account)
        case "command":
            return by_command.Repository(context)
        case "operator":
            return answers.Operator()
    return IngestLog(context, names)


class Inquiry:
    """Asks about the sequences of one run, and holds each answer against the account of copies."""

    def __init__(self, context: Context, names: Sequence[str], log: Archive | None = None) -> None:
        """`log` is the ingest log, where it has been read already."""
        self._context, self._names = context, names
        self.account = CopyAccount(context.layout, context.storage)
        self._ingest_folder = IngestFolder(context.settings.ingest_dir)
        self._archives: dict[str, Archive] = {"log": log} if log else {}
        self.has_a_log = bool(log) or rotation.is_heard(context.settings)

    def archive(self, way: str = "") -> Archive:
        """By default, the way that `confirm_by` chooses."""
        context, way = self._context, way or self._context.settings.confirm_by
        if way not in self._archives:
            self._archives[way] = _archive_for(context, way, self._names, self.account)
        return self._archives[way]

    def look(self, record: Record) -> CopyLook:
        return CopyLook(self._context, self.account, record, ingest_folder=self._ingest_folder)

    def ask(self, record: Record) -> tuple[Record, Answer]:
        """Ask again, in the way that confirmed it. What is learnt is stored only by `take`."""
        self.look(record).at_all_that_is_known()
        way = self._way(record.confirmation)
        learnt, refusal = (record, None) if way == "log" else self._ask_the_log_for_bad_news(record)
        if refusal:
            return learnt, refusal
        learnt, answer = self.archive(way).ask(learnt)
        if record.output is None or record.hand_over is None:
            return learnt, answer
        self._hear(record, way, answer)
        return learnt, _in_the_light_of(self.account.of(record), answer)

    def _ask_the_log_for_bad_news(self, record: Record) -> tuple[Record, Answer | None]:
        """The log's bad news counts, in whatever way the file is confirmed."""
        if not (self.has_a_log and record.output and record.hand_over):
            return record, None
        learnt, answer = self.archive("log").ask(record)
        if not isinstance(answer, Confirmation | Waiting):
            self._hear(record, "log", answer)
            return learnt, answer
        is_relied_on = self._way(record.confirmation) == "log"
        if isinstance(answer, Waiting):
            return learnt, answer if is_relied_on and answer.withdraws else None
        if answer.by == "log" and any(news.by == "log" for news in self.account.of(record).bad_news()):
            self._hear(record, "log", answer)
        return learnt, None

    def _way(self, stored: Confirmation | None) -> str:
        settings = self._context.settings
        can_be_asked = {"log": True, "command": settings.confirm_command, "copies": settings.copy_dirs}
        return stored.by if stored and can_be_asked.get(stored.by) else settings.confirm_by

    def _hear(self, record: Record, way: str, answer: Answer) -> None:
        if isinstance(answer, Confirmation):
            if answer != record.confirmation:
                self.account.hear(record, answer.by, Outcome.CONFIRMED, answer.evidence)
        elif not isinstance(answer, Waiting) and way != "copies":  # That way's news is about single copies.
            self.account.hear(record, way, _WORDS[type(answer)], answer.problem)

    def require_a_legible_log(self, record: Record) -> None:
        from dpxpres.archive.ingest_log.reader import IngestLog

        if self.has_a_log and isinstance(log := self.archive("log"), IngestLog):
            log.require_all_its_news(record)

    def require_no_objection(self, place: Place, record: Record) -> None:
        """A last look before the deletion, as comparing the frames may have taken hours."""
        look = self.look(record)
        look.at_all_that_is_known()
        if not record.deletion:
            look.for_decay()
        self.has_a_log = self.has_a_log or rotation.is_heard(self._context.settings)
        learnt, answer = self._ask_the_log_for_bad_news(record)
        if not answer and (objection := self.account.objection(record)):
            answer = _against(objection)
        if answer:
            self.take(place, record, learnt, answer)
        self.account.save()
        self.require_a_legible_log(record)

    def take(self, place: Place, stored: Record, learnt: Record, answer: Answer) -> Record:
        """Store an answer. Returns the confirmed record, or raises NotYet or NewlyHeld."""
        context = self._context
        if stored.output and stored.hand_over:
            self.account.add(stored)  # Whatever an earlier release kept in the record alone.
            learnt = replace(learnt, copies=())
        self.account.save()
        if isinstance(answer, Confirmation):
            if answer != stored.confirmation:
                learnt = replace(learnt, confirmation=answer).noting("confirmed", answer.evidence)
        elif stored.confirmation and (not isinstance(answer, Waiting) or answer.withdraws):
            why = f"It {answer.reason}" if isinstance(answer, Waiting) else answer.problem
            learnt = replace(learnt, confirmation=None).noting("unconfirmed", why)
        if learnt.confirmation != stored.confirmation and learnt.output and learnt.assessment:
            learnt = replace(learnt, premis_is_behind=True)
        if learnt != stored:
            context.records.save(learnt)
        if learnt.premis_is_behind:
            from dpxpres.archive import sidecars

            sidecars.update_premis(context, learnt)
            learnt = context.records.save(replace(learnt, premis_is_behind=False))
        if not isinstance(answer, Confirmation | Waiting):
            raise context.hold(place, stored.name, _HOLDS[type(answer)], answer.problem)
        context.lift(place, stored.name, *_HOLDS.values())
        if isinstance(answer, Waiting):
            raise NotYet(answer.reason, awaited=answer.awaited)
        return learnt


def _in_the_light_of(standing: Standing, answer: Answer) -> Answer:
    """A withdrawn confirmation holds its sequence while the objection lasts. A person's then counts again."""
    if isinstance(answer, Confirmation):
        return _against(objection) if (objection := standing.objection_to(answer)) else answer
    if not isinstance(answer, Waiting):
        return answer
    word = next((one for one in reversed(standing.words) if one.outcome is Outcome.CONFIRMED), None)
    if word and word.by != "copies":
        earlier = Confirmation(word.at, word.at, word.by, word.note, word.md5)
        if objection := standing.objection_to(earlier):
            return _against(objection)
        if word.by in PERSONS:
            return replace(earlier, at=now())
    own = standing.own_file
    return _against(own) if own and own.outcome.is_bad else answer


def _against(objection: Observation) -> Changed | Refused | Doubtful | Differs:
    if objection.by == OWN_FILE:
        return Changed(objection.sentence)
    if objection.outcome is Outcome.DOUBTED:
        return Doubtful(objection.sentence)
    is_refusal = objection.by == "log" or (objection.where is None and objection.outcome is Outcome.MISSING)
    return Refused(objection.sentence) if is_refusal else Differs(objection.sentence)
