"""What every command shares: the global options, and how it speaks."""

import logging
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import click

from dpxpres.errors import printable

if TYPE_CHECKING:
    from dpxpres.config import Settings

_Command = TypeVar("_Command", bound=Callable[..., object])


@dataclass(frozen=True)
class Invocation:
    root: Path | None
    config: Path | None
    verbose: bool
    quiet: bool

    def settings(self, **options: object) -> "Settings":
        """`options` are settings given on the command line; None means not given."""
        from dpxpres import config

        return config.load(self.root, self.config, options)

    def say(self, line: str = "") -> None:
        """Print one line of a command's result, unless -q. Names in it stay text."""
        if not self.quiet:
            click.echo(printable(line))


pass_invocation = click.make_pass_decorator(Invocation)


def examples(*lines: str) -> str:
    """An epilog for --help that click does not re-wrap."""
    return "\n".join(("\b", "Examples:" if len(lines) > 1 else "Example:", *(f"  {line}" for line in lines)))


def scheduler_option(command: _Command) -> _Command:
    meaning = "Send the work to this Dask scheduler: tcp://HOST:PORT, tls://HOST:PORT or local."
    return click.option("--scheduler", metavar="ADDRESS", help=meaning)(command)


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        label = {logging.ERROR: "error: ", logging.WARNING: "warning: "}.get(record.levelno, "")
        colour = "red" if record.levelno >= logging.ERROR else "yellow"
        styled = click.style(label, fg=colour) if label and uses_colour() else label
        try:
            print(styled + printable(record.getMessage()), file=sys.stderr, flush=True)
        except OSError:
            self.setLevel(logging.CRITICAL)  # A closed pipe must not stop the work.


def uses_colour() -> bool:
    return sys.stderr.isatty() and not os.environ.get("NO_COLOR")


def start_speaking(verbose: bool, quiet: bool) -> None:
    """Errors and warnings always reach standard error; news only on a terminal or with -v, since cron mails it."""
    handler = _ToStandardError()
    on_terminal = sys.stderr.isatty()
    handler.setLevel(
        logging.ERROR if quiet else logging.DEBUG if verbose else logging.INFO if on_terminal else logging.WARNING
    )
    logger = logging.getLogger("dpxpres")
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(logging.DEBUG)
    if on_terminal and not quiet:
        from dpxpres import progress
        from dpxpres.cli.bars import Bars

        progress.show_on(Bars().show)
