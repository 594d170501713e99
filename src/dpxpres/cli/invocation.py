"""Options and output that the commands share.

`--root`, `--config`, `-v` and `-q` may stand before or after any command or subcommand.
"""

import json
import logging
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dpxpres.cli import terminal
from dpxpres.system import units
from dpxpres.system.errors import DpxpresError, explain, printable
from dpxpres.system.s3 import S3Path, local_output, path_from

if TYPE_CHECKING:
    from dpxpres.config import Settings

log = logging.getLogger(__name__)


class PathOrObject(click.Path):
    """A local path, or `s3://BUCKET/KEY`. Whoever reads an object reports that it is absent."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Path:
        path = path_from(value)
        if not isinstance(path, S3Path):
            super().convert(value, param, ctx)
        return path


class LocalOutput(click.Path):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Path:
        super().convert(value, param, ctx)
        return local_output(value)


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

    def say(self, line: str = "", *, tone: terminal.Tone = "plain", hang: int | None = 2) -> None:
        """Print one line of a command's result, unless -q. Names in it stay text.

        Only a terminal shows the `tone`, and has the line wrapped with further lines starting at column `hang`.
        """
        if not self.quiet:
            fitted = terminal.fitted(sys.stdout, printable(line), hang)
            write_out(terminal.styled(sys.stdout, fitted, tone) + "\n")


pass_invocation = click.make_pass_decorator(Invocation)


def examples(*lines: str) -> str:
    """An epilog for --help that click does not re-wrap."""
    return "\n".join(("\b", "Examples:" if len(lines) > 1 else "Example:", *(f"  {line}" for line in lines)))


def write_out(text: str) -> None:
    """Print a result that is data, such as JSON, as it is and whatever -q says."""
    terminal.write(sys.stdout, text)


def write_json(document: object) -> None:
    write_out(json.dumps(document, indent=2) + "\n")


class FailedPaths:
    """The errors of a command that goes on to its other paths. `key` is what its JSON calls a path."""

    def __init__(self, key: str) -> None:
        self._key = key
        self.as_json: list[dict[str, str]] = []

    def __len__(self) -> int:
        return len(self.as_json)

    def add(self, path: Path, error: Exception) -> None:
        """Print and keep the error. One that is not about this path, such as a bad setting, is raised."""
        if (explained := explain(error)).exit_code != 1:
            raise explained
        log.error("%s", explained if str(path) in explained.problem else f"{path}: {explained}")
        self.as_json.append({self._key: str(path), "problem": explained.problem, "cure": explained.cure})


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        label = {logging.ERROR: "error: ", logging.WARNING: "warning: "}.get(record.levelno, "")
        styled = terminal.styled(sys.stderr, label, "bad" if record.levelno >= logging.ERROR else "warning")
        with suppress(OSError):  # A full disk under a redirected log must not stop the work.
            text = terminal.fitted(sys.stderr, label + printable(record.getMessage()), 2)
            terminal.write(sys.stderr, f"{text.replace(label, styled, 1)}\n")


def start_speaking(verbose: bool, quiet: bool) -> None:
    """Errors and warnings always reach standard error; news only on a terminal or with -v, since cron mails it."""
    handler = _ToStandardError()
    on_terminal = terminal.is_terminal(sys.stderr)
    handler.setLevel(
        logging.ERROR if quiet else logging.DEBUG if verbose else logging.INFO if on_terminal else logging.WARNING
    )
    logger = logging.getLogger("dpxpres")
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(logging.DEBUG)
    if terminal.can_draw(sys.stderr) and not quiet:
        from dpxpres.system import progress

        progress.show_on(terminal.bar)


def use_utf8_names() -> None:
    """Make file names UTF-8 in any locale, for the commands that write them into METS and PREMIS.

    Python settles how it reads names as it starts, so in another locale the command is started afresh.
    """
    started_as_command = sys.orig_argv[-len(sys.argv) + 1 :] == sys.argv[1:] and "dpxpres" in sys.argv[0]
    if sys.getfilesystemencoding() != "utf-8" and started_as_command and "utf8" not in sys._xoptions:
        os.execve(
            sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]], os.environ | {"PYTHONUTF8": "1"}
        )


def global_options(**more: Any) -> list[click.Parameter]:
    """`more` is passed to each click.Option."""
    folder, file = click.Path(file_okay=False, path_type=Path), click.Path(dir_okay=False, path_type=Path)
    return [
        click.Option(["--root"], type=folder, metavar="DIR", **more,
                     help="The tree that `init` made. Default: DPXPRES_ROOT, or the current folder."),
        click.Option(["--config"], type=file, metavar="FILE", **more,
                     help="The settings file. Default: ROOT/dpxpres.yaml."),
        click.Option(["-v", "--verbose"], is_flag=True, **more,
                     help="Say what is happening, even with no terminal."),
        click.Option(["-q", "--quiet"], is_flag=True, help="Print only errors.", **more),
    ]  # fmt: skip


def add_global_options(command: click.Command) -> None:
    """Let a command and its subcommands take the global options too. Only `dpxpres --help` lists them."""
    if not any(parameter.callback is _pass_up for parameter in command.params):
        command.params += global_options(hidden=True, expose_value=False, is_eager=True, callback=_pass_up)
        for subcommand in command.commands.values() if isinstance(command, click.Group) else ():
            add_global_options(subcommand)


def apply_global_options(context: click.Context) -> None:
    """Act on the options that have been read so far."""
    invocation = Invocation(**context.find_root().params)
    if invocation.verbose and invocation.quiet:
        raise click.UsageError("Give -v or -q, not both.")
    start_speaking(invocation.verbose, invocation.quiet)
    level: click.Context | None = context
    while level:
        level.obj, level = invocation, level.parent


def _pass_up(context: click.Context, parameter: click.Parameter, value: object) -> None:
    """Store the value as if it had stood before the command, which is also where completion looks."""
    if value and parameter.name:
        context.find_root().params[parameter.name] = value
        if not context.resilient_parsing:
            apply_global_options(context)


def _parsed_by(parse: Callable[[str], object]) -> Callable[[click.Context, click.Parameter, str | None], object]:
    """An option's callback, which turns the ValueError of `parse` into a usage error."""

    def callback(_context: click.Context, _parameter: click.Parameter, value: str | None) -> object:
        try:
            return None if value is None else parse(value)
        except ValueError as error:
            raise click.BadParameter(f"{error}.") from None

    return callback


duration = _parsed_by(units.parse_duration)
interval = _parsed_by(units.parse_interval)
size = _parsed_by(units.parse_size)


def complete_sequence(context: click.Context, _parameter: click.Parameter, typed: str) -> list[str]:
    from dpxpres import config
    from dpxpres.tree.layout import Layout, Place

    given = context.find_root().params
    try:
        root = config.load(given.get("root"), given.get("config")).root
        found = {name for place in Place for name in Layout(root).names(place)} if root else set()
    except (DpxpresError, OSError):
        return []
    return sorted(name for name in found if name.startswith(typed))


engine_option = click.option(
    "--engine",
    type=click.Choice(["auto", "rawcooked", "builtin"]),
    help="What encodes FFV1, in place of the setting.",
)
fps_option = click.option(
    "--fps",
    callback=_parsed_by(units.parse_rate),
    metavar="RATE",
    help="Frames a second, such as 18 or 24000/1001, in place of the header's.",
)
json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print the stable, versioned form, for programs."
)
scheduler_option = click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="Send the work to this Dask scheduler: tls://HOST:PORT, tcp://127.0.0.1:PORT or local.",
)
