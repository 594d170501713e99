"""Commands that set up a tree and try it: `init`, `crontab`, `systemd`, `flock-rebuild`, `demo` and `doctor`."""

import logging
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from dpxpres.cli.invocation import Invocation, examples, interval, pass_invocation, write_out
from dpxpres.cli.terminal import Tone
from dpxpres.system.units import count_text

if TYPE_CHECKING:
    from dpxpres.config import Settings

log = logging.getLogger(__name__)
_SUBJECT_WIDTH = len("ingest_log_harmless")
_TEXT_COLUMN = _SUBJECT_WIDTH + 13


@click.command(
    epilog=examples(
        "dpxpres init /mnt/films",
        "dpxpres init films --preset standalone --copy-to /mnt/a --copy-to /mnt/b",
    )
)
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
@click.option("--preset", type=click.Choice(["standalone"]),
              help="For an archive with no ingest system: no splitting, md5sum files with SHA-256, and "
                   "confirmation by an operator.")  # fmt: skip
@click.option("--copy-to", multiple=True, metavar="PLACE",
              help="Have `store` keep a copy of each file in this folder, disk, tape drive or s3://BUCKET/PREFIX. "
                   "Repeat it for each copy.")  # fmt: skip
@pass_invocation
def init(invocation: Invocation, folder: Path, preset: str | None, copy_to: tuple[str, ...]) -> None:
    """Make the tree and a commented dpxpres.yaml in DIR.

    Safe on an existing tree: it only adds what is missing.
    """
    from dpxpres.pipeline import setup
    from dpxpres.system.storage import Storage
    from dpxpres.tree.layout import Layout, Place

    settings = replace(invocation, root=folder).settings()
    assert settings.root is not None
    made = setup.init(Storage(), settings, preset, copy_to)
    invocation.say(f"The tree in {settings.root} is ready." if made else f"{settings.root} was already complete.")
    if copy_to:
        from dpxpres.pipeline.doctor import places

        for found in places.for_copies(replace(invocation, root=folder).settings(), Layout(settings.root)):
            invocation.say(f"{found.text} {found.cure}".strip())
    invocation.say(f"Put each scan's folder in {Layout(settings.root).folder(Place.ASSESS)}")
    for key, outside in (("ingest_dir", settings.ingest_dir), ("checksum_dir", settings.checksum_dir)):
        if not outside.is_dir():
            log.warning("%s (%s) is outside the tree and missing. Mount it or make it.", outside, key)


_user_option = click.option("--user", metavar="NAME", help="Who runs the jobs. Default: you.")


@click.command(
    epilog=examples(
        "dpxpres --root /mnt/films crontab | sudo tee /etc/cron.d/dpxpres",
        "dpxpres --root /mnt/films crontab --every 15m",
    )
)
@_user_option
@click.option("--every", callback=interval, metavar="DURATION",
              help="Print one line that runs every stage this often, such as 15m or 2h.")  # fmt: skip
@pass_invocation
def crontab(invocation: Invocation, user: str | None, every: int | None) -> None:
    """Print /etc/cron.d lines for this root."""
    from dpxpres.pipeline import setup

    write_out(setup.crontab(_scheduled_settings(invocation, user, "cron"), user, every))


@click.command(
    epilog=examples(
        "dpxpres --root /mnt/films systemd",
        "sudo dpxpres --root /mnt/films systemd --user film -o /etc/systemd/system",
    )
)
@_user_option
@click.option("--every", callback=interval, default="15m", show_default=True, metavar="DURATION",
              help="How often to look for work.")  # fmt: skip
@click.option("--name", default="dpxpres", show_default=True, help="The units' name. Each root needs its own.")
@click.option("-o", "--output", type=click.Path(exists=True, file_okay=False, path_type=Path), metavar="DIR",
              help="Write the two files in this folder. They are never overwritten.")  # fmt: skip
@pass_invocation
def systemd(invocation: Invocation, user: str | None, every: int, name: str, output: Path | None) -> None:
    """Print a systemd service and timer for this root."""
    from dpxpres.pipeline.setup import units
    from dpxpres.system.errors import UsageError
    from dpxpres.system.storage import Storage

    if not re.fullmatch(r"\w[\w.-]{0,200}", name, re.ASCII):
        raise click.BadParameter("use only letters, digits, `.`, `_` and `-`.", param_hint="--name")
    texts = units(_scheduled_settings(invocation, user, "systemd"), name, user, every)
    if output is None:
        write_out("\n".join(f"# /etc/systemd/system/{file}\n{text}" for file, text in texts.items()))
        return
    for path in (output / file for file in texts):
        if path.exists():
            raise UsageError(f"{path} exists, and nothing is ever overwritten.", "Remove it, or give --name.")
    for file, text in texts.items():
        Storage().write(output / file, text)
    invocation.say(
        f"{' and '.join(texts)} are in {output}. Start them with `systemctl enable --now {name}.timer`."
    )


