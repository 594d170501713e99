"""`confirm_by: log`: reads the log once for all the files in question, and answers for each.

The hand-over notes the lines that the log already has for the file's name. Each `clean-up` then adds any others to
the record, as the log may be rotated away, and answers from those.
"""

import os
import re
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

from dpxpres.archive import checksums, ingest_folder
from dpxpres.archive.answers import Answer, Doubtful, Waiting
from dpxpres.archive.ingest_log import extracts, judge, parsers, rotation, scanner
from dpxpres.archive.ingest_log.judge import CLOCKS_APART, quoted
from dpxpres.archive.ingest_log.names import Names
from dpxpres.archive.observations import PERSONS
from dpxpres.config import Settings
from dpxpres.formats import checksum_files
from dpxpres.system import listings
from dpxpres.system.errors import DpxpresError, FormatError, explain
from dpxpres.tree import volumes
from dpxpres.tree.context import Context, NotYet
from dpxpres.tree.record import Confirmation, HandOver, Heard, LogAtHandOver, Record, Says, Whose, now
from dpxpres.tree.records import QUEUE

_GRACE = timedelta(days=2)  # The log is copied in once a day, so a new tree has none for a while.
_REREAD_SECONDS = 60  # At most, between two readings of a log that changes and is slow to read.
_QUICK_SECONDS = 1
_NOT_SEEN = "not seen by ingest."

_LinesWith = Callable[[Path, Names], Iterable[tuple[str, bool]]]
_no_log_until: dict[Path, float] = {}  # By the root of a tree with many records, none of which tells of a log.


@dataclass
class LinesHeard:
    """What the log says of each file, in order."""

    lines: dict[str, list[Heard]] = field(default_factory=dict)
    cut_short: set[str] = field(default_factory=set)  # The files whose last line is still being written.
    has_a_log: bool = False


def search(
    settings: Settings,
    owners: Mapping[str, str],
    since: datetime,
    *,
    older: bool = False,
    lines_with: _LinesWith | None = None,
) -> LinesHeard:
    """Read the log and its rotations since that time. `owners` is as for `Names`.

    A rotation that cannot be read may hold a refusal, so it is an error. With `older`, the earlier ones are read
    too, where they can be.
    """
    log, names, found = settings.ingest_log, Names(owners), LinesHeard()
    changed_since, read = (since - CLOCKS_APART).timestamp(), dict[Path, dict[str, list[Heard]]]()
    # The log itself comes first, and the files are listed again, so that a rotation meanwhile hides no line.
    while set(listed := rotation.files(log, 0 if older else changed_since)) - read.keys():
        for path in (path for path in reversed(listed) if path not in read):
            try:
                read[path] = _search_file(settings, path, names, found.cut_short, lines_with or scanner.lines_with)
            except (FormatError, FileNotFoundError):
                if path in rotation.files(log, changed_since):
                    raise
                read[path] = {}
    ordered: dict[str, dict[str, Heard]] = defaultdict(dict)
    for path in listed:
        for file, lines in read[path].items():
            for line in lines:  # Dated copies of the log repeat a line.
                ordered[file].pop(line.digest, None)
                ordered[file][line.digest] = line
    found.lines = {file: judge.thinned(list(lines.values())) for file, lines in ordered.items()}
    found.has_a_log = bool(read)
    return found


def _search_file(
    settings: Settings, path: Path, names: Names, cut_short: set[str], lines_with: _LinesWith
) -> dict[str, list[Heard]]:
    pattern, harmless, is_current = settings.ingest_log_pattern, _harmless(settings), path == settings.ingest_log
    parser = (
        parsers.PatternParser(names, harmless, re.compile(pattern))
        if pattern
        else parsers.BfiParser(names, harmless)
    )
    found: dict[str, list[Heard]] = defaultdict(list)
    for written, is_ended in lines_with(path, names):
        for file, line in parser.read(written):
            if is_current and not is_ended and _may_grow(line, path, settings):
                cut_short.add(file)
                continue
            found[file].append(line)
            if len(found[file]) % (10 * judge.MOST_KEPT) == 0:
                found[file] = judge.thinned(found[file])
    if not pattern and (is_current or found):
        parsers.require_a_readable_line(path)
    return found


def _harmless(settings: Settings) -> re.Pattern[str] | None:
    return re.compile(settings.ingest_log_harmless) if settings.ingest_log_harmless else None


