"""`estimate`: the size, time and tapes that a backlog will take."""

import logging
import os
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import click

from dpxpres.cli.invocation import (
    FailedPaths,
    Invocation,
    examples,
    json_option,
    pass_invocation,
    size,
    write_json,
)
from dpxpres.system import progress
from dpxpres.system.errors import DpxpresError, UsageError, printable, some_of
from dpxpres.system.units import count_text, duration_text, size_text

if TYPE_CHECKING:
    from dpxpres.pipeline.estimate import Estimate

log = logging.getLogger(__name__)
VERSION = 1  # Of the JSON. Keys may be added; removing or changing one takes a new version.
_WIDTH, _NAME_WIDTH = 79, 32
_SMALLEST_TAPE = 1000  # Less is a number whose unit was forgotten.


class _Tapes(NamedTuple):
    capacity: int
    each_copy: int
    copies: int
    total: int
    too_large: int  # Files that fit no tape, and are not counted.


@click.command(
    epilog=examples("dpxpres estimate /mnt/scans", "dpxpres estimate /mnt/scans --tape 18TB --copies 2")
)
@click.argument(
    "paths", nargs=-1, required=True, type=click.Path(readable=False, path_type=Path), metavar="PATH..."
)
@click.option(
    "--tape", callback=size, metavar="SIZE", help="Count the tapes, if each holds this much, such as 18TB."
)
@click.option("--copies", type=click.IntRange(1), metavar="N",
              help="The copies on tape. Default: one for each entry of copy_dirs, or 1.")  # fmt: skip
@click.option("--each", is_flag=True, help="Take each PATH as one sequence, whatever folders it has.")
@json_option
@pass_invocation
def estimate_command(
    invocation: Invocation, paths: Sequence[Path], tape: int | None, copies: int | None, each: bool, as_json: bool
) -> None:
    """Foretell the size, time and tapes of a backlog.

    A PATH is a sequence, or a folder of them. It samples the frames, needs no tree and changes nothing.
    Exits 1 if a folder cannot be estimated.
    """
    from dpxpres.pipeline import estimate

    if (copies and tape is None) or (tape is not None and tape < _SMALLEST_TAPE):
        raise UsageError(
            "To count tapes, --tape must say what one holds.", "Give it with a unit, as in --tape 18TB."
        )
    if len(paths) == 1:
        click.Path(exists=True, file_okay=False).convert(paths[0], None, click.get_current_context())
    settings, failed, done = invocation.settings(), FailedPaths("path"), list["Estimate"]()

    def say(*lines: str) -> None:
        for line in () if as_json else lines:
            invocation.say(line, hang=None)

    folders, loose = _sequences(paths, each, failed)
    shared = os.path.commonpath([os.path.dirname(os.path.abspath(folder)) for folder in folders] or ["/"])
    say(*_row("Folder", "Route", "Source", "Output", "Pieces", "Time") * bool(folders))
    with progress.meter("Estimating", len(folders), "files") as advance:
        for folder in folders:
            name = os.path.relpath(folder, shared)
            try:
                done.append(one := estimate.of(folder, settings))
            except Exception as error:
                say(*_row(name, "failed"))
                failed.add(folder, error)
            else:
                say(*_figures(name, one.route.name, [one]))
                for note in (*[f"It goes to TAR: {one.reason}."] * bool(one.reason), *one.notes):
                    say(*_wrapped(note, "  "))
            advance(1)
    tapes = None if tape is None else _tapes(done, tape, copies or len(settings.copy_dirs) or 1)
    if loose:
        log.warning("Not counted, as they lie in no sequence: %s.", some_of([str(path) for path in loose], 3))
    if as_json:
        write_json(_as_json(done, failed.as_json, tapes))
    elif done:
        say(*_figures(f"Total of {count_text(len(done), 'folder')}", "", done))
        for sentence in _closing(len(failed), tapes):
            say(*_wrapped(sentence))
    click.get_current_context().exit(1 if failed or (tapes and tapes.too_large) else 0)


