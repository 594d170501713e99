"""Finds the sequence that an operator means by a name."""

import os

from dpxpres.system.dry_run import READ_ONLY
from dpxpres.system.errors import UsageError, did_you_mean, printable, some_of
from dpxpres.tree import films, journal
from dpxpres.tree.layout import Layout, Place
from dpxpres.tree.names import Part
from dpxpres.tree.records import Records


def renamed_by_a_split(layout: Layout, typed: str) -> list[str]:
    """What has become of a folder that no longer has the name that was typed."""
    name = os.path.basename(typed.rstrip("/"))
    records = (
        () if layout.places_of(name) else films.records_at(Records(layout, READ_ONLY), Part.of(name).film, Place)
    )
    return sorted((record.name for record in records if name in record.former_names), key=Part.of)


def sequence_named(layout: Layout, typed: str, *, gone_too: bool = False) -> str:
    """The sequence that an operator means. A shell may have put a folder before the name and a slash after it.

    With `gone_too`, a record will do for a folder.
    """
    name = os.path.basename(typed.rstrip("/"))
    if name not in ("", ".", "..") and (
        layout.places_of(name) or journal.path(layout, Part.of(name).film).exists()
    ):
        return name
    records = Records(layout, READ_ONLY)
    present = [known for place in Place for known in layout.names(place)]
    for known in (*present, *(records.names() if gone_too else ())):
        if name in (known, printable(known)):  # It may be copied from a message, in which it was escaped.
            return known
    later = renamed_by_a_split(layout, name)
    hint = f"A split has made it {some_of(later)}." if later else did_you_mean(name, present)
    raise UsageError(f"There is no sequence `{typed}` in {layout.root}.", hint or "`dpxpres status` lists them.")