def _may_grow(last: Heard, log: Path, settings: Settings) -> bool:
    """Whether a last line with no line ending may be only the start of one."""
    is_broken = last.says is Says.UNCLEAR or (last.checksum and checksum_files.parse(last.checksum) is None)
    return bool(is_broken) or time.time() - log.stat().st_ctime < settings.settle_seconds


def _owners(hand_overs: Iterable[HandOver]) -> dict[str, str]:
    return {name: sent.file.name for sent in hand_overs for name in (sent.file.name, sent.target.name)}


def with_earlier_lines(context: Context, record: Record, intent: HandOver) -> HandOver:
    """The hand-over, with the lines that the log already has for its file's name."""
    settings, lines_with = context.settings, partial(extracts.lines_with, queued=partial(_queued, context))
    try:  # A line with no date could turn up later from any old rotation, and look new.
        found = search(
            settings, _owners([intent]), intent.at, older=bool(settings.ingest_log_pattern), lines_with=lines_with
        )
    except (OSError, DpxpresError):
        return replace(intent, log=LogAtHandOver.UNREADABLE)
    if found.has_a_log:
        _no_log_until.pop(context.layout.root, None)
    state = LogAtHandOver.READ if found.has_a_log else LogAtHandOver.ABSENT
    if intent.file.name in found.cut_short:
        state = LogAtHandOver.UNREADABLE
    elif (
        settings.ingest_log_pattern
        and not (found.has_a_log or settings.ingest_log.exists())
        and _had_a_log(context)
    ):
        state = LogAtHandOver.NOT_RECORDED  # It may come back, with its old lines.
    lines = found.lines.get(intent.file.name, ())
    ours = (line for line in lines if judge.whose(line, settings.ingest_dir, record.key) is not Whose.ANOTHERS)
    return replace(intent, log=state, lines_before=tuple(line.digest for line in ours))


def _queued(context: Context) -> dict[str, str]:
    names = (name for place in QUEUE.values() for name in context.layout.names(place))
    return {file: file for name in names for file in (name, f"{name}.mkv", f"{name}.tar")}


def _had_a_log(context: Context) -> bool:
    """Whether a log may ever have been read for a sequence in the tree, or for the one that finished last."""
    records, began = context.records, time.monotonic()
    if began < _no_log_until.get(context.layout.root, began):
        return False
    try:
        known = [*map(records.load, records.names())]
        if finished := records.finished():
            known.append(records.load_finished(max(finished, key=lambda one: one.stamp)))
    except (FormatError, PermissionError):
        return True
    sent = (record.hand_over for record in known if record and record.hand_over)
    had_one = any(one.log is LogAtHandOver.READ or one.heard for one in sent)
    if not had_one and len(known) + len(finished) >= listings.FEWEST_KEPT:
        _no_log_until[context.layout.root] = listings.kept_until(began)
    return had_one


