"""What the report and the QC page share. Each is one HTML file that needs no network and runs no script."""

import base64
import os
from pathlib import Path

import jinja2
from markupsafe import Markup

from dpxpres import __version__
from dpxpres.system import units
from dpxpres.system.errors import UsageError, printable

_MARK = b'<meta name="generator" content="dpxpres'


def environment(package: str) -> jinja2.Environment:
    """For the templates in that package's folder `template`, which extend `frame.html`."""
    made = jinja2.Environment(
        loader=jinja2.ChoiceLoader(
            [jinja2.PackageLoader(package, "template"), jinja2.PackageLoader(__name__, "")]
        ),
        autoescape=True,
        finalize=lambda value: value if isinstance(value, Markup) else printable(str(value)),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    made.filters.update(size=units.size_text, counted=units.count_text, moment=units.moment, embedded=_embedded)
    made.globals.update(version=__version__)
    return made


def _embedded(jpeg: bytes) -> str:
    return f"data:image/jpeg;base64,{base64.b64encode(jpeg).decode()}"


def require_replaceable(file: Path) -> None:
    """Only an earlier report is ever replaced: a slip of the keyboard could name a film."""
    if os.path.lexists(file):
        if file.is_file():
            with open(file, "rb") as existing:
                start = existing.read(1024)
            if not start or _MARK in start:
                return
        raise UsageError(f"{file} exists and is not a dpxpres report.", "Choose another name, or move it away.")
    if not file.parent.is_dir():
        raise UsageError(f"There is no folder {file.parent} for the report.", "Make it, or choose another place.")
