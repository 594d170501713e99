"""Lists of checksums that lie beside the folders, and which folder each is for."""

import os
import re
import stat
from collections import defaultdict
from collections.abc import Callable, Collection, Container, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from dpxpres.qc import leftovers, manifests
from dpxpres.qc.manifests import Checksum, ChecksumList, checksums, compressed, signs
from dpxpres.qc.manifests.claims import folder_of, position_in
from dpxpres.qc.manifests.matcher import folded
from dpxpres.qc.manifests.vendor_manifests import ListFile
from dpxpres.system import hashing, listings
from dpxpres.system.errors import FormatError
from dpxpres.tree import scans
from dpxpres.tree.inventory import Inventory, has_junk_name

_LIST_WORD = re.compile(
    r"checksums?|hash(es|deep|list)?|manifest|sums?|report|list|dpx|mhl|txt|[ct]sv|json|xml|lst|[0-9]{6,}z?|"
)
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_SAMPLES = 3
_MOST_FOLDERS_TRIED = 100
UNLISTED = (FileNotFoundError, NotADirectoryError, PermissionError)  # A folder that cannot be listed has no lists.


DigestsOf = Callable[[str, tuple[str, ...]], Mapping[str, str]]  # For a file's path, and the algorithms wanted.


class Loose(NamedTuple):
    file: Path
    stamp: str  # Differs once the file has been written again, or made readable.
    mtime: float
    mark: str  # Its stamp, and what tells it from another file of that size and date. A move or a chmod alters it.


def stamp_in(mark: str) -> str:
    return mark.partition("@")[0]


def find(folder: Path, *, named_for: str | None = None) -> list[Loose]:
    with suppress(*UNLISTED):
        names = listings.files(folder)
        return among(folder, [name for name in names if named_for is None or is_named_for(name, named_for)])
    return []


def among(folder: Path, names: Sequence[str]) -> list[Loose]:
    found = []
    for file in (f"{folder}/{name}" for name in names):
        with suppress(FileNotFoundError):
            if stat.S_ISREG((status := os.lstat(file)).st_mode):
                stamp = f"{status.st_size} {status.st_mtime_ns}{'' if os.access(file, os.R_OK) else ' unreadable'}"
                mark = f"{stamp}@{status.st_ctime_ns} {status.st_ino}"
                found.append(_as_a_list(file, status.st_mtime, mark))
    return [*filter(None, found)]


def as_it_is_now(loose: Loose) -> Loose | None:
    """What is known of very many lists may be seconds old, and one may be half way through being copied again."""
    return next(iter(among(loose.file.parent, [loose.file.name])), None)


@lru_cache(maxsize=1 << 16)
def _as_a_list(file: str, mtime: float, mark: str) -> Loose | None:
    loose = Loose(Path(file), stamp_in(mark), mtime, mark)
    return loose if _is_a_list(loose) else None


def _is_a_list(loose: Loose) -> bool:
    name = loose.file.name
    if name.startswith(".") or scans.is_frame(name) or leftovers.is_unfinished(name):
        return False
    if manifests.is_named_as_one(name):
        return True
    with suppress(PermissionError), open(loose.file, "rb") as stream:
        if manifests.may_be_one(name, stream.read(manifests.START)):
            text = ListFile.of(loose.file, name)
            with suppress(FormatError):
                listed = manifests.read(text.data, name)
                if listed.lists_no_files or len(listed.entries) > len(listed.unreadable):
                    return not listed.lists_no_files
            seen = signs.Glimpse.of(text.data)
            is_named = signs.speaks_of_checksums(name) and (bool(seen.digests) or not signs.is_text(text.data))
            return is_named or seen.lists([*filter(scans.is_frame, seen.names)], _SAMPLES)
    return False


def read(file: Path) -> ChecksumList:
    """Empty for a list that cannot be read. Of one that is too large, it has the entries in its start."""
    try:
        return manifests.read(ListFile.of(file, file.name).data, file.name)
    except (FormatError, PermissionError):
        return ChecksumList()


def entries_of(file: Path) -> Sequence[Checksum]:
    return read(file).entries


def is_too_large(file: Path) -> bool:
    text = ListFile.of(file, file.name)
    try:
        if compressed.is_compressed(text.data) and text.size <= manifests.LARGEST:
            compressed.members(text.data, file.name, manifests.may_be_one)
    except FormatError as error:
        return isinstance(error, compressed.OversizeList)
    return text.size > manifests.LARGEST


def is_named_for(list_name: str, name: str) -> bool:
    """As `R1.md5`, `R1.xlsx` and `R1_checksums.txt` are for `R1`, and `R1_2.md5` and `R1.mkv.md5` are not."""
    return folded(list_name).startswith(folded(name)) and folded(name) in names_in(list_name)


