"""Checks that the chosen way of confirming an ingest can work, and that any ingest log is readable and current."""

import os
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from itertools import combinations
from pathlib import Path

from dpxpres.archive.ingest_log import parsers, scanner
from dpxpres.config import Settings
from dpxpres.formats import checksum_files
from dpxpres.pipeline.doctor import places, setup
from dpxpres.pipeline.doctor.findings import Diagnosis, fault, note, ok, problem
from dpxpres.system.errors import DpxpresError, StorageError, printable
from dpxpres.system.s3 import S3Path
from dpxpres.system.units import count_text, duration_text
from dpxpres.tree import volumes
from dpxpres.tree.layout import Layout, Place

_PATTERN = "log pattern"
_MOST_SHOWN = 3


def mounts(settings: Settings, layout: Layout) -> Iterator[Diagnosis]:
    for key, folder in (("ingest_dir", settings.ingest_dir), ("checksum_dir", settings.checksum_dir)):
        try:
            if folder.is_dir():  # The check of permissions reports a missing one.
                volumes.require_present(layout, key, folder)
        except StorageError as error:
            yield problem(key, error.problem, error.cure)


def way(settings: Settings, layout: Layout) -> Iterator[Diagnosis]:
    if settings.make_copies:
        yield from places.for_copies(settings, layout)
    elif settings.confirm_by == "copies":
        yield from _copy_dirs(settings, layout)
    elif settings.confirm_by == "command":
        assert settings.confirm_command is not None
        yield setup.program_of(settings, settings.confirm_command)
    elif settings.confirm_by == "operator":
        yield ok("confirmation", "Frames are kept until an operator runs `dpxpres confirm`.")
    elif settings.ingest_log_pattern and settings.ingest_log.is_file() and settings.ingest_log.stat().st_size:
        yield from _pattern(settings, re.compile(settings.ingest_log_pattern))
    else:
        yield from log(settings, layout)


def _copy_dirs(settings: Settings, layout: Layout) -> Iterator[Diagnosis]:
    present = []
    ours = [settings.ingest_dir, *(folder for folder in layout.operator_folders if folder != layout.qc_files)]
    for folder in dict.fromkeys(settings.copy_dirs):
        if isinstance(folder, S3Path):
            try:
                folder.is_dir()
                yield ok("copy_dirs", f"{folder} can be listed.")
            except DpxpresError as error:
                yield problem("copy_dirs", error.problem, error.cure)
        elif not os.path.isdir(folder) or volumes.is_unmounted(layout, folder):
            yield note("copy_dirs", f"{folder} is not mounted now, so its copies wait until it is.")
        elif not os.access(folder, os.R_OK | os.X_OK):
            yield problem("copy_dirs", f"{folder} cannot be listed.", "Give this user access to it.")
        elif any(one.exists() and up.samefile(one) for one in ours for up in (folder, *folder.resolve().parents)):
            text = f"{folder} is within the ingest folder or dpxpres's own folders, so nothing in it is a copy."
            yield problem("copy_dirs", text, "Name the folder where the archive keeps its copies.")
        else:
            present.append(folder)
            yield ok("copy_dirs", f"{folder} can be listed.")
    for one, other in combinations(present, 2):
        if one.samefile(other):
            yield problem("copy_dirs", f"{one} and {other} are the same folder.", "Name two separate places.")


def _pattern(settings: Settings, pattern: re.Pattern[str]) -> Iterator[Diagnosis]:
    lines = [parsers.plain(line) for line in scanner.every_line(settings.ingest_log, only_the_last=True)]
    matches = [match for match in map(pattern.search, lines) if match and match["file"]]
    tried = f"the last {count_text(len(lines), 'line')} of {settings.ingest_log}"
    if not matches:
        last = f" The last is `{printable(lines[-1][:200])}`." if lines else ""
        cure = "Correct ingest_log_pattern, unless the log has no success yet."
        yield problem(_PATTERN, f"It matches none of {tried}.{last}", cure)
        return
    yield ok(_PATTERN, f"It matches {len(matches):,} of {tried}.")
    for match in matches[-_MOST_SHOWN:]:
        checksum = match.groupdict().get("checksum")
        text = f"`{printable(match.string[:200])}` names the file {printable(parsers.file_name(match))}"
        if not parsers.is_success(match):
            yield note(
                _PATTERN,
                f"{text}, but would confirm nothing.",
                "A pattern must match the whole name, cover the whole line, and spell out any word such as "
                "`not` or `error`.",
            )
        elif not checksum:
            yield ok(_PATTERN, f"{text}.")
        elif reported := checksum_files.parse(checksum):
            yield ok(_PATTERN, f"{text}, with {reported}.")
            if reported.algorithm not in settings.checksums and match is matches[-1]:
                yield note("checksums", "The log gives SHA-256s, and none is taken.", "Set it to [md5, sha256].")
        else:
            cure = "Have the group `checksum` match an MD5 or a SHA-256, or take the group out."
            yield problem(_PATTERN, f"{text}, but `{printable(checksum[:80])}` is no checksum.", cure)


_SUBJECT = "ingest log"
_FRESH_SECONDS = 2 * 86400  # It is copied in once a day, and time zones explain another.
_CURE = "Have the ingest system's log copied there every day, or set ingest_log or confirm_by."


def log(settings: Settings, layout: Layout) -> Iterator[Diagnosis]:
    """A missing or stale log is only a note until it delays a deletion, since a new tree starts without one."""
    path, overdue = settings.ingest_log, _overdue(layout)
    effect = f" It holds up the deletion of {count_text(overdue, 'sequence')}." if overdue else ""
    if not path.parent.is_dir():
        yield problem(_SUBJECT, f"Its folder {path.parent} is missing.", "Mount its volume, or set ingest_log.")
    elif not path.exists() or path.stat().st_size == 0:
        text = f"{path} is {'empty' if path.exists() else 'missing'}, and no frames are deleted without it."
        yield fault(overdue > 0, _SUBJECT, text + effect, _CURE)
    elif (newest := _newest(path)) is None:
        parsers.require_a_readable_line(path)  # Its error says what is wrong with a file that is no log at all.
        yield problem(_SUBJECT, f"None of the last lines of {path} can be read.", _CURE)
    elif (age := time.time() - newest.timestamp()) > _FRESH_SECONDS:
        yield fault(overdue > 0, _SUBJECT, f"The last line of {path} is {duration_text(age)} old.{effect}", _CURE)
    elif age < -_FRESH_SECONDS:
        text = f"The last line of {path} is dated {newest:%Y-%m-%d}, in the future, so it proves nothing."
        yield note(_SUBJECT, text, "Set the clocks of this machine and of the ingest system.")
    else:
        yield ok(_SUBJECT, f"{path} can be read, and its last line is {duration_text(age)} old.")


def _newest(log: Path) -> datetime | None:
    for line in reversed(list(scanner.every_line(log, only_the_last=True))):
        with suppress(ValueError):
            return parsers.fields_of(line).times[0]
    return None


def _overdue(layout: Layout) -> int:
    count = 0
    for name in layout.names(Place.COMPLETED):
        with suppress(FileNotFoundError):
            count += time.time() - layout.sequence(Place.COMPLETED, name).lstat().st_ctime > _FRESH_SECONDS
    return count
