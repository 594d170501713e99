"""The options that the `package` commands share."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import click

if TYPE_CHECKING:
    from dpxpres.packages.profile import Profile

_Command = TypeVar("_Command", bound=Callable[..., object])

FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)
FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
ARCHIVE_KIND = click.Choice(["tar", "7z"], case_sensitive=False)
package_folder = click.argument("folder", metavar="DIR", type=FOLDER)
clobber_option = click.option("-C", "--clobber", is_flag=True, help="Replace what an earlier run wrote.")


def rule_options(command: _Command) -> _Command:
    gaps = click.option("--accept-gaps", is_flag=True, help="Accept missing frame numbers in a film scan.")
    profile = click.option("--profile", metavar="NAME|FILE", default="spindle", show_default=True,
                           help="The rules: spindle, dpx, or a YAML file of your own.")  # fmt: skip
    return profile(gaps(command))


def chosen_profile(name: str, accept_gaps: bool) -> "Profile":
    from dpxpres.packages import profile_file

    profile = profile_file.load(name)
    return replace(profile, accepts_gaps=True) if accept_gaps else profile