def _scheduled_settings(invocation: Invocation, user: str | None, scheduler: str) -> "Settings":
    from dpxpres.pipeline import run

    if user is not None and not re.fullmatch(r"[\w.@$-]+", user):
        raise click.BadParameter("that is no user name.", param_hint="--user")
    settings = invocation.settings()
    run.layout_of(settings)
    for key, origin in settings.origins.items():
        if origin not in ("default", str(settings.file)):
            log.warning("%s will not see %s. Put `%s` in the settings file instead.", scheduler, origin, key)
    return settings


@click.command("flock-rebuild", epilog=examples("dpxpres --root /mnt/films flock-rebuild"))
@pass_invocation
def flock_rebuild(invocation: Invocation) -> None:
    """Recreate the lock files for the crontab's flock."""
    from dpxpres.pipeline import flock_rebuild, run
    from dpxpres.system.storage import Storage

    settings = invocation.settings()
    run.layout_of(settings)
    for lock in flock_rebuild.run(Storage(), settings):
        log.info("Made %s", lock)


@click.command(epilog=examples("dpxpres demo", "dpxpres demo /tmp/dpxpres-demo"))
@click.argument("folder", metavar="[DIR]", required=False, type=click.Path(file_okay=False, path_type=Path))
@pass_invocation
def demo_command(invocation: Invocation, folder: Path | None) -> None:
    """Take small scans through every stage and back.

    Works in a temporary folder, or in DIR, which is then kept to look at. -v shows what the stages log.
    """
    from dpxpres.pipeline import demo
    from dpxpres.system.storage import scratch_folder
    from dpxpres.tree import context

    if not invocation.verbose:  # The demo tells the story itself, the deliberate hold included.
        context.log.setLevel(logging.CRITICAL)
    if folder is None:
        with scratch_folder() as scratch:
            demo.show(scratch, invocation.say)
        return
    demo.show(folder.absolute(), invocation.say)
    invocation.say(f"The tree is kept: try `dpxpres --root {folder / 'automation_dpx'} status`.")


@click.command(epilog=examples("dpxpres doctor", "sudo -u film dpxpres --root /mnt/films doctor"))
@pass_invocation
def doctor(invocation: Invocation) -> None:
    """Check this machine, the settings and the storage.

    Tries each policy, and packs and restores a small scan with every engine. Each problem comes with its cure.
    Run it as the user that cron uses. Exits 1 when it finds a problem; notes do not count.
    """
    from dpxpres.pipeline.doctor import examine
    from dpxpres.pipeline.doctor.findings import Severity

    tones: dict[Severity, Tone] = {Severity.NOTE: "warning", Severity.PROBLEM: "bad"}
    found: Counter[Severity] = Counter()
    for heading, findings in examine(invocation.settings):
        invocation.say(heading, tone="heading")
        for finding in findings:
            found[finding.level] += 1
            line = f"  {finding.level.value:<7}  {finding.subject:<{_SUBJECT_WIDTH}}  {finding.text}"
            invocation.say(line, tone=tones.get(finding.level, "plain"), hang=_TEXT_COLUMN)
            if finding.cure:
                label = "Cure" if finding.level is Severity.PROBLEM else "Optional"
                invocation.say(f"{'':<{_TEXT_COLUMN}}{label}: {finding.cure}", hang=_TEXT_COLUMN)
            if finding.level is Severity.PROBLEM and invocation.quiet:
                log.error("%s: %s %s", finding.subject, finding.text, finding.cure)
        invocation.say()
    notes = f", {count_text(found[Severity.NOTE], 'note')}" if found[Severity.NOTE] else ""
    if found[Severity.PROBLEM]:
        invocation.say(f"{count_text(found[Severity.PROBLEM], 'problem')}{notes}.", tone="bad")
        click.get_current_context().exit(1)
    invocation.say(f"No problems{notes}.", tone="good")
