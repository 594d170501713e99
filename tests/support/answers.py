"""Remembers what MediaConch, MediaInfo and Siegfried said, so that each judges a file once in a test run.

An answer is kept under everything that decides it: the program, its arguments, and the names and bytes of the
policy and the file. Failures and stand-ins are never remembered. Answers are files, which every process shares.
"""

import hashlib
import os
import pickle
import re
import shutil
import sys
import threading
import zlib
from pathlib import Path

from dpxpres.tools import mediainfo, runner, siegfried

_INSTALLED = {name: os.path.realpath(path) for name in ("mediaconch", "sf") if (path := shutil.which(name))}
_EMBEDDED = ("dpxpres.tools.mediaconch_wheel", mediainfo.__name__)
_LARGEST_FILE = 1 << 24

_MATROSKA = b"\x1a\x45\xdf\xa3"
# The Info, Tracks and Tags elements, with a size of one or two bytes and then a CRC.
_HEADER_ELEMENT = re.compile(
    rb"(?:\x15\x49\xa9\x66|\x16\x54\xae\x6b|\x12\x54\xc3\x67)([\x80-\xff]|[\x40-\x7f].)\xbf\x84(.{4})", re.DOTALL
)
_RANDOM_ID = re.compile(rb"\x73\xa4\x90(.{16})|\x73\xc5\x88(.{8})", re.DOTALL)  # SegmentUID, TrackUID
_DATES = b"DPXPRES_FILE_DATES"


def remember(folder, replace=setattr):
    """Keep answers in `folder`. Give `monkeypatch.setattr` as `replace` to end this with the test."""
    run, identify = runner.run, siegfried.identify

    def remembering_run(arguments, **options):
        program, *rest = map(os.fspath, arguments)
        if not _only_judges(program, rest):
            return run(arguments, **options)
        files = [Path(options.get("cwd") or "", argument) for argument in rest]
        # MediaInfo is given an open file, and never sees its name.
        names = [argument for argument in rest if mediainfo.__name__ not in rest or not os.path.isabs(argument)]
        question = (os.path.realpath(program), names)
        files = [file for file in files if os.path.lexists(file)]
        return _answer(folder, question, files, lambda: run(arguments, **options), lambda said: said.status == 0)

    def remembering_identify(files):
        program = (path := shutil.which("sf")) and os.path.realpath(path)
        if program not in (None, _INSTALLED.get("sf")):
            return identify(files)
        question = ("Siegfried", program, [Path(file).suffixes for file in files])
        return _answer(folder, question, files, lambda: identify(files), bool)

    replace(runner, "run", remembering_run)
    replace(siegfried, "identify", remembering_identify)


def _only_judges(program, arguments):
    if program == sys.executable:
        return any(module in arguments for module in _EMBEDDED)
    return os.path.realpath(program) == _INSTALLED.get("mediaconch")


def _answer(folder, question, files, ask, is_worth_keeping):
    digests = [_digest(file) for file in files]
    if None in digests:
        return ask()
    kept = Path(folder, hashlib.sha256(ascii((question, digests)).encode()).hexdigest())
    if kept.exists():
        return pickle.loads(kept.read_bytes())
    answer = ask()
    if is_worth_keeping(answer) and digests == [_digest(file) for file in files]:
        draft = kept.with_suffix(f".{os.getpid()}-{threading.get_ident()}")
        draft.write_bytes(pickle.dumps(answer))
        draft.replace(kept)
    return answer


def _digest(file):
    """None for anything but a small, readable, ordinary file."""
    try:
        if not os.path.isfile(file) or os.path.getsize(file) > _LARGEST_FILE:
            return None
        content = Path(file).read_bytes()
    except OSError:
        return None
    return hashlib.sha256(_evened_out(content) if content.startswith(_MATROSKA) else content).hexdigest()


def _evened_out(content):
    """Each file has IDs and dates of its own. They and their CRCs are evened out, if those CRCs are right."""
    evened, numbers = bytearray(content), {}
    for element in _HEADER_ELEMENT.finditer(content, 0, 1 << 14):
        size = int.from_bytes(element[1]) & ((1 << 7 * len(element[1])) - 1)
        end = element.end(1) + size
        body = content[element.end() : end]
        if zlib.crc32(body) != int.from_bytes(element[2], "little"):
            return content
        if _DATES in body:
            body = bytes(len(body))
        for found in _RANDOM_ID.finditer(body):
            if any(identifier := found[1] or found[2]):
                numbers.setdefault(identifier, len(numbers) + 1)
        for identifier, number in numbers.items():
            body = body.replace(identifier, number.to_bytes(len(identifier)))
        evened[element.start(2) : end] = zlib.crc32(body).to_bytes(4, "little") + body
    return evened
