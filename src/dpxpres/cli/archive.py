"""Commands about the archive's copies: `confirm`, `where`, `holdings` and `audit`."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from dpxpres.cli.invocation import (
    Invocation,
    PathOrObject,
    complete_sequence,
    duration,
    examples,
    json_option,
    pass_invocation,
    scheduler_option,
    write_json,
    write_out,
)
from dpxpres.system import units
from dpxpres.system.errors import BusyError, DpxpresError, UsageError

if TYPE_CHECKING:
    from dpxpres.tree.context import Context

log = logging.getLogger(__name__)


@click.command(
    epilog=examples(
        "dpxpres confirm N_123456_01of02 --copy /mnt/ltfs",
        "dpxpres confirm --all --copy /mnt/usb --label 'Disk 12'",
        "dpxpres confirm N_123456_01of02 --checksum 9e107d9d372bb6826bd81d3542a419d6",
        "dpxpres confirm N_123456_01of02 --trust",
    )
)
@click.argument("name", required=False, shell_complete=complete_sequence)
@click.option("--copy", type=PathOrObject(exists=True), metavar="PATH",
              help="Read and compare the archive's copy: the file, or a folder that holds it.")  # fmt: skip
@click.option("--checksum", metavar="HEX", help="Compare the MD5 or SHA-256 that the repository reports.")
@click.option("--trust", is_flag=True, help="Take your word for it, and record who gave it.")
@click.option(
    "--all", "everything", is_flag=True, help="In place of NAME: every file that the --copy folder holds."
)
@click.option("--label", metavar="TEXT", help="What the --copy's tape or disk is called, if not by its own label.")
@click.option("--replacement", is_flag=True, help="The --copy was packed afresh, and stands for the lost file.")
@pass_invocation
def confirm(
    invocation: Invocation,
    name: str | None,
    trust: bool,
    copy: Path | None,
    checksum: str | None,
    everything: bool,
    label: str | None,
    replacement: bool,
) -> None:
    """Record that the archive has a sequence's file.

    `clean-up` then deletes its frames, once keep_days have passed. A copy or a checksum that does not
    match confirms nothing, and exits 1.
    """
    from dpxpres.formats import checksum_files
    from dpxpres.pipeline import run
    from dpxpres.pipeline.confirm import by_checksum, by_copy, on_trust
    from dpxpres.system.storage import Storage
    from dpxpres.tree.layout import Stage
    from dpxpres.tree.typed_names import sequence_named

    if [trust and not replacement, copy is not None, checksum is not None].count(True) != 1:
        raise click.UsageError("Give exactly one of --copy, --checksum and --trust.")
    if copy is None and (everything or replacement or label is not None):
        raise click.UsageError("--all, --label and --replacement go with --copy.")
    if everything == (name is not None) or (everything and replacement):
        raise click.UsageError("Give either a NAME or --all. --replacement needs a NAME.")
    if everything and copy and not copy.is_dir():
        raise click.BadParameter("give the folder at which the tape or disk is mounted.", param_hint="--copy")
    if label is not None and not (label.strip() and label.isprintable()):
        raise click.BadParameter("give one line of text.", param_hint="--label")
    label = (label or "").strip()
    reported = None if checksum is None else checksum_files.parse(checksum)
    if checksum is not None and reported is None:
        raise click.BadParameter(
            "give an MD5 of 32 hexadecimal digits, or a SHA-256 of 64.", param_hint="--checksum"
        )
    context = run.open_context(invocation.settings(), Storage(), Stage.CLEAN_UP)
    if name is None:
        assert copy is not None
        click.get_current_context().exit(_confirm_all(invocation, context, copy.absolute(), label))
    if replacement and copy and not _record_replacement(invocation, context, name, copy.absolute(), trust):
        return
    if name.endswith((".mkv", ".tar")) and not context.layout.places_of(os.path.basename(name)):
        name = name[:-4]  # The name of the file will do.
    if not any(finished.name == name for finished in context.records.finished()):
        name = sequence_named(context.layout, name)
    if copy is not None:
        invocation.say(by_copy(context, name, copy.absolute(), label))
    elif reported is not None:
        invocation.say(by_checksum(context, name, reported))
    else:
        invocation.say(on_trust(context, name))


def _confirm_all(invocation: Invocation, context: "Context", folder: Path, label: str) -> int:
    from dpxpres.pipeline import confirm_all

    confirmed = failed = 0
    for result in confirm_all.on_volume(context, folder, label):
        if isinstance(result, DpxpresError):
            log.error("%s", result)
            failed += 1
        else:
            invocation.say(result)
            confirmed += 1
    if confirmed:
        errors = f", with {units.count_text(failed, 'error')}" if failed else ""
        invocation.say(f"Confirmed {units.count_text(confirmed, 'file')} in {folder}{errors}.")
    return 1 if failed else 0


def _record_replacement(invocation: Invocation, context: "Context", name: str, copy: Path, trust: bool) -> bool:
    """Returns whether there is a record to confirm as well. A file that only audits know has none."""
    from dpxpres.archive import copies, replacing

    name = name[:-4] if name.endswith((".mkv", ".tar")) else name
    names = [f"{name}.mkv", f"{name}.tar"]
    found = [path for paths in copies.find(copy, names).values() for path in paths] if copy.is_dir() else [copy]
    if len(found) != 1 or found[0].name not in names:
        raise UsageError(f"{copy} is not one file called {' or '.join(names)}.", "Give the new file's own path.")
    invocation.say(replacing.record(context, found[0], on_trust=trust)[0].evidence)
    if not (has_record := any(finished.name == name for finished in context.records.finished())):
        invocation.say("It counts as a copy from its next audit.")
    return has_record


@click.command(epilog=examples("dpxpres where N_123456", "dpxpres where N_123456_01of02.mkv --json"))
@click.argument("name", shell_complete=complete_sequence)
@json_option
@pass_invocation
def where(invocation: Invocation, name: str, as_json: bool) -> None:
    """Show which tapes and disks hold a film.

    NAME is a film, one of its parts, or a file. Each copy is shown with its volume, and when it was last
    proved. No tape or disk need be mounted. It exits 1 if nothing of that name is known.
    """
    from dpxpres.archive import holdings, holdings_shown
    from dpxpres.pipeline import run

    settings = invocation.settings()
    found, errors = holdings.gather(run.layout_of(settings), Path(name).name)
    found.sort(key=lambda one: one.name)
    wanted = holdings.wanted_copies(settings.copy_dirs)
    if as_json:
        files = [holdings_shown.whereabouts(one, wanted) for one in found]
        write_json({"version": holdings_shown.VERSION, "files": files})
    else:
        for line in (line for one in found for line in holdings_shown.whereabouts_lines(one, wanted)):
            invocation.say(line, hang=4)
    if not found and not errors:
        raise DpxpresError(
            f"No file of {name} has been handed over or audited.",
            "`dpxpres holdings` lists those that have, and `dpxpres status` what is still on its way.",
        )
    _end_list(errors)


@click.command(epilog=examples("dpxpres holdings --at-risk", "dpxpres holdings --csv > holdings.csv"))
@click.option("--at-risk", is_flag=True, help="List only the files that have too few good copies.")
@click.option("--csv", "as_csv", is_flag=True, help="Print every column, for a spreadsheet.")
@json_option
@pass_invocation
def holdings_command(invocation: Invocation, at_risk: bool, as_csv: bool, as_json: bool) -> None:
    """List every file handed over or audited.

    It reads only the tree's records, and changes nothing. It exits 1 if a record cannot be read.
    """
    from dpxpres.archive import holdings, holdings_shown
    from dpxpres.pipeline import run

    if as_csv and as_json:
        raise click.UsageError("Give --csv or --json, not both.")
    settings = invocation.settings()
    layout, wanted = run.layout_of(settings), holdings.wanted_copies(settings.copy_dirs)
    found, errors = holdings.gather(layout, brief=not (as_csv or as_json))
    nothing = "No file has too few good copies." if found else "No file has been handed over or audited yet."
    found = [one for one in found if not at_risk or one.is_at_risk(wanted)]
    if as_json:
        rows = list(map(holdings_shown.columns, found))
        document = {"version": holdings_shown.VERSION, "root": str(layout.root), "holdings": rows}
        write_json(document)
    elif as_csv:
        text = holdings_shown.as_csv(found)
        write_out(text if text.isascii() else f"\ufeff{text}")  # Without the mark, Excel does not read UTF-8.
    else:
        for line in holdings_shown.as_table(found, wanted) if found else [nothing]:
            invocation.say(line)
    _end_list(errors)


def _end_list(errors: Sequence[DpxpresError]) -> None:
    for error in errors:
        log.error("The list may lack a file: %s", error)
    click.get_current_context().exit(1 if errors else 0)


@click.command(
    epilog=examples(
        "dpxpres --root /mnt/films audit /mnt/archive --for 6h",
        "dpxpres audit --forget /mnt/archive/N_123456_01of01.mkv",
        "dpxpres audit --forget --volume A00017",
    )
)
@click.argument("folders", nargs=-1, type=PathOrObject(readable=False), metavar="FOLDER...")
@click.option("--for", "seconds", callback=duration, metavar="DURATION",
              help="Start no file after this long, such as 6h or 90m. Default: check them all.")  # fmt: skip
@click.option("--forget", is_flag=True, help="Check nothing, and note that these files were removed on purpose.")
@click.option(
    "--volume", metavar="LABEL", help="With --forget, in place of FOLDER: a lost or retired tape or disk."
)
@click.option("--jobs", type=click.IntRange(min=1), metavar="N", help="Files at once.")
@scheduler_option
@pass_invocation
def audit(
    invocation: Invocation,
    /,
    folders: Sequence[Path],
    seconds: float | None,
    forget: bool,
    volume: str | None,
    **options: object,
) -> None:
    """Check an archive's files in turn, for cron.

    Takes the least recently checked files first, and keeps each result in the tree as a PREMIS event.
    It is silent when all is well, and exits 1 when a file newly fails or is gone.
    """
    from dpxpres.archive.audit import auditing
    from dpxpres.pipeline import run
    from dpxpres.system.storage import Storage
    from dpxpres.tree.layout import Chore

    if bool(folders) == (volume is not None) or (volume is not None and not forget):
        raise click.UsageError("Give one or more folders, or else --forget --volume LABEL.")
    settings = invocation.settings(**options)
    if settings.root is None:
        raise UsageError(
            "No tree was named, and `audit` keeps its results in one.",
            "Give --root DIR. `dpxpres init DIR` makes a tree; `verify` needs none.",
        )
    context = run.open_context(settings, Storage(), Chore.AUDIT)
    if forget:
        forgotten = auditing.forget(context, folders) if folders else auditing.forget_volume(context, volume or "")
        invocation.say(f"Forgot {units.count_text(len(forgotten), 'file')}. The history of each is kept.")
        return
    try:
        code = auditing.run(context, folders, seconds)
    except BusyError as error:  # Under cron this is routine, and the exit code says it.
        log.info("Another `audit` is running on %s.", settings.root)
        code = error.exit_code
    click.get_current_context().exit(code)
