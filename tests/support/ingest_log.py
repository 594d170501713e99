"""Writes the lines of an ingest log, and reads one as `clean-up` would, with no tree."""

from dataclasses import replace
from functools import cache

from dpxpres import config
from dpxpres.archive.ingest_log import reader
from dpxpres.system.errors import printable
from dpxpres.tree.record import now


@cache
def _defaults():
    return config.load(None)


def heard(path, names, pattern=None):
    settings = replace(_defaults(), ingest_log=path, ingest_log_pattern=pattern, settle_seconds=0)
    return reader.search(settings, {name: name for name in names}, now()).lines


def bfi_line(time, file_name, message):
    """A line as the BFI's ingest system writes it, with its line ending."""
    local = time.astimezone()
    stamp = f"{local:%Y-%m-%d %H:%M:%S},{local.microsecond // 1000:03}"
    name = "".join(printable(character) if character < " " else character for character in file_name)
    fields = (stamp, "INFO", f"/autoingest/{name}", f"\\\\nas\\autoingest\\{name}", name, printable(message))
    return "\t".join(fields) + "\n"
