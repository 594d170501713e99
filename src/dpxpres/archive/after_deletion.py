"""Files whose frames are deleted: looks at their copies while ours is still there, and finds any bad news."""

import os
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path

from dpxpres.archive.account import CopyAccount
from dpxpres.archive.observations import AUDIT, Observation
from dpxpres.system.errors import DpxpresError
from dpxpres.tree.record import Record
from dpxpres.tree.records import Records
from dpxpres.tree.stage_run import Run


def latest(records: Records, names: Collection[str], *, trusted_too: bool = False) -> dict[str, Record]:
    """The last finished record of each name, if it can be read and its frames were deleted.

    One that `--trust-log` deleted has no output and no hand-over.
    """
    finished = sorted(records.finished() if names else (), key=lambda one: one.stamp)
    found = {}
    for name, last in {one.name: one for one in finished if one.name in names}.items():
        with suppress(DpxpresError, OSError):  # `holdings` reports that.
            record = records.load_finished(last)
            if record and record.deletion and (trusted_too or (record.output and record.hand_over)):
                found[name] = record
    return found


def names_in(ingest_dir: Path) -> set[str]:
    """The names of the sequences whose file or bag may be in the ingest folder."""
    with suppress(OSError):
        return {name for entry in os.listdir(ingest_dir) for name in (entry, os.path.splitext(entry)[0])}
    return set()


def is_still_there(record: Record) -> bool:
    """Whether this very file is in the ingest folder. Another root may have handed over one of the same name."""
    sent, output = record.hand_over, record.output
    assert sent is not None
    try:
        status = sent.file.lstat()
    except OSError:
        return False
    is_as_old = status.st_mtime_ns == sent.mtime_ns if sent.mtime_ns else status.st_mtime <= sent.at.timestamp()
    return output is not None and status.st_size == output.size and is_as_old


def look_again(run: Run) -> None:
    """While our own file is in the ingest folder, a lost copy can still be made again from it."""
    context = run.context
    account = CopyAccount(context.layout, context.storage)
    for name, record in latest(context.records, names_in(context.settings.ingest_dir)).items():
        if is_still_there(record):
            from dpxpres.archive.looking import CopyLook

            with run.guard(name):
                # Every idle run comes here, so buckets, whose requests are slow and paid for, are left to `audit`.
                CopyLook(context, account, record).at_known_copies(in_buckets=False)
                account.save()


def bad_news(records: Records, account: CopyAccount) -> Iterator[tuple[Record, Observation]]:
    """What has come since each deletion and still stands. `audit` reports its own."""
    pages = filter(None, map(account.read, account.paths_with_bad_news()))
    for record in latest(records, {Path(page.name).stem for page in pages}, trusted_too=True).values():
        assert record.deletion is not None
        yield from ((record, news) for news in account.of(record).bad_news(record.deletion.at) if news.by != AUDIT)
