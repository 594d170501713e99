"""Picks out the few loose lists that may be for a folder, so that each list need not be tried on every folder.

`loose_manifests.called_in` has the last word, so a list that is picked by mistake costs only time.
"""

import heapq
import re
import threading
import zlib
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence, Set
from contextlib import suppress
from functools import cached_property
from itertools import islice
from pathlib import Path

from dpxpres.formats import text
from dpxpres.qc.manifests import loose_manifests, signs
from dpxpres.qc.manifests.claims import folder_of
from dpxpres.qc.manifests.loose_manifests import DigestsOf, Loose
from dpxpres.qc.manifests.vendor_manifests import ListFile
from dpxpres.system import hashing, listings
from dpxpres.tree import scans
from dpxpres.tree.inventory import Inventory
from dpxpres.tree.names import Part

FEW = 8  # So many lists are simply all tried.
_SAMPLES = 3
_ANY_FOLDER = "/"
_LAST_NUMBER = re.compile(r".*(?<![0-9])0*([0-9]+)", re.DOTALL)


class ListIndex:
    """Lists by the folders that they name and by their checksums. It takes 8 bytes for each line."""

    def __init__(self) -> None:
        self._lists: list[Loose] = []
        self._added: set[Loose] = set()
        # A key's hash chooses a bucket. There the rest of the hash stands above the list's number.
        self._buckets: defaultdict[int, array[int]] = defaultdict(lambda: array("q"))
        self._algorithms: set[str] = set()
        self._sampled: set[str] = set()  # The numbers of a few frames from each folder of each list.

    def add(self, lists: Iterable[Loose]) -> set[Loose]:
        """Returns those that were not there to be read, or have changed since they were found."""
        absent = set()
        for loose in (one for one in lists if one not in self._added):
            try:
                keys = self._keys_of(loose.file)
            except FileNotFoundError:
                keys = None
            if keys is None or loose_manifests.as_it_is_now(loose) != loose:
                absent.add(loose)
                continue
            for key in keys:
                bucket, rest = _hashed(key)
                self._buckets[bucket].append(rest << 24 | len(self._lists))
            self._lists.append(loose)
            self._added.add(loose)
        return absent

    def _keys_of(self, file: Path) -> set[str]:
        entries, numbers = loose_manifests.entries_of(file), defaultdict[str, set[str]](set)
        for entry in entries:
            numbers[folder_of(entry.path)].add(_number(entry.path) if scans.is_frame(entry.path.strip()) else "")
            self._algorithms.update(entry.algorithms)
        # Lists of like lengths choose the same numbers in this way, so a folder has few frames to read.
        for each in numbers.values():
            self._sampled.update(heapq.nsmallest(_SAMPLES, each, key=lambda one: zlib.crc32(one.encode())))
        steps = {step for folder in numbers for step in folder.split("/")}
        keys = {_digits(step) if text.is_legacy(step) else _film(step) for step in steps}
        keys.update(map(_film, loose_manifests.names_in(file.name)), (entry.digest for entry in entries))
        if not entries:
            keys.update(_words_of_an_unread_list(file))
        elif any("md5" not in entry.algorithms for entry in entries) and any(map(_skips, numbers.values())):
            keys.add(_ANY_FOLDER)  # Samples can miss it, and no stored checksum would find it later.
        return keys

    def _with(self, key: str) -> Iterator[Loose]:
        bucket, rest = _hashed(key)
        return (self._lists[one & 0xFFFFFF] for one in self._buckets.get(bucket, ()) if one >> 24 == rest)

    def _with_any(self, keys: Iterable[str]) -> set[Loose]:
        """Goes through each bucket once. A key that many lists have, such as a black frame's, picks none."""
        wanted, having = defaultdict[int, set[int]](set), defaultdict[tuple[int, int], list[int]](list)
        for bucket, rest in map(_hashed, keys):
            wanted[bucket].add(rest)
        for bucket, rests in wanted.items():
            for one in (one for one in self._buckets.get(bucket, ()) if one >> 24 in rests):
                having[bucket, one >> 24].append(one & 0xFFFFFF)
        return {self._lists[number] for numbers in having.values() if len(numbers) <= FEW for number in numbers}

    def naming(self, names: Sequence[str]) -> set[Loose]:
        """Those that may name a folder by one of its names, or name another part of its film."""
        keys = {key for name in names for key in (_film(name), _last_word(name))}
        keys.update(_digits(name) for name in names if not name.isascii())
        return {loose for key in (*keys, _ANY_FOLDER) for loose in self._with(key)}

    def fitting(self, listed: Inventory, digests_of: DigestsOf) -> set[Loose]:
        """Those that have a frame's stored MD5, or the checksum of one of a few frames.

        A list of all the frames has the middle ones, a list of some has a sampled one, and a list that only
        overlaps a scan has one of its ends. Each end is two frames, as a broken copy damages the last one.
        """
        found = self._with_any(entry.md5 for entry in listed.files if entry.md5 and scans.is_frame(entry.path))
        in_scans, others = scans.find(listed.files if self._algorithms else ())
        stills = [entry for entry in others if scans.is_frame(entry.path)]
        for frames in filter(None, (stills, *(scan.frames for scan in in_scans))):
            paths = [frame.path for frame in frames]
            middle = {paths[len(paths) * (at + 1) // (_SAMPLES + 1)] for at in range(_SAMPLES)}
            sampled = (one for one in paths if _number(one) in self._sampled)
            for path in {*middle, *paths[:2], *paths[-2:], *sampled}:
                for digest in digests_of(path, tuple(self._algorithms)).values():
                    lists = list(islice(self._with(digest), None if path in middle else FEW + 1))
                    if path in middle or len(lists) <= FEW:  # Every reel may start with the same black frame.
                        found.update(lists)
        return found


def _hashed(key: str) -> tuple[int, int]:
    return hash(key) & 0xFFFF, hash(key) >> 25


def _number(path: str) -> str:
    return found[1] if (found := _LAST_NUMBER.match(path)) else ""


def _skips(numbers: Set[str]) -> bool:
    """Whether most of the frames between a list's first and last are not in it, as in a spot check."""
    listed = [int(number) for number in numbers if 0 < len(number) < 19]
    return bool(listed) and max(listed) - min(listed) >= 2 * len(listed)


def _film(name: str) -> str:
    return Part.of(text.composed(name).casefold()).film


def _digits(name: str) -> str:
    """The key for a name that may be in a legacy code page."""
    return "?" + text.digits_of(name)


def _last_word(name: str) -> str:
    return re.split(r"[^\w-]", name)[-1] + "/"


def _words_of_an_unread_list(file: Path) -> list[str]:
    if loose_manifests.names_nothing(file.name):
        return [_ANY_FOLDER]
    try:
        seen = signs.Glimpse.of(ListFile.of(file, file.name).data)
    except PermissionError:
        return []
    return [f"{word}/" for word in re.findall(r"(?<![\w-])([\w-]*)[/\\]", seen.text)]


class Lying:
    """The lists that lie in one folder."""

    def __init__(self, folder: Path, files: Sequence[str]) -> None:
        self._folder = folder
        self.by_name = {loose.file.name: loose for loose in loose_manifests.among(folder, files)}
        self.are_many = len(self.by_name) > FEW

    @cached_property
    def stamp(self) -> str:
        """Differs once a list has come, gone or changed."""
        return hashing.md5_of(ascii([(name, one.mark) for name, one in self.by_name.items()]).encode())

    def likely(self, names: Sequence[str], listed: Inventory, digests_of: DigestsOf) -> list[Loose]:
        with _lock:
            index, stamp = _indexes.get(self._folder) or (ListIndex(), "")
            absent = index.add(self.by_name.values() if stamp != self.stamp else ())
            _indexes[self._folder] = index, "" if absent else self.stamp
            found = absent | index.naming(names) | index.fitting(listed, digests_of)
        return sorted(one for one in found if self.by_name.get(one.file.name) == one)


_indexes: dict[Path, tuple[ListIndex, str]] = {}  # Each with the stamp of the lists that were last added.
_lock = threading.Lock()


def lying_in(folder: Path) -> Lying:
    with suppress(*loose_manifests.UNLISTED):
        return listings.of_its_files(folder, Lying)
    return Lying(folder, ())
