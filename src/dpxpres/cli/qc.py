"""`qc`: inspects folders, .mkv and .tar files outside any tree."""

import logging
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING

import click

from dpxpres.cli.invocation import Invocation, examples, fps_option, json_option, pass_invocation, write_json
from dpxpres.system.errors import UsageError, explain
from dpxpres.system.units import count_text
from dpxpres.tree import findings
from dpxpres.tree.findings import Finding, Level

if TYPE_CHECKING:
    from dpxpres.containers.examined_page import ExaminedPage

log = logging.getLogger(__name__)
VERSION = 1  # Of the JSON. Keys may be added; removing or changing one takes a new version.


@click.command(epilog=examples("dpxpres qc /mnt/vendor/N_123456_01of01", "dpxpres qc N_123456_01of01.mkv --json"))
@click.argument("paths", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path), metavar="PATH...")
@fps_option
@json_option
@click.option(
    "--html", type=click.Path(dir_okay=False, path_type=Path), help="Write a page with pictures and plots to FILE."
)
@pass_invocation
def qc_command(
    invocation: Invocation, paths: Sequence[Path], fps: Fraction | None, as_json: bool, html: Path | None
) -> None:
    """Check a delivered scan: a folder, a .mkv or a .tar.

    Makes the checks that the pipeline makes, and changes nothing. Exits 1 if any finding is at the level `hold`,
    or if a path cannot be inspected.
    """
    from dpxpres.containers import tape_order
    from dpxpres.containers.examine import examine

    settings, items, failed = invocation.settings(), list[dict[str, object]](), False
    report = _report(html, paths) if html else None
    for path in tape_order.each(paths):
        try:
            examined = examine(path, settings, fps)
            if report:
                report.add(path, examined, settings, fps)
        except Exception as error:
            if (explained := explain(error)).exit_code != 1:
                raise
            log.error("%s", explained)
            items.append({"path": str(path), "findings": [], "error": str(explained)})
            failed = True
            continue
        shown = [
            (finding, level)
            for level in (Level.HOLD, Level.WARN)
            for finding in findings.at_level(level, examined.findings, settings)
        ]
        failed |= any(level is Level.HOLD for _, level in shown)
        items.append({"path": str(path), "findings": [_as_json(*each) for each in shown], "error": None})
        if not as_json:
            _say(invocation, path, shown)
    if report:
        report.save(settings)
    if as_json:
        write_json({"version": VERSION, "items": items})
    click.get_current_context().exit(1 if failed else 0)


def _report(file: Path, paths: Sequence[Path]) -> "ExaminedPage":
    """Refuses a place for it at once, and not after hours of reading."""
    from dpxpres.containers.examined_page import ExaminedPage
    from dpxpres.formats.web_page import require_replaceable

    file = file.resolve()
    for path in paths:
        if path.resolve() in file.parents:
            raise UsageError(f"{file} is inside {path}, and would change it.", "Choose another place.")
    require_replaceable(file)
    return ExaminedPage(file)


def _as_json(finding: Finding, level: Level) -> dict[str, object]:
    return {"check": finding.check, "level": level, "text": finding.text, "files": finding.files}


def _say(invocation: Invocation, path: Path, shown: Sequence[tuple[Finding, Level]]) -> None:
    if any(level is Level.HOLD for _, level in shown):
        invocation.say(f"{path}: would be held.", tone="bad")
    else:
        invocation.say(f"{path}: passes{' with ' + count_text(len(shown), 'warning') if shown else ''}.")
    for finding, level in shown:
        invocation.say(f"  {level} {finding.check}: {finding.text}", hang=4)
