"""Reads a list in any form. Its content shows the form, and its name only chooses between algorithms."""

import posixpath
import re
from collections import deque
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from dpxpres.formats import text
from dpxpres.qc.manifests import checksums, compressed, json_lists, lines, signs
from dpxpres.qc.manifests.checksums import Checksum, ChecksumList, checksum
from dpxpres.qc.manifests.compressed import LARGEST, OversizeList
from dpxpres.qc.manifests.matcher import Matcher, tidy
from dpxpres.system import tape_files
from dpxpres.system.errors import FormatError

# FFmpeg's framemd5, framehash, md5, hash and streamhash.
_OF_PICTURES = re.compile(
    r"\s*(?:#format: frame checksums|#tb \d+: |(?:\d+,[va],)?(?:MD5|SHA\d+)=[0-9a-f]+\s*$"
    r"|\d+, +-?\d+, +-?\d+, +\d+, +\d+, )",
    re.MULTILINE,
)
_NUL_ENDED = re.compile(r"[0-9a-f]{32,128} [ *][^\0\n]+\0")  # `md5sum --zero`.
# A comment or a code fence may stand above it.
_JSON = re.compile(r'(?:\s*+(?://|#|```).*+)*+\s*+(?=\{\s*["}]|\[\s*[{\]])')
_LONGEST_NOTE = 4096
_AS_TEXT = "plain UTF-8 text or CSV"
_SAMPLES, _MANY_FOLDERS = 32, 8

# Each of a list's folders asks for it in turn, so the last few that cover many are kept with their name and bytes.
_shared: deque[tuple[str, bytes, ChecksumList]] = deque(maxlen=2)


class UnreadList(FormatError):
    """The file is surely a list, whatever its name, and cannot be read."""


def read(data: bytes, origin: str) -> ChecksumList:
    """What a list says. `origin` is its path. Raises FormatError if none of it can be read."""
    if len(data) > LARGEST:
        raise OversizeList(origin)
    name = origin.removeprefix("../")
    for known_name, known_data, listed in tuple(_shared):
        if (known_name, known_data) == (name, data):
            return listed
    is_packed = (compressed.is_compressed(data) and not compressed.is_document(data)) or compressed.is_tar(data)
    listed = _read_members(data, origin) if is_packed else _read_text(data, origin)
    samples = listed.entries[:: len(listed.entries) // _SAMPLES + 1]
    if len({tidy(entry.path).rpartition("/")[0] for entry in samples}) >= _MANY_FOLDERS:
        _shared.append((name, data, listed))
    return listed


def _read_text(data: bytes, origin: str) -> ChecksumList:
    if (kind := signs.kind_in_name(origin)) in checksums.NOT_CHECKED:
        raise FormatError(f"{origin} uses {kind}, which dpxpres cannot compute.", "Ask for SHA-256 or MD5.")
    text.refuse_documents(data, origin, _AS_TEXT)
    start, hinted = text.preview(data[:4096]), checksums.called(kind)
    if start.lstrip().startswith("<"):
        from dpxpres.qc.manifests import xml_lists

        if root := signs.HASH_LIST.search(start):
            try:
                return xml_lists.read_mhl(data, origin, is_chain=root[1] == "ascmhldirectory")
            except FormatError as error:
                raise UnreadList(error.problem, error.cure) from None
        with suppress(FormatError):  # A web page may have a list in its lines.
            if (listed := xml_lists.read(data, origin, hinted)).entries:
                return listed
    if _OF_PICTURES.match(start):
        return ChecksumList(lists_no_files="holds checksums of decoded pictures, not of files")
    content = text.decode(data, origin)
    if above := _JSON.match(content, 0, 4096):
        return json_lists.read(content[above.end() :].rstrip().removesuffix("```"), origin, hinted)
    if _NUL_ENDED.match(content):
        return lines.read(content.replace("\0", "\n"), hinted)
    if not (signs.is_text(data) or lines.read(start, hinted).entries):  # A stray byte in a note does no harm.
        raise FormatError(f"{origin} is not text in UTF-8, or in UTF-16 with its mark.", f"Save it as {_AS_TEXT}.")
    return lines.read(content, hinted)


def _read_members(data: bytes, origin: str) -> ChecksumList:
    """All the lists in a compressed file as one. Lines for its own contents are left out."""
    from dpxpres.qc.manifests import xml_lists

    inside, lists = compressed.members(data, origin, signs.may_be_one), {}
    for name, content in inside.items():
        try:
            listed = ChecksumList() if content is None else _read_text(content, name)
        except FormatError as error:
            is_one = signs.is_named_as_one(name) or signs.speaks_of_checksums(name)
            if is_one or isinstance(error, UnreadList):
                raise UnreadList(
                    f"{origin} holds a list that cannot be read: {error.problem}", error.cure
                ) from None
        else:
            if len(inside) == 1 and not listed.entries:
                return listed
            if listed.entries or signs.is_named_as_one(name):
                lists[name] = listed
    entries: list[Checksum] = []
    for name, listed in (lists | xml_lists.as_they_stand(lists)).items():
        beside, subject = posixpath.dirname(name), signs.subject_of(name)
        for entry in listed.entries:
            path = entry.path or posixpath.join(beside, subject)
            if inside.keys().isdisjoint((tidy(path), posixpath.join(beside, tidy(path)))):
                entries.append(entry._replace(path=path if entry.path or len(inside) > 1 else ""))
    whole = ChecksumList(entries, [line for listed in lists.values() for line in listed.unreadable])
    if not entries and any(listed.entries for listed in lists.values()):
        return ChecksumList(lists_no_files="has checksums only of its own contents")
    return replace(whole, failed=[path for listed in lists.values() for path in listed.failed])


def stated_for(sidecar: Path, file_name: str) -> list[Checksum]:
    """The checksums that `sidecar` gives for a file of that name. Raises FormatError if it gives none.

    A sidecar that is named after the file and is about one file counts whatever name is in it, as the two may
    have been renamed together.
    """
    data = tape_files.read_start(sidecar, LARGEST + 1)
    listed, matcher = read(data, str(sidecar)), Matcher([file_name])
    entries = [entry for entry in listed.entries if entry.algorithms]
    if not (entries or listed.lists_no_files) and len(data) <= _LONGEST_NOTE:  # Somebody's own words.
        words = set(re.findall(r"\b[0-9a-f]{32,128}\b", text.decode(data, sidecar).lower()))
        entries = list(filter(None, (checksum(1, word, "") for word in words))) if len(words) == 1 else []
    if signs.subject_of(sidecar.name) != file_name or len({entry.path for entry in entries}) > 1:
        entries = [entry for entry in entries if entry.path and matcher.fit(entry.path)]
    if not entries:
        raise FormatError(f"{sidecar} holds no MD5 or other checksum of {file_name}.", "Correct it or remove it.")
    return entries