def names_in(list_name: str) -> list[str]:
    """The names that a list is named for, `folded`."""
    whole = folded(list_name)
    return [whole[:at] for at in range(1, len(whole)) if whole[at] in "._- " and names_nothing(whole[at:])]


def names_nothing(list_name: str) -> bool:
    """Whether all its words but the suffix say only that it is a list."""
    *words, last = re.split("[._ -]", _DATE.sub("", folded(list_name).replace("sha-", "sha")))
    has_suffix = re.search(r"\.[a-z0-9]+$", list_name, re.IGNORECASE) is not None
    return all(
        _LIST_WORD.fullmatch(word) or checksums.called(word) for word in (*words, "" if has_suffix else last)
    )


def digests_in(folder: Path) -> DigestsOf:
    return lambda path, algorithms: hashing.digest_file(folder / path, algorithms)


def called_in(
    file: Path, listed: Inventory, names: Sequence[str], digests_of: DigestsOf, *, is_beside: bool = False
) -> str | None:
    """What the list in `file` calls a folder: "" if all of the list is for it, and None if none of it is.

    `names` are the folder's present and former names. It may also have been renamed before its first assessment,
    so a list that has none of those names is tried on a few frames. One that cannot be read is for the folders
    that it mentions, or for those that it lies beside if it is called just `checksums.pdf` or the like.
    """
    if not (whole := read(file)).entries:
        with suppress(PermissionError):
            seen = signs.Glimpse.of(ListFile.of(file, file.name).data)
            is_mentioned = any(re.search(rf"(?<![\w-]){re.escape(name)}[/\\]", seen.text) for name in names)
            if is_mentioned or (is_beside and names_nothing(file.name)):
                return ""
    matcher = manifests.Matcher(entry.path for entry in listed.files)
    for name in names:
        entries = whole.mentioning(name)
        folders = {folder_of(entry.path) for entry in entries}
        places = {written: at for written in folders if (at := position_in(written, name)) is not None}
        below = (
            manifests.tidy(entry.path).split("/", places[written] + 1)[-1]
            for entry in entries
            if (written := folder_of(entry.path)) in places
        )
        if 0 in places.values() or any(map(matcher.find, below)):
            return name
    if any(is_named_for(file.name, name) for name in names):
        return ""
    return _called_by_content(whole.entries, digests_of, matcher)


def _called_by_content(
    entries: Sequence[Checksum], digests_of: DigestsOf, matcher: manifests.Matcher
) -> str | None:
    """The first folder in the list whose checksums fit most of a few frames.

    It is given by as much of the end of its path as tells it from other reels: `Reel1/dpx`, beside `Reel2/dpx`.
    """
    groups: defaultdict[str, list[tuple[Checksum, tuple[str, ...]]]] = defaultdict(list)
    for entry in entries:
        if entry.algorithms and entry.path and (fit := matcher.fit(entry.path)) and scans.is_frame(fit.paths[0]):
            groups["/".join(manifests.tidy(entry.path).split("/")[: -fit.shared])].append((entry, fit.paths))
    tried = list(groups)[:_MOST_FOLDERS_TRIED]
    first = next((above for above in tried if _fits(groups[above], digests_of)), None)
    if not first:
        return first
    steps = first.split("/")
    # One reel may have been listed from two disks.
    alike = (above for above in tried[tried.index(first) + 1 :] if position_in(above, steps[-1]) is not None)
    ours = [first, *(above for above in alike if _fits(groups[above], digests_of))]
    with_frames = {folder_of(entry.path) for entry in entries if scans.is_frame(entry.path)}
    others = [one for one in with_frames if all(position_in(one, above) is None for above in ours)]
    endings = ("/".join(steps[at:]) for at in reversed(range(len(steps))))
    return next(ending for ending in endings if all(position_in(one, ending) is None for one in others))


def _fits(lines: Sequence[tuple[Checksum, tuple[str, ...]]], digests_of: DigestsOf) -> bool:
    """Whether most of a few lines are met. Each comes with the frames that it may be for."""
    # The ends of a reel may be plain black, and so the same as another reel's.
    samples = {lines[len(lines) * (at + 1) // (_SAMPLES + 1)] for at in range(_SAMPLES)}
    matching = sum(
        any(entry.is_among(digests_of(path, entry.algorithms)) for path in paths) for entry, paths in samples
    )
    return 2 * matching > len(samples)


def is_all_for(file: Path, called: Collection[str], present: Container[str]) -> bool:
    """Whether each of its lines is for one of these folders, or for a loose file that is `present` beside it."""
    if "" in called:
        return True
    whole = read(file)
    written = (manifests.tidy(entry.path) for entry in whole.entries)
    folders = {folder_of(path) for path in written if not (has_junk_name(path) or path in present)}
    for name in called:
        near = {folder_of(entry.path) for entry in whole.mentioning(name)}
        folders -= {folder for folder in near if position_in(folder, name) is not None}
    return not folders