def _sequences(paths: Sequence[Path], each: bool, failed: FailedPaths) -> tuple[list[Path], list[Path]]:
    """Each sequence once, however the paths overlap, and the files and links that lie in none."""
    from dpxpres.pipeline import estimate

    found, loose = dict[Path, Path](), list[Path]()
    for path in paths:
        errors: list[Exception] = []
        below = [path] if each else estimate.sequences_in(path, errors.append, loose.append)
        if not (below or errors):
            errors.append(
                DpxpresError(f"{path} holds no scans.", "Check the path, and that its volume is mounted.")
            )
        for error in errors:
            failed.add(path, error)
        for folder in below:
            found.setdefault(Path(os.path.realpath(folder)), folder)
    folders = [folder for real, folder in found.items() if found.keys().isdisjoint(real.parents)]
    return folders, [path for path in dict.fromkeys(loose) if Path(os.path.realpath(path)) not in found]


def _tapes(done: Sequence["Estimate"], capacity: int, copies: int) -> _Tapes:
    from dpxpres.pipeline import estimate

    outputs = [output for one in done for output in one.outputs]
    fitting = [output for output in outputs if output <= capacity]
    count = estimate.tapes(fitting, capacity)
    return _Tapes(capacity, count, copies, count * copies, len(outputs) - len(fitting))


def _closing(failures: int, tapes: _Tapes | None) -> Iterator[str]:
    if failures:
        yield f"The total leaves out {count_text(failures, 'folder')} that could not be estimated."
    if tapes:
        each = f": {tapes.each_copy:,} for each of {tapes.copies} copies" if tapes.copies > 1 else " for one copy"
        yield f"{count_text(tapes.total, 'tape')} of {size_text(tapes.capacity)}{each}."
    if tapes and tapes.too_large:
        yield f"That leaves out {count_text(tapes.too_large, 'file')} too large for a tape. Lower max_output."


def _totals(done: Sequence["Estimate"]) -> tuple[int, int, int, float]:
    outputs = [output for one in done for output in one.outputs]
    return sum(one.source_bytes for one in done), sum(outputs), len(outputs), sum(one.seconds for one in done)


def _figures(name: str, route: str, done: Sequence["Estimate"]) -> list[str]:
    source, output, pieces, seconds = _totals(done)
    return _row(name, route, size_text(source), size_text(output), f"{pieces:,}", duration_text(max(seconds, 1)))


def _row(name: str, route: str, source: str = "", output: str = "", pieces: str = "", time: str = "") -> list[str]:
    """A name that is too long for its column, or of uncertain width, gets a line of its own."""
    name, cells = printable(name), f" {route:<6}{source:>11}{output:>11}{pieces:>8}{time:>10}".rstrip()
    if len(name) <= _NAME_WIDTH and name.isascii():
        return [name.ljust(_NAME_WIDTH) + cells]
    return [*_wrapped(name), " " * _NAME_WIDTH + cells]


def _wrapped(text: str, indent: str = "") -> list[str]:
    return textwrap.wrap(printable(text), _WIDTH, initial_indent=indent, subsequent_indent=indent)


def _as_json(done: Sequence["Estimate"], errors: list[dict[str, str]], tapes: _Tapes | None) -> dict[str, object]:
    def figures(some: Sequence["Estimate"]) -> dict[str, object]:
        source, output, pieces, seconds = _totals(some)
        return {"source_bytes": source, "output_bytes": output, "pieces": pieces, "seconds": round(seconds, 3)}

    items = [
        {"path": str(one.folder), "frames": one.frames, "route": one.route.value, "reason": one.reason or None}
        | figures([one])
        | {"notes": one.notes}
        for one in done
    ]
    return {
        "version": VERSION,
        **figures(done),
        "tapes": tapes and tapes._asdict(),
        "items": items,
        "errors": errors,
    }