class IngestLog:
    """An `Archive` for the sequences of those names. One reading also serves those that were lately `deleted`."""

    def __init__(
        self, context: Context, names: Sequence[str], since: datetime | None = None, deleted: Sequence[Record] = ()
    ) -> None:
        self._context, self._settings, waiting = context, context.settings, list[HandOver]()
        for name in names:
            with suppress(DpxpresError, OSError):  # Its own turn reports that.
                if (record := context.records.load(name)) and record.hand_over:
                    waiting.append(record.hand_over)
        self._owners = {file: file for name in names for file in (f"{name}.mkv", f"{name}.tar")}
        trusted = (record.name for record in deleted if not record.hand_over)
        self._owners |= {file: file for name in trusted for file in (f"{name}.mkv", f"{name}.tar")}
        self._owners |= _owners([*waiting, *(record.hand_over for record in deleted if record.hand_over)])
        self._waits_since = min((sent.at for sent in waiting), default=now())
        self._since = min(self._waits_since, since or now())
        self._look()

    def _look(self) -> None:
        log, began = self._settings.ingest_log, time.monotonic()
        self.stamp, self.found, self.is_legible = rotation.stamp(log), LinesHeard(), False
        self.fault: DpxpresError | None = None
        self._in_ingest_folder: dict[object, str] | None = None
        try:
            self.found, self.is_legible = search(self._settings, self._owners, self._since), True
        except (OSError, DpxpresError) as error:
            self.fault = explain(error)
        if self.is_legible and not self.found.has_a_log and now() - self._waits_since > _GRACE:
            problem = f"The ingest log {log} is {'empty' if log.exists() else 'missing'}, so it confirms nothing."
            self.fault = FormatError(
                problem, "Copy it there, or set ingest_log or confirm_by.", about="ingest_log"
            )
        took = time.monotonic() - began
        self._is_fresh_until = began + took + _REREAD_SECONDS * (took > _QUICK_SECONDS)

    def ask(self, record: Record) -> tuple[Record, Answer]:
        learnt, answer = self._answer(record)
        # Deleting takes hours, and a refusal may have been logged meanwhile.
        is_stale = isinstance(answer, Confirmation) and time.monotonic() >= self._is_fresh_until
        if is_stale and rotation.stamp(self._settings.ingest_log) != self.stamp:
            self._look()
            return self._answer(learnt)
        return learnt, answer

    def _answer(self, record: Record) -> tuple[Record, Answer]:
        sent, stored = record.hand_over, record.confirmation
        if sent is None or record.output is None:  # The log alone was trusted, and its deletion has begun.
            return record, stored or Waiting(_NOT_SEEN)
        heard = self._all_heard(record, sent)
        record = replace(record, hand_over=replace(sent, heard=tuple(heard)))
        rests_on_the_log, digests = self._is_relied_on(stored), [line.digest for line in heard]
        if stored and not rests_on_the_log and stored.last_heard in digests:  # A person overruled those.
            heard = heard[digests.index(stored.last_heard) + 1 :]
        ours = [line for line in heard if line.whose is not Whose.ANOTHERS]
        was_confirmed = any(event.kind == "confirmed" and event.at >= sent.at for event in record.history)
        # Copies and a command do not wait for ingest, which may well be still at work on the file.
        was_confirmed = stored.by in ("log", *PERSONS) if stored else was_confirmed and rests_on_the_log
        if bad_news := judge.bad_news(ours, was_confirmed=was_confirmed):
            return record, bad_news
        if rests_on_the_log and sent.file.name in self.found.cut_short:
            return record, Waiting("the ingest log's last line on it is cut short.")
        if rests_on_the_log and not self.is_legible:
            return record, Waiting("the ingest log cannot be read.")
        successes = [line for line in ours if line.says is Says.INGESTED]
        # A line with no checksum does not undo one that has the wrong checksum.
        last = next((line for line in reversed(successes) if line.checksum), successes[-1] if successes else None)
        if last is None:
            return record, stored or _no_success(heard)
        record, answer = self._weigh(record, last, ours)
        if stored and (isinstance(answer, Confirmation) or (isinstance(answer, Waiting) and not answer.withdraws)):
            return record, stored
        return record, replace(answer, last_heard=digests[-1]) if isinstance(answer, Confirmation) else answer

    def require_all_its_news(self, record: Record) -> None:
        """However the file was confirmed, what cannot be read of the log may be bad news of it."""
        log, stored = self._settings.ingest_log, record.confirmation
        if not self.is_legible:
            problem = "confirmed, but the ingest log cannot be read, and may hold bad news."
            raise NotYet(problem, f"Mend {log} and its rotations, or move away the one that is at fault.")
        if stored and record.hand_over and record.hand_over.file.name in self.found.cut_short:
            is_overruled = stored.by in PERSONS and log.stat().st_mtime <= stored.at.timestamp()
            if not is_overruled:
                raise NotYet("confirmed, but the ingest log's last line on it is cut short, and may be bad news.")

    def _is_relied_on(self, stored: Confirmation | None) -> bool:
        """Otherwise it is asked only for bad news."""
        return (stored.by if stored else self._settings.confirm_by) == "log"

    def _all_heard(self, record: Record, sent: HandOver) -> list[Heard]:
        """Lines are judged afresh, as the settings may have been corrected. Another's success stays another's."""
        shown = [line for line in self.found.lines.get(sent.file.name, ()) if line.digest not in sent.lines_before]
        if earlier := sent.earlier_line:
            shown = [line for line in shown if line.time is None or line.time > earlier]
        successes = {line.digest: line.whose for line in sent.heard if line.says is Says.INGESTED}
        heard = []
        for line in judge.merged(sent.heard, shown):
            is_whole = line.says is Says.REMARK and len(line.message) < parsers.SHOWN and line not in shown
            if is_whole and parsers.is_harmless(line.message, sent.file.name, _harmless(self._settings)):
                line = replace(line, says=Says.PROGRESS)
            known = successes.get(line.digest) if line.says is Says.INGESTED else None
            heard.append(replace(line, whose=known or judge.whose(line, self._settings.ingest_dir, record.key)))
        return judge.thinned(heard, [record.confirmation.last_heard] if record.confirmation else ())

    def _weigh(self, record: Record, success: Heard, lines: Sequence[Heard]) -> tuple[Record, Answer]:
        sent, output, stored = record.hand_over, record.output, record.confirmation
        assert sent is not None and output is not None
        said, ours = f"The ingest log says {quoted(success)}", f"Our file has the MD5 {output.md5}."
        answer: Answer = Confirmation(now(), success.time or now(), "log", f"{said}.", output.md5)
        if success.checksum:
            if (reported := checksum_files.parse(success.checksum)) is None:
                return record, Doubtful(f"{said}, and its checksum is no MD5 or SHA-256. {ours}")
            record, answer = checksums.judge(
                self._context, record, reported, "log", f"{said}. That gives", success.time
            )
        if not isinstance(answer, Confirmation) or not self._is_relied_on(stored) or (stored and record.deletion):
            return record, answer
        is_bfi = not self._settings.ingest_log_pattern
        if doubt := judge.doubt(sent, success, lines, is_bfi=is_bfi):
            return record, Doubtful(f"{said}, but {doubt}. {ours}")
        signs = (sent.target.name, sent.file.name, (output.size, sent.mtime_ns))
        if (is_bfi or success.says_deleted) and (waiting := self._still_there(success, signs, sent.target)):
            return record, waiting
        return record, answer

    def _still_there(self, success: Heard, signs: Sequence[object], target: Path) -> Waiting | None:
        """Look below the ingest folder for the file, by its name, or by its size and time if it was renamed."""
        top = self._settings.ingest_dir  # The tree may be mounted elsewhere than at the hand-over.
        volumes.require_present(self._context.layout, "ingest_dir", top)
        if self._in_ingest_folder is None:
            self._in_ingest_folder = _contents(top)
        for path in filter(None, (target, *map(self._in_ingest_folder.get, signs))):
            if os.path.lexists(path):
                return Waiting(
                    f"the ingest log says {quoted(success)}, but {path} is still there.", withdraws=True
                )
        return None

    def ask_without_record(self, name: str, since: datetime, *, was_confirmed: bool = False) -> Answer:
        """For `--trust-log`, which has only dates to go by. Any line against either of its files prevails."""
        answers: list[Answer] = []
        for file in (f"{name}.mkv", f"{name}.tar"):
            lines = [
                line
                for line in self.found.lines.get(file, ())
                if (since <= line.time <= now() + CLOCKS_APART if line.time else line.says is not Says.INGESTED)
                and judge.whose(line, self._settings.ingest_dir, None) is not Whose.ANOTHERS
            ]
            success = next((line for line in reversed(lines) if line.says is Says.INGESTED), None)
            if file in self.found.cut_short:
                answers.append(Waiting("the ingest log's last line on it is cut short."))
            elif success and success.time:
                proof = Confirmation(now(), success.time, "log", f"The ingest log says {quoted(success)}.", "")
                target = self._settings.ingest_dir / file
                answers.append(judge.bad_news(lines) or self._still_there(success, [file], target) or proof)
            elif lines:
                answers.append(judge.bad_news(lines, was_confirmed=was_confirmed) or _no_success(lines))
        against = [answer for answer in answers if not isinstance(answer, Confirmation)]
        return next(iter([*against, *answers]), Waiting(_NOT_SEEN))


def _no_success(heard: Sequence[Heard]) -> Waiting:
    if ours := [line for line in heard if line.whose is not Whose.ANOTHERS]:
        return Waiting(f"still being ingested: the log says {quoted(ours[-1])}.")
    if heard:
        elsewhere = f"{heard[-1].folder}, which is not our ingest folder"
        return Waiting(f"{_NOT_SEEN} The log's lines for that name are about {elsewhere}.")
    return Waiting(_NOT_SEEN)


def _contents(folder: Path) -> dict[object, str]:
    """Each path below a folder, by its name and by its size and time."""
    found: dict[object, str] = {}
    with suppress(FileNotFoundError), os.scandir(folder) as entries:
        for entry in entries:
            with suppress(FileNotFoundError):
                status = entry.stat(follow_symlinks=False)
                found[entry.name] = found[status.st_size, status.st_mtime_ns] = entry.path
                if entry.is_dir(follow_symlinks=False) and not ingest_folder.is_the_servers(entry.name):
                    found |= _contents(Path(entry.path))
    return found
