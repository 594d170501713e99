"""A person's decisions on a sequence: `accept`, `reject` and `retry`."""

import logging
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING

import click

from dpxpres.cli.invocation import (
    Invocation,
    complete_sequence,
    engine_option,
    examples,
    fps_option,
    pass_invocation,
)
from dpxpres.system.errors import DpxpresError, explain

if TYPE_CHECKING:
    from dpxpres.tree.context import Context

log = logging.getLogger(__name__)
_names = click.argument("names", nargs=-1, required=True, metavar="NAME...", shell_complete=complete_sequence)


@click.command(
    epilog=examples("dpxpres retry N_123456_01of02 --accept-gaps --fps 18", "dpxpres retry N_1_01of01 N_2_01of01")
)
@_names
@click.option("--accept-gaps", is_flag=True, help="Accept the gaps that were shown.")
@fps_option
@click.option("--tar", is_flag=True, help="Wrap it in a TAR, with the faults that were shown.")
@engine_option
@click.option("--ignore-manifest", is_flag=True, help="Go on although it differs from the vendor's checksums.")
@pass_invocation
def retry_command(
    invocation: Invocation,
    names: Sequence[str],
    accept_gaps: bool,
    fps: Fraction | None,
    tar: bool,
    engine: str | None,
    ignore_manifest: bool,
) -> None:
    """Release held sequences, and record the decision.

    The options apply to every NAME. One that cannot be released does not stop the others.
    """
    from dpxpres.pipeline.retry import RetryOptions, retry

    if tar and (engine or fps):
        raise click.UsageError("--tar encodes nothing, so it takes no --engine or --fps.")
    request = RetryOptions(accept_gaps, fps, tar, engine, ignore_manifest)
    _decide(invocation, names, lambda context, name: retry(context, name, request))


@click.command(epilog=examples("dpxpres accept N_123456_01of02 --note 'The film has decomposed there.'"))
@_names
@click.option("--note", default="", metavar="TEXT", help="Why, for its history and its PREMIS file.")
@pass_invocation
def accept_command(invocation: Invocation, names: Sequence[str], note: str) -> None:
    """Let sequences go on with the faults that were shown.

    It accepts what `status NAME` shows, and nothing that has arisen since. It records who, when and the note.
    """
    from dpxpres.pipeline.accept import accept

    _decide(invocation, names, lambda context, name: accept(context, name, note.strip()), gone_too=True)


@click.command(epilog=examples("dpxpres reject N_123456_01of02 --note 'Reel 2 is out of focus.'"))
@_names
@click.option("--note", required=True, metavar="TEXT", help="Why, for the vendor to read.")
@pass_invocation
def reject_command(invocation: Invocation, names: Sequence[str], note: str) -> None:
    """Stop sequences for good, and write a report for the vendor.

    The pieces of a split are rejected together. Nothing is deleted. The report goes in QC_files.
    """
    from dpxpres.pipeline.reject import reject

    if not note.strip():
        raise click.UsageError("--note is empty. Say why, as the vendor will read it.")
    _decide(invocation, names, lambda context, name: reject(context, name, note.strip()))


def _decide(
    invocation: Invocation,
    names: Sequence[str],
    decide: Callable[["Context", str], list[str]],
    *,
    gone_too: bool = False,
) -> None:
    """Decide on each sequence once, and print what follows. One that fails does not stop the others."""
    from dpxpres.pipeline import run
    from dpxpres.system.storage import Storage
    from dpxpres.tree.layout import Stage
    from dpxpres.tree.typed_names import renamed_by_a_split, sequence_named

    context = run.open_context(invocation.settings(), Storage(), Stage.ASSESS)
    meant = [one for typed in names for one in renamed_by_a_split(context.layout, typed) or [typed]]
    tried: set[str] = set()
    said: list[list[str]] = []  # The pieces of a split share one rejection.
    failed = False
    for typed in meant:
        try:
            name = sequence_named(context.layout, typed, gone_too=gone_too)
            if name not in tried:
                tried.add(name)
                if (lines := decide(context, name)) not in said:
                    said.append(lines)
                    for line in lines:
                        invocation.say(line)
        except (DpxpresError, OSError) as error:
            if len(meant) == 1:  # The error's own exit code says more than 1.
                raise
            message = str(explain(error))
            log.error("%s", message if typed in message else f"{typed}: {message}")
            failed = True
    click.get_current_context().exit(int(failed))
